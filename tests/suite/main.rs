//! Tests across crates, in one binary so that each filter is compiled once.

#[macro_use]
mod support;

mod hostile;
mod reference;
mod tasks;
