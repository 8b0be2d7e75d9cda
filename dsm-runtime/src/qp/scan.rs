//! The passes over all rows, a vector of rows at a time.

use super::layout::{Itself, Magnitude, Store};
use super::{Column, Layout, Qp, WIDTH, blocks};
use crate::lanes::{Columns, Group, Packed, width};
use crate::numbers::rolled;
use crate::{Array, Dim, Real, Vector, Zeroed};

/// The rows of one block.
pub(super) type Block = Packed<{ width(WIDTH) }, WIDTH>;
pub(super) type Rows<T> = <Block as Columns>::Group<T>;

/// A shorter row is scaled as if it were this long.
#[inline(always)]
pub(super) fn smallest_norm<T: Real>() -> T {
    T::by_precision(1e-30, 1e-250)
}

/// Where a group of rows starts.
#[derive(Clone, Copy)]
pub struct Place {
    block: usize,
    first: usize,
}

impl Place {
    #[inline(always)]
    pub(super) fn index(self) -> usize {
        self.block * WIDTH + self.first
    }

    #[inline(always)]
    pub(super) fn of<B: Dim, T: Real>(self, column: &Column<B, T>) -> Rows<T> {
        column.as_ref().get(self.block).map_or(Block::zero::<T>(), |block| Block::get(block, self.first))
    }

    #[inline(always)]
    fn set<B: Dim, T: Real>(self, column: &mut Column<B, T>, rows: Rows<T>) {
        if let Some(block) = column.as_mut().get_mut(self.block) {
            Block::set(block, self.first, rows);
        }
    }
}

/// A bit for each row of a group.
#[inline(always)]
fn all<T: Real>() -> u32 {
    (1 << Rows::<T>::WIDTH) - 1
}

/// Whether any row of a group excludes the origin.
#[inline(always)]
fn excludes<T: Real>(lower: Rows<T>, upper: Rows<T>) -> bool {
    Block::zero::<T>().less_bits(lower) != 0 || upper.less_bits(Block::zero::<T>()) != 0
}

/// A bit for each row of a block that a scan should look at.
#[derive(Clone, Copy, Debug)]
pub(super) struct Suspects(u8);

impl Zeroed for Suspects {
    const ZERO: Self = Self(0);
}

impl<D: Dim, B: Dim, T: Real, L: Layout> Qp<D, B, T, L> {
    /// Fills the last group with rows that always hold. `false` if more rows were pushed than fit.
    #[inline(never)]
    pub(super) fn pad(&mut self) -> bool {
        let len = self.len;
        while !self.len().is_multiple_of(Rows::<T>::WIDTH) && self.len() < B::LEN * WIDTH {
            self.push(&[], -T::INFINITY, T::INFINITY);
        }
        self.len = len;
        self.len() <= B::LEN * WIDTH
    }

    /// Makes every row a suspect.
    #[inline(always)]
    pub(super) fn suspect_all(&self, suspects: &mut Vector<B, Suspects>) {
        suspects.as_mut().fill(Suspects(u8::MAX));
        if let Some(last) = suspects.as_mut().get_mut(self.len() / WIDTH) {
            *last = self.all_of(self.len() / WIDTH);
        }
    }

