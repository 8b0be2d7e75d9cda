//! The filter: its memory, and the calls on it. Each takes the model that the filter is for.
//!
//! `dsm-runtime` documents the calls.

mod angles;
mod functions;
mod history;
mod memory;
mod monitor;
mod outlook;
mod search;
mod second_law;
mod settings;
mod solve;
mod start;
mod step;
mod turns;

pub use functions::Derivatives;
pub use memory::{Filter, Filtered};
pub use solve::Row;
