//! Compiles the crate that `dsm export` writes, and calls it through its C interface. So it runs what firmware gets.

mod cache;
mod library;
mod loaded;
mod record;

pub use cache::load;
pub use library::Library;
pub use loaded::{Answer, Loaded, Pursuit, Refusal, Standing};

/// The start of every C name. Each library is opened by itself, so one serves for all, and all share a built runtime.
const PREFIX: &str = "loaded";
