//! What a model says of its equilibrium.

use crate::graph::Id;
use crate::model::{At, Constraint};

/// x̄ and ū as a model gives them. Each of the `open` ones stands for itself.
pub(super) struct Entries {
    pub values: Vec<Id>,
    pub open: Vec<usize>,
}

/// What an equilibrium must satisfy.
#[derive(Clone, Copy)]
pub(super) struct AtRest<'a> {
    pub dynamics: &'a [Id],
    pub exogenous: &'a [usize],
    pub invariants: &'a [At<Id>],
    pub constraints: &'a [Constraint],
}
