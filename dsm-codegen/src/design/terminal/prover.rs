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
use crate::model::Interval;

/// The operations for the loop at rest, and for the level set.
const BUDGET_AT_REST: usize = 20_000_000;
const BUDGET: usize = 60_000_000;
/// A larger level than is needed may take this share of that for each try, and has this many.
const LUXURY: usize = 8;
const LARGER_TRIES: usize = 3;
/// A reference that nothing bounds is covered this many scales out. There, f32 can no longer resolve a scale.
const FARTHEST: f64 = 1e7;

/// The radii that are tried: this many times what the sampled rollouts end with, and at least this share of the sampled one.
const NEEDED: [(f64, f64); 2] = [(2.0, 0.03), (1.2, 0.003)];

/// A shell starts at half the radius, or at a quarter, and so on this many times.
const INNER_RADII: i32 = 8;
/// With more states, none would end within the budget.
const SHELL_STATES: usize = 8;
/// The level stays this far inside a state at which V was found not to fall, which may happen this many times.
const INSIDE: f64 = 0.8;
const ESCAPES: usize = 6;

/// A radius, and whether V is proved to fall inside it.
pub(crate) struct Proved {
    pub radius: f64,
    pub is_proved: bool,
}

pub(crate) struct Prover {
    parts: Vec<(Definite, Option<Shell>)>,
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
            let slopes = centre.load(&mut Tape::new(graph, &roots.matrix)).set(Kind::Rate, &vec![0.0; z.len()]).run().to_vec();
            let slopes = Matrix::from_vec(z.len(), z.len(), slopes).times(&sides[1]);
            let [rates, speed] = [&rates, &speed].map(|roots| graph.substitute(roots, Kind::State, &x));
            let shell = (z.len() <= SHELL_STATES).then(|| Shell::new(graph, [&sides[0], &slopes], [&rates, &speed], &roots.caps));
            (Definite::new(graph, sides, &roots, |tape: &mut Tape| _ = centre.load(tape), radius), shell.flatten())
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

    fn definite(&self, radius: f64, budget: usize) -> Result<(), Failure> {
        let mut budget = Budget(budget);
        self.parts.iter().try_for_each(|(definite, _)| definite.prove(&self.domain, radius, &mut budget))
    }

    fn prove(&self, radius: f64) -> Result<(), Failure> {
        let (mut budgets, domain) = ([BUDGET, BUDGET, 6 * BUDGET].map(Budget), &self.domain);
        let t0 = std::time::Instant::now(); //DBG
        let r = //DBG
        self.parts.iter().try_for_each(|(definite, shell)| {
            let [whole, inside, outside] = &mut budgets;
            let Err(failure) = definite.prove(domain, radius, whole) else { return Ok(()) };
            let Some(shell) = shell else { return Err(failure) };
            let mut inner = (1..=INNER_RADII).map(|k| libm::ldexp(radius, -k));
            let inner = inner.find(|&inner| {
                let mut own = Budget(inside.0 / 4);
                let is_proved = definite.prove(domain, inner, &mut own).is_ok();
                inside.0 -= inside.0 / 4 - own.0;
                is_proved
            });
            if std::env::var("DBG").is_ok() { eprintln!("  inner {:?}", inner.map(|r| r*r)); } //DBG
            shell.prove(domain, [inner.ok_or(failure)?, radius], outside)
        })
        ; if std::env::var("DBG").is_ok() { eprintln!("prove level {:e} {:?} left {:?} {:?}", radius*radius, r.as_ref().map_err(|e| match e { Failure::Indefinite(v) => format!("at {:?}", v.iter().map(|x| x.1).collect::<Vec<_>>()), Failure::Escape(r) => format!("escape {}", r*r), _ => "budget".into() }), budgets.map(|b| b.0/1000000), t0.elapsed()); } r //DBG
    }

    /// A reference and params at which V does not fall even near rest, if one is found. The others are as at `centre`.
    pub(super) fn counterexample(&self, centre: &Point) -> Option<(Vec<f64>, Vec<f64>)> {
        let (Err(Failure::Indefinite(values)), mut v, mut p) = (self.definite(0.0, BUDGET_AT_REST), centre.v.clone(), centre.p.clone()) else {
            return None;
        };
        values.into_iter().for_each(|(var, value)| (if var.kind == Kind::Param { &mut p } else { &mut v })[var.index] = value);
        Some((v, p))
    }

    /// A radius as near to `most` as is cheap to prove, and enough for the radius that rollouts end `within`.
    pub fn radius(&self, mut most: f64, within: impl FnOnce() -> f64) -> Proved {
        if self.definite(most, BUDGET / LUXURY).is_ok() {
            return Proved { radius: most, is_proved: true };
        }
        let (within, mut tried, mut escapes) = (within(), f64::INFINITY, 0..ESCAPES);
        let mut proved = loop {
            let mut needed = NEEDED.iter().map(|&(factor, least)| (factor * within).max(least * most).min(most));
            let Some(radius) = needed.find(|&radius| radius < tried) else { return Proved { radius: most, is_proved: false } };
            match self.prove(radius) {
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
