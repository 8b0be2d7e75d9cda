//! Plants as new users write them. `cases/plants` and `cases/fields` have their text.

use crate::support::*;
use dsm_codegen::Instant;
use dsm_runtime::Status;
use dsm_sim::{Controller, MonteCarlo, Run, SafetyFilter, Simulation, Source};

pub fn case(name: &str) -> String {
    let folder = if root().join(format!("tests/cases/plants/{name}.dsm")).exists() { "plants" } else { "fields" };
    read(&format!("tests/cases/{folder}/{name}.dsm"))
}

/// In its first scenario, which it returns, and in hostile runs.
pub fn holds(text: &str, precision: Precision) -> Run {
    let (run, mut simulation) = (safe_run(text, precision), Simulation::new(compile(text), None).unwrap());
    assert!(50 * run.summary.count(Status::Fallback) <= run.summary.steps(), "{}", run.summary);
    let (runs, filter) = (hostile_runs(share(EACH_KIND)), precision(text));
    simulation.scenario.duration = simulation.scenario.duration.min(1500.0 * compile(text).report().period);
    simulation.scenario.pushes.clear();
    let campaign = MonteCarlo { seed: 1, hostile: true }.run(&simulation, runs, || filter.clone(), || ()).unwrap();
    println!("{}: {campaign}", compile(text).report().name);
    assert_eq!(campaign.failed(), 0, "run {}:\n{}", campaign.worst, campaign.runs[campaign.worst]);
    assert!(50 * campaign.count(Status::Fallback) <= campaign.steps(), "{campaign}");
    run
}

fn most(run: &Run, of_state: impl Fn(&[f64]) -> f64) -> f64 {
    run.samples.iter().map(|sample| of_state(&sample.x)).fold(f64::NEG_INFINITY, f64::max)
}

fn last(run: &Run) -> &[f64] {
    &run.samples.last().unwrap().x
}

/// Each case holds, and does its job.
macro_rules! cases {
    ($($name:ident: |$run:ident| $check:expr;)*) => {$(
        mod $name {
            use super::*;

            fn check(precision: Precision) {
                let $run = holds(&case(stringify!($name)), precision);
                assert!($check, "{}{:?}", $run.summary, last(&$run));
            }

            #[test]
            fn in_f32() {
                check(single);
            }

            #[test]
            #[ignore = "slow; .ci/run runs it"]
            fn in_f64() {
                check(double);
            }
        }
    )*};
}

cases! {
    coil: |run| run.summary.count(Status::Nominal) == run.summary.steps();
    stand_still: |run| run.samples[120].x[0] >= 0.97;
    press_in_m: |run| last(&run)[0] > 0.59;
    press_in_mm: |run| last(&run)[0] > 590.0;
    no_reverse: |run| last(&run)[0] > 2.0;
    loiter: |run| most(&run, |x| x[0].max(x[1])) > 360.0;
    attitude: |run| run.summary.worst[0].margin < 0.01;
    turret: |run| (last(&run)[0] + 2.5).abs() < 1e-3 && most(&run, |x| x[0].cos()) < -0.7;
    follower: |run| last(&run)[2] < 20.0;
    motor: |run| most(&run, |x| x[0].hypot(x[1])) > 145.0;
    lane: |run| most(&run, |x| x[0].abs()) > 0.85;
    battery: |run| last(&run)[0] > 0.9;
    crane: |run| most(&run, |x| x[0]) > 0.45;
    servo: |run| most(&run, |x| x[0]) > 98.9 && most(&run, |x| x[2].abs()) > 9.0;
    lever: |run| last(&run)[0] > 1.18 && most(&run, |x| x[2]) > 9.0;
    loaded_servo: |run| most(&run, |x| x[0]) > 98.0;
    docking: |run| last(&run)[0].hypot(last(&run)[1]) < 5.0;
    corridor: |run| last(&run)[0] > 45.0;
    tanks: |run| most(&run, |x| x[0]) > 19.5;
    reactor: |run| most(&run, |x| x[1]) > 365.0;
    ship: |run| most(&run, |x| x[0]) > 55.0;
    epidemic: |run| most(&run, |x| x[1]) > 450e3;
    fermenter: |run| most(&run, |x| x[1]) > 0.95;
    propofol: |run| last(&run)[3] > 4.0;
    cold_store: |run| last(&run)[2] < 1.05;
}

