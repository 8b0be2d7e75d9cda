//! The active rows, with an orthogonal basis of their normals: N = Q U, U unit upper triangular.
//!
//! Working on Q and not on NᵀN keeps nearly parallel rows apart in f32. Q is not normalised, so
//! no square root is needed.

use super::Side;
use crate::numbers::{add_scaled, dot, rolled};
use crate::{Dim, Real, Vector, Zeroed};

/// `normal`·y ≥ `bound`, scaled so that |`normal`|₁ = 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct HalfSpace<D: Dim, T: Real> {
    pub normal: Vector<D, T>,
    pub bound: T,
    pub row: usize,
    pub side: Side,
    pub multiplier: T,
}

/// A normal, split along the basis and across it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Split<D: Dim, T: Real> {
    /// The coordinates in Q: a column of U.
    along: Vector<D, T>,
    /// The rest: a column of Q.
    pub across: Vector<D, T>,
    /// 1 / |`across`|².
    pub inverse_square: T,
}

#[derive(Clone, Copy, Debug)]
struct Member<D: Dim, T: Real> {
    half_space: HalfSpace<D, T>,
    split: Split<D, T>,
}

impl<D: Dim, T: Real> Zeroed for Member<D, T> {
    const ZERO: Self = Self {
        half_space: HalfSpace { normal: Zeroed::ZERO, bound: T::ZERO, row: 0, side: Side::Lower, multiplier: T::ZERO },
        split: Split { along: Zeroed::ZERO, across: Zeroed::ZERO, inverse_square: T::ZERO },
    };
}

pub(super) struct ActiveSet<D: Dim, T: Real> {
    members: Vector<D, Member<D, T>>,
    len: usize,
}

impl<D: Dim, T: Real> ActiveSet<D, T> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { members: Zeroed::ZERO, len: 0 }
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.len.min(D::LEN)
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len >= D::LEN
    }

    #[inline(always)]
    pub fn half_spaces(&self) -> impl Iterator<Item = &HalfSpace<D, T>> {
        self.members.as_ref().iter().take(self.len).map(|member| &member.half_space)
    }

    /// Gram–Schmidt, repeated if the first pass cancelled most of the normal.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn split(&self, normal: &Vector<D, T>) -> Split<D, T> {
        let (mut along, mut across) = (Vector::<D, T>::ZERO, *normal);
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
        let mut r = split.along;
        for i in rolled(self.count()).map(|back| self.count() - 1 - back).filter(|&i| i < D::LEN) {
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
            let Some(&Member { half_space, .. }) = self.members.as_ref().get(i) else { break };
            self.add(half_space, self.split(&half_space.normal));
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
