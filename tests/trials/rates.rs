//! Models with rates and Jacobians, in discrete time, or far from the origin.

use crate::support::*;
use dsm_codegen::Instant;

pub fn case(name: &str) -> String {
    read(&format!("tests/cases/models/{name}.dsm"))
}

#[test]
fn a_rate_follows_the_plant() {
    let lets =
        "state => let pull = 3 * u, energy = x^2 + dx^2, power = der(energy), all = [power, der(der(sin(x)))]; state";
    let model = compile(&edited(BASE, &[lets, "der(dx) = u => der(dx) = pull"]));
    let (x, dx, u) = (0.3_f64, -0.5, 0.2);
    let found = model.quantity("all").unwrap().at(Instant { x: &[x, dx], u: &[u], ..Instant::default() }).to_vec();
    assert_close("rates", &found, &[2.0 * dx * (x + 3.0 * u), x.cos() * 3.0 * u - x.sin() * dx * dx], 1e-14);
}

#[test]
fn a_limit_on_a_rate_holds_for_every_declared_plant() {
    let edits = [
        "state => uncertain gear = 1 in [0.8, 1.25]; let speed = der(x); state",
        "der(x) = dx => der(x) = gear * dx",
        "wall: => slow: abs(speed) <= 0.3; wall:",
    ];
    let scenario =
        "scenario go { duration = 6; start = [-0.8, 0]; target = [1]; nominal = [1]; plant { gear = 1.25; } }";
    let run = safe_run(&(edited(BASE, &edits) + scenario), single);
    let fastest = 1.25 * peak(&Vec::from_iter(run.samples.iter().map(|sample| sample.x[1])));
    assert!((0.27..=0.3).contains(&fastest), "{fastest}");
}

#[test]
fn a_determinant_is_that_of_elimination() {
    let mut rng = fastrand::Rng::with_seed(2);
    for n in 1..=6 {
        let numbers = nalgebra::DMatrix::from_fn(n, n, |_, _| uniform(&mut rng));
        let rows = Vec::from_iter(numbers.row_iter().map(|row| Vec::from_iter(row.iter().copied())));
        let model = compile(&format!("{BASE} let volume = det(x * {rows:?});"));
        let found = model.quantity("volume").unwrap().at(Instant { x: &[2.0, 0.0], ..Instant::default() }).to_vec();
        assert_close("det", &found, &[(2.0 * numbers).determinant()], 1e-12);
    }
}

#[test]
fn a_model_in_discrete_time_takes_its_own_steps_and_holds() {
    let run = safe_run(&case("discrete_tanks"), single);
    for pair in run.samples.windows(2) {
        let (&[a, b], pump) = (pair[0].x.first_chunk().unwrap(), pair[0].decision.u[0]);
        assert_close("next", &pair[1].x, &[0.95 * a + 0.1 * pump, 0.05 * a + 0.95 * b], 1e-8);
    }
    assert!(run.samples.last().unwrap().x[0] > 0.95);
    withstands(&case("discrete_tanks"), 200.0, single);
}

#[test]
fn a_heading_that_rests_anywhere_may_be_an_angle() {
    safe_run(&case("unicycle"), single);
    withstands(&case("unicycle"), 10.0, single);
}

#[test]
fn a_manoeuvre_may_have_a_saturated_law() {
    let law = double(&case("steering")).prestabilizer(&[0.0, 0.3, 20.0, 0.2], &[]);
    assert!((-0.5..-0.49).contains(&law[0]), "{law:?}");
}

#[test]
fn a_limit_that_f32_does_not_resolve_gets_a_warning_and_holds_in_f64() {
    for name in ["yard", "far_post"] {
        let warnings = compile(&case(name)).warnings();
        assert!(warnings.iter().any(|each| each.message.contains("f32 does not resolve")), "{warnings:?}");
        assert!(safe_run(&case(name), double).summary.worst[0].margin < 0.2);
    }
}

#[test]
fn the_words_for_rates_are_still_names() {
    let names = "state => const next = 1, det = 1, jacobian = 1, friction = 1; fn der(a) = a; state";
    let text = edited(BASE, &[names, "abs(x) <= 1 => abs(x) <= next * det * jacobian * der(friction)"]);
    assert_eq!(double(&text).constraints(&[0.25, 0.0], &[0.0])[0], 0.75);
}
