//! The prediction over the whole safe set: its grid, and how far the sampled loop deviates from it.

mod accuracy;
mod calibration;
mod closed;
mod coarse;
mod drift;
pub(crate) mod error_margins;
mod fine;
mod flow;
mod gauge;
pub(crate) mod grid;
pub(crate) mod horizon;
mod narrow;
pub(crate) mod starts;
mod steps;
pub(crate) mod stiffness;
pub(crate) mod tipping;
mod trial;
