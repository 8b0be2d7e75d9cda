//! A QP with few unknowns and many two-sided rows:
//!
//! ```text
//! minimise |y − target|²   subject to   lowerᵢ ≤ aᵢ·y ≤ upperᵢ
//! ```
//!
//! The filter's unknowns are y = (u − π, √η·w), which turns its cost into this distance.

mod active_set;
mod layout;
mod scan;
mod solver;

pub use layout::{Dense, Layout, Sparse};
pub(crate) use solver::{Progress, Work};

use crate::{Dim, Real, Vector, Zeroed};
use core::ops::Range;
use layout::Store;

/// Rows are stored and scanned this many at a time.
const WIDTH: usize = 8;

/// The number of blocks that hold `rows` rows.
pub const fn blocks(rows: usize) -> usize {
    rows.div_ceil(WIDTH)
}

/// The most additions to and removals from the active set in one solve.
pub const fn iteration_limit(variables: usize) -> usize {
    24 + 12 * variables
}

/// One side of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// a·y ≥ lower.
    Lower,
    /// a·y ≤ upper.
    Upper,
}

/// Why a solve gave no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// No point satisfies every row.
    Infeasible,
    /// The solver reached [`iteration_limit`], or lost accuracy.
    Stalled,
    /// A number is NaN, a coefficient is infinite, or more rows were pushed than fit.
    Invalid,
}

/// A point that satisfies every row, and is the nearest such point to the target.
#[derive(Clone, Copy, Debug)]
pub struct Optimum<D: Dim, T: Real> {
    /// The point.
    pub y: Vector<D, T>,
    /// The active row with the largest multiplier. `None` if `y` is the target itself.
    pub binding: Option<(usize, Side)>,
}

/// The result of a solve.
#[derive(Clone, Copy, Debug)]
pub struct Solution<D: Dim, T: Real> {
    /// The optimum, or why there is none.
    pub outcome: Result<Optimum<D, T>, Failure>,
    /// The iterations used.
    pub iterations: u16,
}

/// `lower` ≤ `a`·y ≤ `upper`. A missing bound is infinite.
#[derive(Clone, Copy, Debug)]
pub struct Inequality<D: Dim, T: Real> {
    /// The coefficients.
    pub a: Vector<D, T>,
    /// The lower bound.
    pub lower: T,
    /// The upper bound.
    pub upper: T,
}

/// A number for each row.
type Column<B, T> = Vector<B, [T; WIDTH]>;

/// The entries of `column` from `first` on, if there is room for all of `values`.
#[inline(always)]
fn fill<E: Copy>(column: &mut [[E; WIDTH]], first: usize, values: impl ExactSizeIterator<Item = E>) {
    if let Some(slots) = column.as_flattened_mut().get_mut(first..).and_then(|rest| rest.get_mut(..values.len())) {
        slots.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
    }
}

/// The rows of a QP in `D` unknowns, with room for `B` [`blocks`].
#[derive(Clone, Debug)]
pub struct Qp<D: Dim, B: Dim, T: Real, L: Layout = Dense> {
    a: L::Store<D, B, T>,
    lower: Column<B, T>,
    upper: Column<B, T>,
    /// Not `usize`, so that a filter has the same size on a host and on a chip.
    len: u32,
}

impl<D: Dim, B: Dim, T: Real, L: Layout> Default for Qp<D, B, T, L> {
    fn default() -> Self {
        Self::new()
    }
}

impl<D: Dim, B: Dim, T: Real, L: Layout> Qp<D, B, T, L> {
    /// A QP without rows.
    pub const fn new() -> Self {
        Self { a: Zeroed::ZERO, lower: Zeroed::ZERO, upper: Zeroed::ZERO, len: 0 }
    }

    /// Removes every row.
    pub fn clear(&mut self) {
        self.reserve(0);
    }

    /// The number of rows pushed.
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds `lower` ≤ `a`·y ≤ `upper`. Missing coefficients are zero and extra ones are ignored.
    /// A row that does not fit makes the next solve fail as [`Failure::Invalid`].
    #[inline(always)]
    pub fn push(&mut self, a: &[T], lower: T, upper: T) {
        self.push_part(0..D::LEN, a, lower, upper);
    }

    /// [`push`](Self::push), where `a` is for these `unknowns`, and the others keep what that place had.
    #[inline(always)]
    pub(crate) fn push_part(&mut self, unknowns: Range<usize>, a: &[T], lower: T, upper: T) {
        self.set_all(self.len(), unknowns, &[a], &[lower], &[upper]);
        self.len = self.len.saturating_add(1);
    }

    /// Starts again with `len` rows, for [`set_all`](Self::set_all) to fill.
    pub(crate) fn reserve(&mut self, len: usize) {
        self.a.clear();
        self.len = len as u32;
    }

    /// Sets a row for each of `a`, from `first` on.
    #[inline(always)]
    pub(crate) fn set_all(
        &mut self,
        first: usize,
        unknowns: Range<usize>,
        a: &[impl AsRef<[T]>],
        lower: &[T],
        upper: &[T],
    ) {
        if (B::LEN * WIDTH).checked_sub(a.len()).is_some_and(|last| first <= last) {
            if !self.a.set(first, unknowns, a) {
                self.len = u32::MAX / 2;
            }
            fill(self.lower.as_mut(), first, lower.iter().take(a.len()).copied());
            fill(self.upper.as_mut(), first, upper.iter().take(a.len()).copied());
        }
    }

    /// Changes the bounds of row `index`.
    #[inline(always)]
    pub(crate) fn set_bounds(&mut self, index: usize, lower: T, upper: T) {
        fill(self.lower.as_mut(), index, [lower].into_iter());
        fill(self.upper.as_mut(), index, [upper].into_iter());
    }

    /// The bounds of row `index`.
    #[inline(always)]
    pub(crate) fn bounds(&self, index: usize) -> Option<(T, T)> {
        let entry = |column: &Column<B, T>| column.as_ref().as_flattened().get(index).copied();
        entry(&self.lower).filter(|_| index < self.len()).zip(entry(&self.upper))
    }

    /// Row `index`.
    #[inline(always)]
    pub fn row(&self, index: usize) -> Option<Inequality<D, T>> {
        self.bounds(index).map(|(lower, upper)| Inequality { a: self.a.row(index), lower, upper })
    }

    /// Every row, in the order pushed.
    pub fn rows(&self) -> impl Iterator<Item = Inequality<D, T>> {
        (0..self.len()).map_while(|index| self.row(index))
    }
}
