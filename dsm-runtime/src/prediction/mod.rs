//! Follows the plant and the backup flow, and finds how near they come to each limit.

mod bowls;
mod envelope;
mod field;
mod glance;
mod guard;
mod hermite;
mod node;
mod ode;
mod refine;
mod rollout;
mod terminal;
mod tube;

pub(crate) use envelope::{Envelope, Margins};
pub(crate) use field::{Actual, ClosedLoop, Field, Held};
pub(crate) use guard::spare;
pub(crate) use node::{Blind, Course, Sample, Sink};
pub(crate) use ode::{Rk4, Room, integrate};
pub(crate) use rollout::{Grid, hold, horizon, instant, rollout};
pub(crate) use terminal::{Ending, Later};
pub(crate) use tube::{Drift, IfTubed, Predicted, Strays, stray, wandering, widths};
