//! Proves that V falls between two radii, by bounding V̇ itself over boxes.
//!
//! This reaches states at which the matrix of slopes is no longer definite, but its work grows fast with the number of states.
//! The axes of z are those of the fall at the design point, so that V̇ = −Σλᵢzᵢ² + the part that is not linear.

use super::affine::Affine;
use super::cover::{Budget, Domain, Failure, SPARE, Variables, spanning};
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::rest::system::product;
use crate::graph::{Func, Graph, Id, Kind, RangeTape};
use crate::model::Interval;
use std::collections::VecDeque;

/// No axis counts as slower than this share of the fastest when a box is halved.
const SLOWEST: f64 = 1e-6;
/// A variable is halved where its range makes more than this share of the bound's excess.
const BLAME: f64 = 0.3;

pub(super) struct Shell {
    /// V̇/2, plus √V times the speed of a centre that drifts.
    growth: RangeTape,
    pub variables: Variables,
    /// √λ for each axis.
    weights: Vec<f64>,
}

/// The range of each entry of z, and of each variable that is read.
#[derive(Clone)]
struct Cell {
    z: Vec<Interval>,
    variables: Vec<Interval>,
}

fn middles(ranges: &[Interval]) -> Vec<Interval> {
    ranges.iter().map(|range| Interval { low: range.at(0.5), high: range.at(0.5) }).collect()
}

impl Cell {
    /// The work of one operation on its forms.
    fn cost(&self) -> usize {
        self.z.len() + self.variables.len() + 20
    }

    /// The least and the greatest √V.
    fn radii(&self) -> [f64; 2] {
        let ends = |z: &Interval| [z.low.max(-z.high).max(0.0), z.high.max(-z.low)];
        [0, 1].map(|end| self.z.iter().map(|z| ends(z)[end].powi(2)).sum::<f64>().sqrt())
    }
}

impl Shell {
    /// The `rates` and the centre's `speed` read z as the `Rate` variables. `left` takes the rates to z, and at the
    /// design point they have the `slopes` in z.
    pub fn new(
        graph: &mut Graph,
        [left, slopes]: [&Matrix; 2],
        [rates, speed]: [&[Id]; 2],
        caps: &[Id],
    ) -> Option<Self> {
        let (n, linear) = (left.nrows(), left.times(slopes));
        let axes = linear::principal_axes(&(&linear + linear.transpose()))?;
        let own = axes.transpose().times(&linear).times(&axes).diagonal();
        let z = graph.vars(Kind::Rate, n);
        let turned = product(graph, &axes, &z);
        let [rates, speed] = [rates, speed].map(|roots| graph.substitute(roots, Kind::Rate, &turned));
        let tangents = product(graph, &slopes.times(&axes), &z);
        let rests: Vec<Id> = rates.iter().zip(tangents).map(|(&rate, tangent)| graph.sub(rate, tangent)).collect();
        let (rests, pulls) = (graph.collected(&rests), product(graph, &left.transpose().times(&axes), &z));
        let squares = z.iter().zip(&own).map(|(&z, &rate)| {
            let square = graph.mul(z, z);
            graph.scale(rate + SPARE * rate.abs(), square)
        });
        let mut terms: Vec<Id> = squares.collect();
        let [length, speed] =
            [&z, &speed].map(|vector| match vector.iter().filter(|&&id| id != Id::ZERO).collect::<Vec<_>>()[..] {
                [&only] => graph.apply(Func::Abs, only),
                _ => {
                    let square = graph.dot(vector, vector);
                    let positive = graph.max(square, Id::ZERO);
                    graph.apply(Func::Sqrt, positive)
                }
            });
        terms.extend([graph.dot(&pulls, &rests), graph.mul(length, speed)]);
        let (growth, floor) = (graph.sum(terms), SLOWEST * own.amax());
        let weights = own.iter().map(|rate| rate.abs().max(floor).sqrt()).collect();
        Some(Self {
            growth: RangeTape::new(graph, &[growth]),
            variables: Variables::new(graph, &[growth], caps),
            weights,
        })
    }

