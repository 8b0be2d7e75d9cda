//! Sets up the proof for a closed loop, and chooses the level that is proved.
//!
//! Each part of the loop that no other acts on has its own proof: `definite` near rest, and where that ends, `shell`.

use super::cover::{Budget, Domain, Failure};
use super::definite::{Definite, Roots};
use super::ellipsoid::Ellipsoid;
use super::schedule::Schedule;
use super::shell::Shell;
use super::{blocks, drift};
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::rest::region::{Point, Window};
use crate::design::rest::scaling::Basis;
use crate::design::rest::system::product;
use crate::graph::{Graph, Id, Kind, Node, Tape};
use crate::model::{Interval, Problem, Table};
use std::collections::HashMap;

/// The operations for the loop at rest, and for the level set.
const BUDGET_AT_REST: usize = 60_000_000;
const BUDGET: usize = 200_000_000;
/// A larger level than is needed may take this share of that for each try, and has this many.
const LUXURY: usize = 24;
const LARGER_TRIES: usize = 3;
/// A reference that nothing bounds is covered this many scales out. There, f32 can no longer resolve a scale.
const FARTHEST: f64 = 1e7;

/// The radii that are tried: this many times what the sampled rollouts end with, and at least this share of the sampled one.
const NEEDED: [(f64, f64); 2] = [(2.0, 0.03), (1.2, 0.003)];

/// A shell starts at the largest of these shares of the radius that is not this many times as dear as the one before.
const INNER_RADII: [f64; 8] = [1e-5, 2e-4, 2e-3, 0.016, 0.06, 0.12, 0.25, 0.5];
const DEARER: usize = 3;
/// With more states, none would end within the budget.
const SHELL_STATES: usize = 8;
/// It has this many budgets.
const SHELL_BUDGETS: usize = 5;
/// The level stays this far inside a state at which V was found not to fall, which may happen this many times.
const INSIDE: f64 = 0.8;
const ESCAPES: usize = 8;

/// The share of its range by which a table is cut off beyond that.
const BEYOND: f64 = 1e-3;

/// A radius, and whether V is proved to fall inside it.
pub(crate) struct Proved {
    pub radius: f64,
    pub is_proved: bool,
}

pub(crate) struct Prover {
    parts: Vec<(Definite, Option<Shell>)>,
    domain: Domain,
}

/// `roots`, with each table that has flat ends cut off just beyond its extreme values. That changes no value, since a
/// table does not overshoot, but the ranges of its pieces would add up.
fn with_bounded_tables(graph: &mut Graph, model: &Problem, roots: &[Id]) -> Vec<Id> {
    let is_flat = |ys: &[f64]| ys[0] == ys[1] && ys[ys.len() - 1] == ys[ys.len() - 2];
    let bounded = model.provenance.tables.iter().filter_map(|Table { value, ys, .. }| {
        let ys = ys.iter().map(|&y| graph.value(y)).collect::<Option<Vec<f64>>>().filter(|ys| is_flat(ys))?;
        let [low, high] = [f64::min, f64::max].map(|extreme| ys.iter().copied().fold(ys[0], extreme));
        let [low, high] = [low - BEYOND * (high - low), high + BEYOND * (high - low)].map(|end| graph.constant(end));
        let above = graph.max(*value, low);
        Some((*value, graph.min(above, high)))
    });
    let bounded: HashMap<Id, Id> = bounded.collect();
    graph.replace(roots, bounded)
}

