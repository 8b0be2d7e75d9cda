//! Plants that are late, noisy, pushed and not quite their model. `cases/real` has their text.

use crate::support::*;
use dsm_codegen::Instant;
use dsm_runtime::Status;
use dsm_sim::{Compiled, Controller, Interpreted, MonteCarlo, Simulation, Source, Variant};
use std::f64::consts::PI;

const HOSTILE: MonteCarlo = MonteCarlo { seed: 1, hostile: true };

pub fn case(name: &str) -> String {
    read(&format!("tests/cases/real/{name}.dsm"))
}

/// The whole campaign. It takes about so many runs for one to come near each limit.
fn runs() -> usize {
    hostile_runs(60)
}

/// In its scenario and in hostile runs. Returns how near those came to each limit on the state that they aimed at.
fn holds(text: &str, precision: Precision, runs: usize) -> Vec<(String, f64)> {
    let filter = precision(text);
    let new_filter = || filter.clone();
    let (model, scenario) = (compile(text), safe_run(text, precision).summary);
    assert!(
        50 * scenario.count(Status::Fallback) <= scenario.steps() && scenario.uncertainty_used <= 1.0,
        "{scenario}"
    );
    let simulation = hostile_base(text);
    let campaign = HOSTILE.run(&simulation, runs, new_filter, || ()).unwrap();
    println!("{}: {campaign}", model.report().name);
    assert_eq!(campaign.failed(), 0, "run {}:\n{}", campaign.worst, campaign.runs[campaign.worst]);
    assert!(50 * campaign.count(Status::Fallback) <= campaign.steps() && campaign.uncertainty_used() <= 1.0);
    let (mut plant, p) = (model.plant(), Vec::from_iter(model.report().params.iter().map(|param| param.default)));
    let mut margins = |x: &[f64]| plant.margins.at(Instant { x, p: &p, ..Instant::default() }).to_vec();
    let start_of = |number| HOSTILE.draw(&simulation, &mut new_filter(), number).unwrap().scenario.start;
    let (at_start, starts) =
        (margins(&simulation.scenario.start), Vec::from_iter((0..runs).map(|k| margins(&start_of(k)))));
    let aimed = model.report().constraints.into_iter().enumerate().filter_map(|(entry, name)| {
        // A range has its half width. A single bound has no size of its own, so its room at the start stands in.
        let room = if name.contains('.') { plant.scales[entry] } else { at_start[entry] };
        // A run that starts near a limit has not earned that.
        let earned = campaign.runs.iter().zip(&starts).filter(|(_, start)| start[entry] > 0.2 * room);
        let least = earned.map(|(run, _)| run.worst[entry].margin).fold(f64::INFINITY, f64::min);
        campaign
            .runs
            .iter()
            .any(|run| run.worst[entry].was_aimed_at)
            .then(|| (format!("{name} by {least:.3}"), least / room))
    });
    aimed.collect()
}

/// The first scenario, with its plant left to the runs.
fn hostile_base(text: &str) -> Simulation {
    let mut simulation = Simulation::new(compile(text), None).unwrap();
    simulation.scenario.unknowns.fill(None);
    simulation
}

/// The case without its declarations.
fn perfect(name: &str) -> Compiled {
    Source::new(name, &case(name)).compile_as(&Variant::Unaware).unwrap()
}

fn earns_its_margins(name: &str) {
    let text = case(name);
    let nearest = holds(&text, single, runs());
    println!("{name}: shares of room left: {nearest:.3?}");
    assert!(!nearest.is_empty() && nearest.iter().all(|&(_, share)| share <= 0.1), "it is timid");

    let (base, perfect) = (hostile_base(&text), perfect(name));
    let (aware, unaware) = (single(&text), Interpreted::single(&perfect));
    let replayed = (0..runs()).filter_map(|number| {
        HOSTILE.draw(&base, &mut aware.clone(), number).unwrap().run(Controller::Filter(&mut unaware.clone())).ok()
    });
    let broken = replayed.filter(|run| !run.summary.is_safe()).count();
    let without =
        Simulation::new(&perfect, None).unwrap().run(Controller::Filter(&mut unaware.clone())).unwrap().summary;
    let with = safe_run(&text, single).summary;
    println!("{name}: rise time {:?}, and {:?} on a perfect plant", with.rise_time, without.rise_time);
    println!("{name}: without the declarations, {broken} of {} runs broke a limit", runs());
    assert!(10 * broken >= runs());
}

for_each_model!(a_share_holds, |name| drop(holds(&case(name), single, share(EACH_KIND))), cart_pole quadrotor arm cruise_control gym_pendulum crossing);

