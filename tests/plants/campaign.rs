//! The runs that each model must withstand.

use dsm_codegen::Rejection;
use dsm_runtime::Status;
use dsm_sim::{Campaign, Compiled, Interpreted, MonteCarlo, Simulation, Source};
use std::path::Path;

const RUNS: usize = 20;

pub fn setting(name: &str, usual: usize) -> usize {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

pub struct Subject {
    /// Its text is kept there, so that `dsm simulate` can repeat a run.
    pub file: String,
    pub model: Compiled,
}

impl Subject {
    pub fn new(name: &str, text: &str) -> Result<Self, Rejection> {
        let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.dsm"));
        std::fs::write(&file, text).unwrap();
        Ok(Self { file: file.display().to_string(), model: Source::new(name, text).compile()? })
    }

    /// Adds to `faults` unless every run holds.
    pub fn attack(&self, duration: Option<f64>, faults: &mut Vec<String>) -> Option<Campaign> {
        let (mut simulation, filter) = (Simulation::new(&self.model, None).unwrap(), Interpreted::single(&self.model));
        simulation.scenario.duration = duration.unwrap_or(simulation.scenario.duration);
        let campaign = MonteCarlo { seed: 0, hostile: true }.run(&simulation, RUNS, || filter.clone(), || ());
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

pub fn fallbacks(campaign: &Campaign) -> f64 {
    campaign.count(Status::Fallback) as f64 / campaign.steps() as f64
}
