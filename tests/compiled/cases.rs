//! The filters of the cases that cover what the bundled models do not generate.

use dsm_runtime::dsm_filter;

dsm_filter!(include "../cases/models/drain.dsm");
dsm_filter!(include "../cases/plants/servo.dsm");
dsm_filter!(include "../cases/robots/elbow.dsm");
dsm_filter!(include "../cases/robots/forest.dsm");
dsm_filter!(include "../cases/robots/swarm.dsm");
dsm_filter!(include "../cases/two_laws.dsm");
dsm_filter!(include "../every_function.dsm");
