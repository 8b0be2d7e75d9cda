//! Tests across crates, in one binary so that each filter is compiled once.
#![allow(mixed_script_confusables, reason = "models with Greek names")]

#[macro_use]
mod support;

mod allocation;
mod arrays;
mod derivatives;
mod diagnostics;
mod drift;
mod economy;
mod elementary;
mod faults;
mod generality;
mod generated;
mod hostile;
mod limits;
mod logs;
mod manual;
mod plants;
mod qp;
mod real;
mod reference;
mod robots;
mod settings;
mod simulator;
mod smoothness;
mod spelling;
mod tasks;
mod terminal;
mod unsafe_cases;
