//! The active rows, with an orthogonal basis of their normals: N = Q U, U unit upper triangular.
//!
//! Working on Q and not on NᵀN keeps nearly parallel rows apart in f32. Q is not normalised, so
//! no square root is needed.

use crate::numbers::{Element, Entries, Lengths, Real, Size, Vector, add_scaled, dot, element, rolled, zeros};

/// `normal`·y ≥ `bound`, scaled so that |`normal`|₁ = 1.
#[derive(Clone)]
pub(super) struct HalfSpace<D: Size, T: Real> {
    pub normal: Vector<D, T>,
    pub bound: T,
    pub row: u32,
    /// Not zero for the upper side.
    pub is_upper: u32,
    pub multiplier: T,
}

/// A normal, split along the basis and across it.
#[derive(Clone)]
pub(super) struct Split<D: Size, T: Real> {
    /// The coordinates in Q: a column of U.
    along: Vector<D, T>,
    /// The rest: a column of Q.
    pub across: Vector<D, T>,
    /// 1 / |`across`|².
    pub inverse_square: T,
}

#[derive(Clone)]
struct Member<D: Size, T: Real> {
    half_space: HalfSpace<D, T>,
    split: Split<D, T>,
}

element!([D: Size, T: Real] HalfSpace<D, T> { normal, bound, row, is_upper, multiplier });
element!([D: Size, T: Real] Split<D, T> { along, across, inverse_square });
element!([D: Size, T: Real] Member<D, T> { half_space, split });

pub(super) struct ActiveSet<D: Size, T: Real> {
    members: Vector<D, Member<D, T>>,
    len: usize,
}

impl<D: Size, T: Real> ActiveSet<D, T> {
    #[inline(always)]
    pub fn new(lengths: &impl Lengths) -> Self {
        Self { members: zeros(lengths), len: 0 }
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.len.min(self.members.count())
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len >= self.members.count()
    }

    #[inline(always)]
    pub fn half_spaces(&self) -> impl Iterator<Item = &HalfSpace<D, T>> {
        self.members.as_ref().iter().take(self.len).map(|member| &member.half_space)
    }

    /// Gram–Schmidt, repeated if the first pass cancelled most of the normal.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn split(&self, normal: &Vector<D, T>) -> Split<D, T> {
        let (mut along, mut across) = (normal.clone(), normal.clone());
        along.as_mut().fill(T::ZERO);
        let mut square = T::ZERO;
        for _ in rolled(2) {
            for i in rolled(self.count()) {
                let basis = &self.members[i].split;
                let share = dot(&basis.across, &across) * basis.inverse_square;
                along[i] += share;
                add_scaled(&mut across, -share, &basis.across);
            }
            square = dot(&across, &across);
            if square > T::of(0.02) {
                break;
            }
        }
        Split { along, across, inverse_square: square.recip() }
    }

    /// r with N r = the part of a normal along the basis: U r = `along`.
    #[inline(always)]
    pub fn coordinates(&self, split: &Split<D, T>) -> Vector<D, T> {
        let mut r = split.along.clone();
        for i in rolled(self.count()).map(|back| self.count() - 1 - back).filter(|&i| i < self.members.count()) {
            // Column i of U is zero from row i down, so r[i] itself stays.
            let share = r.as_ref().get(i).copied().unwrap_or(T::ZERO);
            add_scaled(&mut r, -share, &self.members[i].split.along);
        }
        r
    }

    /// The first member whose multiplier reaches zero along λ − t·r, and that t.
    #[inline(always)]
    pub fn first_to_leave(&self, r: &Vector<D, T>) -> Option<(usize, T)> {
        let mut first = None;
        for i in rolled(self.count()) {
            let t = self.members[i].half_space.multiplier / r[i];
            if r[i] > T::ZERO && first.is_none_or(|(_, least)| t < least) {
                first = Some((i, t));
            }
        }
        first
    }

    /// λ −= t·r.
    #[inline(always)]
    pub fn shift_multipliers(&mut self, t: T, r: &Vector<D, T>) {
        for i in rolled(self.count()) {
            let multiplier = &mut self.members[i].half_space.multiplier;
            *multiplier = (*multiplier - t * r[i]).at_least(T::ZERO);
        }
    }

    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn add(&mut self, half_space: HalfSpace<D, T>, split: Split<D, T>) {
        if let Some(slot) = self.members.as_mut().get_mut(self.len) {
            *slot = Member { half_space, split };
            self.len += 1;
        }
    }

    /// Removes member `index`, and rebuilds the basis from there on.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn remove(&mut self, index: usize) {
        let count = self.count();
        self.len = index;
        for i in index.saturating_add(1)..count {
            let Some(Member { half_space, .. }) = self.members.at_mut(i) else { break };
            let half_space = core::mem::replace(half_space, Element::EMPTY);
            let split = self.split(&half_space.normal);
            self.add(half_space, split);
        }
    }

    /// Puts `y` back on every active row, so that rounding does not pile up over the iterations.
    #[inline(always)]
    pub fn snap(&self, y: &mut Vector<D, T>) {
        for Member { half_space, split } in rolled(self.count()).map(|i| &self.members[i]) {
            let gap = half_space.bound - dot(&half_space.normal, y);
            add_scaled(y, gap * split.inverse_square, &split.across);
        }
    }
}
