//! `dsm simulate`: the closed loop, on the model's filter, interpreted or compiled.

mod options;

pub use options::Options;

use crate::folder::{Folder, Output};
use crate::loader::{self, Library, NoCargo};
use crate::{Verdict, check};
use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;
use dsm_codegen::{Compiled, Plane, Source, Variant, brief_beside};
use dsm_runtime::Status;
use dsm_sim::{Controller, Curve, Governor, MonteCarlo, Run, Simulation, plot, plot_paths};
use indicatif::{ProgressBar, ProgressStyle};
use options::Approach;
use std::io::{Write, stdout};
use std::sync::Arc;

struct Job {
    options: Options,
    source: Source,
    model: Compiled,
    simulation: Simulation,
    plane: Option<Plane>,
}

pub fn run(options: Options) -> Result<Verdict> {
    let Some((source, model)) = check::load(&options.file) else { return Ok(Verdict::Fail) };
    let mut simulation = Simulation::new(&model, options.scenario.as_deref())?;
    (simulation.seed, simulation.recovers) = (options.seed, options.recover);
    let plane = if let [across, up] = &options.plane[..] { Some(model.plane([across, up])) } else { None };
    let plane = plane.transpose().map_err(|error| anyhow!("--plane: {error}"))?;
    let mut job = Job { options, source, model, simulation, plane };
    if job.options.compare {
        job.compare()
    } else if job.options.runs.is_some() || job.options.replay.is_some() {
        job.monte_carlo()
    } else {
        let library = job.library(job.options.approach)?;
        job.single(library.as_ref(), "")
    }
}

impl Job {
    /// The filter that `approach` needs.
    fn library(&self, approach: Approach) -> Result<Option<Arc<Library>>> {
        let reference = self.simulation.scenario.reference.clone();
        let variant = match approach {
            Approach::Nominal => return Ok(None),
            Approach::Trajectory | Approach::Governor => None,
            Approach::Lyapunov => Some(Variant::Lyapunov),
            Approach::Unaware => Some(Variant::Unaware),
            Approach::Backup => {
                Some(Variant::Backup { reference: reference.unwrap_or_else(|| self.model.report().design_reference) })
            }
        };
        let (_, title) = if variant.is_some() { approach.names() } else { Approach::Trajectory.names() };
        let model = variant.map(|variant| self.source.compile_as(&variant)).transpose();
        let model = model.with_context(|| format!("this model has no {title}"))?;
        let model = model.as_ref().unwrap_or(&self.model);
        if !self.options.compile {
            return Ok(Some(loader::interpret(model, self.options.precision)));
        }
        let spinner = ProgressBar::new_spinner().with_message(format!("compiling the {title}"));
        let (cache, spin) =
            (self.options.out.join(".build"), || spinner.enable_steady_tick(std::time::Duration::from_millis(100)));
        let library = loader::load(model, self.options.precision, &cache, spin);
        spinner.finish_and_clear();
        library.map(Some).map_err(|error| match error.is::<NoCargo>() {
            true => anyhow!("{error:#}, or leave out --compile to interpret the model"),
            false => error,
        })
    }

    fn close_loop(&mut self, approach: Approach, library: Option<&Arc<Library>>) -> Result<Run> {
        let governor = Governor { lambda: self.options.lambda, zeta: self.options.zeta };
        let mut filter = library.map(Library::filter);
        let run = self.simulation.run(match &mut filter {
            None => Controller::Nominal,
            Some(filter) if approach == Approach::Governor => Controller::Governor(filter, governor),
            Some(filter) => Controller::Filter(filter),
        });
        run.map_err(|error| match error {
            dsm_sim::Error::UnsafeStart(_) if !(self.options.recover || self.options.compare) => {
                anyhow!("{error}; --recover begins there if its prediction is finite")
            }
            error => error.into(),
        })
    }

    fn title(&self) -> String {
        let (name, precision) = (self.model.report().name, self.options.precision.rust_type());
        format!("{name}, scenario {}, {precision}", self.simulation.scenario.name)
    }

    /// One run beside the unfiltered one.
    fn single(&mut self, library: Option<&Arc<Library>>, tag: &str) -> Result<Verdict> {
        let approach = self.options.approach;
        let mut runs = vec![(approach, self.close_loop(approach, library)?)];
        if library.is_some() {
            runs.push((Approach::Nominal, self.close_loop(Approach::Nominal, None)?));
        }
        // The time of a call depends on it.
        let back_end = library.map_or("", |library| if library.is_compiled() { ", compiled" } else { ", interpreted" });
        let (run, report) = (&runs[0].1, self.model.report());
        writeln!(stdout(), "{}{back_end}\n\n{}", self.title(), run.summary)?;
        if let Some(last) = run.samples.last() {
            let travel = |i: usize| run.samples.iter().map(|each| (each.x[i] - last.x[i]).abs()).fold(0.0, f64::max);
            let sizes = self.model.plant().state_reach.into_iter().enumerate();
            let sizes = sizes.map(|(i, scale)| {
                let travel = travel(i);
                if travel > 0.0 { travel.min(scale).max(1e-6 * last.x[i].abs()) } else { scale }
            });
            let values = report.states.iter().zip(&last.x).zip(sizes);
            let values = values.map(|((name, &x), size)| format!("{name} = {}", brief_beside(x, size)));
            writeln!(stdout(), "ends at {}", values.collect::<Vec<_>>().join(", "))?;
        }
        for (approach, run) in &runs {
            writeln!(stdout(), "{}: {}", approach.names().1, run.summary.verdict())?;
        }
        if let ([_, (_, alone)], None) = (&runs[..], self.simulation.hostile) {
            run.advice(alone).iter().try_for_each(|advice| writeln!(stdout(), "note: {advice}"))?;
        }
        let own = if approach == Approach::Trajectory { String::new() } else { format!("-{}", approach.names().0) };
        self.save(&runs, tag, &own)?;
        Ok(runs[0].1.summary.holds().into())
    }

