//! Every `dsm` block of the manual compiles without a warning, and its first scenario is safe.

use crate::support::*;

fn check(text: &str, filter: &mut dyn dsm_sim::SafetyFilter) {
    assert!(compile(text).warnings().is_empty(), "{:?}", compile(text).warnings());
    assert!(safe_run(text, filter).summary.steps() > 100);
}

include!(concat!(env!("OUT_DIR"), "/manual.rs"));

const _: () = assert!(EXAMPLES >= 4, "the manual's examples were not found");