impl Prover {
    pub(super) fn new(
        graph: &mut Graph,
        basis: Basis<'_>,
        (p, schedule): (&Matrix, Option<&Schedule>),
        ellipsoid: &Ellipsoid,
        radius: f64,
    ) -> Option<Self> {
        let (Basis { model, system, centre, scaling }, n) = (basis, p.nrows());
        let ((inverse, factor), is_drifting) =
            (linear::whitening(p)?, |i: usize| !model.drifts.is_empty() && model.free.contains(&i));
        // A set that drifts has the plant where its free states rest, and its centre moves.
        (p == &drift::on_the_spot(model, p)).then_some(())?;
        let centre_rate = drift::centre_rate(graph, basis);
        // Each of the others has its rate beside that centre's already.
        let beside = |i: usize| if is_drifting(i) { graph.sub(system.f_pi[i], centre_rate[i]) } else { system.f_pi[i] };
        let flow: Vec<Id> = (0..n).map(beside).collect();
        let (written, flow) = (flow.clone(), with_bounded_tables(graph, model, &flow));
        let flow = graph.collected(&flow);
        let read: Vec<Vec<usize>> = flow.iter().map(|&rate| graph.variables(&[rate], Kind::State)).collect();
        let first = blocks::components(basis, |i, j| read[i].contains(&j) || p[(i, j)] != 0.0 || schedule.is_some());
        let members =
            (0..n).map(|part| (0..n).filter(|&i| first[i] == part && !is_drifting(i)).collect::<Vec<usize>>());
        let parts = members.filter(|states| !states.is_empty()).map(|states| {
            let (z, axes) = (graph.vars(Kind::Rate, states.len()), inverse.transpose().select_columns(&states));
            let step = match schedule {
                Some(schedule) => schedule.unwhiten(graph, &z),
                None => product(graph, &axes, &z),
            };
            let x: Vec<Id> = model.x_bar.iter().zip(&step).map(|(&rest, &step)| graph.add(rest, step)).collect();
            let by_state = |graph: &mut Graph, roots: &[Id]| graph.secants(roots, &model.x_bar, &step);
            let by_z = |graph: &mut Graph, roots: &[Id]| -> Vec<Id> {
                let (columns, mut all) = (by_state(graph, roots), Vec::new());
                for along in (0..z.len()).map(|k| graph.partials(&step, Kind::Rate, k)).collect::<Vec<_>>() {
                    let row = |i: usize| columns.iter().map(|column| column[i]).collect::<Vec<Id>>();
                    all.extend((0..roots.len()).map(|i| graph.dot(&row(i), &along)));
                }
                all
            };
            let (sides, matrix, rates) = match schedule {
                Some(schedule) => {
                    let whitened = schedule.whiten(graph, &flow);
                    ([(); 2].map(|()| Matrix::identity(n, n)), by_z(graph, &whitened), whitened)
                }
                None => {
                    let own: Vec<Id> = states.iter().map(|&i| flow[i]).collect();
                    let columns = by_state(graph, &own);
                    let sides = [factor.transpose(), inverse.transpose()]
                        .map(|side| side.select_rows(&states).select_columns(&states));
                    (sides, states.iter().flat_map(|&j| columns[j].clone()).collect(), own)
                }
            };
            let speed = product(graph, &(factor.transpose() / ellipsoid.spread), &centre_rate);
            let speeds: Vec<Id> = by_z(graph, &speed).into_iter().filter(|&slope| slope != Id::ZERO).collect();
            let angles = graph.reachable(&rates).into_iter().filter(|&id| matches!(graph.node(id), Node::Atan2(..)));
            let angles: Vec<Id> = angles.filter(|&id| graph.reads(id, &[Kind::State])).collect();
            let at_rest = match schedule {
                Some(schedule) => schedule.whiten(graph, &written),
                None => states.iter().map(|&i| written[i]).collect(),
            };
            let at_rest = graph.substitute(&at_rest, Kind::State, &model.x_bar);
            let anywhere = graph.on_the_way(Id::ZERO, &model.x_bar, &step);
            let angles = graph.substitute(&angles, Kind::State, &anywhere);
            let [matrix, at_rest] = [matrix, at_rest].map(|roots| graph.standardised(&roots));
            let at_rest = graph.collected(&at_rest);
            let roots = Roots { matrix, at_rest, speeds, angles, caps: ellipsoid.caps(graph, basis, states[0]) };
            let slopes =
                centre.load(&mut Tape::new(graph, &roots.matrix)).set(Kind::Rate, &vec![0.0; z.len()]).run().to_vec();
            let slopes = Matrix::from_vec(z.len(), z.len(), slopes).times(&sides[1]);
            let increments = graph.increments(&rates, &model.x_bar, &step);
            let changes: Vec<Id> = rates.iter().map(|&rate| increments.change(rate)).collect();
            let rates: Vec<Id> = graph
                .standardised(&changes)
                .into_iter()
                .zip(&roots.at_rest)
                .map(|(own, &at_rest)| graph.add(own, at_rest))
                .collect();
            let speed = graph.substitute(&speed, Kind::State, &x);
            let shell = (z.len() <= SHELL_STATES)
                .then(|| Shell::new(graph, [&sides[0], &slopes], [&rates, &speed], &roots.caps));
            (Definite::new(graph, sides, &roots, |tape: &mut Tape| _ = centre.load(tape), radius), shell.flatten())
        });
        let parts = parts.collect();
        let references = model.references.iter().zip(&centre.v).zip(&scaling.references).map(|((symbol, v), scale)| {
            symbol.range.unwrap_or(Interval { low: v - FARTHEST * scale, high: v + FARTHEST * scale })
        });
        let params =
            model.params.iter().zip(&centre.p).map(|(symbol, &p)| symbol.range.unwrap_or(Interval { low: p, high: p }));
        Some(Self { parts, domain: Domain { references: references.collect(), params: params.collect() } })
    }

