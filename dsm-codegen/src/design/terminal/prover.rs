//! Sets up the `proof` for a closed loop, and chooses the level that is proved.

use super::ellipsoid::Ellipsoid;
use super::proof::{Domain, Failure, Part, Roots};
use super::schedule::Schedule;
use super::{blocks, drift};
use crate::design::numerics::linear::{self, Matrix};
use crate::design::rest::region::{Point, Window};
use crate::design::rest::scaling::Basis;
use crate::design::rest::system::product;
use crate::graph::{Graph, Id, Kind, Node, Tape};
use crate::model::Interval;

/// The operations for the loop at rest, and for the level set.
const BUDGET_AT_REST: usize = 20_000_000;
const BUDGET: usize = 120_000_000;
/// A larger level than is needed may take this share of that for each try, and has this many.
const LUXURY: usize = 16;
const LARGER_TRIES: usize = 3;
/// A reference that nothing bounds is covered this many scales out. There, f32 can no longer resolve a scale.
const FARTHEST: f64 = 1e7;

/// The radii that are tried: this many times what the sampled rollouts end with, and at least this share of the sampled one.
const NEEDED: [(f64, f64); 2] = [(2.0, 0.03), (1.2, 0.003)];

pub(crate) struct Prover {
    parts: Vec<Part>,
    domain: Domain,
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
        let ((inverse, factor), is_drifting) = (linear::whitening(p)?, |i: usize| !model.drifts.is_empty() && model.free.contains(&i));
        // A set that drifts has the plant where its free states rest, and its centre moves.
        (p == &drift::on_the_spot(model, p)).then_some(())?;
        let centre_rate = drift::centre_rate(graph, basis);
        let flow: Vec<Id> = system.f_pi.iter().zip(&centre_rate).map(|(&own, &centre)| graph.sub(own, centre)).collect();
        let flow = graph.collected(&flow);
        let read: Vec<Vec<usize>> = flow.iter().map(|&rate| graph.variables(&[rate], Kind::State)).collect();
        let first = blocks::components(basis, |i, j| read[i].contains(&j) || p[(i, j)] != 0.0 || schedule.is_some());
        let members = (0..n).map(|part| (0..n).filter(|&i| first[i] == part && !is_drifting(i)).collect::<Vec<usize>>());
        let parts = members.filter(|states| !states.is_empty()).map(|states| {
            let (z, axes) = (graph.vars(Kind::Rate, states.len()), inverse.transpose().select_columns(&states));
            let step = match schedule {
                Some(schedule) => schedule.unwhiten(graph, &z),
                None => product(graph, &axes, &z),
            };
            let x: Vec<Id> = model.x_bar.iter().zip(step).map(|(&rest, step)| graph.add(rest, step)).collect();
            let by_z = |graph: &mut Graph, roots: &[Id]| -> Vec<Id> {
                let roots = graph.substitute(roots, Kind::State, &x);
                (0..z.len()).flat_map(|k| graph.partials(&roots, Kind::Rate, k)).collect()
            };
            let (sides, matrix, rates) = match schedule {
                Some(schedule) => {
                    let whitened = schedule.whiten(graph, &flow);
                    ([(); 2].map(|()| Matrix::identity(n, n)), by_z(graph, &whitened), whitened)
                }
                None => {
                    let own: Vec<Id> = states.iter().map(|&i| flow[i]).collect();
                    let jacobian: Vec<Id> = states.iter().flat_map(|&j| graph.partials(&own, Kind::State, j)).collect();
                    let sides = [factor.transpose(), inverse.transpose()].map(|side| side.select_rows(&states).select_columns(&states));
                    (sides, graph.substitute(&jacobian, Kind::State, &x), own)
                }
            };
            let speed = product(graph, &factor.transpose(), &centre_rate);
            let speeds: Vec<Id> = by_z(graph, &speed).into_iter().filter(|&slope| slope != Id::ZERO).collect();
            let angles = graph.reachable(&rates).into_iter().filter(|&id| matches!(graph.node(id), Node::Atan2(..)));
            let angles: Vec<Id> = angles.filter(|&id| graph.reads(id, &[Kind::State])).collect();
            let at_rest = graph.substitute(&rates, Kind::State, &model.x_bar);
            let (at_rest, angles) = (graph.collected(&at_rest), graph.substitute(&angles, Kind::State, &x));
            let roots = Roots { matrix, at_rest, speeds, angles, caps: ellipsoid.caps(graph, basis, states[0]) };
            Part::new(graph, sides, &roots, |tape: &mut Tape| _ = centre.load(tape), radius)
        });
        let parts = parts.collect();
        let references = model.references.iter().zip(&centre.v).zip(&scaling.references).map(|((symbol, v), scale)| {
            symbol.range.unwrap_or(Interval { low: v - FARTHEST * scale, high: v + FARTHEST * scale })
        });
        let params = model.params.iter().zip(&centre.p).map(|(symbol, &p)| symbol.range.unwrap_or(Interval { low: p, high: p }));
        Some(Self { parts, domain: Domain { references: references.collect(), params: params.collect() } })
    }

    /// Leaves out the references that the filter refuses: those that are not `covered`, or outside the `windows`.
    pub(super) fn restrict(&mut self, covered: &[Interval], windows: &[Window]) {
        for ((own, covered), window) in self.domain.references.iter_mut().zip(covered).zip(windows) {
            own.low = own.low.max(covered.low).max(window.low.unwrap_or(f64::NEG_INFINITY));
            own.high = own.high.min(covered.high).min(window.high.unwrap_or(f64::INFINITY));
        }
    }

    fn prove(&self, radius: f64, mut budget: usize) -> Result<(), Failure> {
        self.parts.iter().try_for_each(|part| part.prove(&self.domain, radius, &mut budget))
    }

    /// A reference and params at which V does not fall even near rest, if one is found. The others are as at `centre`.
    pub(super) fn counterexample(&self, centre: &Point) -> Option<(Vec<f64>, Vec<f64>)> {
        let (Err(Failure::At(values)), mut v, mut p) = (self.prove(0.0, BUDGET_AT_REST), centre.v.clone(), centre.p.clone()) else {
            return None;
        };
        values.into_iter().for_each(|(var, value)| (if var.kind == Kind::Param { &mut p } else { &mut v })[var.index] = value);
        Some((v, p))
    }

    /// A radius that is proved: as near to `most` as is cheap, and enough for the radius that rollouts end `within`.
    pub fn radius(&self, most: f64, within: impl FnOnce() -> f64) -> Option<f64> {
        if self.prove(most, BUDGET / LUXURY).is_ok() {
            return Some(most);
        }
        let within = within();
        let mut needed = NEEDED.map(|(factor, least)| (factor * within).max(least * most).min(most)).to_vec();
        needed.dedup();
        let mut proved = *needed.iter().find(|&&radius| self.prove(radius, BUDGET / needed.len()).is_ok())?;
        let mut unproved = most;
        for _ in 0..if proved < most { LARGER_TRIES } else { 0 } {
            let between = (proved * unproved).sqrt();
            *(if self.prove(between, BUDGET / LUXURY).is_ok() { &mut proved } else { &mut unproved }) = between;
        }
        Some(proved)
    }
}
