//! This crate's own source, so that `dsm export` can write a crate that needs no download of it.

/// Each file's path under `src`, and its text.
pub const FILES: &[(&str, &str)] = dsm_kernel::files! {
    "clarabel.rs" "dim.rs" "lib.rs" "model.rs" "sources.rs"
    "filter/analysis.rs" "filter/mod.rs"
    "qp/mod.rs"
};
