// trybuild compiles this in target/tests/trybuild/dsm-ui-tests.
dsm_runtime::dsm_filter!(include "../../../../tests/ui/cases/wrong.dsm");
dsm_runtime::dsm_filter!(include "absent.dsm");
dsm_runtime::dsm_filter!(include 3);
dsm_runtime::dsm_filter!();

fn main() {}
