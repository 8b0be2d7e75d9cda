//! Plants that are late, noisy, pushed and not quite their model. `cases/real` has their text.

use crate::support::*;
use dsm_codegen::Instant;
use dsm_runtime::{Filter, Model, Status};
use dsm_sim::{Controller, MonteCarlo, SafetyFilter, Simulation, Source, Variant};
use std::f64::consts::PI;

#[allow(deprecated, reason = "some of these models get advice")]
mod filters {
    include!(concat!(env!("OUT_DIR"), "/real_cases.rs"));
}
pub use filters::*;

const HOSTILE: MonteCarlo = MonteCarlo { seed: 1, hostile: true };

pub fn case(name: &str) -> String {
    read(&format!("tests/cases/real/{name}.dsm"))
}

fn runs() -> usize {
    std::env::var("DSM_HOSTILE_RUNS").map_or(60, |runs| runs.parse().unwrap())
}

/// In its scenario and in hostile runs. Returns how near those came to each limit on the state that they aimed at.
fn holds<M: Model, T: dsm_runtime::Real>(text: &str, new_filter: fn() -> Filter<M, T>) -> Vec<(String, f64)> {
    let (model, scenario) = (compile(text), safe_run(text, &mut new_filter()).summary);
    assert!(
        50 * scenario.count(Status::Fallback) <= scenario.steps() && scenario.uncertainty_used <= 1.0,
        "{scenario}"
    );
    let simulation = hostile_base(text);
    let campaign = HOSTILE.run(&simulation, runs(), new_filter, || ()).unwrap();
    println!("{} in {}: {campaign}", M::NAME, std::any::type_name::<T>());
    assert_eq!(campaign.failed(), 0, "run {}:\n{}", campaign.worst, campaign.runs[campaign.worst]);
    assert!(50 * campaign.count(Status::Fallback) <= campaign.steps() && campaign.uncertainty_used() <= 1.0);
    let (mut plant, p) = (model.plant(), Vec::from_iter(model.report().params.iter().map(|param| param.default)));
    let mut margins = |x: &[f64]| plant.margins.at(Instant { x, p: &p, ..Instant::default() }).to_vec();
    let start_of = |number| HOSTILE.draw(&simulation, &mut new_filter(), number).unwrap().scenario.start;
    let (at_start, starts) =
        (margins(&simulation.scenario.start), Vec::from_iter((0..runs()).map(|k| margins(&start_of(k)))));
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
    let mut simulation = Simulation::new(&compile(text), None).unwrap();
    simulation.scenario.unknowns.fill(None);
    simulation
}

fn earns_its_margins<M: Model, U: Model>(name: &str, aware: fn() -> Filter<M, f32>, unaware: fn() -> Filter<U, f32>) {
    let text = case(name);
    let nearest = holds(&text, aware);
    println!("{name}: shares of room left: {nearest:.3?}");
    assert!(!nearest.is_empty() && nearest.iter().all(|&(_, share)| share <= 0.1), "it is timid");

    let base = hostile_base(&text);
    let replayed = (0..runs()).filter_map(|number| {
        HOSTILE.draw(&base, &mut aware(), number).unwrap().run(Controller::Filter(&mut unaware())).ok()
    });
    let broken = replayed.filter(|run| !run.summary.is_safe()).count();
    let perfect = Source::new(name, &text).compile_as(&Variant::Unaware).unwrap();
    let without = Simulation::new(&perfect, None).unwrap().run(Controller::Filter(&mut unaware())).unwrap().summary;
    let with = safe_run(&text, &mut aware()).summary;
    println!("{name}: rise time {:?}, and {:?} on a perfect plant", with.rise_time, without.rise_time);
    println!("{name}: without the declarations, {broken} of {} runs broke a limit", runs());
    assert!(10 * broken >= runs());
}

macro_rules! tasks {
    ($($name:ident $filter:ident),*) => {$(
        #[test]
        fn $name() {
            earns_its_margins(stringify!($name), $filter::new, unaware::$filter::new);
        }
    )*};
}

