//! Hostile nominal controllers from random safe starts. `DSM_HOSTILE_RUNS` sets the number of runs.

use super::{BLANK, Precision, compile};
use dsm_runtime::Status;
use dsm_sim::{Campaign, MonteCarlo, SafetyFilter, Simulation};

/// These runs have each kind of controller from each kind of start.
pub const EACH_KIND: usize = 15;

pub fn hostile_runs(usual: usize) -> usize {
    std::env::var("DSM_HOSTILE_RUNS").map_or(usual, |runs| runs.parse().unwrap())
}

/// The ordinary tests do a third of these runs, and `.ci/run` asks for all.
pub fn share(runs: usize) -> usize {
    if std::env::var_os("DSM_ALL_RUNS").is_some() { runs } else { runs / 3 }
}

/// Runs of `seconds` each, with nothing of the model's first scenario but its start.
pub fn hostile_simulation(text: &str, seconds: f64) -> Simulation {
    let model = compile(text);
    let (mut simulation, first) = (Simulation::new(model, Some(BLANK)).unwrap(), model.scenarios().remove(0));
    let scenario = &mut simulation.scenario;
    (scenario.duration, scenario.start, scenario.reference) = (seconds, first.start, first.reference);
    simulation
}

pub fn attack<F: SafetyFilter>(runs: usize, text: &str, seconds: f64, new_filter: impl Fn() -> F + Sync) -> Campaign {
    let simulation = hostile_simulation(text, seconds);
    let campaign = MonteCarlo { seed: 1, hostile: true }.run(&simulation, runs, new_filter, || ()).unwrap();
    println!("{}: {campaign}", compile(text).report().name);
    campaign
}

/// Runs of `seconds` each, none of which may break a limit or leave the safe set.
pub fn withstands(text: &str, seconds: f64, precision: Precision) -> Campaign {
    withstands_runs(hostile_runs(share(30)), text, seconds, precision)
}

pub fn withstands_runs(runs: usize, text: &str, seconds: f64, precision: Precision) -> Campaign {
    let filter = precision(text);
    let campaign = attack(runs, text, seconds, || filter.clone());
    assert_withstood(&campaign);
    campaign
}

pub fn assert_withstood(campaign: &Campaign) {
    assert_eq!(campaign.failed(), 0, "run {}:\n{}", campaign.worst, campaign.runs[campaign.worst]);
    assert!(campaign.count(Status::Modified) > campaign.steps() / 4, "the controller must press on the limits");
}
