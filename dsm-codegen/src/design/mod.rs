//! Everything that is decided at build time. [`passes`] lists the passes in their order.

mod audit;
mod backup;
mod boundary;
mod circles;
mod cost;
mod defaults;
mod dual_mode;
mod exogenous;
mod fault;
mod features;
mod numerics;
mod prediction;
mod rest;
mod scales;
mod slew;
mod stationary;
mod surroundings;
mod terminal;
mod tube;
mod tuning;

pub(crate) use features::landmarks;
pub(crate) use numerics::exponentials::Exponentials;
pub(crate) use numerics::linear::{Matrix, Times, least_eigenvalue, least_relative_eigenvalue};
pub(crate) use numerics::logarithm::rates_of_steps;
pub(crate) use numerics::sampling::{Sampler, between, largest, norm, rough};
pub(crate) use rest::stability::describe_pole;
pub(crate) use rest::system::{Entry, System};
pub use tube::Cost;

use crate::diagnostic::{Diagnostic, round_down};
use crate::graph::{Graph, Id};
use crate::model::{At, Interval, Model, Policy, Problem, Terminal};
use crate::safeguard::Safeguard;
use backup::{Backup, Law};
use fault::Fault;
use nalgebra::Complex;
use prediction::horizon::{self, Loop, Prediction};
pub(crate) use prediction::tipping;
use prediction::{error_margins, grid::Grids, starts::Start};
use rest::jacobian::Linearisable;
use rest::region::{Point, Region};
use rest::scaling::Scaling;
use rest::system::DesignPoint;
use scales::Scales;
use stationary::Stationary;
use terminal::margins::{self, Margin, TerminalSet};
use terminal::prover::Proved;
use tipping::Neighbours;
use tuning::MONITOR_MEMORY;

#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub system: System,
    /// Where K and P are designed.
    pub reference: Vec<f64>,
    /// An admissible reference, and the others that a plant is likely to take at the default params.
    pub start: Vec<f64>,
    pub admissible: Vec<Vec<f64>>,
    /// The references that the build has covered.
    pub covered: Vec<Interval>,
    pub p: Matrix,
    /// The half axes of V ≤ 1.
    pub axes: Matrix,
    pub level: Option<f64>,
    /// Whether V is proved to fall inside that level.
    pub is_proved: bool,
    pub terminal: Vec<Margin>,
    /// For each entry of c, whether its terminal margin rests on samples.
    pub sampled: Vec<bool>,
    /// At the design reference, slowest first.
    pub poles: Vec<Complex<f64>>,
    /// The rate that the filter is tuned by, which in most loops is their fastest pole at any operating point.
    pub bandwidth: f64,
    /// The fastest rate of the closed loop or the plant, over the safe set.
    pub fastest: f64,
    /// The slowest decay of the closed loop.
    decay: f64,
    /// The admissible operating points that were checked, and the starts on the edge of the safe set.
    points: Vec<Point>,
    starts: Vec<Start>,
    pub scaling: Scaling,
    pub scales: Scales,
    pub grids: Grids,
    pub error_margins: error_margins::ErrorMargins,
    pub surroundings: surroundings::Surroundings,
    pub narrow: features::Narrow,
    /// Those that a plan has, if the backup flow can tip.
    pub neighbours: Option<Neighbours>,
    pub tube: tube::Tube,
    pub dual_mode: Option<dual_mode::DualMode>,
    /// The share of its past that the monitor keeps in each step.
    pub memory: f64,
    /// The default for each entry of c(x, v).
    pub tightening: Vec<Id>,
    pub cost: cost::Cost,
    /// The largest share of a margin that one step may spend.
    pub gamma: f64,
    /// Warnings and advice.
    pub notes: Vec<Diagnostic>,
}