    fn compare(&mut self) -> Result<Verdict> {
        writeln!(stdout(), "{}\n\n{:<20} {:>10} {:>9}  limits", self.title(), "approach", "rise time", "fallbacks")?;
        let mut runs = Vec::new();
        let is_imperfect = self.model.is_imperfect();
        for &approach in Approach::value_variants().iter().filter(|&&each| is_imperfect || each != Approach::Unaware) {
            let title = approach.names().1;
            match self.library(approach).and_then(|library| self.close_loop(approach, library.as_ref())) {
                Ok(run) => {
                    let rise = run.summary.rise_time.map_or("none".into(), |time| format!("{time:.3} s"));
                    let (fallbacks, verdict) = (run.summary.count(Status::Fallback), run.summary.verdict());
                    writeln!(stdout(), "{title:<20} {rise:>10} {fallbacks:>9}  {verdict}")?;
                    runs.push((approach, run));
                }
                Err(error) if approach == Approach::Trajectory => return Err(error),
                // Not every model has every rival, and the others are still worth seeing.
                Err(error) => writeln!(stdout(), "{title:<20} cannot run: {}", format!("{error:#}").trim_end())?,
            }
        }
        self.save(&runs, "", "-comparison")?;
        let passes = |(approach, run): &(Approach, Run)| match approach {
            Approach::Nominal | Approach::Unaware => true,
            Approach::Trajectory => run.summary.holds(),
            _ => run.summary.is_safe(),
        };
        Ok(runs.iter().all(passes).into())
    }

    fn monte_carlo(&mut self) -> Result<Verdict> {
        let Options { approach, runs, replay, seed, hostile, .. } = self.options;
        let library = if approach == Approach::Governor { None } else { self.library(approach)? };
        let library =
            library.context("random runs need a filter: --approach trajectory, backup, lyapunov or unaware")?;
        let (set, mut all_safe) = (MonteCarlo { seed, hostile }, true);
        let number = match (replay, runs) {
            (None, Some(runs)) => {
                let bar = ProgressBar::new(runs.into())
                    .with_style(ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {eta} left")?);
                let campaign = set.run(&self.simulation, runs as usize, || library.filter(), || bar.inc(1));
                bar.finish_and_clear();
                let campaign = campaign?;
                let (worst, hostile) = (campaign.worst, if hostile { " --hostile" } else { "" });
                writeln!(
                    stdout(),
                    "{campaign}\nThe worst run follows. To see it again: --seed {seed}{hostile} --replay {worst}\n"
                )?;
                all_safe = campaign.failed() == 0;
                worst
            }
            _ => replay.unwrap_or_default(),
        };
        self.simulation = set.draw(&self.simulation, &mut library.filter(), number)?;
        let verdict = self.single(Some(&library), &format!("-run{number}"))?;
        Ok(if all_safe { verdict } else { Verdict::Fail })
    }

    /// Writes a CSV for each run and one picture of all. The model's own filter gets the plain name.
    fn save(&self, runs: &[(Approach, Run)], tag: &str, picture: &str) -> Result<()> {
        let file = self.options.file.file_stem().unwrap_or_default().to_string_lossy().replace(char::is_control, "_");
        let stem = format!("{file}-{}{tag}", self.simulation.scenario.name);
        let curves: Vec<Curve<'_>> =
            runs.iter().map(|(approach, run)| Curve { label: approach.names().1, run }).collect();
        let mut outputs = vec![Output::new(format!("{stem}{picture}.svg"), plot(&self.title(), &curves)?)];
        if let Some(plane) = &self.plane {
            let paths = plot_paths(&self.title(), &curves, plane, &self.simulation.scenario)?;
            outputs.push(Output::new(format!("{stem}{picture}-paths.svg"), paths));
        }
        for (approach, run) in runs {
            let name =
                if *approach == Approach::Trajectory { stem.clone() } else { format!("{stem}-{}", approach.names().0) };
            let mut table = Vec::new();
            run.write_csv(&mut table)?;
            outputs.push(Output::new(name + ".csv", table));
        }
        Folder::open(&self.options.out)?.write(&outputs)?;
        writeln!(stdout())?;
        Ok(outputs
            .iter()
            .try_for_each(|output| writeln!(stdout(), "wrote {}", self.options.out.join(&output.path).display()))?)
    }
}
