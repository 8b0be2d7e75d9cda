//! The closed loop.

use crate::hostile::Adversary;
use crate::world::{Chance, World};
use crate::{Controller, Error, Hostile, Run, SafetyFilter, Sample, Summary};
use dsm_codegen::{Compiled, Instant, Plant, Report, Rows, SAME_TIME, Scenario, Signal};
use dsm_runtime::Status;
use fastrand::Rng;
use std::f64::consts::TAU;

/// The most periods in one run.
pub(crate) const PERIOD_LIMIT: usize = 2_000_000;
/// A state this many scales from its start has diverged, and the run ends.
const DIVERGED: f64 = 1e12;

/// A model's plant with one scenario. Change the public fields freely between runs.
#[derive(Clone, Debug)]
pub struct Simulation {
    pub(crate) report: Report,
    pub(crate) plant: Plant,
    pub(crate) chance: Chance,
    is_watched: bool,
    /// The scenario.
    pub scenario: Scenario,
    /// The seed of the noise and of a hostile controller.
    pub seed: u64,
    /// A controller to use in place of the scenario's nominal one.
    pub hostile: Option<Hostile>,
    /// Whether a start that the filter refuses begins by `recover`.
    pub recovers: bool,
}

impl Simulation {
    /// Prepares the scenario of this name, or else the model's first.
    ///
    /// # Errors
    /// If the model has no such scenario.
    pub fn new(model: &Compiled, scenario: Option<&str>) -> Result<Self, Error> {
        Self::with_params(model, scenario, &[])
    }

    /// The same for a run that begins with these `params` in place of the defaults.
    ///
    /// # Errors
    /// If the model has no such scenario.
    pub fn with_params(model: &Compiled, scenario: Option<&str>, params: &[f64]) -> Result<Self, Error> {
        let all = model.scenarios_with(params);
        let found = all.iter().find(|each| scenario.is_none_or(|name| name == each.name)).cloned();
        let known = all.into_iter().map(|each| each.name).collect();
        let scenario =
            found.ok_or_else(|| Error::UnknownScenario { name: scenario.unwrap_or_default().into(), known })?;
        let (report, plant, is_watched) = (model.report(), model.plant(), model.is_imperfect());
        Ok(Self {
            report,
            plant,
            chance: Chance::Stated,
            is_watched,
            scenario,
            seed: 0,
            hostile: None,
            recovers: false,
        })
    }

    /// Resets the controller. Returns the first reference, and whether the start is in the safe set.
    fn begin(&mut self, controller: &mut Controller<'_>, p: &[f64]) -> Result<(Vec<f64>, bool), Error> {
        let points = self.scenario.points_at(0.0, self.report.period);
        self.plant.margins.set_points(&points);
        let Scenario { start, reference, .. } = &self.scenario;
        let mut v = reference.clone().unwrap_or_else(|| self.report.design_reference.clone());
        let is_governor = matches!(controller, Controller::Governor(..));
        let Some(filter) = controller.filter() else { return Ok((v, true)) };
        let ([n, m, l, params], report) = (filter.dimensions(), &self.report);
        let same_period = (filter.sample_period() / report.period - 1.0).abs() < SAME_TIME;
        if [n, m, params] != [start.len(), report.inputs.len(), p.len()] || (l != 0 && l != v.len()) || !same_period {
            return Err(Error::WrongFilter);
        } else if is_governor && l == 0 {
            return Err(Error::NoReference);
        }
        // What the model's own params leave no room for is a matter of the start, which then names it.
        let is_default = p.iter().zip(&report.params).all(|(&p, param)| p == param.default);
        match filter.change_params(p, start) {
            Err(cause) if !is_default => return Err(Error::BadParams { time: 0.0, cause }),
            _ => {}
        }
        give_points(filter, &points, &[], (0.0, start))?;
        let refusal = filter.begin(start, reference.as_deref()).err();
        let is_inside = refusal.is_none();
        match refusal {
            Some(_) if self.recovers => filter.begin_anywhere(start).map_err(Error::UnsafeStart)?,
            Some(why) => return Err(Error::UnsafeStart(why)),
            None => {}
        }
        if reference.is_none() || !is_inside {
            v.iter_mut().zip(filter.current_reference()).for_each(|(v, own)| *v = own);
        }
        Ok((v, is_inside))
    }

