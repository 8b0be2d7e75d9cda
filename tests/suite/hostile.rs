//! Hostile nominal controllers from random safe starts. `DSM_HOSTILE_RUNS` sets the number of runs.

use crate::support::*;
use crate::tasks::periods::*;
use dsm_runtime::Status;
use dsm_sim::{MonteCarlo, SafetyFilter, Simulation};

/// Runs of `seconds` each, none of which may break a limit.
pub fn withstands<F: SafetyFilter>(text: &str, seconds: f64, new_filter: impl Fn() -> F + Sync) {
    let runs = std::env::var("DSM_HOSTILE_RUNS").map_or(30, |runs| runs.parse().unwrap());
    withstands_runs(runs, text, seconds, new_filter);
}

fn withstands_runs<F: SafetyFilter>(runs: usize, text: &str, seconds: f64, new_filter: impl Fn() -> F + Sync) {
    let model = compile(&format!("{text}\nscenario hostile {{ duration = {seconds}; }}"));
    let simulation = Simulation::new(&model, Some("hostile")).unwrap();
    let campaign = MonteCarlo { seed: 1, hostile: true }.run(&simulation, runs, new_filter, || ()).unwrap();
    println!("{}: {campaign}", model.report().name);
    assert_eq!(campaign.broken(), 0, "run {}:\n{}", campaign.worst, campaign.runs[campaign.worst]);
    assert!(campaign.count(Status::Modified) > campaign.steps() / 4, "the controller must press on the limits");
}

/// Held this long, even the backup input can carry a speed past its limit within one period.
#[test]
fn at_a_long_period() {
    withstands_runs(1000, TWO_LINK_ARM_50, 4.0, TwoLinkArm50::<f32>::new);
    withstands_runs(1000, CART_POLE_50, 4.0, CartPole50::<f32>::new);
}

macro_rules! hostile {
    ($($model:ident $filter:ident $seconds:expr),*) => {$(
        #[test]
        fn $model() {
            let text = read(&format!("models/{}.dsm", stringify!($model)));
            withstands(&text, $seconds, dsm_models::$filter::<f32>::new);
            withstands(&text, $seconds, dsm_models::$filter::<f64>::new);
        }
    )*};
}

hostile!(cart_pole CartPole 4.0, cruise_control CruiseControl 40.0, double_integrator DoubleIntegrator 10.0, planar_quadrotor PlanarQuadrotor 4.0,
    quadrotor Quadrotor 4.0, teleoperated_drone TeleoperatedDrone 10.0, two_link_arm TwoLinkArm 4.0);
