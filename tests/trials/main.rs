//! Campaigns, and tests on other plants, imperfect ones and robots. Their filters are interpreted.
#![allow(mixed_script_confusables, reason = "models with Greek names")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod arrays;
mod bundled;
mod combinations;
mod drift;
mod limits;
mod logs;
mod plants;
mod real;
mod recovery;
mod robots;
mod safeguards;
mod surroundings;
