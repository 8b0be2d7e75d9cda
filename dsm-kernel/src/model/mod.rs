//! What a model supplies, as one trait for each layer of the kernel. A layer sees only its own trait and those below,
//! so the check cannot read what tunes a proposal.
//!
//! Each function of jets computes values and exact directional derivatives together. A function that a model leaves
//! out gives NaN, which fails the check.

mod dynamics;
mod limits;
mod operation;
mod outputs;
mod sides;
mod surroundings;
mod tuning;

pub use dynamics::*;
pub use limits::*;
pub use operation::*;
pub use outputs::*;
pub use sides::*;
pub use surroundings::*;
pub use tuning::*;
