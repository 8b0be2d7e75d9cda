//! Everything that is decided at build time. [`passes`] lists the passes in their order.

mod audit;
mod boundary;
mod circles;
mod cost;
mod defaults;
mod fault;
mod movers;
mod numerics;
mod prediction;
mod relay;
mod rest;
mod scales;
mod stationary;
mod terminal;
mod tube;
mod tuning;

pub(crate) use numerics::linear::{Matrix, least_eigenvalue, least_relative_eigenvalue};
pub(crate) use numerics::sampling::rough;
pub(crate) use rest::stability::describe_pole;
pub(crate) use rest::system::{Entry, System};
pub use tube::Cost;

use crate::diagnostic::Diagnostic;
use crate::graph::{Graph, Id};
use crate::model::{Interval, Model, Policy, Problem};
use fault::Fault;
use nalgebra::Complex;
use numerics::sampling::largest;
use prediction::horizon::{self, Loop, Prediction};
use prediction::{grid::Grid, guards, starts::Start};
use rest::jacobian::Linearisable;
use rest::reach::{self, Reach};
use rest::region::{Point, Region};
use rest::stability::{ClosedLoop, Local};
use rest::system::DesignPoint;
use scales::Scales;
use stationary::Stationary;
use terminal::certificate;
use terminal::margins::{self, Margin};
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
    pub terminal: Vec<Margin>,
    /// For each entry of c, whether its terminal margin rests on samples.
    pub sampled: Vec<bool>,
    /// At the design reference, slowest first.
    pub poles: Vec<Complex<f64>>,
    /// The fastest pole of the closed loop at any operating point.
    pub bandwidth: f64,
    /// The fastest rate of the closed loop or the plant, over the safe set.
    pub fastest: f64,
    /// The slowest decay of the closed loop.
    decay: f64,
    /// The admissible operating points that were checked, and the starts on the edge of the safe set.
    points: Vec<Point>,
    starts: Vec<Start>,
    pub reach: Reach,
    pub scales: Scales,
    pub grid: Grid,
    pub guards: guards::Guards,
    pub tube: tube::Tube,
    pub relay: Option<relay::Relay>,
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
pub(crate) fn design(mut graph: Graph, given: &Problem) -> Result<(Model, Design), Vec<Diagnostic>> {
    let chosen = if let Policy::Lqr { at, .. } = &given.policy { at.as_ref() } else { None };
    let middle = given.references.iter().map(|symbol| symbol.range.map_or(0.0, |range| range.at(0.5))).collect();
    let rest = Stationary::new(&mut graph, given, chosen.cloned().unwrap_or(middle));
    let (model, mut region) = (&rest.model, Region::new(&mut graph, &rest.model));
    let mut plant = Linearisable::new(&mut graph, &model.dynamics, model.header.name.loc);
    let origin = region.point(rest.reference.clone(), model.defaults.clone());
    let centre = region.centre(model, &origin, true);
    let centre = centre.map_err(|error| audit::all_errors(&mut graph, model, plant.clone(), &origin, error.into()))?;
    let is_singular = !model.references.is_empty() && plant.at(&graph, model, &origin).is_err();

    let mut attempt = |region: &Region, origin: &Point, centre: &Point| {
        let at = DesignPoint { origin: origin.clone(), centre: centre.clone(), plant: plant.clone() };
        passes(&mut graph, &rest, region.clone(), &at)
    };
    let result = match attempt(&region, &origin, &centre) {
        // The default design reference may be one that the plant never takes.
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
    // 1. Close the loop, and check it at the design point.
    let (system, second_model) = (System::close(graph, &rest.model, at)?, relay::under_second_law(&rest.model));
    let second_system = second_model.as_ref().map(|model| System::close(graph, model, at)).transpose()?;
    let first = ClosedLoop::new(graph, &rest.model, &system, at)?;
    let poles = movers::own_poles(&rest.model, &first.origin);
    let model = defaults::with_horizon(&rest.model, &poles)?;

    // 2. Find the natural sizes. A centre that was found without them is found again.
    let reach = reach::measure(graph, &model, &system, &first.origin, &at.centre)?;
    let mut region = region.calibrated(&at.centre, &reach.references);
    let centre = region.centre(&model, &at.origin, true)?;

    // 3. Check every operating point, and settle P and the level for the law that acts last.
    let second = second_model.as_ref().zip(second_system.as_ref());
    let second = second.map(|(model, system)| ClosedLoop::new(graph, model, system, at)).transpose()?;
    let last = second.as_ref().unwrap_or(&first);
    let certificate = rest.limited(certificate::establish(graph, last, region.clone(), &centre, &reach)?);
    let of_first = second.as_ref().map(|_| first.lineariser.clone().survey(graph, &certificate.points));
    let of_first = of_first.transpose().map_err(|(_, fault)| fault)?;
    let (rates, decay) = speeds(of_first.as_ref().unwrap_or(&certificate.loops), &first.origin, &reach);
    let second = second.as_ref().map(|law| (law.system, speeds(&certificate.loops, &law.origin, &reach)));
    circles::check_angles(graph, &model, &system, &centre, &reach)?;
    circles::check_invariants(graph, &model, &certificate.points, &reach)?;
    let (model, gamma) = defaults::with_alpha(graph, model, &first.origin, &reach, rates[0]);

    // 4. Give each constraint its scale, and write the terminal margins.
    let (points, covered) = (certificate.admissible.clone(), certificate.covered.clone());
    let fits = at.origin.is_admissible() && certificate.windows.iter().all(|each| each.low.or(each.high).is_none());
    let likely = region.likely(&centre, &points);
    let scales = scales::measure(graph, &model, &system, &certificate, &likely, &reach);
    let set = margins::terminal_set(graph, &model, last.system, certificate, &centre, &reach, &scales.values)?;
    let settles = set.level.is_some() && second.is_none() && model.free.len() < model.states.len();
    let mut notes: Vec<_> =
        set.notes.iter().cloned().chain(horizon::judge(&model, decay).filter(|_| settles)).collect();

    // 5. Go from the stationary model to the one that the filter predicts.
    let (system, set) = rest.transfer(graph, system.clone(), set);
    let model = Problem { settings: model.settings, ..rest.actual.clone() };
    let model = labelled(model, [Some(&system), second_system.as_ref()], set.level.map(|(lyapunov, _)| lyapunov));
    let own = |v: &[f64]| v[..model.references.len()].to_vec();
    let reach = Reach { references: own(&reach.references), ..reach };

    // 6. Choose the grid, and measure the guards over the whole safe set.
    let (whole, terminal) =
        (model.clone().with_graph(graph.clone()), set.margins.iter().map(|each| each.value).collect());
    let closed = Loop { system: &system, points: &points, terminal, scales: &scales, reach: &reach, rates, decay };
    let Prediction { grid, guards, rates: fastest, starts } = horizon::predict(&whole, &closed, &mut notes)?;
    let relay = second
        .map(|(system, (rates, decay))| relay::rehearse(&whole, &Loop { system, rates, decay, ..closed }, &guards));
    let (relay, terminal) = relay.transpose()?.unzip();
    let guards = guards::Guards { terminal: terminal.unwrap_or(guards.terminal), ..guards };

    // 7. Leave room beside the guards, and weigh the QP's unknowns.
    let design = Design {
        terminal: [set.margins, movers::warnings(graph, &model, &system, rates[0])].concat(),
        tightening: guards::tightening(graph, &model, &system, &scales, &guards, &mut notes),
        cost: cost::balance(&model, &reach, rates[0]),
        reference: own(&at.origin.v),
        start: own(if fits { &at.origin.v } else { &centre.v }),
        admissible: likely.iter().filter(|point| point.p == centre.p).map(|point| own(&point.v)).collect(),
        covered: covered[..model.references.len()].to_vec(),
        p: set.p,
        axes: set.axes,
        level: set.level.map(|(_, level)| level),
        sampled: set.sampled,
        bandwidth: rates[0],
        fastest: largest(fastest),
        memory: 1.0 - (rates[0] * model.settings.period.value / MONITOR_MEMORY[0]).min(MONITOR_MEMORY[1].recip()),
        tube: tube::Tube::default(),
        system,
        poles,
        decay,
        points,
        starts,
        reach,
        scales,
        grid,
        guards,
        relay,
        gamma,
        notes,
    };

    // 8. Measure how far an imperfect plant strays from its prediction.
    Ok((model, if whole.imperfections.has_tube() { design.with_tube(&whole)? } else { design }))
}

/// The fastest poles of the closed `loops` and of their plants, and the slowest decay at the `origin`.
fn speeds(loops: &[(usize, Local)], origin: &Local, reach: &Reach) -> ([f64; 2], f64) {
    let fastest = |rate: fn(&Local) -> f64| largest(loops.iter().map(|(_, local)| rate(local)));
    let decay = fastest(|local| -local.poles[0].re).min(-origin.poles[0].re).max(0.0);
    ([fastest(Local::bandwidth).max(reach.bandwidth), fastest(Local::open_bandwidth)], decay)
}

/// `model` with names for V and for the values of its closed loops, which the generated code shows.
fn labelled(mut model: Problem, systems: [Option<&System>; 2], lyapunov: Option<Id>) -> Problem {
    for (&id, label) in systems.into_iter().flatten().flat_map(|system| &system.labels) {
        model.provenance.labels.entry(id).or_insert_with(|| label.clone());
    }
    model.provenance.labels.extend(lyapunov.map(|id| (id, "lyapunov".into())));
    model
}

impl Design {
    /// With its tube, and only the references that this leaves room for, if there are any.
    fn with_tube(self, model: &Model) -> Result<Self, Diagnostic> {
        let (tube, usable) = tube::measure(model, &self.nominal())?;
        let admissible: Vec<Vec<f64>> = self.admissible.iter().filter(|v| usable.contains(v)).cloned().collect();
        let Some(first) = admissible.first() else { return Ok(Self { tube, ..self }) };
        let start = if usable.contains(&self.start) { &self.start } else { first }.clone();
        Ok(Self { tube, start, admissible, ..self })
    }

    fn nominal(&self) -> tube::Nominal<'_> {
        let Self { system, points, starts, reach, scales, grid, terminal, p, axes, .. } = self;
        let Self { level, bandwidth, fastest, decay, .. } = *self;
        tube::Nominal {
            system,
            points,
            starts,
            reach,
            scales,
            grid,
            terminal,
            p,
            axes,
            level,
            bandwidth,
            fastest,
            decay,
        }
    }
}

/// What each declared imperfection costs, and all of them together.
pub(crate) fn costs(model: &Model, design: &Design) -> Vec<Cost> {
    tube::costs(model, &design.nominal(), &design.tube.table)
}
