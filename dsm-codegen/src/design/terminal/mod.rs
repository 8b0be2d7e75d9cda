//! The terminal set: P, its level, and the margins that keep it inside the limits.

mod blocks;
pub(crate) mod certificate;
mod concavity;
mod drift;
pub(crate) mod ellipsoid;
mod level;
pub(crate) mod margins;
mod schedule;
