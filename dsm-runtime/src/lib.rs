//! The runtime behind `dsm_filter!`: rollout, QP and safety filter.
//!
//! It needs neither `std` nor `alloc`, every dimension is fixed at compile time, and every loop
//! has a bound. Start at [`Filter`], which each generated type is an alias of.
#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "clarabel")]
pub mod clarabel;
mod filter;
mod limits;
pub mod model;
mod numbers;
mod outcome;
mod prediction;
mod proposal;
pub mod qp;
#[cfg(feature = "sources")]
pub mod sources;
mod tuning;

#[cfg(feature = "macros")]
pub use dsm_macros::dsm_filter;
pub use filter::{Filter, Flow, Jacobians, Row};
pub use model::Model;
pub use numbers::ball::Ball;
pub use numbers::dim::{Array, Dim, Len, Matrix, Vector, Zeroed};
pub use numbers::interval::Interval;
pub use numbers::jet::Jet;
pub use numbers::lanes::{self, Accumulate, Columns};
pub use numbers::real::{Constant, Real};
pub use outcome::{Limit, Output, SettingError, Standing, Status, Unsafe};

/// What a program that declares and calls a filter needs.
pub mod prelude {
    #[cfg(feature = "macros")]
    pub use crate::dsm_filter;
    pub use crate::{Real, Standing, Status};
}
