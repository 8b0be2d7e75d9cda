//! The bundled models under hostile controllers.

use crate::support::*;
use crate::tasks::periods::*;
use dsm_runtime::{Filter, Model, Status};
use dsm_sim::{Decision, SafetyFilter};

/// A filter that applies whatever its QP proposes.
struct Unchecked<M: Model>(Filter<M, f32>);

impl<M: Model> SafetyFilter for Unchecked<M> {
    fn decide(&mut self, x: &[f64], u: &[f64], w: &[f64]) -> Decision {
        let out = self.0.step_unchecked(&array(x), &array(u), &array(w));
        Decision { u: vector(out.u), margin: out.margin.into(), status: out.status, limit: None }
    }
    fn dimensions(&self) -> [usize; 4] {
        self.0.dimensions()
    }
    fn sample_period(&self) -> f64 {
        self.0.sample_period()
    }
    fn begin(&mut self, x: &[f64], v: Option<&[f64]>) -> Result<(), String> {
        self.0.begin(x, v)
    }
    fn change_params(&mut self, p: &[f64], x: &[f64]) -> Result<(), String> {
        self.0.change_params(p, x)
    }
    fn current_reference(&self) -> Vec<f64> {
        self.0.current_reference()
    }
    fn margin_at(&self, x: &[f64], v: &[f64]) -> f64 {
        self.0.margin_at(x, v)
    }
    fn prestabilizer_at(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.0.prestabilizer_at(x, v)
    }
    fn rounded(&self, value: f64) -> f64 {
        self.0.rounded(value)
    }
}

/// The same runs hold with the check, so it is the check that keeps the limits.
#[test]
fn without_the_check_limits_break() {
    use crate::unsafe_cases::{FlatGradient, ShrinkingZone, case};
    assert!(attack(30, &case("flat_gradient"), 3.0, || Unchecked(FlatGradient::new())).broken() >= 3);
    assert!(attack(30, &case("shrinking_zone"), 4.0, || Unchecked(ShrinkingZone::new())).failed() >= 3);
}

/// Held this long, even the backup input can carry a speed past its limit within one period.
#[test]
#[ignore = "slow; .ci/slow runs it"]
fn at_a_long_period() {
    withstands_runs(1000, TWO_LINK_ARM_50, 4.0, TwoLinkArm50::<f32>::new);
    withstands_runs(1000, CART_POLE_50, 4.0, CartPole50::<f32>::new);
}

macro_rules! hostile {
    ($($model:ident $filter:ident $seconds:expr),*) => {$(
        #[test]
        fn $model() {
            let text = read(&format!("models/{}.dsm", stringify!($model)));
            for campaign in [withstands(&text, $seconds, dsm_models::$filter::<f32>::new), withstands(&text, $seconds, dsm_models::$filter::<f64>::new)] {
                assert!(50 * campaign.count(Status::Fallback) <= campaign.steps());
            }
        }
    )*};
}

hostile!(cart_pole CartPole 4.0, cruise_control CruiseControl 40.0, double_integrator DoubleIntegrator 10.0, planar_quadrotor PlanarQuadrotor 4.0,
    quadrotor Quadrotor 4.0, teleoperated_drone TeleoperatedDrone 10.0, two_link_arm TwoLinkArm 4.0);
