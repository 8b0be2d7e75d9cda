//! What each constraint looks like where it binds.

use super::numerics::sampling::{Sampler, largest, norm};
use super::rest::region::Point;
use super::rest::scaling::Scaling;
use crate::graph::{Graph, Id, Kind, Tape};

/// The searches for each constraint, and the Newton steps of each.
const SEARCHES: usize = 4;
const STEPS: usize = 60;
/// A search starts this many scales from rest, where a limit on a square is no longer flat.
const SCATTER: f64 = 0.3;
/// A step that does not come nearer is halved, this many times.
const HALVINGS: i32 = 20;
/// It has arrived when the next step would be this many scales.
const ARRIVED: f64 = 1e-7;
/// The depth is looked for at this many lengths, each this share of the last.
const SOUNDINGS: usize = 48;
const SHORTER: f64 = 0.75;

/// A function of the state and the reference, with its gradient in scales.
pub(crate) struct Slopes {
    tape: Tape,
    /// The scale of each state, then of each reference.
    scaling: Vec<f64>,
    /// The places in that list of the variables that it reads.
    read: Vec<usize>,
    n: usize,
}

/// A constraint at its limit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Boundary {
    /// The length of its gradient, in scales.
    pub steepness: f64,
    /// How far past the limit a move of one scale can take it.
    pub depth: f64,
    /// Σ|∂c/∂xᵢ|·|xᵢ|, which its rounding goes with.
    pub magnitude: f64,
}

impl Slopes {
    pub fn new(graph: &mut Graph, root: Id, scaling: &Scaling) -> Self {
        let (n, mut roots, mut read) = (scaling.states.len(), vec![root], Vec::new());
        for (kind, first) in [(Kind::State, 0), (Kind::Reference, n)] {
            for index in graph.variables(&[root], kind) {
                roots.extend(graph.partials(&[root], kind, index));
                read.push(first + index);
            }
        }
        Self { tape: Tape::new(graph, &roots), scaling: [&scaling.states[..], &scaling.references].concat(), read, n }
    }

    /// The value and the gradient at `at`, the state followed by the reference.
    pub fn at(&mut self, p: &[f64], at: &[f64]) -> (f64, Vec<f64>) {
        let values = self.tape.set(Kind::Param, p).set(Kind::State, at).set(Kind::Reference, &at[self.n..]).run();
        (values[0], self.read.iter().zip(&values[1..]).map(|(&i, slope)| slope * self.scaling[i]).collect())
    }

    pub fn magnitude(&mut self, p: &[f64], at: &[f64]) -> f64 {
        let gradient = self.at(p, at).1;
        let terms = self.read.iter().zip(gradient).map(|(&i, slope)| (slope * at[i] / self.scaling[i]).abs());
        terms.filter(|term| term.is_finite()).sum()
    }

    fn moved(&self, from: &[f64], gradient: &[f64], length: f64) -> Vec<f64> {
        let (mut to, steepness) = (from.to_vec(), norm(gradient));
        self.read.iter().zip(gradient).for_each(|(&i, slope)| to[i] -= length * slope / steepness * self.scaling[i]);
        to
    }

    /// Whether Newton's method from `at` finds a zero, and not only a least size.
    pub fn has_zero(&mut self, p: &[f64], at: Vec<f64>) -> bool {
        let nearest = self.approach(p, at);
        let (value, gradient) = self.at(p, &nearest);
        value.abs() <= ARRIVED * norm(&gradient)
    }

    /// Newton's method from `at`, as near to where the function is zero as it comes.
    pub fn approach(&mut self, p: &[f64], mut at: Vec<f64>) -> Vec<f64> {
        for _ in 0..STEPS {
            let (value, gradient) = self.at(p, &at);
            let length = value / norm(&gradient);
            let halvings = if length.is_finite() && length.abs() > ARRIVED { HALVINGS } else { 0 };
            let tries: Vec<Vec<f64>> =
                (0..halvings).map(|k| self.moved(&at, &gradient, libm::ldexp(length, -k))).collect();
            let Some(nearer) = tries.into_iter().find(|next| self.at(p, next).0.abs() < value.abs()) else { break };
            at = nearer;
        }
        at
    }

    /// The same if it arrives, with the gradient there.
    fn descend(&mut self, p: &[f64], at: Vec<f64>) -> Option<(Vec<f64>, Vec<f64>)> {
        let at = self.approach(p, at);
        let (value, gradient) = self.at(p, &at);
        ((value / norm(&gradient)).abs() <= ARRIVED).then_some((at, gradient))
    }

    /// How far below zero a move from `at` takes it. At a corner, as of an `or`, no one gradient leads down, so the move
    /// may turn midway.
    fn depth(&mut self, p: &[f64], at: &[f64], gradient: &[f64]) -> f64 {
        let lengths = std::iter::successors(Some(1.0), |length| Some(length * SHORTER)).take(SOUNDINGS);
        let each = lengths.flat_map(|length| {
            let [midway, straight] = [0.5 * length, length].map(|length| self.moved(at, gradient, length));
            let turn = self.at(p, &midway).1;
            [straight, self.moved(&midway, &turn, 0.5 * length)].map(|beyond| -self.at(p, &beyond).0)
        });
        largest(each.filter(|depth| depth.is_finite()))
    }

    /// The largest of each figure over the points of the limit that searches from `centre` find.
    pub fn boundary(&mut self, centre: &Point) -> Option<Boundary> {
        let (mut sampler, mut found, rest) = (Sampler::new(), None::<Boundary>, [&centre.x[..], &centre.v].concat());
        for _ in 0..SEARCHES {
            let start =
                rest.iter().zip(&self.scaling).map(|(rest, scaling)| rest + SCATTER * scaling * sampler.signed());
            let Some((at, gradient)) = self.descend(&centre.p, start.collect()) else { continue };
            let depth = self.depth(&centre.p, &at, &gradient);
            let known = found.unwrap_or_default();
            found = Some(Boundary {
                steepness: known.steepness.max(norm(&gradient)),
                depth: known.depth.max(depth),
                magnitude: known.magnitude.max(self.magnitude(&centre.p, &at)),
            });
        }
        found
    }
}
