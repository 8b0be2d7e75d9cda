//! Tests on other plants, imperfect ones and robots. They share no filter with `suite`, so the two compile side by side.
#![allow(mixed_script_confusables, reason = "models with Greek names")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod arrays;
mod drift;
mod limits;
mod logs;
mod plants;
mod real;
mod robots;
