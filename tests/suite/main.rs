//! Tests of the method, the generator and the bundled models. Their filters are interpreted.
#![allow(mixed_script_confusables, reason = "models with Greek names")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod between;
mod diagnostics;
mod economy;
mod elementary;
mod faults;
mod generality;
mod generated;
mod hostile;
mod imports;
mod manual;
mod qp;
mod reference;
mod rows;
mod settings;
mod simulator;
mod smoothness;
mod spelling;
mod tasks;
mod terminal;
mod unsafe_cases;
