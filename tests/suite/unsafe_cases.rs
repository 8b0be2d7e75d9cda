//! Small models on which a filter can go wrong in different ways. `cases/unsafe` has their text.

use crate::support::*;
use dsm_codegen::{Instant, Severity, Source};
use dsm_runtime::{Standing, Status};
use dsm_sim::{Controller, Error, Simulation};

pub fn case(name: &str) -> String {
    read(&format!("tests/cases/unsafe/{name}.dsm"))
}

fn spring_sampled_faster() -> String {
    edited(&case("hardening_spring"), &["period = 0.05 => period = 0.002"])
}

/// With the band, no equilibrium at zero is admissible.
fn fins_in_a_band() -> String {
    let band = "abs(left + right) <= 0.35 => -0.4 <= left + right <= -0.02";
    edited(&case("shared_fins"), &[band, "reference = [100, 0, 0] => reference = [100, 0.1, 0.1]"])
}

fn without_tightening() -> String {
    edited(&case("param_bound"), &["period = 0.01 => period = 0.01; tightening = 0"])
}

/// No limit broken, no step outside the safe set and at most 2% fallbacks.
fn hostile_runs_hold(text: &str, precision: Precision) {
    let campaign = withstands(text, compile(text).scenarios()[0].duration.min(10.0), precision);
    assert!(50 * campaign.count(Status::Fallback) <= campaign.steps(), "{campaign}");
}

fn holds(text: &str, precision: Precision) {
    let summary = safe_run(text, precision).summary;
    assert!(50 * summary.count(Status::Fallback) <= summary.steps(), "{summary}");
    hostile_runs_hold(text, precision);
}

fn is_refused(text: &str, precision: Precision) {
    let run = Simulation::new(compile(text), None).unwrap().run(Controller::Filter(&mut precision(text)));
    assert!(matches!(run, Err(Error::UnsafeStart(_))));
    hostile_runs_hold(text, precision);
}

macro_rules! in_both_precisions {
    ($($test:ident: $verdict:ident, $text:expr;)*) => {$(
        #[test]
        fn $test() {
            $verdict(&$text, single);
            $verdict(&$text, double);
        }
    )*};
}

in_both_precisions! {
    flat_gradient: holds, case("flat_gradient");
    braking_curve: holds, case("braking_curve");
    heater_and_slide: holds, case("heater_and_slide");
    shared_fins: holds, case("shared_fins");
    shared_fins_in_a_band_without_zero: holds, fins_in_a_band();
    param_bound: holds, case("param_bound");
    lift_in_mm: holds, case("lift_in_mm");
    hardening_spring_at_the_offered_period: holds, spring_sampled_faster();
    no_tightening: holds, without_tightening();
    thin_pole: is_refused, case("thin_pole");
    shrinking_zone: is_refused, case("shrinking_zone");
    whirl: is_refused, case("whirl");
}

#[test]
fn hardening_spring_names_a_period_that_would_do() {
    let text = case("hardening_spring");
    let error = &Source::new("spring.dsm", &text).compile().unwrap_err().diagnostics[0];
    assert!(error.message.starts_with("the period is too long"), "{error}");
    let offered = error.help.as_ref().unwrap().split('`').nth(1).unwrap();
    assert!(spring_sampled_faster().contains(&format!("{offered};")), "{error}");
}

#[test]
fn the_lift_is_tightened_alike_in_any_units() {
    let in_mm = case("lift_in_mm");
    let in_metres = edited(&in_mm, &["[-3000, 3000] => [-3, 3]", "[0, 30000] => [0, 30]"]);
    let [in_mm, in_metres] = [in_mm, in_metres].map(|text| compile(&text).report().tightening);
    let ratios: Vec<f64> = in_mm.iter().zip(&in_metres).map(|(mm, metres)| mm / metres).collect();
    assert_close("mm in a metre", &ratios, &[1000.0; 5], 0.01);
}

#[test]
fn a_short_lookahead_is_warned_of_and_fails_hostile_runs() {
    let text = case("short_lookahead");
    let warning = compile(&text).warnings()[0].clone();
    assert!(warning.severity == Severity::Warning && warning.message.starts_with("the horizon is too short"));
    let campaign = attack(20, &text, 20.0, || single(&text));
    assert!(campaign.broken() > 0 && campaign.runs.iter().any(|run| run.lost.is_some()));
}

#[test]
fn a_tightening_of_zero_is_warned_of() {
    let warning = compile(&without_tightening()).warnings()[0].clone();
    assert!(warning.severity == Severity::Warning && warning.message.contains("raises the tightening"), "{warning}");
}

#[test]
fn a_zone_that_shrinks_round_a_moving_plant_is_reported() {
    let (mut filter, x) = (single(&case("shrinking_zone")), [0.0, 1.0]);
    filter.reset(&x, &[0.0]).unwrap();
    assert!(matches!(filter.set_params(&[0.05], &x), Ok(Standing::Outside(_))));
}

/// Whatever the arguments, as judged in f64.
#[test]
fn the_input_is_in_a_band_without_zero() {
    let text = fins_in_a_band();
    let (mut plant, mut rng) = (compile(&text).plant(), fastrand::Rng::with_seed(3));
    let (names, mut filter) = (compile(&text).report().constraints, single(&text));
    for _ in 0..20_000 {
        let mut draw = |usual: f32| match rng.u8(..12) {
            0 => rng.choice([f32::NAN, f32::INFINITY, f32::MIN, 0.0]).unwrap(),
            1..4 => usual * 10_f32.powi(rng.i32(0..30)) * uniform(&mut rng) as f32,
            _ => usual * uniform(&mut rng) as f32,
        };
        let (x, u, v) =
            ([130.0 + draw(80.0), draw(0.5), draw(0.5)], [draw(8e5), draw(0.6), draw(0.6)], [100.0, 0.1, 0.1]);
        let [x, u, v] = [x, u, v].map(vector);
        let _ = filter.reset(&[100.0, 0.1, 0.1], &v);
        for out in [filter.step(&x, &u, &v), filter.solve(&x, &v, &u, &[0.0; 3])] {
            let margins = plant.margins.at(Instant { x: &[100.0, 0.0, 0.0], u: &out.u, v: &v, ..Instant::default() });
            let broken = names.iter().zip(margins).find(|(_, margin)| margin.is_nan() || **margin < 0.0);
            assert_eq!(broken, None, "{x:?} {u:?}: {out:?}");
        }
    }
}
