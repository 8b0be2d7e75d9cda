//! A Python thread may have a small stack, and a large fleet's rollout takes megabytes.

use dsm_codegen::Report;

/// The bytes that a design takes at most, and that any call may take.
pub const FOR_A_DESIGN: usize = 16 << 20;
const LEAST: usize = 256 << 10;
/// A call takes at most this many times a filter's memory and its stack on a chip, since a host has wider numbers and inlines more.
const FACTOR: usize = 16;

/// The bytes that a call on the filter of `report` takes at most.
pub fn for_a_call(report: &Report) -> usize {
    LEAST + FACTOR * (report.stack + report.ram_f32)
}

/// Does `work` on a stack that has so many `bytes` left: the thread's own if it does, and else a new one.
pub fn with<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(bytes, bytes, work)
}