    /// Leaves out the references that the filter refuses: those that are not `covered`, or outside the `windows`.
    pub(super) fn restrict(&mut self, covered: &[Interval], windows: &[Window]) {
        for ((own, covered), window) in self.domain.references.iter_mut().zip(covered).zip(windows) {
            own.low = own.low.max(covered.low).max(window.low.unwrap_or(f64::NEG_INFINITY));
            own.high = own.high.min(covered.high).min(window.high.unwrap_or(f64::INFINITY));
        }
        for (definite, shell) in &mut self.parts {
            definite.variables.settle(&self.domain);
            shell.iter_mut().for_each(|shell| shell.variables.settle(&self.domain));
        }
    }

    fn definite(&self, radius: f64, budget: usize) -> Result<(), Failure> {
        let mut budget = Budget(budget);
        self.parts.iter().try_for_each(|(definite, _)| definite.prove(&self.domain, radius, &mut budget))
    }

    fn prove(&self, radius: f64, budget: usize) -> Result<(), Failure> {
        let (mut budgets, domain) = ([budget, budget, SHELL_BUDGETS * budget].map(Budget), &self.domain);
        self.parts.iter().try_for_each(|(definite, shell)| {
            let [whole, inside, outside] = &mut budgets;
            let Err(failure) = definite.prove(domain, radius, whole) else { return Ok(()) };
            let Some(shell) = shell else { return Err(failure) };
            let mut inner = None;
            for radius in INNER_RADII.map(|share| share * radius) {
                // A larger one is worth no more than a few times what the last has cost.
                let allowed =
                    inner.map_or(inside.0, |(_, cost): (f64, usize)| (DEARER * cost + budget / LUXURY).min(inside.0));
                let mut own = Budget(allowed);
                let is_proved = definite.prove(domain, radius, &mut own).is_ok();
                inside.0 -= allowed - own.0;
                if !is_proved {
                    break;
                }
                inner = Some((radius, allowed - own.0));
            }
            let inner = inner.map(|(radius, _)| radius);
            shell.prove(domain, [inner.ok_or(failure)?, radius], outside)
        })
    }

    /// A reference and params at which V does not fall even near rest, if one is found. The others are as at `centre`.
    pub(super) fn counterexample(&self, centre: &Point) -> Option<(Vec<f64>, Vec<f64>)> {
        let (Err(Failure::Indefinite(values)), mut v, mut p) =
            (self.definite(0.0, BUDGET_AT_REST), centre.v.clone(), centre.p.clone())
        else {
            return None;
        };
        values
            .into_iter()
            .for_each(|(var, value)| (if var.kind == Kind::Param { &mut p } else { &mut v })[var.index] = value);
        Some((v, p))
    }

    /// A radius as near to `most` as is cheap to prove, and enough for the radius that rollouts end `within`.
    pub fn radius(&self, mut most: f64, within: impl FnOnce() -> f64) -> Proved {
        let mut escapes = 0..ESCAPES;
        loop {
            match self.prove(most, BUDGET / LUXURY) {
                Ok(()) => return Proved { radius: most, is_proved: true },
                Err(Failure::Escape(at)) if escapes.next().is_some() => most = INSIDE * at,
                Err(_) => break,
            }
        }
        let (within, mut tried) = (within(), f64::INFINITY);
        let mut proved = loop {
            let mut needed = NEEDED.iter().map(|&(factor, least)| (factor * within).max(least * most).min(most));
            let Some(radius) = needed.find(|&radius| radius < tried) else {
                return Proved { radius: most, is_proved: false };
            };
            match self.prove(radius, BUDGET) {
                Ok(()) => break radius,
                Err(Failure::Escape(at)) if escapes.next().is_some() => (most, tried) = (INSIDE * at, radius),
                Err(_) => tried = radius,
            }
        };
        for _ in 0..if proved < most { LARGER_TRIES } else { 0 } {
            let between = (proved * most).sqrt();
            *(if self.definite(between, BUDGET / LUXURY).is_ok() { &mut proved } else { &mut most }) = between;
        }
        Proved { radius: proved, is_proved: true }
    }
}
