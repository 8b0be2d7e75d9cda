//! The bundled models under hostile controllers. Interpreting so many steps would take longer than compiling.

use crate::support::*;
use dsm_runtime::{Filter, Model, Real, Status};

fn check<M: Model, T: Real>(filter: Filter<M, T>, name: &str, seconds: f64) {
    let campaign = attack(hostile_runs(30), &bundled_text(name), seconds, || filter.clone());
    assert_withstood(&campaign);
    assert!(50 * campaign.count(Status::Fallback) <= campaign.steps());
}

macro_rules! hostile {
    ($($model:ident $filter:ident $seconds:expr),*) => {$(
        #[test]
        fn $model() {
            check(dsm_models::$filter::<f32>::new(), stringify!($model), $seconds);
            check(dsm_models::$filter::<f64>::new(), stringify!($model), $seconds);
        }
    )*};
}

hostile!(cart_pole CartPole 4.0, cruise_control CruiseControl 40.0, double_integrator DoubleIntegrator 10.0,
    planar_quadrotor PlanarQuadrotor 4.0, quadrotor Quadrotor 4.0, teleoperated_drone TeleoperatedDrone 10.0,
    two_link_arm TwoLinkArm 4.0);
