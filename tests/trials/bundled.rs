//! The bundled models under hostile controllers.

use crate::support::*;
use dsm_runtime::Status;

fn check(name: &str, seconds: f64, precision: Precision, runs: usize) {
    let campaign = withstands_runs(runs, &bundled_text(name), seconds, precision);
    assert!(50 * campaign.count(Status::Fallback) <= campaign.steps());
}

macro_rules! hostile {
    ($($model:ident $seconds:expr),*) => {$(
        mod $model {
            use super::*;

            #[test]
            fn a_share_holds() {
                check(stringify!($model), $seconds, single, share(EACH_KIND));
            }

            #[test]
            #[ignore = "slow; .ci/run runs it"]
            fn all_hold() {
                check(stringify!($model), $seconds, single, hostile_runs(30));
                check(stringify!($model), $seconds, double, hostile_runs(30));
            }
        }
    )*};
}

hostile!(cart_pole 4.0, cruise_control 40.0, double_integrator 10.0, planar_quadrotor 4.0, quadrotor 4.0,
    teleoperated_drone 10.0, two_link_arm 4.0);

/// Every run rests on the input's bound, which f32 misses by its rounding.
#[test]
fn the_worst_run_is_the_nearest_to_a_limit_on_the_state() {
    let text = edited(&bundled_text("double_integrator"), &["[-1, 1] => [-0.7, 0.7]"]);
    let campaign = withstands_runs(10, &text, 2.0, single);
    let nearest = Vec::from_iter(campaign.runs.iter().map(|run| run.worst[0].margin.min(run.worst[1].margin)));
    assert!(nearest.iter().all(|&margin| margin >= nearest[campaign.worst]), "{} of {nearest:?}", campaign.worst);
}
