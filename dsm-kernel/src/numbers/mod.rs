//! Numbers, and vectors of them. Nothing here knows of a model.

mod ball;
mod cubic;
mod exp64;
mod group;
mod interval;
mod jet;
mod lanes;
mod quadrant;
mod real;
#[cfg(any(test, target_abi = "eabihf"))]
mod root32;
mod size;
mod trig32;
mod trig64;
mod vector;

pub use ball::Ball;
pub use cubic::Cubic;
pub use group::{Accumulate, Group, Grouped};
pub use interval::Interval;
pub use jet::{Jet, Plain};
pub use lanes::{Columns, Packed, padded, width};
pub(crate) use real::entry;
pub use real::{Constant, ROUNDING, Real};
pub(crate) use size::element;
pub use size::{Element, Entries, Len, Lengths, Matrix, Size, Vector, Zeroed, tabulate, zeros};
pub(crate) use vector::{add_scaled, all_finite, dot, least, peak, rolled};
