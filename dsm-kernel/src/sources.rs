//! This crate's own source, so that `dsm export` can write a crate that needs no download of it.

/// The path under `src` and the text of each of these files of the calling crate.
#[macro_export]
macro_rules! files {
    ($($path:literal)*) => { &[$(($path, include_str!($path))),*] };
}

/// Each file's path under `src`, and its text.
pub const FILES: &[(&str, &str)] = files! {
    "lib.rs" "outcome.rs" "sources.rs"
    "certify/backup.rs" "certify/bound.rs" "certify/enclosure.rs" "certify/envelope.rs" "certify/family.rs"
    "certify/margins.rs" "certify/mod.rs" "certify/observer.rs" "certify/plan.rs" "certify/setup.rs" "certify/spare.rs"
    "certify/start.rs" "certify/terminal.rs" "certify/tipping.rs" "certify/tolerances.rs"
    "certify/surroundings/mod.rs" "certify/surroundings/nearest.rs" "certify/surroundings/proof.rs"
    "certify/surroundings/scene.rs" "certify/surroundings/search.rs" "certify/surroundings/trace.rs"
    "certify/surroundings/trajectory.rs"
    "filter/ages.rs" "filter/angles.rs" "filter/functions.rs" "filter/history.rs" "filter/memory.rs" "filter/mod.rs" "filter/monitor.rs"
    "filter/outlook.rs" "filter/search.rs" "filter/second_law.rs" "filter/settings.rs" "filter/slew.rs"
    "filter/solve.rs" "filter/start.rs" "filter/step.rs" "filter/turns.rs"
    "flowpipe/exposure.rs" "flowpipe/field.rs" "flowpipe/mod.rs" "flowpipe/segment.rs" "flowpipe/tube.rs"
    "inputs/curves.rs" "inputs/mod.rs" "inputs/slew.rs"
    "model/dynamics.rs" "model/limits.rs" "model/mod.rs" "model/operation.rs" "model/outputs.rs"
    "model/sides.rs" "model/surroundings.rs" "model/tuning.rs"
    "numbers/ball.rs" "numbers/cubic.rs" "numbers/exp64.rs" "numbers/group.rs" "numbers/interval.rs" "numbers/jet.rs"
    "numbers/lanes.rs" "numbers/mod.rs" "numbers/quadrant.rs" "numbers/real.rs" "numbers/root32.rs" "numbers/size.rs"
    "numbers/trig32.rs" "numbers/trig64.rs" "numbers/vector.rs"
    "ode/adaptive.rs" "ode/exponential.rs" "ode/field.rs" "ode/mean.rs" "ode/mod.rs" "ode/runge_kutta.rs"
    "ode/subdivision.rs"
    "points/mod.rs" "points/polygon.rs" "points/tree.rs"
    "propose/barrier.rs" "propose/goal.rs" "propose/governor.rs" "propose/mod.rs" "propose/proposal.rs"
    "propose/row_writer.rs" "propose/rows.rs" "propose/screening.rs" "propose/trust.rs" "propose/tuning.rs"
    "qp/active_set.rs" "qp/layout.rs" "qp/mod.rs" "qp/problem.rs" "qp/scan.rs" "qp/solution.rs" "qp/solver.rs"
};
