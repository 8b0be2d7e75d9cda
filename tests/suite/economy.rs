//! What makes a step cheap: its own grid, columns in turn, caps, constraint families and the governor.

use crate::support::*;
use dsm_runtime::kernel::model::Limits;
use dsm_runtime::{Standing, Status};
use dsm_sim::{Controller, Simulation, Source};

const STARVED: &str = "filter Starved;
    state x, y, dx, dy;
    input ax in [-1, 1], ay in [-1, 1];
    reference x_ref in [-2, 2], y_ref in [-2, 2];
    dynamics { der(x) = dx; der(y) = dy; der(dx) = ax; der(dy) = ay; }
    equilibrium { x = x_ref; y = y_ref; dx = 0; dy = 0; ax = 0; ay = 0; }
    prestabilizer { ax = x_ref - x - 2 * dx; ay = y_ref - y - 2 * dy; }
    constraints { pond: (x - 1)^2 + y^2 >= 0.25; }
    settings { period = 0.02; rollouts = 1; iterations = 1; halvings = 2; }";

const STIFF: &str = "filter Stiff;
    state x, dx, force;
    input u in [-1, 1];
    reference v;
    dynamics { der(x) = dx; der(dx) = force; der(force) = 200 * (u - force); }
    equilibrium { x = v; dx = 0; force = 0; u = 0; }
    prestabilizer { u = v - x - 2 * dx; }
    constraints { wall: abs(x) <= 1; }
    settings { horizon = 8; period = 0.002; }";

#[test]
fn a_fast_pole_does_not_lengthen_a_step() {
    let report = compile(STIFF).report();
    assert!(report.grid.len() < 40 && report.step_grid.len() < 30, "{report}");
    withstands(STIFF, 2.0, single);
}

#[test]
fn the_crane_takes_at_most_32_steps() {
    let report = compile(&read("tests/cases/plants/crane.dsm")).report();
    assert!(report.step_grid.len() <= 33 && report.grid.len() <= 60 && report.grid_error <= 6e-4, "{report}");
}

#[test]
fn a_stiff_model_takes_the_steps_that_it_gives() {
    let report = compile(&edited(STIFF, &["horizon = 8 => horizon = 8; steps = 50"])).report();
    assert!(report.grid.len() == 51 && report.step_grid == report.grid && report.grid_error < 6e-4, "{report}");
}

/// The fermenter's fast pole moves tenfold with its reference. Exponential steps that ignored this grew without bound.
#[test]
#[ignore = "slow; .ci/run runs it"]
fn no_exponential_step_is_unstable_at_another_reference() {
    let mut filter = double(&read("tests/cases/fields/fermenter.dsm"));
    for set in [0.011, 0.02, 0.05, 0.1, 0.2, 0.35, 0.49] {
        let (rest, u) = filter.equilibrium(&[set]);
        let x = [rest[0] - 0.02, 1.1 * rest[1]];
        // The fine grid gives the first, and the grid of `step` the second.
        let fine = filter.margin(&x, &[set]);
        filter.reset(&x, &[set]).unwrap();
        let out = filter.step_with(&x, &u, &[0.0]);
        assert!(out.status as u8 <= Status::Modified as u8, "at {set}: {out:?}");
        assert!((out.margin - fine).abs() <= 0.05 * fine, "at {set}: {out:?}, and {fine} on the fine grid");
    }
}

#[test]
fn at_the_tightest_caps_the_limits_still_hold() {
    let mut filter = single(STARVED);
    let campaign = attack(30, STARVED, 8.0, || filter.clone());
    assert_eq!(campaign.failed(), 0);
    assert!(campaign.count(Status::Fallback) > 0 && campaign.count(Status::Modified) > campaign.steps() / 4);
    filter.reset(&[0.0; 4], &[0.0; 2]).unwrap();
    assert_eq!(filter.step(&[0.0; 4], &[9.0, -9.0], &[9.0, 9.0]).iterations, 1);
}

#[test]
fn one_rollout_still_proposes_to_a_plant_that_always_surprises() {
    let mut filter = double(STARVED);
    filter.reset(&[-1.0, 0.0, 0.0, 0.0], &[-1.0, 0.0]).unwrap();
    for k in 0..20 {
        let x = [-1.0, if k % 2 == 0 { 0.1 } else { -0.1 }, 0.0, 0.0];
        assert!(filter.step(&x, &[0.01, 0.0], &[-1.0, 0.0]).status as u8 <= Status::Modified as u8, "step {k}");
    }
    let out = filter.step(&[1.0, 0.0, 0.0, 0.0], &[0.0; 2], &[-1.0, 0.0]);
    assert!(out.status == Status::Recovering && out.margin <= -0.25, "{out:?}");
}

#[test]
fn solve_between_steps_leaves_no_column_behind() {
    let (mut filter, mut x, v) = (double(&bundled_text("quadrotor")), [0.0; 12], [2.9, 0.0, 1.0]);
    (x[0], x[2]) = (2.9, 1.0);
    filter.reset(&x, &v).unwrap();
    let expected = filter.clone().step(&x, &[30.0, 0.5, 0.5, 0.1], &[9.0, 9.0, -9.0]);
    filter.solve(&[0.1; 12], &[0.0, 0.0, 1.0], &[0.0; 4], &[0.0; 3]);
    let out = filter.step(&x, &[30.0, 0.5, 0.5, 0.1], &[9.0, 9.0, -9.0]);
    assert_eq!(out.status, Status::Modified);
    assert_close("u", &out.u, &expected.u, 1e-9);
}

fn forest() -> String {
    read("tests/cases/robots/forest.dsm")
}

