//! Runs a generated filter against its plant, which is integrated apart from the filter, in f64,
//! and checked between samples.
//!
//! ```
//! use dsm_sim::{Controller, Simulation, Source};
//!
//! macro_rules! both {
//!     ($($model:tt)*) => { dsm_runtime::dsm_filter! { $($model)* } const TEXT: &str = stringify!($($model)*); };
//! }
//! both! {
//!     filter Integrator;
//!     state x; input u in [-1, 1]; reference v;
//!     dynamics { der(x) = u; }
//!     equilibrium { x = v; u = 0; }
//!     prestabilizer { u = v - x; }
//!     constraints { wall: abs(x) <= 2; }
//!     settings { horizon = 4; period = 0.01; }
//!     scenario into_the_wall { target = [5]; duration = 6; }
//! }
//! // With a file, these are `dsm_filter!(include "…")` and `Source::read("…")`.
//! let model = Source::new("integrator", TEXT).compile()?;
//! let mut simulation = Simulation::new(&model, None)?;
//! assert!(simulation.run(Controller::Filter(&mut Integrator::<f32>::new()))?.summary.is_safe());
//! assert!(!simulation.run(Controller::Nominal)?.summary.is_safe());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

pub mod accuracy;
mod advice;
mod controller;
mod filter;
mod hostile;
mod identify;
mod interpreted;
mod log;
mod monte_carlo;
mod plot;
mod record;
mod simulation;
mod starts;
mod summary;
mod verify;
mod world;

pub use controller::{Controller, Governor};
pub use dsm_codegen::{Compiled, Scenario, Source, Variant};
pub use filter::{Decision, SafetyFilter};
pub use hostile::Hostile;
pub use identify::{Estimate, Findings, identify};
pub use interpreted::{Answer, Interpreted, Jacobians, Problem, Row, briefly};
pub use log::{LogError, LogFormat};
pub use monte_carlo::{Campaign, MonteCarlo};
pub use plot::{Curve, plot, plot_paths};
pub use record::{Run, Sample};
pub use simulation::Simulation;
pub use summary::{Summary, Worst};
pub use verify::{Finding, Outcome, Search};

/// Why a simulation could not run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The model has no scenario of this name.
    #[error("the model has no scenario `{name}`; it has `{}`", known.join("`, `"))]
    UnknownScenario {
        /// The name asked for.
        name: String,
        /// The model's scenarios.
        known: Vec<String>,
    },
    /// The filter was generated from another model.
    #[error("the filter's dimensions or period are not those of the model")]
    WrongFilter,
    /// The filter refused the first state.
    #[error("the scenario cannot start: {0}")]
    UnsafeStart(String),
    /// The filter refused the scenario's params.
    #[error("the filter refused the params at t = {time} s: {cause}")]
    BadParams {
        /// When.
        time: f64,
        /// The filter's reason.
        cause: String,
    },
    /// The filter refused the scenario's points.
    #[error("the filter refused the points at t = {time} s: {cause}")]
    BadPoints {
        /// When.
        time: f64,
        /// The filter's reason.
        cause: String,
    },
    /// The run has too many samples to keep.
    #[error("the scenario has {0:.0} periods, which is over the limit of {limit}; shorten its `duration`", limit = simulation::PERIOD_LIMIT)]
    TooLong(f64),
    /// The governor has no reference to move.
    #[error("a reference governor needs a model with a reference")]
    NoReference,
    /// A picture could not be drawn.
    #[error("cannot draw the plot: {0}")]
    Plot(String),
    /// A table could not be written.
    #[error("cannot write the table: {0}")]
    Csv(#[from] csv::Error),
}
