//! This crate's own source, so that `dsm export` can write a crate that needs no download of it.

macro_rules! files {
    ($($path:literal)*) => { &[$(($path, include_str!($path))),*] };
}

/// Each file's path under `src`, and its text.
pub const FILES: &[(&str, &str)] = files! {
    "clarabel.rs" "dim.rs" "envelope.rs" "field.rs" "hermite.rs" "input_set.rs" "jet.rs" "lanes.rs" "lib.rs"
    "model.rs" "node.rs" "ode.rs" "outcome.rs" "predict.rs" "row_writer.rs" "rows.rs" "setup.rs" "sources.rs"
    "filter/action.rs" "filter/functions.rs" "filter/mod.rs" "filter/search.rs" "filter/settings.rs"
    "filter/solve.rs" "filter/step.rs"
    "math/exp64.rs" "math/mod.rs" "math/trig32.rs" "math/trig64.rs"
    "qp/active_set.rs" "qp/mod.rs" "qp/scan.rs" "qp/solver.rs"
};
