//! The prediction over the whole safe set: its grid, and how far the sampled loop strays from it.

mod closed;
pub(crate) mod flow;
pub(crate) mod grid;
pub(crate) mod guards;
pub(crate) mod horizon;
pub(crate) mod leap;
mod rehearsal;
pub(crate) mod starts;
mod strides;
mod trial;
