//! The flags of `dsm simulate`.

use crate::export::Precision;
use dsm_sim::Governor;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("random").args(["runs", "replay"]).multiple(true).conflicts_with("compare"))]
pub struct Options {
    /// The model, a .dsm file
    pub file: PathBuf,
    /// The scenario [default: the model's first]
    #[arg(long, value_name = "NAME")]
    pub scenario: Option<String>,
    /// The folder for the CSV and the SVG, and for what --compile builds
    #[arg(long, value_name = "DIR", default_value = "dsm-out")]
    pub out: PathBuf,
    /// The filter's number type; the plant is always f64
    #[arg(long, default_value = "f32")]
    pub precision: Precision,
    /// Compile the filter with cargo, to time it or to speed up many runs; the results are the same
    #[arg(long)]
    pub compile: bool,
    /// What stands between the nominal controller and the plant
    #[arg(long, default_value = "trajectory")]
    pub approach: Approach,
    /// Run every approach, and draw them together
    #[arg(long, conflicts_with = "approach")]
    pub compare: bool,
    /// The governor's gain λ
    #[arg(long, default_value_t = Governor::default().lambda, value_parser = positive)]
    pub lambda: f64,
    /// The governor's smoothing distance ζ
    #[arg(long, default_value_t = Governor::default().zeta, value_parser = positive)]
    pub zeta: f64,
    /// Do N runs from random safe starts on all cores, then replay the worst
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub runs: Option<u32>,
    /// Replay only run K of the set that --seed and --hostile give
    #[arg(long, value_name = "K")]
    pub replay: Option<usize>,
    /// The seed of the noise and the random starts
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// In random runs, use random, bang-bang and aimed nominal controllers in turn
    #[arg(long, requires = "random")]
    pub hostile: bool,
    /// If the start is outside the safe set, begin there by `recover`
    #[arg(long, conflicts_with = "random")]
    pub recover: bool,
    /// Also draw the paths in the plane of two states, `let`s or entries; two arrays make a path for each pair
    #[arg(long, num_args = 2, value_names = ["ACROSS", "UP"])]
    pub plane: Vec<String>,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&value: &f64| value > 0.0 && value.is_finite()).ok_or("expected a positive number")
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Approach {
    /// The model's own filter: the trajectory-based DSM-CBF
    Trajectory,
    /// A backup CBF: no reference, and the model's `backup` policy or else its prestabilizer
    Backup,
    /// An explicit reference governor on the same margin
    Governor,
    /// The Lyapunov DSM-CBF: horizon = 0
    Lyapunov,
    /// The model's filter without its `uncertain`, `disturbance`, `sensors` and `delay`
    Unaware,
    /// No filter
    Nominal,
}

impl Approach {
    /// The name in flags and file names, and the one in tables and legends.
    pub fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Trajectory => ("trajectory", "trajectory DSM-CBF"),
            Self::Backup => ("backup", "backup CBF"),
            Self::Governor => ("governor", "reference governor"),
            Self::Lyapunov => ("lyapunov", "Lyapunov DSM-CBF"),
            Self::Unaware => ("unaware", "unaware filter"),
            Self::Nominal => ("nominal", "nominal, unfiltered"),
        }
    }
}
