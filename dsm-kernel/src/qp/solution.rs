//! What a solve gives. `Y` is a vector of the unknowns.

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
    /// The solver reached its limit on iterations, or lost accuracy.
    Stalled,
    /// A number is NaN, a coefficient is infinite, or more rows were pushed than fit.
    Invalid,
}

/// A point that satisfies every row, and is the nearest such point to the target.
#[derive(Clone, Copy, Debug)]
pub struct Optimum<Y> {
    /// The point.
    pub y: Y,
    /// The active row with the largest multiplier. `None` if `y` is the target itself.
    pub binding: Option<(usize, Side)>,
}

/// The result of a solve.
#[derive(Clone, Copy, Debug)]
pub struct Solution<Y> {
    /// The optimum, or why there is none.
    pub outcome: Result<Optimum<Y>, Failure>,
    /// The iterations used.
    pub iterations: u16,
}

impl<Y> Solution<Y> {
    /// The same, with its point in another type.
    #[doc(hidden)]
    pub fn map<Z>(self, convert: impl FnOnce(Y) -> Z) -> Solution<Z> {
        let outcome = self.outcome.map(|Optimum { y, binding }| Optimum { y: convert(y), binding });
        Solution { outcome, iterations: self.iterations }
    }
}