    /// Makes suspects of the blocks round each of the rows `hints`, and of the last, which have the rows of U.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn suspect_near(&self, hints: &Vector<D, T>, suspects: &mut Vector<B, Suspects>) {
        for k in rolled(D::LEN + 1) {
            let row = hints.as_ref().get(k).map_or(self.len().saturating_sub(WIDTH / 2), |hint| hint.whole());
            for block in [row.saturating_sub(WIDTH / 2), row.saturating_add(WIDTH / 2)].map(|row| row / WIDTH) {
                if let Some(place) = suspects.as_mut().get_mut(block) {
                    *place = self.all_of(block);
                }
            }
        }
    }

    /// The rows that `block` has.
    #[inline(always)]
    fn all_of(&self, block: usize) -> Suspects {
        Suspects(((1_u32 << self.len().saturating_sub(block * WIDTH).min(WIDTH)) - 1) as u8)
    }

    /// |a|₁, which turns a row's excess into a distance.
    #[inline(always)]
    fn norms(&self, place: Place) -> Rows<T> {
        self.a.sums(place, &Array::from_fn(|_| T::ONE), Magnitude)
    }

    /// The index of the suspect that `y` is farthest outside of, and that distance. Rows that hold
    /// stop being suspects. `None` if a row has a NaN or an infinite coefficient.
    #[inline(never)]
    pub(super) fn scan(&self, y: &Vector<D, T>, suspects: &mut Vector<B, Suspects>) -> Option<(usize, T)> {
        // Each place in a vector keeps its own best, and where that group starts.
        let mut best = [Block::zero::<T>(); 2];
        let mut block = 0;
        let used = suspects.as_mut().get_mut(..blocks(self.len()).min(B::LEN)).unwrap_or_default();
        while let Some(skipped) = used.get(block..).and_then(|rest| rest.iter().position(|bits| bits.0 != 0)) {
            block += skipped;
            if let Some(Suspects(bits)) = used.get_mut(block) {
                *bits = self.scan_block(block, *bits, y, &mut best)?;
            }
            block += 1;
        }
        let [farthest, at] = best;
        let [farthest, at] = [farthest, at].map(|group| {
            let mut numbers: [T; WIDTH] = Array::from_fn(|_| T::ZERO);
            Block::set(&mut numbers, 0, group);
            numbers
        });
        let lanes = (0..Rows::<T>::WIDTH).map(|lane| (lane, farthest[lane]));
        let (lane, distance) = lanes.fold((0, T::ZERO), |best, next| if next.1 > best.1 { next } else { best });
        Some((at[lane % WIDTH].whole() + lane, distance))
    }

    /// How far `y` is below and above each row of a group, unless all hold. A NaN does not hold.
    #[inline(always)]
    fn excess(&self, place: Place, y: &Vector<D, T>) -> Option<[Rows<T>; 2]> {
        let (value, tiny) =
            (self.a.sums(place, y, Itself), Block::splat(T::by_precision(f32::MIN_POSITIVE, f64::MIN_POSITIVE)));
        let (below, above) = (place.of::<B, T>(&self.lower) - value, value - place.of::<B, T>(&self.upper));
        (below.less_bits(tiny) != all::<T>() || above.less_bits(tiny) != all::<T>()).then_some([below, above])
    }

    /// [`scan`](Self::scan) of the `suspects` of one block. Returns those that remain.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn scan_block(
        &self,
        block: usize,
        suspects: u8,
        y: &Vector<D, T>,
        [farthest, at]: &mut [Rows<T>; 2],
    ) -> Option<u8> {
        let ([zero, one, infinity], mut remaining) = ([T::ZERO, T::ONE, T::INFINITY].map(Block::splat), 0);
        let mut left = if block < B::LEN { u32::from(suspects) } else { return Some(0) };
        while left != 0 {
            let first = left.trailing_zeros() as usize % WIDTH / Rows::<T>::WIDTH * Rows::<T>::WIDTH;
            let place = Place { block, first };
            left &= !(all::<T>() << first);
            let Some([below, above]) = self.excess(place, y) else { continue };
            remaining |= (all::<T>() << first) as u8;
            let norms = self.norms(place);
            if norms.less_bits(infinity) & (below.smaller(zero) + above.smaller(zero)).less_bits(one) != all::<T>() {
                return None;
            }
            let distance = below.larger(above) / norms.larger(Group::splat(smallest_norm()));
            *at = farthest.where_less(distance, Group::splat(T::count(place.index())), *at);
            *farthest = farthest.larger(distance);
        }
        Some(remaining)
    }

    /// Moves each row that excludes the origin until it touches the box |y| ≤ `effort`.
    /// For zeros the origin is feasible. Returns whether any row still excludes it.
    #[inline(never)]
    pub(crate) fn limit_demands(&mut self, effort: &Vector<D, T>) -> bool {
        self.pad();
        let mut demanding = false;
        for group in 0..self.len().min(B::LEN * WIDTH).div_ceil(Rows::<T>::WIDTH) {
            let first = group * Rows::<T>::WIDTH;
            let of = |column: &Column<B, T>| Rows::<T>::load(column.as_ref().as_flattened(), first);
            let (lower, upper) = (of(&self.lower), of(&self.upper));
            if excludes::<T>(lower, upper) {
                demanding |=
                    self.limit_group(Place { block: first / WIDTH, first: first % WIDTH }, [lower, upper], effort);
            }
        }
        demanding
    }

    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn limit_group(&mut self, place: Place, [lower, upper]: [Rows<T>; 2], effort: &Vector<D, T>) -> bool {
        let reach = self.a.sums(place, effort, Magnitude);
        let (lower, upper) = (lower.smaller(reach), upper.larger(-reach));
        place.set::<B, T>(&mut self.lower, lower);
        place.set::<B, T>(&mut self.upper, upper);
        excludes::<T>(lower, upper)
    }
}
