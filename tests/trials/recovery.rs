//! Outside the safe set: passive recovery, and a start from there. `cases/surroundings` has the models.

use crate::support::*;
use dsm_runtime::Status;
use dsm_sim::{Controller, Run, Sample, Simulation};

fn case(name: &str) -> String {
    read(&format!("tests/cases/surroundings/{name}.dsm"))
}

const STICK: &str = "[-0.145 * (1 + tanh(20 * (t - 4))), 0]";

/// The robot beside which a post appears at 1 s, with this `stick`.
fn beside_a_post(stick: &str, edits: &[&str], precision: Precision) -> Run {
    let text = edited(&case("back_away").replace(STICK, stick), edits);
    first_run(&text, &mut precision(&text))
}

fn after(run: &Run, time: f64) -> impl Iterator<Item = &Sample> {
    run.samples.iter().filter(move |sample| sample.t >= time)
}

#[test]
fn a_command_that_backs_away_passes_at_once() {
    for run in BOTH.map(|precision| beside_a_post(STICK, &[], precision)) {
        let outside = Vec::from_iter(after(&run, 3.9).filter(|sample| sample.decision.status == Status::Recovering));
        assert!(
            outside.len() > 30 && outside.iter().all(|sample| (sample.decision.u[0] - sample.kappa[0]).abs() < 1e-6)
        );
        assert!(after(&run, 5.0).all(|sample| sample.decision.status == Status::Nominal));
    }
}

#[test]
fn only_an_active_filter_moves_the_plant_unasked() {
    // Outside the safe set, and inside the tightening.
    for post in ["px = 0.35 => px = 0.35", "px = 0.35 => px = 0.52"] {
        let edits = [post, "0.45^2; => 0.45^2 with tightening = 0.1;"];
        let passive = beside_a_post("[0, 0]", &edits, single);
        assert!(passive.samples.iter().all(|sample| sample.decision.u == [0.0, 0.0]));
        let active = beside_a_post("[0, 0]", &[post, edits[1], "passive => active"], single);
        assert!(active.samples.last().unwrap().x[0] < -0.02);
    }
}

#[test]
fn of_a_command_it_passes_only_what_does_no_harm() {
    for precision in BOTH {
        // It may turn, and drive once it faces away. A noisy speed makes every other turn look harmful.
        let exact = ["start = => noise = [0, 0, 0, 0, 0]; start ="];
        let [exact, noisy] =
            [&exact[..], &[]].map(|edits| beside_a_post("[0.5, 0.4] * (1 + tanh(50 * (t - 2))) / 2", edits, precision));
        let distance = |sample: &Sample| (sample.x[0] - 0.35).hypot(sample.x[1]);
        assert!(exact.samples.iter().chain(&noisy.samples).all(|sample| distance(sample) > 0.349));
        assert!(distance(exact.samples.last().unwrap()) > 1.0, "{}", exact.summary);
        assert!(noisy.samples.last().unwrap().x[2] > 1.0, "{}", noisy.summary);

        // Steering would get it past a post at its side, but nobody has asked for that.
        let run = beside_a_post("[0.5, 0] * (1 + tanh(50 * (t - 2))) / 2", &["py = 0; => py = 0.2;"], precision);
        assert!(run.samples.iter().all(|sample| sample.x[0].abs() < 1e-3 && sample.x[2].abs() < 1e-3));
    }
}

#[test]
fn a_passive_filter_keeps_the_guarantee() {
    let text = edited(&case("back_away"), &["px = 3 => px = 1.5"]);
    let campaign = attack(share(30), &text, 8.0, || single(&text));
    assert_eq!(campaign.failed(), 0, "{}", campaign.runs[campaign.worst]);
    withstands(&edited(BASE, &["settings { => settings { recovery = passive;"]), 8.0, single);
}

#[test]
fn recover_begins_past_a_soft_stop_and_brings_the_joint_inside() {
    for recovery in ["active", "passive"] {
        let text = edited(&case("boots_outside"), &[&format!("settings {{ => settings {{ recovery = {recovery};")]);
        let mut simulation = Simulation::new(compile(&text), None).unwrap();
        assert!(simulation.run(Controller::Filter(&mut single(&text))).is_err());
        simulation.recovers = true;
        for precision in BOTH {
            let run = simulation.run(Controller::Filter(&mut precision(&text))).unwrap();
            assert_eq!(run.samples[0].decision.status, Status::Recovering);
            assert!(run.samples.iter().all(|sample| sample.x[0] <= 2.05 && sample.v[0] <= 2.0));
            assert!(after(&run, 0.5).all(|sample| sample.x[0] < 2.0 && sample.decision.status != Status::Recovering));
            assert!((run.samples.last().unwrap().x[0] - 1.0).abs() < 1e-3);
        }
    }
}

#[test]
fn recover_takes_the_nearest_admissible_reference_or_changes_nothing() {
    let mut filter = double(BASE);
    assert_eq!(filter.clone().recover(&[0.5, 0.1]), filter.clone().start(&[0.5, 0.1]));
    assert_close("v", &filter.recover(&[1.5, 0.0]).unwrap(), &[0.995], 0.006);
    let before = filter.reference();
    for bad in [f64::NAN, f64::INFINITY] {
        assert_eq!(filter.recover(&[bad, 0.0]).unwrap_err().margin, f64::NEG_INFINITY);
        assert_eq!(filter.reference(), before);
    }
}
