//! A QP with few unknowns and many two-sided rows:
//!
//! ```text
//! minimise |y − target|²   subject to   lowerᵢ ≤ aᵢ·y ≤ upperᵢ
//! ```
//!
//! The filter's unknowns are y = (u − π, √η·w), which turns its cost into this distance.

mod active_set;
mod layout;
mod problem;
mod scan;
mod solution;
mod solver;

pub use layout::{Dense, Layout, Sparse, blocks};
pub use problem::{Inequality, Qp};
pub use solution::{Failure, Optimum, Side, Solution};
pub(crate) use solver::{Progress, Work};
pub use solver::{iteration_limit, tolerance};