    /// Whether a state of the set with this `radius` can lie in `cell`.
    fn is_met(&self, cell: &Cell, domain: &Domain, radius: f64, budget: &mut Budget) -> Result<bool, Failure> {
        budget.spend(self.variables.cost() * cell.cost())?;
        Ok(cell.radii()[0] <= self.variables.capped(domain, &cell.variables, radius))
    }

    /// The most of the growth in `cell`.
    fn growth(&self, cell: &Cell, domain: &Domain, budget: &mut Budget) -> Result<f64, Failure> {
        budget.spend(self.growth.len() * cell.cost())?;
        let forms = self.variables.forms(domain, &cell.variables, [0, cell.z.len()]);
        let growth = self
            .growth
            .run(|var| if var.kind == Kind::Rate { spanning(cell.z[var.index], var.index, 0) } else { forms(var) });
        Ok(growth.first().filter(|growth| Affine::is_finite(growth)).map_or(f64::INFINITY, |growth| growth.range.high))
    }

    /// The variable that is to blame where the `growth` in `cell` is far above that at its `centre`.
    fn culprit(
        &self,
        cell: &Cell,
        [growth, centre]: [f64; 2],
        (domain, radius): (&Domain, f64),
        budget: &mut Budget,
    ) -> Result<Option<usize>, Failure> {
        let (mut culprit, mut least, middles) = (None, 1.0 - BLAME, middles(&cell.variables));
        for (k, &middle) in middles.iter().enumerate() {
            let mut known = cell.clone();
            known.variables[k] = middle;
            // Halving a reference whose middle is not admissible sheds a part of it.
            if !self.is_met(&known, domain, radius, budget)? {
                return Ok(Some(k));
            }
            let left = (self.growth(&known, domain, budget)? - centre) / (growth - centre);
            (culprit, least) = if left < least { (Some(k), left) } else { (culprit, least) };
        }
        Ok(culprit)
    }

    /// Shows that V falls where √V lies between `inner` and `outer`.
    pub fn prove(&self, domain: &Domain, [inner, outer]: [f64; 2], budget: &mut Budget) -> Result<(), Failure> {
        let (n, whole, outer) =
            (self.weights.len(), self.variables.whole(domain), self.variables.largest(domain, outer));
        let mut open =
            VecDeque::from([Cell { z: vec![Interval { low: -outer, high: outer }; n], variables: whole.clone() }]);
        while let Some(cell) = open.pop_front() {
            let [least, most] = cell.radii();
            if most <= inner || least > outer {
                continue;
            }
            let width = |range: &Interval| range.high - range.low;
            let widest =
                |count: usize, size: &dyn Fn(usize) -> f64| (0..count).max_by(|&a, &b| size(a).total_cmp(&size(b)));
            // V̇ is zero at rest, so no bound can help a cell that touches it.
            let mut variable = None;
            if least > 0.0 {
                let growth =
                    if self.is_met(&cell, domain, outer, budget)? { self.growth(&cell, domain, budget)? } else { -1.0 };
                if growth < 0.0 {
                    continue;
                }
                let centre = Cell { z: middles(&cell.z), variables: middles(&cell.variables) };
                let (radius, at_centre) = (centre.radii()[0], self.growth(&centre, domain, budget)?);
                if at_centre >= 0.0 && radius > inner && self.is_met(&centre, domain, outer, budget)? {
                    return Err(Failure::Escape(radius));
                }
                variable = self.culprit(&cell, [growth, at_centre], (domain, outer), budget)?;
                // Where no one range is to blame for a bound that tells nothing, they take turns.
                if variable.is_none() && !growth.is_finite() {
                    let of_z = cell.z.iter().map(width).fold(0.0, f64::max) / (2.0 * outer);
                    let share = |k: usize| width(&cell.variables[k]) / width(&whole[k]);
                    variable = widest(whole.len(), &share).filter(|&k| share(k) > of_z);
                }
            }
            budget.spend(20 * n)?;
            let axis = widest(n, &|k| width(&cell.z[k]) * self.weights[k]).unwrap_or(0);
            open.extend([[0.0, 0.5], [0.5, 1.0]].map(|[from, to]| {
                let mut half = cell.clone();
                let range = variable.map_or(&mut half.z[axis], |k| &mut half.variables[k]);
                *range = Interval { low: range.at(from), high: range.at(to) };
                half
            }));
        }
        Ok(())
    }
}
