//! This crate's own source, so that `dsm export` can write a crate that needs no download of it.

macro_rules! files {
    ($($path:literal)*) => { &[$(($path, include_str!($path))),*] };
}

/// Each file's path under `src`, and its text.
pub const FILES: &[(&str, &str)] = files! {
    "clarabel.rs" "lib.rs" "model.rs" "outcome.rs" "sources.rs" "tuning.rs"
    "filter/angles.rs" "filter/backup.rs" "filter/check.rs" "filter/forecast.rs" "filter/functions.rs" "filter/govern.rs" "filter/memory.rs" "filter/mod.rs" "filter/propose.rs" "filter/relay.rs" "filter/search.rs"
    "filter/delay.rs" "filter/history.rs" "filter/monitor.rs" "filter/settings.rs" "filter/solve.rs" "filter/step.rs" "filter/trust.rs"
    "limits/curves.rs" "limits/input_set.rs" "limits/mod.rs" "limits/seats.rs" "limits/setup.rs"
    "numbers/ball.rs" "numbers/dim.rs" "numbers/exp64.rs" "numbers/group.rs" "numbers/interval.rs" "numbers/jet.rs" "numbers/lanes.rs"
    "numbers/mod.rs" "numbers/quadrant.rs" "numbers/real.rs" "numbers/root32.rs" "numbers/trig32.rs" "numbers/trig64.rs"
    "numbers/vector.rs"
    "prediction/bowls.rs" "prediction/envelope.rs" "prediction/field.rs" "prediction/glance.rs" "prediction/guard.rs" "prediction/hermite.rs" "prediction/mod.rs" "prediction/node.rs"
    "prediction/ode.rs" "prediction/refine.rs" "prediction/rollout.rs" "prediction/terminal.rs" "prediction/tube.rs"
    "proposal/action.rs" "proposal/mod.rs" "proposal/row_writer.rs" "proposal/rows.rs"
    "qp/active_set.rs" "qp/layout.rs" "qp/mod.rs" "qp/scan.rs" "qp/solver.rs"
};