/// Chooses the design point, and runs the passes there. The model that it returns has what `given` leaves out.
pub(crate) fn design(graph: Graph, given: &Problem) -> Result<(Model, Design), Vec<Diagnostic>> {
    design_at(graph, given, if let Policy::Lqr { at, .. } = &given.policy { at.as_ref() } else { None })
}

/// The same, at the reference that the model has `chosen`, if it has.
fn design_at(mut graph: Graph, given: &Problem, chosen: Option<&Vec<f64>>) -> Result<(Model, Design), Vec<Diagnostic>> {
    let middle = given.references.iter().map(|symbol| symbol.range.map_or(0.0, |range| range.at(0.5))).collect();
    let rest = Stationary::new(&mut graph, given, chosen.cloned().unwrap_or(middle));
    let (model, mut region) = (&rest.model, Region::new(&mut graph, &rest.model));
    let mut plant = Linearisable::new(&mut graph, &model.dynamics, model.header.name.loc);
    let origin = region.point(rest.reference.clone(), model.defaults.clone());
    let centre = region.centre(model, &origin, true);
    let centre = centre.map_err(|error| audit::all_errors(&mut graph, model, plant.clone(), &origin, error.into()))?;
    if given.slews.inputs != slew::limited(given) {
        let origin = if chosen.is_some() { origin } else { centre.clone() };
        let at = DesignPoint { origin, centre, plant };
        return match slew::remembered(&mut graph, given, &rest, &at) {
            Ok(remembered) => design_at(graph, &remembered, chosen),
            Err(fault) => Err(audit::all_errors(&mut graph, model, at.plant, &at.origin, fault)),
        };
    }
    let is_singular = !model.references.is_empty() && plant.at(&graph, model, &origin).is_err();

    let mut attempt = |region: &Region, origin: &Point, centre: &Point| {
        let at = DesignPoint { origin: origin.clone(), centre: centre.clone(), plant: plant.clone() };
        passes(&mut graph, &rest, region.clone(), &at)
    };
    // The default design reference may be one that the plant never takes. A gain or a level is still meant for it.
    let is_meant = matches!(given.policy, Policy::Lqr { .. })
        || matches!(given.second, Some(At { value: Policy::Lqr { .. }, .. }))
        || matches!(given.terminal, Terminal::Lyapunov { level: Some(_), .. });
    let result = match attempt(&region, if is_meant || origin.is_admissible() { &origin } else { &centre }, &centre) {
        Err(_) if !(is_meant || origin.is_admissible()) => attempt(&region, &origin, &centre),
        Err(_) if chosen.is_none() && !region.has_room(&origin) => attempt(&region, &centre, &centre),
        Err(fault) if chosen.is_none() && is_singular => {
            let elsewhere = region.centre(model, &origin, false).map_err(|error| vec![error])?;
            attempt(&region, &elsewhere, &elsewhere).or(Err(fault))
        }
        result => result,
    };
    model.check_size(&graph).map_err(|error| vec![error])?;
    match result {
        Ok((model, design)) => Ok((model.with_graph(graph), design)),
        Err(fault) => Err(audit::all_errors(&mut graph, model, plant, chosen.map_or(&centre, |_| &origin), fault)),
    }
}

