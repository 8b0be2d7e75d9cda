//! Turns a symbolic control model into the Rust of a safety filter.
//!
//! Data flows one way: text, syntax tree, model, graph, design, tokens. [`Source`] is the way in
//! for commands and build scripts, and [`expand`] for `dsm_filter!`.
//!
//! ```
//! let model = "
//!     pub filter Integrator;
//!     state x; input u in [-1, 1]; reference v;
//!     dynamics { der(x) = u; }
//!     equilibrium { x = v; u = 0; }
//!     prestabilizer { u = v - x; }
//!     constraints { wall: abs(x) <= 2; }
//!     settings { horizon = 4; period = 0.01; }
//! ";
//! let compiled = dsm_codegen::Source::new("integrator.dsm", model).compile()?;
//! assert_eq!(compiled.report().poles, [[-1.0, 0.0]]);
//! # Ok::<(), dsm_codegen::Rejection>(())
//! ```
#![forbid(unsafe_code)]

mod advice;
mod choice;
mod claims;
mod compiled;
mod design;
mod diagnostic;
mod dynamic;
mod emit;
mod expand;
mod files;
mod footprint;
mod formula;
mod graph;
mod indices;
mod interpret;
pub mod limits;
mod lower;
mod model;
mod plane;
mod plant;
mod program;
mod range;
mod report;
mod robot;
mod safeguard;
mod scenario;
mod script;
mod source;
mod startable;
mod surroundings;
mod syntax;
mod variant;

pub use claims::{Basis, Claim};
pub use compiled::Compiled;
pub use design::Cost;
pub use diagnostic::{Diagnostic, Loc, Severity, brief, brief_beside};
pub use emit::{VERSION, c_identifiers, snake_case};
pub use expand::{Cache, Expansion, expand, expand_cached};
pub use formula::{Formula, Instant, Rows};
#[doc(hidden)]
pub use indices::interned;
pub use indices::{array_entry, by_array, families};
#[doc(hidden)]
pub use interpret::Tapes;
pub use plane::{Edge, Plane, Shape};
pub use plant::{Guide, Plant, Signal, Unknown};
pub use report::{Operations, Param, Report};
#[doc(hidden)]
pub use safeguard::Safeguard;
pub use scenario::{SAME_TIME, Scenario};
pub use script::{Script, Wave};
pub use source::{Rejection, Source};
pub use surroundings::PointSet;
pub use variant::Variant;
