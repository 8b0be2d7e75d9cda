//! The input stays smooth on hardware that is a little late or noisy.

use crate::support::*;
use dsm_runtime::Status;
use dsm_sim::{Controller, Simulation};

/// The input's total variation while the mass is pushed at its wall for 10 s.
fn variation(is_late: bool, noise: f64, seed: u64) -> f64 {
    let (mut filter, mut rng) = (single(&bundled_text("double_integrator")), fastrand::Rng::with_seed(seed));
    let (mut x, mut inputs) = ([0.0; 2], vec![0.0_f64]);
    for k in 0..1000 {
        let measured = x.map(|x| x + noise * uniform(&mut rng));
        inputs.push(filter.step(&measured, &[1.0], &[2.0]).u[0]);
        let u = inputs[if is_late { k } else { k + 1 }];
        x = [x[0] + 0.01 * x[1] + 5e-5 * u, x[1] + 0.01 * u];
        assert!(x[0] <= 1.0);
    }
    assert!(x[0] > 0.98, "it must reach the wall");
    let total = inputs[1..].windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
    println!("late: {is_late}, noise {noise}: total variation {total:.1}");
    total
}

#[test]
fn with_each_input_a_period_late() {
    assert!(variation(true, 0.0, 0) <= 10.0);
}

#[test]
fn with_sensor_noise() {
    assert!((0..10).all(|seed| variation(false, 1e-3, seed) <= 50.0));
}

/// The track is shortened in front of the cart. With noise, it once stayed inside the error margin and fell back 950 times.
#[test]
fn a_recovery_goes_on_through_the_error_margin() {
    let mut simulation = Simulation::new(bundled("cart_pole"), Some("rough")).unwrap();
    for seed in 0..4 {
        simulation.seed = seed;
        let summary = simulation.run(Controller::Filter(&mut single(&bundled_text("cart_pole")))).unwrap().summary;
        assert!(summary.count(Status::Recovering) > 0 && summary.count(Status::Fallback) <= 12, "{summary}");
    }
}
