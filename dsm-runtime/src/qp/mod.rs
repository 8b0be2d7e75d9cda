//! A dense QP with few unknowns and many two-sided rows:
//!
//! ```text
//! minimise |y − target|²   subject to   lowerᵢ ≤ aᵢ·y ≤ upperᵢ
//! ```
//!
//! The filter's unknowns are y = (u − π, √η·w), which turns its cost into this distance.

mod active_set;
mod solver;

use crate::{Array, Dim, Real, Vector, Zeroed};

/// Rows are stored and scanned this many at a time.
pub(crate) const WIDTH: usize = 8;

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

/// [`WIDTH`] rows by columns, so that a scan is vector arithmetic.
#[derive(Clone, Copy, Debug)]
struct Block<D: Dim, T: Real> {
    a: Vector<D, [T; WIDTH]>,
    lower: [T; WIDTH],
    upper: [T; WIDTH],
    /// 1 / |a|₁, which turns a row's excess into a distance.
    weight: [T; WIDTH],
}

impl<D: Dim, T: Real> Zeroed for Block<D, T> {
    const ZERO: Self = Self { a: Zeroed::ZERO, lower: Zeroed::ZERO, upper: Zeroed::ZERO, weight: Zeroed::ZERO };
}

impl<D: Dim, T: Real> Block<D, T> {
    #[inline(always)]
    fn set(&mut self, lane: usize, a: &[T], lower: T, upper: T) {
        let lane = lane % WIDTH;
        for (column, &a) in self.a.as_mut().iter_mut().zip(a) {
            column[lane] = a;
        }
        self.lower[lane] = lower;
        self.upper[lane] = upper;
    }

    #[inline(always)]
    fn norms(&self) -> [T; WIDTH] {
        let mut norms = [-T::ZERO; WIDTH];
        for column in self.a.as_ref() {
            norms = Array::from_fn(|lane| norms[lane] + column[lane].abs());
        }
        norms
    }
}

/// The rows of a QP in `D` unknowns, with room for `B` [`blocks`].
#[derive(Clone, Debug)]
pub struct Qp<D: Dim, B: Dim, T: Real> {
    blocks: Vector<B, Block<D, T>>,
    len: usize,
}

impl<D: Dim, B: Dim, T: Real> Default for Qp<D, B, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<D: Dim, B: Dim, T: Real> Qp<D, B, T> {
    /// A QP without rows.
    pub const fn new() -> Self {
        Self { blocks: Zeroed::ZERO, len: 0 }
    }

    /// Removes every row.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// The number of rows pushed.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds `lower` ≤ `a`·y ≤ `upper`. Missing coefficients are zero and extra ones are ignored.
    /// A row that does not fit makes the next solve fail as [`Failure::Invalid`].
    #[inline(always)]
    pub fn push(&mut self, a: &[T], lower: T, upper: T) {
        let a: Vector<D, T> = Array::from_fn(|j| a.get(j).copied().unwrap_or(T::ZERO));
        if let Some(block) = self.blocks.as_mut().get_mut(self.len / WIDTH) {
            block.set(self.len, a.as_ref(), lower, upper);
        }
        self.len = self.len.saturating_add(1);
    }

    /// Row `index`.
    #[inline(always)]
    pub fn row(&self, index: usize) -> Option<Inequality<D, T>> {
        let block = self.blocks.as_ref().get(index / WIDTH).filter(|_| index < self.len)?;
        let lane = index % WIDTH;
        Some(Inequality { a: Array::from_fn(|j| block.a[j][lane]), lower: block.lower[lane], upper: block.upper[lane] })
    }

    /// Every row, in the order pushed.
    pub fn rows(&self) -> impl Iterator<Item = Inequality<D, T>> {
        (0..self.len).map_while(|index| self.row(index))
    }

    /// Moves each row that excludes the origin to within `distance` of it, in the maximum norm.
    /// At zero the origin is feasible. Returns whether any row still excludes it.
    pub(crate) fn limit_demands(&mut self, distance: T) -> bool {
        self.pad();
        let mut demand = [T::ZERO; WIDTH];
        for block in self.blocks.as_mut().iter_mut().take(blocks(self.len)) {
            let norms = block.norms();
            block.lower = Array::from_fn(|lane| block.lower[lane].at_most(distance * norms[lane]));
            block.upper = Array::from_fn(|lane| block.upper[lane].at_least(-distance * norms[lane]));
            demand = Array::from_fn(|lane| demand[lane].at_least(block.lower[lane]).at_least(-block.upper[lane]));
        }
        demand.iter().any(|&demand| demand > T::ZERO)
    }

    /// Fills the last block with rows that always hold.
    #[inline(always)]
    fn pad(&mut self) {
        let used = self.len % WIDTH;
        if let Some(block) = self.blocks.as_mut().get_mut(self.len / WIDTH).filter(|_| used != 0) {
            for lane in used..WIDTH {
                block.set(lane, Vector::<D, T>::ZERO.as_ref(), -T::INFINITY, T::INFINITY);
            }
        }
    }
}
