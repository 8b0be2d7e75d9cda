//! The integrators. The rollout, the monitor and the design all take their steps here.

mod adaptive;
mod exponential;
mod field;
mod mean;
mod runge_kutta;
mod subdivision;

pub use adaptive::integrate;
pub use exponential::{Linearised, exponential_step};
pub use field::{Field, Point, Stages};
pub use mean::{SERIES_TERMS, mean};
pub use runge_kutta::runge_kutta_step;
pub use subdivision::{Part, is_resolved};