tasks!(cart_pole RealCartPole, quadrotor RealQuadrotor, arm RealArm, cruise_control RealCruiseControl);

#[test]
fn the_other_cases_and_precisions_hold() {
    holds(&case("cart_pole"), RealCartPole::<f64>::new);
    holds(&case("gym_pendulum"), GymPendulum::<f32>::new);
    holds(&case("gym_pendulum"), GymPendulum::<f64>::new);
    holds(&case("crossing"), Crossing::<f32>::new);
    holds(&case("crossing"), Crossing::<f64>::new);
}

#[test]
fn the_cart_passes_3_6_in_time() {
    let mut simulation = Simulation::new(&compile(&case("cart_pole")), None).unwrap();
    for seed in 0..10 {
        simulation.seed = seed;
        let run = simulation.run(Controller::Filter(&mut RealCartPole::<f32>::new())).unwrap();
        let passed = run.samples.iter().find(|sample| sample.x[0] >= 3.6).unwrap().t;
        println!("x passes 3.6 m at {passed:.2} s");
        assert!(passed <= 1.95 + 1e-9);
    }
}

/// Its equations are written out here, so that nothing of the generator takes part in the plant.
/// Returns how much of the track and of the declared uncertainty it used.
fn cart_pole_by_hand(m_cart: f64, m_pole: f64, push: impl Fn(f64) -> f64) -> [f64; 2] {
    let (mut filter, mut rng) = (RealCartPole::<f32>::new(), fastrand::Rng::with_seed(2));
    let (mut x, mut sent, mut most) = ([0.0, PI, 0.0, 0.0], vec![0.0; 2], [0.0_f64; 2]);
    filter.reset(&x.map(|x| x as f32), &[0.0]).unwrap();
    for k in 0..1200 {
        let measured = [0, 1, 2, 3].map(|i| (x[i] + [1e-3, 1e-3, 5e-3, 5e-3][i] * uniform(&mut rng)) as f32);
        let wanted =
            35.0 * (measured[0] - 6.0) - 150.0 * (measured[1] - PI as f32) + 20.0 * measured[2] - 50.0 * measured[3];
        let out = filter.step(&measured, &[wanted], &[6.0]);
        sent.push(out.u[0].into());
        let force = sent[k] + push(0.01 * k as f64);
        for _ in 0..1000 {
            let (sin, cos) = x[1].sin_cos();
            let ddx = (force + m_pole * sin * (0.7 * x[3] * x[3] + 9.81 * cos)) / (m_cart + m_pole * sin * sin);
            let rates = [x[2], x[3], ddx, -(ddx * cos + 9.81 * sin) / 0.7];
            x = [0, 1, 2, 3].map(|i| x[i] + 1e-5 * rates[i]);
        }
        most = [most[0].max(x[0].abs() / 4.5), most[1].max(out.uncertainty_used.into())];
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
fn the_monitor_notices_a_plant_that_was_not_declared() {
    for sign in [-1.0, 1.0] {
        assert!(cart_pole_by_hand(1.0, 0.5, |t| if t > 4.0 { sign * 1.5 } else { 0.0 })[1] > 1.0);
    }
    assert!(cart_pole_by_hand(1.3, 0.5, |_| 0.0)[1] > 1.0);
    let used = |name: &str, plant: &str, filter: &mut dyn SafetyFilter| {
        let text = case(name).replacen("    duration =", &format!("plant {{ {plant} }} duration ="), 1);
        Simulation::new(&compile(&text), None)
            .unwrap()
            .run(Controller::Filter(filter))
            .unwrap()
            .summary
            .uncertainty_used
    };
    assert!(used("cart_pole", "delay = 0.035;", &mut RealCartPole::<f32>::new()) > 1.0);
    assert!(used("quadrotor", "wind_y = 0.9;", &mut RealQuadrotor::<f32>::new()) > 1.0);
    assert!(used("arm", "payload = 1;", &mut RealArm::<f32>::new()) > 1.0);
}

#[test]
fn the_drone_dodges_at_every_speed_and_returns() {
    for speed in [0.2, 0.35, 0.5, 1.0, 2.0, 3.0] {
        let edits = [format!(
            "duration = 15; => duration = {}; at 0 {{ obstacle_dx = -{speed}; }}",
            20.0 / speed + 8.0 + 3.0 / speed
        )];
        let text = edited(&case("crossing"), &[&edits[0]]);
        for run in [safe_run(&text, &mut Crossing::<f32>::new()), safe_run(&text, &mut Crossing::<f64>::new())] {
            let last = run.samples.last().unwrap();
            assert!(50 * run.summary.count(Status::Fallback) <= run.summary.steps(), "{speed}: {}", run.summary);
            assert!(last.x[4] < -2.0 && last.x[0].hypot(last.x[1]) < 0.01, "{speed}: {:?}", last.x);
        }
    }
}

macro_rules! late_mass {
    ($($text:ident $name:ident $delay:literal),*) => {$(model! { $text:
        filter $name;
        state x, dx; input u in [-1, 1]; reference v;
        dynamics { der(x) = dx; der(dx) = u - 0.3 * sin(x); }
        equilibrium { x = v; dx = 0; u = 0.3 * sin(v); }
        prestabilizer { u = 0.3 * sin(x) + v - x - 2 * dx; }
        constraints { wall: abs(x) <= 1; }
        settings { horizon = 8; period = 0.01; delay = $delay; }
        scenario pushed { duration = 10; target = [2]; nominal = [1]; }
    })*};
}

late_mass!(PROMPT Prompt 0, WITHIN_A_PERIOD WithinAPeriod 0.004, LATE Late 0.03, VERY_LATE VeryLate 0.255);

#[test]
fn a_delay_alone_costs_no_smoothness_and_no_room() {
    let prompt = safe_run(PROMPT, &mut Prompt::<f32>::new()).summary;
    let late = [
        safe_run(WITHIN_A_PERIOD, &mut WithinAPeriod::<f32>::new()),
        safe_run(LATE, &mut Late::<f32>::new()),
        safe_run(VERY_LATE, &mut VeryLate::<f32>::new()),
    ];
    for summary in late.map(|run| run.summary) {
        println!("input variation {:.3}, and {:.3} without a delay", summary.variation[0], prompt.variation[0]);
        assert_close("variation", &[summary.variation[0] / prompt.variation[0]], &[1.0], 0.2);
        assert_close("nearest", &[summary.worst[0].margin], &[prompt.worst[0].margin], 1e-3);
        assert!(summary.uncertainty_used <= 1.0);
    }
    holds(VERY_LATE, VeryLate::<f32>::new);
}

#[test]
fn margin_and_reset_allow_for_the_declarations() {
    let (mut aware, unaware) = (RealCartPole::<f64>::new(), unaware::RealCartPole::<f64>::new());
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
fn the_report_knows_the_memory_and_no_call_allocates() {
    let report = compile(&case("quadrotor")).report();
    assert_eq!([report.ram_f32, report.ram_f64], [size_of::<RealQuadrotor<f32>>(), size_of::<RealQuadrotor<f64>>()]);
    assert_eq!(compile(VERY_LATE).report().ram_f32, size_of::<VeryLate<f32>>());
    let (mut filter, x) = (RealCartPole::<f32>::new(), [0.0, PI as f32, 0.0, 0.0]);
    let counted = allocation_counter::measure(|| {
        assert!(filter.start(&x).is_ok() && filter.step(&x, &[90.0], &[4.0]).status == Status::Modified);
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_bad_measurement_leaves_no_trace() {
    let (mut filter, x) = (RealCartPole::<f32>::new(), [0.0, PI as f32, 0.0, 0.0]);
    filter.reset(&x, &[0.0]).unwrap();
    for bad in [f32::NAN, f32::INFINITY, 1e30] {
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
