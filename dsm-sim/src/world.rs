//! The plant's side of the loop: integration and noise.

use dsm_codegen::{Formula, Instant};
use fastrand::Rng;

/// One classical Runge–Kutta step under the input and params of `at`.
pub(crate) fn advance(dynamics: &mut Formula, at: Instant<'_>, h: f64) -> Vec<f64> {
    let (mut stage, mut end) = (at.x.to_vec(), at.x.to_vec());
    for (reach, weight) in [(0.5, 1.0), (0.5, 2.0), (1.0, 2.0), (0.0, 1.0)] {
        let rate = dynamics.at(Instant { x: &stage, ..at });
        for (i, rate) in rate.iter().enumerate() {
            stage[i] = at.x[i] + reach * h * rate;
            end[i] += weight * h * rate / 6.0;
        }
    }
    end
}

/// A standard normal number, by Box and Muller's method.
pub(crate) fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}
