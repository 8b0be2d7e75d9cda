//! The filter: its memory, and the calls on it. Each takes the model that the filter is for, and some its points.
//! Those are kept beside it, since a step reads them while it changes the memory.
//!
//! `dsm-runtime` documents the calls.

mod ages;
mod angles;
mod functions;
mod history;
mod memory;
mod monitor;
mod outlook;
mod search;
mod second_law;
mod settings;
mod slew;
mod solve;
mod start;
mod step;
mod turns;

pub use functions::Derivatives;
pub use memory::{Filter, Filtered, Site};
pub use solve::Row;
