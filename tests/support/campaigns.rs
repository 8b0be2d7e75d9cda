//! Hostile nominal controllers from random safe starts. `DSM_HOSTILE_RUNS` sets the number of runs.

use super::compile;
use dsm_runtime::Status;
use dsm_sim::{Campaign, MonteCarlo, SafetyFilter, Simulation};

/// Runs of `seconds` each, none of which may break a limit or leave the safe set.
pub fn withstands<F: SafetyFilter>(text: &str, seconds: f64, new_filter: impl Fn() -> F + Sync) -> Campaign {
    let runs = std::env::var("DSM_HOSTILE_RUNS").map_or(30, |runs| runs.parse().unwrap());
    withstands_runs(runs, text, seconds, new_filter)
}

pub fn attack<F: SafetyFilter>(runs: usize, text: &str, seconds: f64, new_filter: impl Fn() -> F + Sync) -> Campaign {
    let model = compile(&format!("{text}\nscenario hostile {{ duration = {seconds}; }}"));
    let (mut simulation, first) = (Simulation::new(&model, Some("hostile")).unwrap(), model.scenarios().remove(0));
    (simulation.scenario.start, simulation.scenario.reference) = (first.start, first.reference);
    let campaign = MonteCarlo { seed: 1, hostile: true }.run(&simulation, runs, new_filter, || ()).unwrap();
    println!("{}: {campaign}", model.report().name);
    campaign
}

pub fn withstands_runs<F: SafetyFilter>(
    runs: usize,
    text: &str,
    seconds: f64,
    new_filter: impl Fn() -> F + Sync,
) -> Campaign {
    let campaign = attack(runs, text, seconds, new_filter);
    assert_eq!(campaign.failed(), 0, "run {}:\n{}", campaign.worst, campaign.runs[campaign.worst]);
    assert!(campaign.count(Status::Modified) > campaign.steps() / 4, "the controller must press on the limits");
    campaign
}