/// Six time constants would end outside their terminal sets, and the neutraliser's derivatives come near the ends of f32.
#[test]
#[ignore = "slow; .ci/run runs it"]
fn bare_plants_with_slow_actuators_reach_their_limits() {
    for (name, least) in [("neutraliser", 8.95), ("wind_turbine", 1.38), ("boiler", 134.0)] {
        let run = safe_run(&case(name), single);
        assert!(run.summary.count(Status::Fallback) == 0 && last(&run)[0] > least, "{name}: {}", run.summary);
    }
}

/// By the linear flow, the pipeline's flows could be hundreds of times what its compressor gives.
#[test]
#[ignore = "slow; .ci/run runs it"]
fn a_state_is_no_larger_than_the_inputs_can_make_it() {
    let run = safe_run(&case("pipeline"), single);
    assert!(run.summary.count(Status::Fallback) == 0 && run.summary.worst[1].margin < 5e4, "{}", run.summary);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn a_bare_plant_rests_where_its_user_means_it_to() {
    let (flows, _) = double(&case("hydro")).equilibrium(&[0.98]);
    assert!(flows[0] > 0.0, "{flows:?}");
    // The rope lets the car alone move by millimetres, which says nothing of how far it travels.
    assert!(compile(&case("lift")).report().chosen.contains("car_ref in [3, 57]"));
    assert!(last(&safe_run(&case("digester"), single))[2] > 3.9);
    // Its admissible equilibria lie in a thin band that slants across both references.
    assert!(last(&safe_run(&case("air_path"), single))[0] > 185e3);
}

/// The equilibria barely move these plants' valves, which says nothing of how far those may move.
#[test]
#[ignore = "slow; .ci/run runs it"]
fn an_actuator_without_a_limit_does_not_cost_the_gain() {
    for (name, least) in [("caster", 7.0), ("ullage", 3.5e5)] {
        let run = safe_run(&case(name), single);
        assert!(most(&run, |x| x[0]) > least, "{name}: {}", run.summary);
    }
}

#[test]
fn a_number_beyond_f32_is_named() {
    let text = edited(BASE, &["der(dx) = u; => der(dx) = u - 0.1 * dx * exp(95 + x) / (1 + exp(95 + x));"]);
    let is_named =
        |text: &str| compile(text).warnings().iter().any(|each| each.message.contains("outside the range of f32"));
    assert!(is_named(&text) && !is_named(&text.replace("95", "5")));
}

#[test]
fn a_parked_robot_is_left_alone() {
    let mut simulation = Simulation::new(compile(&case("no_reverse")), Some("parked")).unwrap();
    let run = simulation.run(Controller::Filter(&mut single(&case("no_reverse")))).unwrap();
    assert!(run.summary.count(Status::Nominal) == run.summary.steps() && last(&run) == [0.0; 4]);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn the_car_keeps_its_lane_at_every_speed() {
    for speed in [10, 20, 35] {
        let text = edited(&case("lane"), &[&format!("duration = 12; => duration = 12; at 0 {{ v0 = {speed}; }}")]);
        assert!(most(&holds(&text, single), |x| x[0].abs()) > 0.85);
    }
}

#[test]
fn the_press_moves_alike_in_metres_and_millimetres() {
    let in_m = safe_run(&case("press_in_m"), single);
    let in_mm = safe_run(&case("press_in_mm"), single);
    let gaps: Vec<f64> = in_m.samples.iter().zip(&in_mm.samples).map(|(m, mm)| 1e3 * m.x[0] - mm.x[0]).collect();
    assert!(peak(&gaps) < 3.0, "{}", peak(&gaps));
}

/// A crane without any tuning, whose lengths, angle, input and time are these multiples of SI.
fn untuned([m, rad, u, s]: [f64; 4]) -> String {
    format!(
        "filter Untuned;
        const m = {m}, rad = {rad}, unit = {u}, s = {s};
        state x, sway, dx, dsway; input u in [-2 * unit, 2 * unit]; reference v;
        dynamics {{
            der(x) = dx; der(sway) = dsway; der(dx) = m / s^2 * u / unit;
            der(dsway) = -rad / s^2 * (9.81 * sin(sway / rad) + u / unit * cos(sway / rad)) / 2;
        }}
        equilibrium {{ x = v; sway = 0; dx = 0; dsway = 0; u = 0; }}
        prestabilizer lqr {{}}
        constraints {{ hall: abs(x) <= 5 * m; swing: abs(sway) <= 0.15 * rad; speed: abs(dx) <= 1.5 * m / s; }}
        settings {{ period = 0.02 * s; }}
        scenario go {{ duration = 12 * s; target = [6 * m]; nominal = [unit * (3 * (target - x) / m - 3 * dx * s / m)]; }}"
    )
}

#[test]
fn without_tuning_the_motion_is_the_same_in_any_units() {
    let own = safe_run(&untuned([1.0; 4]), single);
    assert!(last(&own)[0] > 4.5);
    for units @ [m, rad, _, s] in [[1e-3, 57.3, 1e4, 1e-3], [39.37, 1e3, 1e-3, 60.0]] {
        let run = safe_run(&untuned(units), single);
        for (i, (unit, scale)) in [(m, 5.0), (rad, 0.15), (m / s, 1.5)].into_iter().enumerate() {
            let gaps: Vec<f64> =
                own.samples.iter().zip(&run.samples).map(|(a, b)| (a.x[i] - b.x[i] / unit) / scale).collect();
            println!("state {i} differs by {:.2}% of its scale", 100.0 * peak(&gaps));
            assert!(peak(&gaps) <= 0.01);
        }
    }
}

const SATURATED: &str = "filter Saturated;
    state x, dx; input u in [-1, 1]; reference v;
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer saturated { u = 4 * (v - x) - 6 * dx; }
    constraints { wall: abs(x) <= 1; }
    settings { period = 0.01; }
    scenario push { duration = 8; target = [2]; nominal = [1]; }";

/// How many of `states` the filter can start from.
fn accepted(filter: &mut dyn SafetyFilter, states: &[[f64; 2]]) -> usize {
    states.iter().filter(|x| filter.begin(&x[..], None).is_ok()).count()
}

fn grid(extent: [f64; 2]) -> impl Iterator<Item = [f64; 2]> {
    (0..3600).map(move |k| {
        [(k % 60, extent[0]), (k / 60, extent[1])].map(|(k, extent)| (f64::from(k) / 30.0 - 59.0 / 60.0) * extent)
    })
}

#[test]
fn a_saturated_backup_accepts_nearly_all_that_can_be_saved() {
    let (viable, doomed): (Vec<_>, Vec<_>) =
        grid([1.0, 2.0]).partition(|[x, dx]| (x + 0.5 * dx * dx.abs()).abs() <= 1.0);
    let share = |filter: &mut dyn SafetyFilter| accepted(filter, &viable) as f64 / viable.len() as f64;
    let [plain, saturated] = [share(&mut single(&bundled_text("double_integrator"))), share(&mut single(SATURATED))];
    println!("of the largest safe set, the plain backup accepts {plain:.3} and the saturated one {saturated:.3}");
    assert!(saturated >= 0.95 && accepted(&mut single(SATURATED), &doomed) == 0);
    holds(SATURATED, single);
}

fn two_laws() -> String {
    read("tests/cases/two_laws.dsm")
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn a_second_prestabilizer_gives_a_larger_safe_set() {
    let one_law = edited(&two_laws(), &["prestabilizer { u = 0.2 * (v - x) - 0.8 * dx; } => "]);
    let states: Vec<[f64; 2]> = grid([4.0, 3.0]).collect();
    let [one, two] = [accepted(&mut single(&one_law), &states), accepted(&mut single(&two_laws()), &states)];
    println!("of {} states, one law accepts {one} and two accept {two}", states.len());
    assert!(4 * two > 5 * one && compile(&one_law).report().horizon == 0.5);
    withstands(&two_laws(), 12.0, single);
}

#[test]
fn the_second_prestabilizer_takes_over_safely() {
    let (mut starts, mut takeovers) = (0, 0);
    for mut x in grid([4.0, 3.0]).step_by(37) {
        let mut filter = double(&two_laws());
        if filter.reset(&x, &[0.5]).is_err() {
            continue;
        }
        let mut has_taken_over = false;
        // With no nominal input to check, only the backup acts.
        for k in 0..4000 {
            let u = filter.step(&x, &[f64::NAN], &[0.5]).u[0];
            let is_second = (u - (0.2 * (0.5 - x[0]) - 0.8 * x[1])).abs() < 0.01
                && (u - filter.prestabilizer(&x, &[0.5])[0]).abs() > 0.1;
            assert!(!is_second || k > 50, "π has the checked horizon");
            has_taken_over |= is_second;
            x = [x[0] + 0.01 * x[1] + 5e-5 * u, x[1] + 0.01 * u];
            assert!(x[0].abs() <= 4.0 && u.abs() <= 1.0);
        }
        assert!((x[0] - 0.5).abs() < 1e-3, "{x:?}");
        (starts, takeovers) = (starts + 1, takeovers + usize::from(has_taken_over));
    }
    println!("the second law took over from {takeovers} of {starts} starts");
    assert!(takeovers > 0);
}

const NARROW: &str = "filter Narrow;
    state x, y, dx, dy; input ax in [-4, 4], ay in [-4, 4]; reference xr, yr;
    dynamics { der(x) = dx; der(y) = dy; der(dx) = ax; der(dy) = ay; }
    equilibrium { x = xr; y = yr; dx = 0; dy = 0; ax = 0; ay = 0; }
    prestabilizer { ax = 0.1 * (xr - x) - 0.45 * dx; ay = 9 * (yr - y) - 6 * dy; }
    constraints { lane: abs(y) <= 0.1; end: abs(x) <= 50; }
    settings { horizon = 8; period = 0.02; }
    scenario go { duration = 25; start = [-40, 0, 8, 0.2]; rate = [0, 0]; nominal = [1, 4]; }";

#[test]
fn a_narrow_axis_does_not_shrink_the_other() {
    assert!(last(&holds(NARROW, single))[0] > 45.0);
    assert!(single(NARROW).margin(&[-15.0, 0.099, 0.0, 0.0], &[0.0, 0.099]) > 0.0);
}

#[test]
fn a_round_input_set_holds_for_any_argument() {
    let (mut filter, mut rng) = (single(&case("motor")), fastrand::Rng::with_seed(4));
    for _ in 0..5000 {
        let mut draw = |usual: f32| match rng.u8(..12) {
            0 => rng.choice([f32::NAN, f32::INFINITY, f32::MAX, 0.0]).unwrap(),
            1..4 => usual * 10_f32.powi(rng.i32(0..30)) * uniform(&mut rng) as f32,
            _ => usual * uniform(&mut rng) as f32,
        };
        let (x, u, v) = ([draw(100.0), draw(100.0)], [draw(40.0), draw(40.0)], [-20.0, 20.0]);
        let [x, u, v] = [x, u, v].map(vector);
        filter.reset(&v, &v).unwrap();
        for out in [filter.step(&x, &u, &v), filter.solve(&x, &v, &u, &[0.0; 2])] {
            assert!(out.u[0].hypot(out.u[1]) <= 48.0 / 3_f64.sqrt(), "{x:?} {u:?}: {out:?}");
        }
    }
}

#[test]
fn a_table_is_met_smoothly_and_never_overshoots() {
    let table = "wall: => table: interp([-1, 0, 0.1, 1, 3], [0, 0, 1, 1.2, -2], x) <= 5; wall:";
    let mut margins = compile(&edited(BASE, &[table])).plant().margins;
    let mut at = |x: f64| 5.0 - margins.at(Instant { x: &[x, 0.0], u: &[0.0], ..Instant::default() })[0];
    assert_close(
        "points",
        &[-1.0, -0.5, 0.0, 0.1, 1.0, 3.0, 4.0].map(&mut at),
        &[0.0, 0.0, 0.0, 1.0, 1.2, -2.0, -3.6],
        1e-12,
    );
    assert!((0..1000).map(|k| at(f64::from(k) / 1000.0)).is_sorted());
    for x in [0.0, 0.1, 1.0, 3.0] {
        assert!((at(x + 1e-7) - 2.0 * at(x) + at(x - 1e-7)).abs() < 1e-10, "a kink at {x}");
    }
}

#[test]
fn an_angle_may_turn_for_ever() {
    let text = edited(&case("turret"), &["sector: cos(th) <= cos(0.5); => "]);
    let (mut filter, mut x) = (single(&text), [0.0_f64; 2]);
    for _ in 0..20_000 {
        let out = filter.step(&[x[0].sin().atan2(x[0].cos()), x[1]], &[2.0], &[x[0] + 3.0]);
        let accel = out.u[0] - 0.1 * x[1];
        x = [x[0] + 0.01 * x[1] + 5e-5 * accel, x[1] + 0.01 * accel];
        assert!(x[1] <= 1.0 && out.status != Status::Recovering && filter.reference()[0].abs() < 4.0, "{x:?}: {out:?}");
    }
    assert!(x[0] > 180.0, "{x:?}");
}

#[test]
fn a_missing_invariant_is_suggested() {
    let text = edited(&case("attitude"), &["invariant q0^2 + q1^2 + q2^2 + q3^2 = 1; => "]);
    let error = &Source::new("attitude.dsm", &text).compile().unwrap_err().diagnostics[0];
    assert!(error.help.as_ref().unwrap().contains("`invariant"), "{error}");
}

fn two_pumps(weight: f64) -> String {
    format!(
        "filter TwoPumps;
        state x; input small in [-1, 1], large in [-1000, 1000]; reference v;
        dynamics {{ der(x) = small + large / 1000; }}
        equilibrium {{ x = v; small = 0; large = 0; }}
        prestabilizer lqr {{}}
        constraints {{ brim: abs(x) <= 1; }}
        settings {{ period = 0.01; weights = [{weight}, 1]; }}
        scenario fill {{ duration = 8; target = [0.9]; nominal = [0.2, 200]; }}"
    )
}

/// At the brim the two must give up 0.4 between them, in inverse proportion to their weights.
#[test]
fn each_input_gives_way_by_its_range_and_its_weight() {
    let settled = |run: Run| run.samples.last().unwrap().decision.u.clone();
    assert_close("even", &settled(safe_run(&two_pumps(1.0), double)), &[0.0, 0.0], 0.01);
    assert_close("uneven", &settled(safe_run(&two_pumps(3.0), double)), &[0.1, -100.0], 0.01);
}

#[test]
fn a_disappointing_run_is_explained() {
    let advice = |text: &str, filter: &mut dyn SafetyFilter| {
        let mut simulation = Simulation::new(compile(text), None).unwrap();
        let alone = simulation.run(Controller::Nominal).unwrap();
        simulation.run(Controller::Filter(filter)).unwrap().advice(&alone).join("\n")
    };
    let (mass, mut filter) = (plain_model("double_integrator"), single(&bundled_text("double_integrator")));
    let brisk = advice(
        &format!(
            "{mass} scenario s {{ duration = 6; target = [0.8]; nominal = [tanh(9 * (0.8 - position) - 6 * speed)]; }}"
        ),
        &mut filter,
    );
    assert!(brisk.contains("safe alone") && brisk.contains("`prestabilizer saturated`"), "{brisk}");
    let noisy = advice(
        &format!("{mass} scenario s {{ duration = 12; target = [2]; nominal = [1]; noise = [0.003, 0.02]; }}"),
        &mut filter,
    );
    assert!(noisy.contains("`accel` chatters with the sensors' noise"), "{noisy}");
    let short = advice(&two_laws(), &mut single(&two_laws()));
    assert!(short.contains("of the steps fall back") && short.contains("lengthen the `horizon`"), "{short}");
    let wrapped = advice(&edited(&case("turret"), &["angle th, r; => "]), &mut single(&case("turret")));
    assert!(wrapped.contains("`angle th"), "{wrapped}");
    let tank = "filter Tank; state h; input q in [0, 0.05]; reference v in [0.2, 1.9];
        dynamics { der(h) = 2 * q - 0.04 * sqrt(h); } equilibrium { h = v; q = 0.02 * sqrt(v); } prestabilizer lqr {}
        constraints { level: 0.1 <= h <= 2; } settings { period = 0.5; }
        scenario fill { duration = 5; reference = [0.5]; target = [1.9]; nominal = [0.05]; }";
    assert_eq!(advice(tank, &mut single(tank)), "", "f32 only rounds this nominal input");
    let absurd = edited(tank, &["nominal = [0.05] => nominal = [sqrt(2 - t)]"]);
    assert!(advice(&absurd, &mut single(&absurd)).contains("at 2.5 s the state or the nominal action"));
    let capped = edited(&bundled_text("cart_pole"), &["iterations = 8 => iterations = 1"]);
    assert!(advice(&capped, &mut single(&capped)).contains("first try more `iterations`"));
    assert_eq!(advice(&case("coil"), &mut single(&case("coil"))), "");
}

#[test]
fn the_bundled_copies_do_their_jobs() {
    assert!(most(&holds(&bundled_text("motor"), single), |x| x[0].hypot(x[1])) > 145.0);
    assert!(most(&holds(&bundled_text("loiter"), single), |x| x[0]) > 360.0);
    assert!(last(&holds(&bundled_text("battery"), single))[0] > 0.9);
}