    /// Runs the scenario from its start.
    ///
    /// # Errors
    /// If the filter is another model's, or refuses the start or the params.
    pub fn run(&mut self, mut controller: Controller<'_>) -> Result<Run, Error> {
        let period = self.report.period;
        let periods = (self.scenario.duration / period).round().max(1.0);
        if periods > PERIOD_LIMIT as f64 {
            return Err(Error::TooLong(periods));
        }
        let mut asked = self.scenario.params.at(Instant::default()).to_vec();
        let (mut v, is_inside) = self.begin(&mut controller, &asked)?;
        let Self { report, plant, chance, is_watched, scenario, seed, hostile, .. } = self;
        let plant = &mut plant.clone();
        let mut p = as_held(&mut controller, report, &asked);
        let mut is_calm = is_inside && matches!(controller, Controller::Filter(_));
        let mut rng = Rng::with_seed(*seed);
        let (first_v, mut u) = (v.clone(), vec![0.0; report.inputs.len()]);
        let mut adversary = hostile.map(|kind| Adversary::new(kind, rng.fork(), plant, u.len()));
        let mut world = World::new(plant, scenario, report.delay, (*chance, *hostile), rng);
        world.set_params(plant, &p);
        if let Some(filter) = controller.filter().filter(|_| scenario.delay > 0.0) {
            let first = filter.prestabilizer_at(&world.x, &v);
            world.send(0.0, clipped(plant, Instant { x: &world.x, u: &first, v: &v, p: &p, t: 0.0 }));
        }
        let judged =
            plant.reads_reference.iter().map(|&reads| !(reads && matches!(controller, Controller::Nominal))).collect();
        let (mut summary, mut samples) = (Summary::new(&report.constraints, judged), Vec::new());
        let mut points = scenario.points_at(0.0, period);
        let mut pushes = scenario.pushes.clone().into_iter().peekable();

        for t in (0..periods as usize).map(|k| k as f64 * period) {
            // An event takes effect at the first sample that is not before it.
            let event_time = t + SAME_TIME * period;
            while let Some((_, push)) = pushes.next_if(|(when, _)| *when <= event_time) {
                world.x.iter_mut().zip(push).for_each(|(x, push)| *x += push);
                is_calm = false;
            }
            if let Some(adversary) = &mut adversary {
                adversary.take_aim(plant, Instant { t, x: &world.x, u: &u, v: &v, p: &p }, &world.unknowns);
            }
            let aim = adversary.as_ref().and_then(|adversary| adversary.aim.as_ref());
            aim.iter().for_each(|aim| summary.worst[aim.limit].was_aimed_at = true);
            let params = scenario.params.at(Instant { t: event_time, ..Instant::default() });
            let has_changed = params != asked;
            if has_changed {
                (asked, p, is_calm) = (params.to_vec(), as_held(&mut controller, report, params), false);
                world.set_params(plant, &p);
            }
            let measured = world.measure(plant, scenario, Instant { t, p: &p, ..Instant::default() }, aim);
            if has_changed {
                let changed = controller.filter().map(|filter| filter.change_params(&p, &measured));
                changed.transpose().map_err(|cause| Error::BadParams { time: t, cause })?;
            }
            let known = std::mem::replace(&mut points, scenario.points_at(t, period));
            if points != known {
                plant.margins.set_points(&points);
                controller.filter().map(|filter| give_points(filter, &points, &known, (t, &measured))).transpose()?;
                is_calm = false;
            }
            let change = has_changed.then_some("params").or((points != known).then_some("points"));

            let seen = Instant { t, x: &measured, u: &u, v: &v, p: &p };
            let target = scenario.target.as_mut().map_or(&first_v[..], |target| target.at(seen)).to_vec();
            let (kappa, rho) = match (&mut adversary, &mut scenario.rate) {
                (Some(adversary), _) => {
                    adversary.update(plant, seen);
                    (adversary.kappa.clone(), adversary.rho.clone())
                }
                (None, Some(rate)) => (scenario.nominal.at(seen).to_vec(), rate.at(seen).to_vec()),
                (None, None) => (
                    scenario.nominal.at(seen).to_vec(),
                    (0..v.len()).map(|k| plant.reference_rate * gap(plant, k, target[k] - v[k])).collect(),
                ),
            };
            let (v_before, clock) = (v.clone(), std::time::Instant::now());
            let (decision, uncertainty_used) = controller.step(&measured, &mut v, &kappa, &rho, period);
            let call = clock.elapsed();
            let rates: Vec<f64> = decision.u.iter().zip(&u).map(|(new, old)| (new - old) / period).collect();
            if !samples.is_empty() {
                [&mut plant.margins, &mut plant.bands].into_iter().for_each(|each| _ = each.set_input_rates(&rates));
            }
            u.clone_from(&decision.u);
            is_calm &= world.is_declared;
            let is_outside = decision.status == Status::Recovering;
            summary.lost = summary.lost.or((is_calm && is_outside).then_some(t));
            let was_inside = samples.last().is_none_or(|last: &Sample| last.decision.status != Status::Recovering);
            summary.excluded = summary.excluded.or(change.filter(|_| was_inside && is_outside).map(|what| (t, what)));

            let (x, v) = (world.x.clone(), v_before);
            let now = Instant { t, x: &x, u: &u, v: &v, p: &p };
            let mut bands = plant.bands.at(now).to_vec();
            if let others @ 1.. = plant.signals.len() - bands.len() / 3 {
                let margins = plant.margins.at(now);
                bands.extend(margins[margins.len() - others..].iter().flat_map(|&margin| [margin, 0.0, f64::INFINITY]));
            }
            world.send(t + scenario.delay, u.clone());
            world.run(plant, scenario, now, period, |t, margins| summary.observe(t, margins));
            let unknowns = world.unknowns.clone();
            samples.push(Sample {
                t,
                x,
                measured,
                unknowns,
                v,
                target,
                kappa,
                rho,
                decision,
                uncertainty_used,
                call,
                bands,
            });
            if !(0..world.x.len()).all(|i| (world.x[i] - scenario.start[i]).abs() < DIVERGED * plant.state_reach[i]) {
                summary.diverged = Some(t + period);
                break;
            }
        }
        summary.tally(&samples);
        let has_target = scenario.target.is_some() && hostile.is_none();
        let mut run = Run {
            has_target,
            angles: plant.angle_states.clone(),
            can_tip: plant.can_tip,
            unknowns: plant.unknowns.clone(),
            is_watched: *is_watched,
            report: report.clone(),
            signals: plant.signals.clone(),
            steered: plant.steered.clone(),
            samples,
            summary,
        };
        run.summary.rise_time = goal(plant, &run, &p).filter(|_| has_target).and_then(|goal| run.rise_time(&goal));
        Ok(run)
    }
}

