//! `cargo xtask bench`: each model beside the peers, on the states of its task.

use crate::peer::{self, CHECK_EVERY, PeerResult, Sensitivities};
use crate::shell::{cargo, host_triple, numbers, output, root, scratch};
use anyhow::{Context, Result};
use dsm_runtime::{Array, Filter, Model};
use dsm_sim::accuracy::{own_rows, row_error};
use dsm_sim::{Compiled, Controller, Simulation, Source};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

pub const DEFAULT_MODELS: [&str; 4] = ["cart_pole", "planar_quadrotor", "two_link_arm", "quadrotor"];

pub struct Call {
    pub x: Vec<f64>,
    pub v: Vec<f64>,
    pub kappa: Vec<f64>,
    pub rho: Vec<f64>,
}

/// The calls of a model's first scenario.
pub struct Task {
    pub model: Compiled,
    pub calls: Vec<Call>,
    pub folder: PathBuf,
}

impl Task {
    fn record<M: Model>(name: &str) -> Result<Self> {
        let model = Source::read(root().join(format!("models/{name}.dsm")))?.compile()?;
        let run = Simulation::new(&model, None)?.run(Controller::Filter(&mut Filter::<M, f64>::new()))?;
        let calls = run.samples.into_iter().map(|sample| Call {
            x: sample.x,
            v: sample.v,
            kappa: sample.kappa,
            rho: sample.rho,
        });
        let task = Self { model, calls: calls.collect(), folder: scratch(&format!("bench/{name}"))? };
        let line = |call: &Call| {
            [&call.x, &call.v, &call.kappa, &call.rho]
                .into_iter()
                .flatten()
                .map(f64::to_string)
                .collect::<Vec<_>>()
                .join(" ")
                + "\n"
        };
        std::fs::write(task.calls_file(), task.calls.iter().map(line).collect::<String>())?;
        Ok(task)
    }

    pub fn calls_file(&self) -> PathBuf {
        self.folder.join("calls.txt")
    }
}

/// The median and the worst call by label, in microseconds.
pub struct Times(BTreeMap<String, Vec<f64>>);

impl Times {
    pub fn parse(printed: &str) -> Result<Self> {
        let lines = printed.lines().filter_map(|line| line.split_once(' '));
        Ok(Self(lines.map(|(label, rest)| Ok((label.into(), numbers(rest)?))).collect::<Result<_>>()?))
    }

    fn figure(&self, label: &str, index: usize) -> f64 {
        self.0.get(label).and_then(|figures| figures.get(index)).copied().unwrap_or(f64::NAN)
    }

    pub fn median(&self, label: &str) -> f64 {
        self.figure(label, 0)
    }

    fn print(&self, side: &str, error: f64) {
        let [rollout, rows, solve] = ["rollout", "rows", "solve"].map(|label| self.median(label));
        let split = format!("{rollout:8.2} {:6.2} {:6.2}", rows - rollout, solve - rows);
        println!("  {side:<28} {solve:7.2} {:7.2} {split} {error:10.1e}", self.figure("solve", 1));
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
    let (full, directional) =
        (peer::run::<M>(&task, Sensitivities::Full)?, peer::run::<M>(&task, Sensitivities::Directional)?);
    let [native, default] = programs
        .each_ref()
        .map(|program| Times::parse(&output(Command::new(program).arg(name).arg(task.calls_file()))?));
    let (native, default, mut filter) = (native?, default?, Filter::<M, f64>::new());
    let errors = task.calls.iter().step_by(CHECK_EVERY).map(|call| {
        let rows = own_rows(&mut filter, &call.x, &call.v);
        row_error(&filter, &call.x, &call.v, M::alpha(0, 1.0), &rows)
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
        println!("  {:<28} {:7.2} {:7.2}", format!("step, {target}"), times.median("step"), times.figure("step", 1));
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
