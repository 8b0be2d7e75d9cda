//! Uncertainty together with each other feature, and what the monitor makes of it.

use crate::support::*;
use dsm_runtime::{Standing, Status};
use dsm_sim::{Controller, Search, Simulation, Source, Variant};

const PUSHED: [&str; 3] = [
    "state => uncertain gain = 1 in [0.9, 1.1]; disturbance push in [-0.05, 0.05]; state",
    "= u; => = gain * u + push;",
    "settings { => sensors { x = 1e-3; dx = 2e-3; } settings { delay = 0.02;",
];

/// In hostile runs and against the search.
fn holds(text: &str, seconds: f64) {
    let campaign = withstands_runs(share(EACH_KIND), text, seconds, single);
    assert!(
        50 * campaign.count(Status::Fallback) <= campaign.steps() && campaign.uncertainty_used() <= 1.0,
        "{campaign}"
    );
    let (model, filter) = (compile(text), single(text));
    let outcome = Search { seed: 0, runs: hostile_runs(24) }.run(model, || filter.clone(), || ()).unwrap();
    assert_eq!(outcome.broken.or(outcome.lost).map(|found| model.text_of(&found.script, "found")), None);
}

#[test]
fn a_limit_on_state_and_input_together() {
    holds(&edited(&edited(BASE, &PUSHED), &["wall: => power: gain * u * dx <= 0.15; wall:"]), 8.0);
}

#[test]
fn many_obstacles() {
    let text = "filter Rover; state x, y; input ux in [-1, 1], uy in [-1, 1]; reference vx in [-1, 6], vy in [-1, 6];
        uncertain grip = 1 in [0.9, 1.1]; disturbance slip in [-0.03, 0.03]; sensors { x = 0.005; y = 0.005; }
        dynamics { der(x) = grip * ux + slip; der(y) = grip * uy; }
        equilibrium { x = vx; y = vy; ux = 0; uy = 0; }
        prestabilizer { ux = vx - x; uy = vy - y; }
        constraints { for i in 0..6 { for j in 0..6 { post[6 * i + j]: (x - (i + 0.5 + 0.01 * j))^2 + (y - (j + 0.5 + 0.01 * i))^2 >= 0.2^2; } } }
        settings { period = 0.05; }";
    let each_apart = text.replace("period", "near = 36; period");
    assert!(2 * compile(text).report().rows < compile(&each_apart).report().rows, "they are a constraint family");
    holds(text, 10.0);
}

const BRAKING: &str = "filter Cart; state s, speed; input a in [-3, 1]; uncertain grip = 1 in [0.7, 1.1];
    dynamics { der(s) = speed; der(speed) = grip * a; }
    equilibrium { s = s; speed = 0; a = 0; }
    prestabilizer { a = -2.5 * tanh(speed); }
    constraints { line: s <= 20; pace: 0 <= speed <= 4; }
    settings { period = 0.02; }
    scenario go { duration = 20; start = [0, 0]; nominal = [1]; plant { grip = 0.7; } }";

#[test]
fn a_plant_that_rests_on_a_limit_and_anywhere() {
    holds(BRAKING, 15.0);
    assert!(safe_run(BRAKING, single).summary.worst[0].margin < 0.5);
    // Parked on the edge, it cannot back away from a noisy line, so it may fall back for good.
    withstands_runs(share(EACH_KIND), &edited(BRAKING, &["settings => sensors { s = 0.05; } settings"]), 15.0, single);
}

#[test]
fn a_push_that_nothing_draws_back_is_refused_with_its_reason() {
    let pushed = ["state => disturbance slope in [-0.1, 0.1]; state", "grip * a; => grip * a + slope;"];
    for (edit, reason) in [
        ("line: s <= 20; => ", "can take the plant across `pace.lower`"),
        ("0 <= speed => -4 <= speed", "creep up to `line`"),
    ] {
        let text = edited(&edited(BRAKING, &pushed), &[edit]);
        let error = Source::new("cart.dsm", &text).compile().unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn a_second_law_with_a_delay() {
    let text = read("tests/cases/two_laws.dsm").replacen("settings {", "settings { delay = 0.03;", 1);
    withstands_runs(share(EACH_KIND), &text, 8.0, single);
    safe_run(&text, single);
}

#[test]
fn bounds_that_are_params_follow_them() {
    let edits = [
        "state => param gust = 0.02 in [0, 0.3], gps = 0.001 in [0, 0.1]; disturbance push in [-gust, gust]; state",
        "= u; => = u + push;",
        "settings { => sensors { x = gps; } settings {",
    ];
    let text = edited(BASE, &edits);
    let mut filter = double(&text);
    // At rest, a push moves x by its own size, and so does an error of x, which also hides where the plant starts.
    let mut room = |params: [f64; 2]| {
        assert!(matches!(filter.set_params(&params, &[0.0; 2]), Ok(Standing::Inside { .. })));
        (0..1000).map(|k| 1e-3 * f64::from(k)).take_while(|&x| filter.margin(&[x, 0.0], &[x]) >= 0.0).last().unwrap()
    };
    let rooms = [[0.0, 0.0], [0.3, 0.0], [0.0, 0.1]].map(&mut room);
    assert!(rooms[0] > 0.99 && (0.66..0.7).contains(&rooms[1]) && (0.75..0.9).contains(&rooms[2]), "{rooms:?}");
    holds(&text, 8.0);
    assert!(!Source::new("mass.dsm", &text).compile_as(&Variant::Unaware).unwrap().is_imperfect());
}

fn reading(text: &str) -> f64 {
    let mut simulation = Simulation::new(compile(text), None).unwrap();
    simulation.run(Controller::Filter(&mut single(text))).unwrap().summary.uncertainty_used
}

/// A reading of r means that declarations r times as large would explain the measurements.
#[test]
fn the_monitor_reads_the_same_for_a_slight_and_for_a_gross_misfit() {
    let scenario = "scenario go { duration = 10; target = [tanh(20 * sin(t))]; ";
    let lag = |time: f64| {
        let edits = [
            "state x, dx; => state x, dx, a;",
            "= u; => = a; der(a) = (u - a) / 0.08;",
            "u = 0; => u = 0; a = 0;",
            "settings { => settings { delay = 0.02;",
        ];
        let text = edited(BASE, &edits) + scenario + "}";
        let plant = text.replace("/ 0.08", &format!("/ {time}"));
        let mut simulation = Simulation::new(compile(&plant), None).unwrap();
        simulation.run(Controller::Filter(&mut single(&text))).unwrap().summary.uncertainty_used
    };
    let gps = |times: f64| {
        let errors = format!("errors = [{times} * 0.01 * tanh(50 * sin(2 * t)), 0]; }}");
        reading(&(edited(BASE, &["settings { => sensors { x = 0.01; } settings {"]) + scenario + &errors))
    };
    let readings = [lag(0.081), lag(0.16), gps(1.0), gps(6.0)];
    println!("{readings:?}");
    assert!(readings[0] < 1.0 && readings[1] > 1.0 && readings[2] <= 1.0 && readings[3] > 3.0, "{readings:?}");
}
