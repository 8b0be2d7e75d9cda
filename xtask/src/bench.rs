//! `cargo xtask bench`: each model beside the peers, on the states of its task.

use crate::peer::{self, CHECK_EVERY, PeerResult, Sensitivities};
use crate::shell::{cargo, host_triple, numbers, output, root, scratch};
use anyhow::{Context, Result};
use dsm_runtime::{Array, Filter, Model};
use dsm_sim::accuracy::{own_rows, row_error};
use dsm_sim::{Compiled, Controller, Sample, Simulation, Source};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const DEFAULT_MODELS: [&str; 4] = ["cart_pole", "planar_quadrotor", "two_link_arm", "quadrotor"];

/// The programs take turns this often, so that a busy spell of the machine hits none alone.
pub const ROUNDS: usize = 12;

/// A line of x, v, κ and ρ for each sample.
pub fn write_calls(path: &Path, samples: &[Sample]) -> Result<()> {
    let line = |call: &Sample| {
        let numbers = [&call.x, &call.v, &call.kappa, &call.rho].into_iter().flatten();
        numbers.map(f64::to_string).collect::<Vec<_>>().join(" ") + "\n"
    };
    Ok(std::fs::write(path, samples.iter().map(line).collect::<String>())?)
}

/// The calls of a model's first scenario.
pub struct Task {
    pub model: Compiled,
    pub calls: Vec<Sample>,
    pub folder: PathBuf,
}

impl Task {
    fn record<M: Model>(name: &str) -> Result<Self> {
        let model = Source::read(root().join(format!("models/{name}.dsm")))?.compile()?;
        let run = Simulation::new(&model, None)?.run(Controller::Filter(&mut Filter::<M, f64>::new()))?;
        let task = Self { model, calls: run.samples, folder: scratch(&format!("bench/{name}"))? };
        write_calls(&task.calls_file(), &task.calls)?;
        Ok(task)
    }

    pub fn calls_file(&self) -> PathBuf {
        self.folder.join("calls.txt")
    }
}

/// Each call's best time by label, in microseconds.
#[derive(Default)]
pub struct Times(BTreeMap<String, Vec<f64>>);

impl Times {
    /// Runs a timing program, and keeps the lower of each new figure and the old.
    pub fn keep_best(&mut self, program: &mut Command) -> Result<()> {
        for (label, rest) in output(program)?.lines().filter_map(|line| line.split_once(' ')) {
            let new = numbers(rest)?;
            let best = self.0.entry(label.into()).or_insert_with(|| new.clone());
            best.iter_mut().zip(new).for_each(|(best, new)| *best = best.min(new));
        }
        Ok(())
    }

    fn quantile(&self, label: &str, share: f64) -> f64 {
        let mut times = self.0.get(label).cloned().unwrap_or_default();
        times.sort_by(f64::total_cmp);
        times.get((share * times.len().saturating_sub(1) as f64) as usize).copied().unwrap_or(f64::NAN)
    }

    pub fn median(&self, label: &str) -> f64 {
        self.quantile(label, 0.5)
    }

    fn print(&self, side: &str, error: f64) {
        let [rollout, rows, solve] = ["rollout", "rows", "solve"].map(|label| self.median(label));
        let split = format!("{rollout:8.2} {:6.2} {:6.2}", rows - rollout, solve - rows);
        println!("  {side:<28} {solve:7.2} {:7.2} {split} {error:10.1e}", self.quantile("solve", 1.0));
    }
}

/// Builds our side, and returns the program.
fn build(native: bool) -> Result<PathBuf> {
    let (triple, name) = (host_triple()?, if native { "native" } else { "default" });
    let flags = if native { "-C target-cpu=native" } else { "" };
    output(
        cargo(root())
            .args(["build", "--release", "--package", "dsm-bench", "--target", &triple])
            .env("RUSTFLAGS", flags),
    )?;
    let program = scratch("bench")?.join(name);
    std::fs::copy(root().join(format!("target/{triple}/release/dsm-bench")), &program)?;
    Ok(program)
}

fn compare<M: Model>(name: &str, programs: &[PathBuf; 2]) -> Result<()> {
    let task = Task::record::<M>(name)?;
    let mut full = peer::run::<M>(&task, Sensitivities::Full)?;
    let mut directional = peer::run::<M>(&task, Sensitivities::Directional)?;
    let (mut native, mut default, mut filter) = (Times::default(), Times::default(), Filter::<M, f64>::new());
    for _ in 0..ROUNDS {
        for (ours, program, peer) in
            [(&mut native, &programs[0], &mut full), (&mut default, &programs[1], &mut directional)]
        {
            ours.keep_best(Command::new(program).arg(name).arg(task.calls_file()))?;
            peer.times.keep_best(&mut peer.command)?;
        }
    }
    let errors = task.calls.iter().step_by(CHECK_EVERY).map(|call| {
        let rows = own_rows(&mut filter, &call.x, &call.v);
        row_error(&filter, &call.x, &call.v, &rows)
    });
    let error = errors.fold(0.0, f64::max);

    println!("{name}: {} calls, {} steps of our grid", task.calls.len(), M::GRID.len() - 1);
    println!(
        "  {:<28} {:>7} {:>7} {:>8} {:>6} {:>6} {:>10}",
        "µs a call", "median", "worst", "rollout", "rows", "QP", "row error"
    );
    full.times.print("CasADi full + DAQP", full.row_error);
    directional.times.print("CasADi directional + DAQP", directional.row_error);
    for (target, times) in [("native", &native), ("default target", &default)] {
        times.print(&format!("solve, {target}"), error);
        println!(
            "  {:<28} {:7.2} {:7.2}",
            format!("step, {target}"),
            times.median("step"),
            times.quantile("step", 1.0)
        );
    }
    let ratio = |peer: &PeerResult, ours: &Times| peer.times.median("solve") / ours.median("solve");
    println!(
        "  solve is {:.1} times as fast as the full peer ({:.1} on the default target) and {:.1} times the directional one; step costs {:.2} of solve",
        ratio(&full, &native),
        ratio(&full, &default),
        ratio(&directional, &native),
        native.median("step") / native.median("solve"),
    );
    agreement(&mut filter, &task, &full)
}

/// Shows that the two sides solve the same problem.
fn agreement<M: Model>(filter: &mut Filter<M, f64>, task: &Task, peer: &PeerResult) -> Result<()> {
    fn array<A: Array<f64>>(values: &[f64]) -> A {
        A::from_fn(|i| values[i])
    }
    let gaps = task.calls.iter().zip(&peer.inputs).filter_map(|(call, theirs)| {
        let ours = filter.solve(&array(&call.x), &array(&call.v), &array(&call.kappa), &array(&call.rho)).u;
        Some(ours.as_ref().iter().zip(theirs.as_ref()?).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max))
    });
    let mut gaps: Vec<f64> = gaps.collect();
    gaps.sort_by(f64::total_cmp);
    let typical = gaps.get(gaps.len() * 9 / 10).context("DAQP solved no call")?;
    println!("  DAQP solved {} calls; in nine of ten, its u is within {typical:.1e} of ours\n", gaps.len());
    Ok(())
}

pub fn run(models: &[String]) -> Result<()> {
    let programs = [build(true)?, build(false)?];
    for name in models {
        macro_rules! dispatch {
            ($($stem:ident $model:ident),*) => {
                match name.as_str() {
                    $(stringify!($stem) => compare::<dsm_models::$model>(name, &programs)?,)*
                    other => anyhow::bail!("there is no bundled model `{other}`"),
                }
            };
        }
        dsm_models::for_all!(dispatch);
    }
    Ok(())
}
