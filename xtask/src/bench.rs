//! `cargo xtask bench`: each model beside the peers, on the states of its task.

use crate::peer::{self, CHECK_EVERY, Peer, Sensitivities};
use crate::shell::{host_triple, numbers, output, root, scratch};
use crate::user_crate::UserCrate;
use anyhow::{Context, Result};
use dsm_cli::Precision;
use dsm_cli::loader::{self, Library};
use dsm_runtime::{Filter, Model};
use dsm_sim::accuracy::{own_rows, row_error};
use dsm_sim::{Compiled, Controller, Sample, Simulation, Source};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

pub const DEFAULT_MODELS: [&str; 6] = [
    "cart_pole",
    "planar_quadrotor",
    "two_link_arm",
    "quadrotor",
    "tests/cases/plants/crane.dsm",
    "tests/cases/fields/reactor.dsm",
];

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
    library: Arc<Library>,
}

impl Task {
    pub fn record(file: PathBuf) -> Result<Self> {
        let model = Source::read(&file)?.compile()?;
        let library = loader::load(&model, Precision::F64, &scratch("bench/cache")?, || ())?;
        let run = Simulation::new(&model, None)?.run(Controller::Filter(&mut library.filter()))?;
        let folder = scratch(&format!("bench/{}", file.file_stem().unwrap_or_default().display()))?;
        let task = Self { model, calls: run.samples, folder, library };
        write_calls(&task.calls_file(), &task.calls)?;
        Ok(task)
    }

    /// Builds the program that times our side, for this processor or for the default target.
    pub fn build(&self, native: bool) -> Result<Command> {
        let (user, host, name) =
            (UserCrate::new("bench/ours", &["bench"])?, host_triple()?, if native { "native" } else { "default" });
        std::fs::write(user.folder.join("src/filter.rs"), self.model.public().rust())?;
        let (timing, model, calls) =
            (root().join("xtask/ours/src/timing.rs"), self.model.report().name, self.calls_file());
        user.set_main(&format!(
            "mod filter;\n#[path = {timing:?}] mod timing;\nfn main() {{ timing::time_file::<filter::{model}Model>({calls:?}).unwrap() }}"
        ))?;
        let mut build = user.cargo(&["build", "--release", "--target", &host, "--target-dir", name]);
        output(build.env("RUSTFLAGS", if native { "-C target-cpu=native" } else { "" }))?;
        std::fs::copy(user.folder.join(format!("{name}/{host}/release/user")), self.folder.join(name))?;
        Ok(Command::new(self.folder.join(name)))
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

    pub fn worst(&self, label: &str) -> f64 {
        self.quantile(label, 1.0)
    }

    fn print(&self, side: &str) {
        let [rollout, rows, solve] = ["rollout", "rows", "solve"].map(|label| self.median(label));
        let split = format!("{rollout:8.2} {:7.2} {:7.2}", rows - rollout, solve - rows);
        println!("  {side:<28} {solve:8.2} {:8.2} {split}", self.worst("solve"));
    }
}

/// Times `task` on every side, with the `others` in the same rounds. Returns the full peer and the directional one.
pub fn compare(task: &Task, rounds: usize, others: &mut [(Command, Times)]) -> Result<[Peer; 2]> {
    let mut peers = [peer::build(task, Sensitivities::Full)?, peer::build(task, Sensitivities::Directional)?];
    let mut ours = [(task.build(true)?, Times::default()), (task.build(false)?, Times::default())];
    for _ in 0..rounds {
        ours.iter_mut().chain(&mut *others).try_for_each(|(program, times)| times.keep_best(program))?;
        peers.iter_mut().try_for_each(|peer| peer.times.keep_best(&mut peer.command))?;
    }

    let (report, [(_, native), (_, default)], [full, directional]) = (task.model.report(), &ours, &peers);
    let steps = [&report.step_grid, &report.grid].map(|nodes| nodes.len() - 1);
    println!("{}: {} calls; {} steps in `step` and {} in `solve`", report.name, task.calls.len(), steps[0], steps[1]);
    println!("  {:<28} {:>8} {:>8} {:>8} {:>7} {:>7}", "µs a call", "median", "worst", "rollout", "rows", "QP");
    full.times.print("CasADi full + DAQP");
    directional.times.print("CasADi directional + DAQP");
    for (target, times) in [("native", native), ("default target", default)] {
        println!("  {:<28} {:8.2} {:8.2}", format!("step, {target}"), times.median("step"), times.worst("step"));
        times.print(&format!("solve, {target}"));
    }
    let ratio = |peer: &Peer, ours: &Times| peer.times.median("solve") / ours.median("step");
    println!(
        "  step is {:.1} times as fast as the full peer ({:.1} on the default target, {:.1} worst against worst) and {:.1} times the directional one",
        ratio(full, native),
        ratio(full, default),
        full.times.worst("solve") / native.worst("step"),
        ratio(directional, native),
    );
    agreement(task, full)?;
    Ok(peers)
}

/// Shows that the two sides solve the same problem.
fn agreement(task: &Task, peer: &Peer) -> Result<()> {
    let mut filter = task.library.filter();
    let gaps = task.calls.iter().zip(&peer.inputs).filter_map(|(call, theirs)| {
        let ours = filter.solve(&call.x, &call.v, &call.kappa, &call.rho).decision.u;
        Some(ours.iter().zip(theirs.as_ref()?).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max))
    });
    let mut gaps: Vec<f64> = gaps.collect();
    gaps.sort_by(f64::total_cmp);
    let typical = gaps.get(gaps.len() * 9 / 10).map_or("none".into(), |gap| format!("{gap:.1e}"));
    println!("  DAQP solved {} calls; in nine of ten, its u is within {typical} of that of `solve`", gaps.len());
    Ok(())
}

/// Shows that neither side is fast for being rough. It needs the model's type, so it is for the bundled ones.
fn accuracy<M: Model>(task: &Task, peer: &Peer) {
    let (mut filter, mut errors) = (Filter::<M, f64>::new(), [0.0_f64; 2]);
    for (call, theirs) in task.calls.iter().zip(&peer.rows).step_by(CHECK_EVERY) {
        let ours = own_rows(&mut filter, &call.x, &call.v);
        errors =
            [(0, &ours), (1, theirs)].map(|(side, rows)| errors[side].max(row_error(&filter, &call.x, &call.v, rows)));
    }
    println!("  row error: {:.1e} in `solve`, {:.1e} in the peer", errors[0], errors[1]);
}

pub fn run(models: &[String], rounds: usize) -> Result<()> {
    for name in models {
        if name == "arm" {
            crate::scale::arm_beside_the_peer()?;
            continue;
        }
        let bundled = Some(root().join(format!("models/{name}.dsm"))).filter(|file| file.exists());
        let file = bundled.or_else(|| [PathBuf::from(name), root().join(name)].into_iter().find(|file| file.exists()));
        let task = Task::record(file.with_context(|| format!("`{name}` is neither a bundled model nor a file"))?)?;
        let [full, _] = compare(&task, rounds, &mut [])?;
        macro_rules! dispatch {
            ($($stem:ident $model:ident),*) => {
                match name.as_str() {
                    $(stringify!($stem) => accuracy::<dsm_models::$model>(&task, &full),)*
                    _ => {}
                }
            };
        }
        dsm_models::for_all!(dispatch);
        println!();
    }
    Ok(())
}
