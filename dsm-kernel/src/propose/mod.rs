//! Chooses which action to check. No guarantee of `step` rests on anything here.

mod barrier;
mod goal;
mod governor;
mod proposal;
mod row_writer;
mod rows;
mod screening;
mod trust;
pub(crate) mod tuning;

pub(crate) use barrier::propose;
pub(crate) use goal::{Goal, Units, Unknowns};
pub(crate) use governor::govern;
pub(crate) use proposal::Proposal;
pub(crate) use row_writer::{RowWriter, Rule, insets};
pub(crate) use rows::Rows;
pub(crate) use screening::exchange;
pub(crate) use trust::Trust;
