//! The simulator itself: what it applies, what it notices and what it writes.

use crate::support::*;
use dsm_sim::{Controller, Curve, Error, Interpreted, MonteCarlo, Simulation, plot};

fn new_filter() -> Interpreted {
    single(&bundled_text("double_integrator"))
}

fn mass(scenario: &str) -> Simulation {
    Simulation::new(compile(&format!("{} scenario s {{ {scenario} }}", plain_model("double_integrator"))), None)
        .unwrap()
}

#[test]
fn the_plant_is_integrated_and_pushed() {
    let run = mass("duration = 2; start = [0, 0.1]; nominal = [0.2]; at 1 { speed += -0.5; }")
        .run(Controller::Nominal)
        .unwrap();
    let last = run.samples.last().unwrap();
    assert_close(
        "x",
        &last.x,
        &[0.1 * last.t + 0.1 * last.t.powi(2) - 0.5 * (last.t - 1.0), 0.1 + 0.2 * last.t - 0.5],
        1e-12,
    );
}

/// The peak is at 5 ms, and at both samples the position is inside the wall.
#[test]
fn a_violation_between_samples_is_noticed() {
    let run = mass("duration = 0.1; start = [1 - 1e-6, 0.005]; nominal = [-1];").run(Controller::Nominal).unwrap();
    assert!(run.samples.iter().all(|sample| sample.x[0] < 1.0));
    assert_eq!(run.summary.verdict(), "broke wall.upper");
}

#[test]
fn noise_follows_the_seed() {
    let inputs = |seed| {
        let mut simulation = mass("duration = 20; noise = [0.01, 0]; nominal = [-position - speed];");
        simulation.seed = seed;
        let samples = simulation.run(Controller::Nominal).unwrap().samples;
        samples.iter().map(|sample| sample.kappa[0] + sample.x[0] + sample.x[1]).collect::<Vec<f64>>()
    };
    assert!(inputs(1) == inputs(1) && inputs(1) != inputs(2));
    assert_close("deviation", &[(dot(&inputs(1), &inputs(1)) / 2000.0).sqrt()], &[0.01], 1e-3);
}

#[test]
fn a_run_of_a_campaign_can_be_replayed() {
    let (base, set, mut filter) = (mass("duration = 3;"), MonteCarlo { seed: 9, hostile: true }, new_filter());
    let campaign = set.run(&base, 12, new_filter, || ()).unwrap();
    let again = set.draw(&base, &mut filter, campaign.worst).unwrap().run(Controller::Filter(&mut filter)).unwrap();
    assert_eq!(again.summary.worst, campaign.runs[campaign.worst].worst);
    assert_ne!(campaign.runs[0].worst, campaign.runs[3].worst);
}

#[test]
fn what_cannot_run_is_an_error() {
    let filter = &mut new_filter();
    assert!(matches!(mass("start = [2, 0];").run(Controller::Filter(filter)), Err(Error::UnsafeStart(_))));
    assert!(matches!(mass("duration = 1e9;").run(Controller::Nominal), Err(Error::TooLong(_))));
    assert!(matches!(
        Simulation::new(bundled("cart_pole"), None).unwrap().run(Controller::Filter(filter)),
        Err(Error::WrongFilter)
    ));
    assert!(Simulation::new(bundled("cart_pole"), Some("moev")).unwrap_err().to_string().contains("`move`"));
}

#[test]
fn a_title_stays_text_in_the_svg() {
    let run = mass("duration = 1;").run(Controller::Filter(&mut new_filter())).unwrap();
    let svg = plot("<script>&", &[Curve { label: "</text>", run: &run }]).unwrap();
    assert!(svg.contains("&lt;script&gt;&amp;") && svg.contains("&lt;/text&gt;") && !svg.contains("<script"));
}

#[test]
fn only_a_move_to_a_target_has_a_rise_time() {
    let rise = |scenario| mass(scenario).run(Controller::Filter(&mut new_filter())).unwrap().summary.rise_time;
    assert!(rise("target = [0.5];").is_some_and(|time| (3.0..5.0).contains(&time)));
    assert_eq!(rise("start = [0.5, 0]; reference = [0]; rate = [0];"), None);
}

#[test]
fn a_plant_that_is_far_faster_at_its_start_is_still_followed() {
    let text = "filter Steep; state x; input u in [-1, 1]; dynamics { der(x) = exp(-24 * x) - 1 + u; }
        equilibrium { x = 0; } constraints { top: x <= 0.2; } settings { period = 0.001; }
        scenario fall { duration = 0.002; start = [-0.7]; nominal = [0]; }";
    let run = Simulation::new(compile(text), None).unwrap().run(Controller::Nominal).unwrap();
    // exp(24 x) relaxes to 1 at the rate 24.
    let exact = (1.0 + ((-24.0_f64 * 0.7).exp() - 1.0) * (-0.024_f64).exp()).ln() / 24.0;
    assert_close("x", &run.samples[1].x, &[exact], 1e-4);
}

#[test]
fn a_limit_that_a_change_of_params_has_broken_is_put_down_to_it() {
    let text = bundled_text("cart_pole")
        + "scenario short { duration = 2; start = [3, PI, 0, 0]; reference = [3]; at 1 { x_max = 2.5; } }";
    let mut simulation = Simulation::new(compile(&text), Some("short")).unwrap();
    let verdict = simulation.run(Controller::Filter(&mut single(&text))).unwrap().summary.verdict();
    assert!(verdict.starts_with("broke track.upper"), "{verdict}");
    assert!(verdict.ends_with(", after a change of params at 1 s left the state outside the safe set"), "{verdict}");
}