/// Gives `filter` each set of `points` that differs from those that are `known`, at the time `t`.
pub(crate) fn give_points(
    filter: &mut dyn SafetyFilter,
    points: &[Rows],
    known: &[Rows],
    (t, x): (f64, &[f64]),
) -> Result<(), Error> {
    let mut new = points.iter().enumerate().filter(|&(set, rows)| known.get(set) != Some(rows));
    new.try_for_each(|(set, rows)| filter.change_points(set, &rows.numbers, x, (t - rows.time).max(0.0)))
        .map_err(|cause| Error::BadPoints { time: t, cause })
}

/// The input of `now`, inside the bounds that each input has by itself.
fn clipped(plant: &mut Plant, now: Instant<'_>) -> Vec<f64> {
    let mut u = now.u.to_vec();
    for (signal, &[_, low, high]) in plant.signals.iter().zip(plant.bands.at(now).as_chunks().0) {
        if let &Signal::Input(j) = signal {
            u[j] = u[j].max(low).min(high);
        }
    }
    u
}

/// A `difference` in reference `k`, which for an angle goes the short way.
fn gap(plant: &Plant, k: usize, difference: f64) -> f64 {
    if plant.angle_references.contains(&k) { difference - TAU * (difference / TAU).round() } else { difference }
}

/// The params that a filter is judged by: those that it was given, in its own precision, and the
/// model's own defaults exactly.
fn as_held(controller: &mut Controller<'_>, report: &Report, p: &[f64]) -> Vec<f64> {
    let Some(filter) = controller.filter() else { return p.to_vec() };
    p.iter().zip(&report.params).map(|(&p, param)| if p == param.default { p } else { filter.rounded(p) }).collect()
}

/// The state that a move to a constant target should end at: the target's own if that is
/// admissible, and else wherever the run ended.
fn goal(plant: &mut Plant, run: &Run, p: &[f64]) -> Option<Vec<f64>> {
    let last = run.samples.last().filter(|last| run.samples.iter().all(|sample| sample.target == last.target))?;
    let at_target = Instant { u: &last.decision.u, v: &last.target, p, ..Instant::default() };
    let rest = plant.equilibrium.at(at_target).to_vec();
    let admissible = plant.margins.at(Instant { x: &rest, ..at_target }).iter().all(|&margin| margin >= 0.0);
    Some(if admissible { rest } else { last.x.clone() })
}
