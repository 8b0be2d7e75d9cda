//! Models that are right, and that a narrow assumption would refuse.

use crate::plants::holds;
use crate::rates::case;
use crate::support::*;
use dsm_sim::Run;

fn least(run: &Run, of_state: impl Fn(&[f64]) -> f64) -> f64 {
    run.samples.iter().map(|sample| of_state(&sample.x)).fold(f64::INFINITY, f64::min)
}

#[test]
fn a_limit_that_cannot_bind_or_a_fast_mode_costs_no_filter() {
    for name in ["finger", "kettle", "lander", "servo"] {
        safe_run(&case(name), single);
    }
}

#[test]
fn a_dose_is_designed_for_the_states_that_it_can_reach() {
    assert!(least(&holds(&case("insulin"), single), |x| x[0]) < 80.0);
    // A limit reads the glucose, so it may start anywhere above that. So may the insulin, at a price.
    let mut filter = double(&case("insulin"));
    assert!(filter.start(&[400.0, 0.0, 10.0]).is_ok() && filter.start(&[400.0, 0.0, 150.0]).is_ok());
}

#[test]
fn a_tube_is_measured_at_the_speeds_that_the_inputs_reach() {
    let text = case("parked_robot");
    assert!(least(&safe_run(&text, single), |x| (x[0] - 1.0).hypot(x[1])) < 0.6);
    withstands(&text, 4.0, single);
    let refusal = double(&text).start(&[-20.0, 0.0, 0.0, 3.0, 0.0]).unwrap_err();
    assert_eq!((refusal.margin, refusal.limit.is_some()), (f64::NEG_INFINITY, true), "{refusal}");
}

#[test]
fn a_car_that_brakes_to_a_stop_takes_its_bend() {
    let run = safe_run(&case("car"), single);
    let end = &run.samples.last().unwrap().x;
    assert!(end[0] > 100.0 && end[4] > 0.05, "{end:?}");
    assert!(double(&case("car")).start(&[0.0, 0.0, 0.0, 24.0, 0.0]).is_ok());
}

#[test]
fn the_rest_of_one_state_may_move_with_another_that_drifts() {
    assert!(least(&holds(&case("hand_point"), single), |x| (x[0] - 0.5).hypot(x[1] - 0.1)) < 0.24);
    // With no horizon, the terminal set alone must hold the whole flow.
    let text = edited(&case("hand_point"), &["horizon = 5 => horizon = 0"]);
    let (filter, mut rng, mut safe) = (double(&text), fastrand::Rng::with_seed(3), 0);
    for _ in 0..4000 {
        let x = [0.29 + 0.02 * uniform(&mut rng), 0.1, 3.0 * uniform(&mut rng)];
        let size = 0.05 * rng.f64().powi(2);
        let v = [x[0] + 0.05 * x[2].cos(), x[1] + 0.05 * x[2].sin()].map(|own| own + size * uniform(&mut rng));
        if filter.check(&x, &v).is_ok() {
            let [end, ..] = filter.sensitivities(&x, &v, 20.0);
            assert!(filter.constraints(&end, &v)[0] >= 0.0, "{x:?} {v:?}");
            safe += 1;
        }
    }
    assert!((200..3800).contains(&safe), "{safe}");
}

#[test]
fn a_start_that_f32_cannot_make_names_its_limit() {
    let mut simulation = dsm_sim::Simulation::new(compile(&case("yard")), None).unwrap();
    let error = simulation.run(dsm_sim::Controller::Filter(&mut single(&case("yard")))).unwrap_err().to_string();
    assert!(error.contains("cannot start") && error.contains("`accel.upper`"), "{error}");
}
