//! Tests of generated code. Each filter takes seconds to compile, so some wait for the feature `all-filters`.
#![allow(mixed_script_confusables, reason = "models with Greek names")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod agreement;
mod cases;
mod derivatives;
mod forms;
mod interface;
mod memory;
