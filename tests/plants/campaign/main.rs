//! Hostile runs, in f32, on models that the filter was not tuned to. `build/main.rs` has the settings.

mod converted;

use converted::{Converted, Units};
use dsm_runtime::Status;
use dsm_sim::{Campaign, Controller, MonteCarlo, SafetyFilter, Simulation, Source};

struct Subject {
    file: &'static str,
    filter: fn() -> Box<dyn SafetyFilter>,
}

include!(concat!(env!("OUT_DIR"), "/subjects.rs"));

const RUNS: usize = 20;

impl Subject {
    /// Adds to `faults` unless every run holds.
    fn attack(&self, duration: Option<f64>, faults: &mut Vec<String>) -> Option<Campaign> {
        let mut simulation = Simulation::new(&Source::read(self.file).unwrap().compile().unwrap(), None).unwrap();
        simulation.scenario.duration = duration.unwrap_or(simulation.scenario.duration);
        let new_filter = || Converted((self.filter)(), Units::SAME);
        let campaign = MonteCarlo { seed: 0, hostile: true }.run(&simulation, RUNS, new_filter, || ());
        let campaign = campaign.map_err(|error| faults.push(format!("{}: {error}", self.file))).ok()?;
        println!("{}: {campaign}", self.file.rsplit('/').next().unwrap());
        if campaign.failed() > 0 {
            faults.push(format!("{}, run {}: {}", self.file, campaign.worst, campaign.runs[campaign.worst].verdict()));
        }
        if campaign.runs.iter().any(|run| 10 * run.count(Status::Fallback) >= 9 * run.steps()) {
            faults.push(format!("{}: a run was stuck in its fallback", self.file));
        }
        if campaign.uncertainty_used() > 1.0 {
            faults.push(format!("{}: the monitor gave a false alarm", self.file));
        }
        Some(campaign)
    }
}

fn fallbacks(campaign: &Campaign) -> f64 {
    campaign.count(Status::Fallback) as f64 / campaign.steps() as f64
}

#[test]
fn random_plants_hold() {
    hold(ACCEPTED, REFUSED);
}

#[test]
fn imperfect_plants_hold() {
    hold(REAL_ACCEPTED, REAL_REFUSED);
}

fn hold(accepted: &[Subject], refused: &[&str]) {
    let mut faults = Vec::new();
    let campaigns: Vec<Campaign> = accepted.iter().filter_map(|plant| plant.attack(None, &mut faults)).collect();
    let total = |status| campaigns.iter().map(|campaign| campaign.count(status)).sum::<usize>();
    let steps: usize = campaigns.iter().map(Campaign::steps).sum();
    print!("{}", refused.concat());
    println!(
        "{} plants accepted, {} refused; of {steps} steps, {} modified, {} fallbacks, {} recovering; {} plants fell back on over 2%",
        accepted.len(),
        refused.len(),
        total(Status::Modified),
        total(Status::Fallback),
        total(Status::Recovering),
        campaigns.iter().filter(|campaign| fallbacks(campaign) > 0.02).count()
    );
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(4 * refused.len() <= accepted.len(), "refusing is no way to pass");
    assert!(2 * total(Status::Modified) >= steps && 50 * total(Status::Fallback) <= steps);
}

#[test]
fn bundled_models_hold_in_other_units() {
    let mut faults = Vec::new();
    for (file, units, subject) in RESCALED {
        let model = Source::read(file).unwrap().compile().unwrap();
        for scenario in model.scenarios() {
            let mut simulation = Simulation::new(&model, Some(&scenario.name)).unwrap();
            let summary =
                simulation.run(Controller::Filter(&mut Converted((subject.filter)(), *units))).unwrap().summary;
            println!(
                "{}, {}: rise time {:.3?}, {} fallbacks",
                model.report().name,
                scenario.name,
                summary.rise_time,
                summary.count(Status::Fallback)
            );
            if !summary.holds() || 50 * summary.count(Status::Fallback) > summary.steps() {
                faults.push(format!("{}, {}: {}\n{summary}", subject.file, scenario.name, summary.verdict()));
            }
        }
        let campaign = subject.attack(Some(1000.0 * model.report().period * units.time), &mut faults);
        faults.extend(
            campaign
                .filter(|campaign| fallbacks(campaign) > 0.02)
                .map(|campaign| format!("{}: {campaign}", subject.file)),
        );
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
