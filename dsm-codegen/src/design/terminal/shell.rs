//! Proves that V falls between two radii, by bounding V̇ itself over boxes.
//!
//! This reaches states at which the Jacobian is no longer definite, but its work grows fast with the number of states.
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
const BLAME: f64 = 0.5;

pub(super) struct Shell {
    /// V̇/2, plus √V times the speed of a centre that drifts.
    growth: RangeTape,
    variables: Variables,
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
    /// The least and the greatest √V.
    fn radii(&self) -> [f64; 2] {
        let ends = |z: &Interval| [z.low.max(-z.high).max(0.0), z.high.max(-z.low)];
        [0, 1].map(|end| self.z.iter().map(|z| ends(z)[end].powi(2)).sum::<f64>().sqrt())
    }
}

impl Shell {
    /// The `rates` and the centre's `speed` read z as the `Rate` variables. `left` takes the rates to z, and at the
    /// design point they have the `slopes` in z.
    pub fn new(graph: &mut Graph, [left, slopes]: [&Matrix; 2], [rates, speed]: [&[Id]; 2], caps: &[Id]) -> Option<Self> {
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
        let [length, speed] = [&z, &speed].map(|vector| match vector.iter().filter(|&&id| id != Id::ZERO).collect::<Vec<_>>()[..] {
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
        Some(Self { growth: RangeTape::new(graph, &[growth]), variables: Variables::new(graph, &[growth], caps), weights })
    }

    /// The most of the growth in `cell`. `None` if no state of the set lies in it.
    fn growth(&self, cell: &Cell, domain: &Domain, radius: f64, budget: &mut Budget) -> Result<Option<f64>, Failure> {
        let n = cell.z.len();
        budget.spend((self.growth.len() + self.variables.cost()) * (n + cell.variables.len() + 20))?;
        let forms = self.variables.forms(domain, &cell.variables, [0, n]);
        let is_met = cell.radii()[0] <= self.variables.capped(&forms, radius);
        Ok(is_met.then(|| {
            let growth = self.growth.run(|var| if var.kind == Kind::Rate { spanning(cell.z[var.index], var.index, 0) } else { forms(var) });
            growth.first().filter(|growth| Affine::is_finite(growth)).map_or(f64::INFINITY, |growth| growth.range.high)
        }))
    }

    /// Shows that V falls where √V lies between `inner` and `outer`.
    pub fn prove(&self, domain: &Domain, [inner, outer]: [f64; 2], budget: &mut Budget) -> Result<(), Failure> {
        let (n, whole, outer) = (self.weights.len(), self.variables.whole(domain), self.variables.largest(domain, outer));
        let mut open = VecDeque::from([Cell { z: vec![Interval { low: -outer, high: outer }; n], variables: whole.clone() }]);
        while let Some(cell) = open.pop_front() {
            let [least, most] = cell.radii();
            if most <= inner || least > outer {
                continue;
            }
            let width = |range: &Interval| range.high - range.low;
            let widest = |count: usize, size: &dyn Fn(usize) -> f64| (0..count).max_by(|&a, &b| size(a).total_cmp(&size(b)));
            // V̇ is zero at rest, so no bound can help a cell that touches it.
            let mut variable = None;
            if least > 0.0 {
                let Some(growth) = self.growth(&cell, domain, outer, budget)?.filter(|&growth| growth >= 0.0) else { continue };
                let point = Cell { z: middles(&cell.z), variables: middles(&cell.variables) };
                let (radius, at_point) = (point.radii()[0], self.growth(&point, domain, outer, budget)?);
                if radius > inner && at_point.is_some_and(|growth| growth >= 0.0) {
                    return Err(Failure::Escape(radius));
                } else if !whole.is_empty() {
                    let fixed = self.growth(&Cell { z: cell.z.clone(), ..point }, domain, outer, budget)?;
                    let floor = at_point.unwrap_or(0.0);
                    let is_to_blame = fixed.is_none_or(|fixed| fixed - floor < (1.0 - BLAME) * (growth - floor));
                    variable = widest(whole.len(), &|k| width(&cell.variables[k]) / width(&whole[k])).filter(|_| is_to_blame);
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
