//! The terminal set: P, its level, the proof that V falls, and the margins that keep it inside the limits.

mod affine;
mod blocks;
pub(crate) mod certificate;
mod concavity;
mod cover;
mod definite;
mod drift;
pub(crate) mod ellipsoid;
mod level;
pub(crate) mod margins;
pub(crate) mod prover;
mod schedule;
mod shell;
mod widening;
