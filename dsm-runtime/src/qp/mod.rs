//! A QP with few unknowns and many two-sided rows:
//!
//! ```text
//! minimise |y − target|²   subject to   lowerᵢ ≤ aᵢ·y ≤ upperᵢ
//! ```
//!
//! The filter's unknowns are y = (u − π, √η·w), which turns its cost into this distance.

use crate::dim::{inward, outward};
use crate::{Array, Dim, Real, Vector};
use core::fmt;
use dsm_kernel::numbers::{Element, Entries};
use dsm_kernel::qp as kernel;
pub use dsm_kernel::qp::{Failure, Side, blocks, iteration_limit};

/// A point that satisfies every row, and is the nearest such point to the target.
#[derive(Clone, Copy, Debug)]
pub struct Optimum<D: Dim, T: Real> {
    /// The point.
    pub y: Vector<D, T>,
    /// The active row with the largest multiplier. `None` if `y` is the target itself.
    pub binding: Option<(usize, Side)>,
}

/// The result of a solve.
// An alias of the kernel's type would hide `D` from inference, where a caller's solver builds one.
#[derive(Clone, Copy, Debug)]
pub struct Solution<D: Dim, T: Real> {
    /// The optimum, or why there is none.
    pub outcome: Result<Optimum<D, T>, Failure>,
    /// The iterations used.
    pub iterations: u16,
}

/// `lower` ≤ `a`·y ≤ `upper`. A missing bound is infinite.
pub type Inequality<D, T> = kernel::Inequality<Vector<D, T>, T>;

/// The rows of a QP in `D` unknowns, with room for `B` [`blocks`].
#[derive(Clone)]
pub struct Qp<D: Dim, B: Dim, T: Real>(kernel::Qp<D, kernel::Dense<B>, T>);

impl<D: Dim, B: Dim, T: Real> Default for Qp<D, B, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<D: Dim, B: Dim, T: Real> fmt::Debug for Qp<D, B, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.rows()).finish()
    }
}

impl<D: Dim, B: Dim, T: Real> Qp<D, B, T> {
    /// A QP without rows.
    pub const fn new() -> Self {
        Self(Element::EMPTY)
    }

    /// A row counts as met within this share of |y|∞ + |target|∞ / 16, times its own |a|₁.
    pub fn tolerance() -> T {
        kernel::tolerance()
    }

    /// Removes every row.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The number of rows pushed.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds `lower` ≤ `a`·y ≤ `upper`. Missing coefficients are zero and extra ones are ignored.
    /// A row that does not fit makes the next solve fail as [`Failure::Invalid`].
    pub fn push(&mut self, a: &[T], lower: T, upper: T) {
        self.0.push(a, lower, upper);
    }

    /// Row `index`.
    pub fn row(&self, index: usize) -> Option<Inequality<D, T>> {
        self.0.row(&(), index).map(|row| kernel::Inequality { a: outward(row.a), lower: row.lower, upper: row.upper })
    }

    /// Every row, in the order pushed.
    pub fn rows(&self) -> impl Iterator<Item = Inequality<D, T>> {
        (0..self.len()).map_while(|index| self.row(index))
    }

    /// The feasible point nearest to `target`. A point is only called optimal after a scan of every row.
    pub fn solve(&mut self, target: &Vector<D, T>) -> Solution<D, T> {
        let kernel::Solution { outcome, iterations } = self.0.solve(&(), &inward(target));
        Solution { outcome: outcome.map(|best| Optimum { y: outward(best.y), binding: best.binding }), iterations }
    }
}

/// What `solver` makes of a copy of the filter's `rows`, of which there should be `count`.
pub(crate) fn solve_copy<D: Dim, B: Dim, T: Real, V: Entries<T>>(
    rows: impl Iterator<Item = kernel::Inequality<V, T>>,
    (count, target): (usize, &V),
    solver: impl FnOnce(&mut Qp<D, B, T>, &Vector<D, T>) -> Solution<D, T>,
) -> kernel::Solution<V> {
    let mut copy = Qp::new();
    rows.for_each(|row| copy.push(row.a.as_ref(), row.lower, row.upper));
    if copy.len() != count {
        return kernel::Solution { outcome: Err(Failure::Invalid), iterations: 0 };
    }
    let Solution { outcome, iterations } = solver(&mut copy, &Array::from_fn(|j| target[j]));
    let outcome = outcome.map(|best| kernel::Optimum { y: inward(&best.y), binding: best.binding });
    kernel::Solution { outcome, iterations }
}
