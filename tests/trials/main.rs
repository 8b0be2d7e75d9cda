//! Campaigns, and tests on other plants, imperfect ones and robots. Their filters are interpreted.
#![allow(mixed_script_confusables, reason = "models with Greek names")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

#[path = "../halls/hall.rs"]
mod hall;

mod arrays;
mod bundled;
mod combinations;
mod drift;
mod equilibria;
mod fences;
mod limits;
mod logs;
mod plants;
mod points;
mod rates;
mod real;
mod recovery;
mod refusals;
mod remedies;
mod robots;
mod safeguards;
mod slews;
mod surroundings;
mod warehouse;
