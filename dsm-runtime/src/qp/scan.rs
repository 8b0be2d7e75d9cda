//! The passes over all rows, a vector of rows at a time.

use super::{Column, Qp, WIDTH, blocks, fill};
use crate::lanes::{Accumulate, Columns, Group, Packed, width};
use crate::{Array, Dim, Real, Vector};

/// The rows of one block.
type Block = Packed<{ width(WIDTH) }, WIDTH>;
type Rows<T> = <Block as Columns>::Group<T>;

/// A shorter row is scaled as if it were this long.
#[inline(always)]
pub(super) fn smallest_norm<T: Real>() -> T {
    T::by_precision(1e-30, 1e-250)
}

/// A block, and the first of a group of rows in it.
#[derive(Clone, Copy)]
struct Place(usize, usize);

impl Place {
    #[inline(always)]
    fn of<B: Dim, T: Real>(self, column: &Column<B, T>) -> Rows<T> {
        Block::get(&column[self.0], self.1)
    }
}

#[inline(always)]
fn everywhere<T: Real>(bits: u32) -> bool {
    bits == (1 << Rows::<T>::WIDTH) - 1
}

impl<D: Dim, B: Dim, T: Real> Qp<D, B, T> {
    /// Fills the last block with rows that always hold. `false` if more rows were pushed than fit.
    #[inline(always)]
    pub(super) fn pad(&mut self) -> bool {
        let spare = || 0..(WIDTH - self.len % WIDTH) % WIDTH;
        for column in self.a.as_mut() {
            fill(column.as_mut(), self.len, spare().map(|_| T::ZERO));
        }
        fill(self.lower.as_mut(), self.len, spare().map(|_| -T::INFINITY));
        fill(self.upper.as_mut(), self.len, spare().map(|_| T::INFINITY));
        self.len <= B::LEN * WIDTH
    }

    /// |a|₁, which turns a row's excess into a distance.
    #[inline(always)]
    fn norms(&self, place: Place) -> Rows<T> {
        (0..D::LEN).fold(Group::splat(-T::ZERO), |sum: Rows<T>, j| sum + place.of::<B, T>(&self.a[j]).magnitude())
    }

    /// The index of the row that `y` is farthest outside of, and that distance. `None` if a row has
    /// a NaN or an infinite coefficient.
    #[inline(never)]
    pub(super) fn scan(&self, y: &Vector<D, T>) -> Option<(usize, T)> {
        let [zero, tiny, one, infinity] =
            [T::ZERO, T::by_precision(f32::MIN_POSITIVE, f64::MIN_POSITIVE), T::ONE, T::INFINITY];
        let (zero, tiny, one, infinity) =
            (Block::splat(zero), Block::splat(tiny), Block::splat(one), Block::splat(infinity));
        // Each place in a vector keeps its own best, and the number of the group that it came from.
        let (mut farthest, mut at, mut number) = (zero, zero, -one);
        for block in 0..blocks(self.len).min(B::LEN) {
            for place in Block::groups::<T>().map(|first| Place(block, first)) {
                number = number + one;
                let term = |j: usize| place.of::<B, T>(&self.a[j]);
                let value =
                    (1..D::LEN).fold(if D::LEN > 0 { term(0) * y[0] } else { zero }, |sum, j| sum.plus(term(j), y[j]));
                let (below, above) = (place.of::<B, T>(&self.lower) - value, value - place.of::<B, T>(&self.upper));
                // A NaN fails this test too, so only rows that fail it need checking.
                if everywhere::<T>(below.less_bits(tiny) & above.less_bits(tiny)) {
                    continue;
                }
                let norms = self.norms(place);
                if !everywhere::<T>(
                    norms.less_bits(infinity) & (below.smaller(zero) + above.smaller(zero)).less_bits(one),
                ) {
                    return None;
                }
                let distance = below.larger(above) / norms.larger(Group::splat(smallest_norm()));
                at = farthest.where_less(distance, number, at);
                farthest = farthest.larger(distance);
            }
        }
        let [farthest, at] = [farthest, at].map(|group| {
            let mut numbers: [T; WIDTH] = Array::from_fn(|_| T::ZERO);
            Block::set(&mut numbers, 0, group);
            numbers
        });
        let lanes = (0..Rows::<T>::WIDTH).map(|lane| (lane, farthest[lane]));
        let (lane, distance) = lanes.fold((0, T::ZERO), |best, next| if next.1 > best.1 { next } else { best });
        Some((at[lane % WIDTH].whole() * Rows::<T>::WIDTH + lane, distance))
    }

    /// Moves each row that excludes the origin to within `distance` of it, in the maximum norm.
    /// At zero the origin is feasible. Returns whether any row still excludes it.
    #[inline(never)]
    pub(crate) fn limit_demands(&mut self, distance: T) -> bool {
        self.pad();
        let (zero, mut demanding) = (Block::zero::<T>(), false);
        let excludes = |lower: Rows<T>, upper: Rows<T>| zero.less_bits(lower) | upper.less_bits(zero) != 0;
        for block in 0..blocks(self.len).min(B::LEN) {
            for place in Block::groups::<T>().map(|first| Place(block, first)) {
                let (lower, upper) = (place.of::<B, T>(&self.lower), place.of::<B, T>(&self.upper));
                if excludes(lower, upper) {
                    let reach = self.norms(place) * distance;
                    let (lower, upper) = (lower.smaller(reach), upper.larger(-reach));
                    Block::set(&mut self.lower[block], place.1, lower);
                    Block::set(&mut self.upper[block], place.1, upper);
                    demanding |= excludes(lower, upper);
                }
            }
        }
        demanding
    }
}
