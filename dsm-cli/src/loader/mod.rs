//! Runs a designed model in this process, on either of two back ends that give the same bits.
//!
//! [`interpret`] starts at once. [`load`] compiles the crate that `dsm export` writes, and calls it through its C
//! interface, so it runs what firmware gets.

mod backend;
mod cache;
mod functions;
mod interpreted;
mod library;
mod loaded;
mod native;
mod record;

pub use backend::{Answer, Backend, Pursuit, Refusal, Standing};
pub use cache::NoCargo;
pub use library::{Library, interpret, load};
pub use loaded::Loaded;

use dsm_codegen::Report;

/// The start of every C name. Each library is opened by itself, so one serves for all, and all share a built runtime.
const PREFIX: &str = "loaded";

/// The numbers of states, inputs, references and params.
fn dimensions(report: &Report) -> [usize; 4] {
    [report.states.len(), report.inputs.len(), report.references.len(), report.params.len()]
}