/// No pass changes what another has made. They only add nodes to the `graph`.
fn passes(graph: &mut Graph, rest: &Stationary, region: Region, at: &DesignPoint) -> Result<(Problem, Design), Fault> {
    let (backup, certificate) = backup::certify(graph, rest, region, at)?;
    let scales = scales::measure(graph, backup.basis(&backup.first), &certificate, &backup.likely);
    let set = margins::terminal_set(graph, backup.basis(backup.last()), certificate, &scales.values)?;
    let (backup, set) = backup.into_actual(graph, rest, set);
    let (set, is_proved) = prove(graph, &backup, &scales, set);
    let is_watched = backup.model.settings.without != Some(Safeguard::Features);
    let features = if is_watched { features::all(graph, &backup.model) } else { Vec::new() };
    let whole = backup.model.clone().with_graph(graph.clone());
    let (Prediction { grids, error_margins, rates: fastest, starts, narrow, neighbours }, dual_mode, mut notes) =
        predict(&whole, &backup, &scales, &set, &features)?;

    let Backup { model, first: Law { system, bandwidth, decay, .. }, poles, scaling, gamma, points, .. } = backup;
    let own = |v: &[f64]| v[..model.references.len()].to_vec();
    notes.extend(scales::unresolved(graph, &model, &scales));
    let surroundings = surroundings::design(graph, &model, &starts, (&scaling, &error_margins.states), &mut notes)?;
    let mut tightening = error_margins::tightening(graph, &model, &system, &scales, &error_margins, &mut notes);
    tightening.extend(surroundings.limits.iter().map(|limit| limit.tightening));
    let design = Design {
        terminal: [set.margins, exogenous::warnings(graph, &model, &system, bandwidth)].concat(),
        cost: cost::balance(graph, &model, &scaling, bandwidth),
        reference: own(&at.origin.v),
        start: own(&backup.start),
        admissible: backup.likely.iter().filter(|each| each.p == backup.centre.p).map(|each| own(&each.v)).collect(),
        covered: backup.covered[..model.references.len()].to_vec(),
        p: set.p,
        axes: set.axes,
        level: set.level.map(|(_, level)| level),
        is_proved,
        sampled: set.sampled,
        fastest: largest(fastest),
        memory: 1.0 - (bandwidth * model.settings.period.value / MONITOR_MEMORY[0]).min(MONITOR_MEMORY[1].recip()),
        tube: tube::Tube::default(),
        system,
        poles,
        bandwidth,
        decay,
        points,
        starts,
        scaling,
        scales,
        grids,
        error_margins,
        surroundings,
        tightening,
        narrow,
        neighbours,
        dual_mode,
        gamma,
        notes,
    };
    let design = if model.imperfections.has_tube() { design.with_tube(graph, &model)? } else { design };
    Ok((model, design))
}

/// The first law's loop, with the margins of `set`.
fn first_loop<'a>(
    backup: &'a Backup,
    scales: &'a Scales,
    set: &TerminalSet,
    features: &'a [features::Feature],
) -> Loop<'a> {
    let Backup { first: Law { ref system, rates, decay, .. }, ref points, ref scaling, .. } = *backup;
    let terminal = set.margins.iter().map(|margin| margin.value).collect();
    Loop { system, points, terminal, features, scales, scaling, rates, decay }
}

/// `set` with a level that is proved and leaves the safe set as it is, if there is one. A user's own level falls only where V is found to grow inside it.
fn prove(graph: &mut Graph, backup: &Backup, scales: &Scales, set: TerminalSet) -> (TerminalSet, bool) {
    let (model, Some(prover), Some((_, level))) = (&backup.model, &set.prover, set.level) else { return (set, false) };
    let within = || {
        let is_free = matches!(model.terminal, Terminal::Lyapunov { level: None, .. });
        let ends = is_free
            .then(|| horizon::ends(&model.clone().with_graph(graph.clone()), &first_loop(backup, scales, &set, &[])));
        let left = ends
            .flatten()
            .and_then(|ends| Some(ends[set.margins.iter().position(|margin| margin.name == margins::LEVEL)?]));
        (level - left.unwrap_or(0.0).clamp(0.0, level)).sqrt()
    };
    let Proved { radius, is_proved } = prover.radius(level.sqrt(), within);
    let entries = backup.first.system.entries.len();
    (
        if radius < level.sqrt() { set.lowered(graph, model, entries, round_down(radius * radius, 3)) } else { set },
        is_proved,
    )
}

