//! Numbers, and fixed arrays of them. Nothing here knows of a model.

pub(crate) mod ball;
pub(crate) mod dim;
mod exp64;
mod group;
pub(crate) mod interval;
pub(crate) mod jet;
pub mod lanes;
mod quadrant;
pub(crate) mod real;
#[cfg(any(test, target_abi = "eabihf"))]
mod root32;
mod trig32;
mod trig64;
mod vector;

pub(crate) use jet::Plain;
pub(crate) use real::entry;
pub(crate) use vector::{add_scaled, all_finite, dot, least, peak, rolled};