#[test]
fn a_family_has_rows_for_its_nearest_alone() {
    let text = forest();
    let tapes = compile(&text).tapes();
    assert_eq!(Vec::from_iter((0..tapes.families()).map(|k| tapes.family(k).unwrap().members.len())), [60, 24]);
    let all = compile(&text.replace("near = 4", "near = 60")).report();
    assert!(4 * compile(&text).report().rows < all.rows);

    let run = safe_run(&text, single);
    let bound: std::collections::BTreeSet<usize> =
        run.samples.iter().filter_map(|sample| Some(sample.decision.limit?.0)).collect();
    assert!(run.samples.last().unwrap().x[0] > 14.0 && bound.iter().any(|&tree| (30..60).contains(&tree)), "{bound:?}");
    assert!(50 * withstands(&text, 10.0, single).count(Status::Fallback) < 30_000);
}

#[test]
fn every_member_of_a_family_is_checked_and_named() {
    let (mut filter, x) = (double(&forest()), [0.0, 0.0, 0.5, 0.0]);
    filter.reset(&x, &[0.5, 0.0]).unwrap();
    for k in 0..60 {
        let (mut moved, mut params) = (filter.clone(), filter.params());
        (params[k], params[60 + k]) = (0.25, 0.1);
        let Standing::Outside(why) = moved.set_params(&params, &x).unwrap() else { panic!("tree {k}") };
        assert_eq!(why.limit.unwrap().name, format!("tree[{k}]"));
        assert_close("the margin", &[why.margin], &[0.1 * 0.1 - 0.2 * 0.2], 1e-4);
    }
    assert!(
        filter.check(&[13.15, 3.55, 0.0, 0.0], &[13.15, 3.3]).is_err_and(|why| why.limit.unwrap().name == "post[22]")
    );
}

/// More trees crowd round than the working set has places, and the rest must not be overlooked.
#[test]
fn a_thicket_larger_than_the_working_set_holds() {
    let (mut filter, mut x) = (single(&forest()), [0.0; 4]);
    let trees = [f64::cos, f64::sin].map(|along| Vec::from_iter((0..60).map(|k| 0.6 * along(k.into()))));
    assert!(filter.set_params(&trees.concat(), &x).is_ok());
    filter.reset(&x, &[0.0; 2]).unwrap();
    let mut farthest = 0.0_f64;
    for k in 0..3000 {
        let (sin, cos) = (f64::from(k) / 150.0).sin_cos();
        let out = filter.step(&x, &[3.0 * cos, 3.0 * sin], &[4.0 * cos, 4.0 * sin]);
        let [a, b] = [0.01 * out.u[0], 0.01 * out.u[1]];
        x = [x[0] + 0.01 * (x[2] + 0.5 * a), x[1] + 0.01 * (x[3] + 0.5 * b), x[2] + a, x[3] + b];
        assert!(
            out.status != Status::Recovering
                && filter.constraints(&x, &filter.reference())[..60].iter().all(|&c| c >= 0.0),
            "step {k}"
        );
        farthest = farthest.max(x[0].hypot(x[1]));
    }
    assert!(farthest > 0.35, "{farthest}");
}

#[test]
fn the_governor_only_moves_the_reference() {
    let text = bundled_text("governed_cart_pole");
    let run = safe_run(&text, single);
    println!("the governor's rise time: {:?}", run.summary.rise_time);
    assert!(run.summary.rise_time.unwrap() < 6.0);
    // Where the two laws cross, they may agree to the last bit.
    for sample in &run.samples {
        let agrees = sample.decision.u[0] as f32 == sample.kappa[0] as f32;
        assert!(sample.decision.status == Status::Modified || agrees && sample.decision.status == Status::Nominal);
    }
    withstands(&text, 4.0, single);

    let (mut filter, x) = (double(&text), [1.0, 3.1, 0.2, 0.0]);
    let v = filter.start(&x).unwrap();
    let [a, b] = [-20.0, 20.0].map(|u| filter.clone().step(&x, &[u], &[4.0]));
    assert!(a.u == b.u && a.w[0] > 0.0 && a.iterations == 0);
    assert_close("u", &a.u, &filter.prestabilizer(&x, &v), 0.02);
    assert_eq!(filter.solve(&x, &v, &[0.0], &[0.0]).status, Status::Fallback);
    assert_eq!(filter.step(&[1.0, 2.0, 0.0, 0.0], &[0.0], &[4.0]).status, Status::Recovering);
    assert!(8 * compile(&text).report().ram_f32 < bundled("cart_pole").report().ram_f32);
}

#[test]
fn a_governor_comes_to_a_limit_and_leaves_it() {
    let text = bundled_text("governed_cart_pole")
        + "scenario back { duration = 50; reference = [4]; target = [5 - 2 * tanh(t - 25)]; }";
    let run =
        Simulation::new(compile(&text), Some("back")).unwrap().run(Controller::Filter(&mut single(&text))).unwrap();
    let places = || run.samples.iter().map(|sample| sample.x[0]);
    assert!(run.summary.holds() && places().fold(0.0, f64::max) > 4.4, "{}", run.summary);
    assert_close("the end", &[places().next_back().unwrap()], &[3.0], 0.02);
}

#[test]
fn wrong_caps_and_methods_are_named() {
    let swarm = read("tests/cases/robots/swarm.dsm");
    for (setting, cause) in [
        ("rollouts = 0", "a whole number from 1 to 255"),
        ("iterations = 2.5", "a whole number"),
        ("method = erg", "not a method"),
        ("method = governor", "this model has none"),
    ] {
        let text = swarm.replace("horizon = 0", &format!("horizon = 0; {setting}"));
        let message = Source::new("swarm", &text).compile().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