#[test]
#[ignore = "slow; .ci/run runs it"]
fn margins_are_earned() {
    ["cart_pole", "quadrotor", "arm", "cruise_control"].into_iter().for_each(earns_its_margins);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn the_other_cases_and_precisions_hold() {
    holds(&case("cart_pole"), double, runs());
    for (name, precision) in
        ["gym_pendulum", "crossing"].into_iter().flat_map(|name| [(name, single as Precision), (name, double)])
    {
        holds(&case(name), precision, runs());
    }
}

#[test]
fn the_cart_passes_3_6_in_time() {
    let mut simulation = Simulation::new(compile(&case("cart_pole")), None).unwrap();
    for seed in 0..10 {
        simulation.seed = seed;
        let run = simulation.run(Controller::Filter(&mut single(&case("cart_pole")))).unwrap();
        let passed = run.samples.iter().find(|sample| sample.x[0] >= 3.6).unwrap().t;
        println!("x passes 3.6 m at {passed:.2} s");
        assert!(passed <= 1.95 + 1e-9);
    }
}

/// Its equations are written out here, so that nothing of the generator takes part in the plant.
/// Returns how much of the track and of the declared uncertainty it used.
fn cart_pole_by_hand(m_cart: f64, m_pole: f64, push: impl Fn(f64) -> f64) -> [f64; 2] {
    let (mut filter, mut rng) = (single(&case("cart_pole")), fastrand::Rng::with_seed(2));
    let (mut x, mut sent, mut most) = ([0.0, PI, 0.0, 0.0], vec![0.0; 2], [0.0_f64; 2]);
    filter.reset(&x, &[0.0]).unwrap();
    for k in 0..1200 {
        let measured = [0, 1, 2, 3].map(|i| x[i] + [1e-3, 1e-3, 5e-3, 5e-3][i] * uniform(&mut rng));
        let wanted = 35.0 * (measured[0] - 6.0) - 150.0 * (measured[1] - PI) + 20.0 * measured[2] - 50.0 * measured[3];
        let out = filter.step(&measured, &[wanted], &[6.0]);
        sent.push(out.u[0]);
        let force = sent[k] + push(0.01 * k as f64);
        for _ in 0..1000 {
            let (sin, cos) = x[1].sin_cos();
            let ddx = (force + m_pole * sin * (0.7 * x[3] * x[3] + 9.81 * cos)) / (m_cart + m_pole * sin * sin);
            let rates = [x[2], x[3], ddx, -(ddx * cos + 9.81 * sin) / 0.7];
            x = [0, 1, 2, 3].map(|i| x[i] + 1e-5 * rates[i]);
        }
        most = [most[0].max(x[0].abs() / 4.5), most[1].max(out.uncertainty_used)];
        assert!(most[1] > 1.0 || out.status != Status::Recovering && (x[1] - PI).abs() <= 20_f64.to_radians());
    }
    most
}

#[test]
fn a_plant_written_apart_holds_at_every_corner() {
    for corner in 0..8 {
        let end = |bit: u8, low: f64, high: f64| if corner >> bit & 1 == 0 { low } else { high };
        let [track, used] = cart_pole_by_hand(end(0, 0.9, 1.1), end(1, 0.4, 0.6), |_| end(2, -0.5, 0.5));
        assert!((0.9..=1.0).contains(&track) && (0.5..=1.0).contains(&used), "corner {corner}: {track}, {used}");
    }
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn the_monitor_notices_a_plant_that_was_not_declared() {
    for sign in [-1.0, 1.0] {
        assert!(cart_pole_by_hand(1.0, 0.5, |t| if t > 4.0 { sign * 1.5 } else { 0.0 })[1] > 1.0);
    }
    assert!(cart_pole_by_hand(1.3, 0.5, |_| 0.0)[1] > 1.0);
    let used = |name: &str, plant: &str| {
        let text = case(name).replacen("    duration =", &format!("plant {{ {plant} }} duration ="), 1);
        first_run(&text, &mut single(&text)).summary.uncertainty_used
    };
    assert!(used("cart_pole", "delay = 0.035;") > 1.0);
    assert!(used("quadrotor", "wind_y = 0.9;") > 1.0);
    assert!(used("arm", "payload = 1;") > 1.0);
}

#[test]
fn the_drone_dodges_at_every_speed_and_returns() {
    for speed in [0.2, 0.35, 0.5, 1.0, 2.0, 3.0] {
        let edits = [format!(
            "duration = 15; => duration = {}; at 0 {{ obstacle_dx = -{speed}; }}",
            20.0 / speed + 8.0 + 3.0 / speed
        )];
        let text = edited(&case("crossing"), &[&edits[0]]);
        for run in BOTH.map(|precision| safe_run(&text, precision)) {
            let last = run.samples.last().unwrap();
            assert!(50 * run.summary.count(Status::Fallback) <= run.summary.steps(), "{speed}: {}", run.summary);
            assert!(last.x[4] < -2.0 && last.x[0].hypot(last.x[1]) < 0.01, "{speed}: {:?}", last.x);
        }
    }
}

fn late_mass(delay: f64) -> String {
    format!(
        "filter LateMass;
        state x, dx; input u in [-1, 1]; reference v;
        dynamics {{ der(x) = dx; der(dx) = u - 0.3 * sin(x); }}
        equilibrium {{ x = v; dx = 0; u = 0.3 * sin(v); }}
        prestabilizer {{ u = 0.3 * sin(x) + v - x - 2 * dx; }}
        constraints {{ wall: abs(x) <= 1; }}
        settings {{ horizon = 8; period = 0.01; delay = {delay}; }}
        scenario pushed {{ duration = 10; target = [2]; nominal = [1]; }}"
    )
}

#[test]
fn a_delay_alone_costs_no_smoothness_and_no_room() {
    let prompt = safe_run(&late_mass(0.0), single).summary;
    for summary in [0.004, 0.03, 0.255].map(|delay| safe_run(&late_mass(delay), single).summary) {
        println!("input variation {:.3}, and {:.3} without a delay", summary.variation[0], prompt.variation[0]);
        assert_close("variation", &[summary.variation[0] / prompt.variation[0]], &[1.0], 0.2);
        assert_close("nearest", &[summary.worst[0].margin], &[prompt.worst[0].margin], 1e-3);
        assert!(summary.uncertainty_used <= 1.0);
    }
    holds(&late_mass(0.255), single, runs());
}

#[test]
fn margin_and_reset_allow_for_the_declarations() {
    let (mut aware, unaware) = (double(&case("cart_pole")), Interpreted::double(&perfect("cart_pole")));
    // Held here against a steady push, the weak backup would settle beyond the track.
    let x = [3.5, PI, 0.0, 0.0];
    assert!(unaware.margin(&x, &[3.5]) > 0.0 && aware.margin(&x, &[3.5]) < 0.0);
    assert!(aware.reset(&x, &[3.5]).unwrap_err().limit.unwrap().name.ends_with("track.upper"));
    assert!(aware.start(&x).unwrap()[0] < 2.7);
}

/// For x″ = −x − 2x′ + d, the impulse response is positive, so the worst push moves x by exactly its size.
#[test]
fn the_tube_of_a_linear_plant_is_its_known_one() {
    let pushed = ["state => disturbance push in [-0.1, 0.1]; state", "= u; => = u + push;", "0.01; => 0.001;"];
    let costs = compile(&edited(BASE, &pushed)).costs();
    assert_eq!(costs[0].declaration, "disturbance push");
    assert!(costs[0].margins[..2].iter().all(|cost| (0.1..=0.106).contains(cost)), "{costs:?}");
    assert!(compile(BASE).costs().is_empty());
}

#[test]
fn the_size_that_an_error_offers_fits() {
    let text = edited(BASE, &["state => disturbance push in [-2, 2]; state", "= u; => = u + push;"]);
    let help = Source::new("mass.dsm", &text).compile().unwrap_err().diagnostics[0].help.clone().unwrap();
    let offered = &help[help.find('[').unwrap()..=help.find(']').unwrap()];
    assert!(compile(&text.replace("[-2, 2]", offered)).plant().unknowns[0].range[1] > 0.4, "{help}");
}

#[test]
fn a_bad_measurement_leaves_no_trace() {
    let (mut filter, x) = (single(&case("cart_pole")), [0.0, PI, 0.0, 0.0]);
    filter.reset(&x, &[0.0]).unwrap();
    for bad in [f64::NAN, f64::INFINITY, 1e30] {
        let out = filter.step(&[bad; 4], &[0.0], &[0.0]);
        assert!(out.status == Status::BadInput && out.u[0].abs() < 1e-3, "{out:?}");
        let out = filter.step(&x, &[0.0], &[0.0]);
        assert!(out.status == Status::Nominal && out.uncertainty_used <= 1.0, "{out:?}");
    }
}

/// Model language 1 had these words free.
#[test]
fn the_new_words_are_still_names() {
    let names = "state x, dx; => state x, dx; const uncertain = 1, disturbance = 1, sensors = 1, delay = 1, plant = 1;";
    let text = edited(BASE, &[names, "= u; => = u * uncertain * disturbance * sensors * delay * plant;"]);
    assert!(!compile(&text).is_imperfect());
}