/// The grid and the error margins over the whole safe set, for both laws, and the notes of all passes so far.
fn predict(
    model: &Model,
    backup: &Backup,
    scales: &Scales,
    set: &TerminalSet,
    features: &[features::Feature],
) -> Result<(Prediction, Option<dual_mode::DualMode>, Vec<Diagnostic>), Diagnostic> {
    let (second, closed) = (&backup.second, first_loop(backup, scales, set, features));
    let settles = set.level.is_some() && second.is_none() && model.free.len() < model.states.len();
    let advice = horizon::judge(model, &closed).filter(|_| settles);
    let mut notes = backup.notes.iter().chain(&set.warning).cloned().chain(advice).collect();
    let first = horizon::predict(model, &closed, &mut notes)?;
    let Some(Law { ref system, rates, decay, .. }) = *second else { return Ok((first, None, notes)) };
    let (dual_mode, terminal) =
        dual_mode::calibrate(model, &Loop { system, rates, decay, ..closed }, &first.error_margins)?;
    Ok((
        Prediction { error_margins: error_margins::ErrorMargins { terminal, ..first.error_margins }, ..first },
        Some(dual_mode),
        notes,
    ))
}

impl Design {
    /// The names of the entries of c(x, v).
    pub fn constraint_names(&self, model: &Model) -> Vec<String> {
        let own = self.system.entries.iter().map(|entry| &entry.name);
        own.chain(model.surroundings.limits.iter().map(|limit| &limit.name)).cloned().collect()
    }

    /// The prestabilizer as the model gives it, before any limit on an input's rate.
    pub fn law<'a>(&'a self, model: &'a Model) -> &'a [Id] {
        if model.slews.inputs.is_empty() { &self.system.pi } else { &model.slews.aims }
    }

    /// With its tube, and only the references that this leaves room for, if there are any.
    fn with_tube(self, graph: &mut Graph, model: &Problem) -> Result<Self, Diagnostic> {
        let channels = tube::Channels::new(graph, model, &self.nominal());
        let (tube, usable) = tube::measure(&model.clone().with_graph(graph.clone()), &self.nominal(), channels)?;
        let admissible: Vec<Vec<f64>> = self.admissible.iter().filter(|v| usable.contains(v)).cloned().collect();
        let terminal = tube.table.backed_off(graph, &self.terminal);
        let neighbours = tube.table.neighbours.clone();
        let Some(first) = admissible.first() else { return Ok(Self { tube, terminal, neighbours, ..self }) };
        let start = if usable.contains(&self.start) { &self.start } else { first }.clone();
        Ok(Self { tube, terminal, neighbours, start, admissible, ..self })
    }

    /// With only those of its references that the finished filter has `accepted`, or else with all of these.
    pub fn starting_at(self, accepted: Vec<Vec<f64>>) -> Self {
        let likely: Vec<Vec<f64>> = self.admissible.iter().filter(|v| accepted.contains(v)).cloned().collect();
        let admissible = if likely.is_empty() { accepted } else { likely };
        Self { start: admissible.first().unwrap_or(&self.start).clone(), admissible, ..self }
    }

    /// The sampled equilibria at the default params, each as x̄ and v.
    pub fn rests<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = (&'a [f64], &'a [f64])> {
        let points = self.points.iter().filter(|point| point.p == model.defaults);
        points.map(|point| (&point.x[..], &point.v[..model.references.len()]))
    }

    fn nominal(&self) -> tube::Nominal<'_> {
        let Self { system, points, starts, scaling, scales, narrow, grids, terminal, p, axes, .. } = self;
        let Self { level, fastest, decay, .. } = *self;
        tube::Nominal {
            system,
            points,
            starts,
            scaling,
            scales,
            narrow,
            neighbours: self.neighbours.as_ref(),
            grids,
            terminal,
            p,
            axes,
            level,
            fastest,
            decay,
        }
    }
}

/// What each declared imperfection costs, and all of them together.
pub(crate) fn costs(model: &Model, design: &Design) -> Vec<Cost> {
    tube::costs(model, &design.nominal(), &design.tube.channels, &design.tube.table)
}
