//! The runtime behind `dsm_filter!`: rollout, QP and safety filter.
//!
//! It needs neither `std` nor `alloc`, every dimension is fixed at compile time, and every loop
//! has a bound. Start at [`Filter`], which each generated type is an alias of.
#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "clarabel")]
pub mod clarabel;
mod dim;
mod envelope;
mod field;
mod filter;
mod hermite;
mod input_set;
mod jet;
pub mod lanes;
mod math;
pub mod model;
mod node;
mod ode;
mod outcome;
mod predict;
pub mod qp;
mod row_writer;
mod rows;
mod setup;
#[cfg(feature = "sources")]
pub mod sources;

pub use dim::{Array, Dim, Len, Matrix, Vector, Zeroed};
#[cfg(feature = "macros")]
pub use dsm_macros::dsm_filter;
pub use filter::{Filter, Flow, Jacobians, Row};
pub use jet::Jet;
pub use lanes::{Accumulate, Columns};
pub use math::{Constant, Real};
pub use model::Model;
pub use outcome::{Limit, Output, SettingError, Standing, Status, Unsafe};

/// What a program that declares and calls a filter needs.
pub mod prelude {
    #[cfg(feature = "macros")]
    pub use crate::dsm_filter;
    pub use crate::{Real, Standing, Status};
}
