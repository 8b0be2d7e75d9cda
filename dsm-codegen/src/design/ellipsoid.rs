//! Searches the sublevel sets of V for points where V grows or a constraint bends inwards.
//!
//! It works in coordinates z with x = x̄ + Wz and V = |z|².

use super::linear::Matrix;
use super::region::{Point, free_params};
use super::sampling::{Probe, Sampler, effort, extent, norm, scaled};
use super::system::{System, offset, product};
use crate::graph::{Id, Kind, Tape};
use crate::model::{Model, Subject};

/// The radius where no constraint gives one.
const UNBOUNDED: f64 = 1e4;

pub(super) struct Ellipsoid {
    /// V(x, v).
    pub lyapunov: Id,
    /// c̄ = c(x̄(v), v), for each entry.
    pub rest: Vec<Id>,
    /// h P⁻¹ hᵀ, for each entry.
    pub steepness: Vec<Id>,
    /// Whether an entry limits the set for any value of the params.
    fixed: Vec<bool>,
    limiting: Vec<bool>,
    steepness_tape: Tape,
    state: Tape,
    /// V̇ / V, plus NaN where a constraint is not finite.
    growth: Tape,
    margins: Tape,
    /// c̄ + h·(x − x̄) and c, for each entry that is not affine in x.
    bends: Vec<Option<Tape>>,
    sampler: Sampler,
    n: usize,
}

/// A state at which V does not fall.
pub(super) struct Escape {
    pub point: usize,
    pub x: Vec<f64>,
    pub radius: f64,
}

/// How much of the ellipsoid a search covers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cover {
    Whole,
    /// Not the part that the constraints' own terminal margins cut off.
    Reachable,
}

impl Ellipsoid {
    pub fn new(model: &mut Model, system: &System, p: &Matrix) -> Option<Self> {
        let n = p.nrows();
        let factor = p.clone().cholesky()?.l();
        let inverse = factor.clone().try_inverse()?;
        let margins = system.margins();
        let fixed = margins.iter().map(|&margin| free_params(model, margin).is_empty()).collect();
        let error = offset(model);
        let graph = &mut model.graph;
        let whitened = product(graph, &factor.transpose(), &error);
        let lyapunov = graph.dot(&whitened, &whitened);

        let z = graph.vars(Kind::Rate, n);
        let step = product(graph, &inverse.transpose(), &z);
        let x: Vec<Id> = model.x_bar.iter().zip(&step).map(|(&rest, &step)| graph.add(rest, step)).collect();
        let (rest, moved) =
            (graph.substitute(&margins, Kind::State, &model.x_bar), graph.substitute(&margins, Kind::State, &x));
        let columns: Vec<Vec<Id>> = (0..n).map(|j| graph.partials(&margins, Kind::State, j)).collect();
        let gradients = graph.substitute(&columns.concat(), Kind::State, &model.x_bar);
        let (mut steepness, mut bends) = (Vec::new(), Vec::new());
        for (i, &margin) in margins.iter().enumerate() {
            let h: Vec<Id> = (0..n).map(|j| gradients[j * margins.len() + i]).collect();
            // Both sides of a bound then share one node.
            let flip = h
                .iter()
                .find(|&&h| h != Id::ZERO)
                .is_some_and(|&h| graph.magnitude(h) != h || graph.value(h).is_some_and(|h| h < 0.0));
            let signed: Vec<Id> = h.iter().map(|&h| if flip { graph.neg(h) } else { h }).collect();
            let across = product(graph, &inverse, &signed);
            steepness.push(graph.dot(&across, &across));
            bends.push((!graph.nonlinear_nodes(margin, Kind::State).is_empty()).then(|| {
                let change = graph.dot(&h, &step);
                let tangent = graph.add(rest[i], change);
                Tape::new(graph, &[tangent, moved[i]])
            }));
        }

        let flow = graph.substitute(&system.f_pi, Kind::State, &x);
        let z_rate = product(graph, &factor.transpose(), &flow);
        let (along, square) = (graph.dot(&z, &z_rate), graph.dot(&z, &z));
        let growth = graph.div(along, square);
        let total = graph.sum(moved.iter().zip(&bends).filter(|(_, bend)| bend.is_some()).map(|(&margin, _)| margin));
        Some(Self {
            lyapunov,
            fixed,
            limiting: system.entries.iter().map(|entry| entry.subject != Subject::Reference).collect(),
            steepness_tape: Tape::new(graph, &steepness),
            state: Tape::new(graph, &x),
            growth: Tape::new(graph, &[growth, total]),
            margins: Tape::new(graph, &moved),
            rest,
            steepness,
            bends,
            sampler: Sampler::new(),
            n,
        })
    }

    pub fn state(&mut self, point: &Point, z: &[f64]) -> Vec<f64> {
        point.load(&mut self.state).set(Kind::Rate, z).run().to_vec()
    }

    pub fn steepness_at(&mut self, point: &Point) -> Vec<f64> {
        point.load(&mut self.steepness_tape).run().to_vec()
    }

    /// The radius that touches the nearest linearised constraint. The terminal set lies inside it.
    fn touching(&mut self, point: &Point, only_fixed: bool) -> f64 {
        let steepness = self.steepness_at(point);
        let counted = (0..steepness.len()).filter(|&i| self.limiting[i] && (self.fixed[i] || !only_fixed));
        counted.map(|i| point.c[i].max(0.0) / steepness[i].sqrt()).fold(UNBOUNDED, f64::min)
    }

    /// About the radius of the largest ellipsoid inside the constraints, at any of `points`.
    pub fn largest_radius(&mut self, points: &[Point]) -> f64 {
        let mut radii: Vec<(f64, &Point)> = points.iter().map(|point| (self.touching(point, false), point)).collect();
        radii.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut largest: f64 = 1e-12;
        for &(mut radius, point) in radii.iter().take(8).filter(|(radius, _)| *radius > 0.0) {
            for _ in 0..32 {
                let (direction, tape) = (self.sampler.direction(self.n), point.load(&mut self.margins));
                radius = extent(radius, radius, 3, |t| {
                    tape.set(Kind::Rate, &scaled(&direction, t)).run().iter().all(|&c| c >= 0.0)
                });
            }
            largest = largest.max(radius);
        }
        largest
    }

    fn radii(&mut self, points: &[Point], radius: f64, cover: Cover) -> Vec<f64> {
        points
            .iter()
            .map(|point| if cover == Cover::Whole { radius } else { radius.min(self.touching(point, true)) })
            .collect()
    }

    /// A state inside `radius` where V does not fall, pulled in along its ray as far as that lasts.
    pub fn escape(&mut self, points: &[Point], radius: f64, cover: Cover) -> Option<Escape> {
        let radii = self.radii(points, radius, cover);
        let (effort, tape) = (effort(self.growth.len()), &mut self.growth);
        let mut growth = |point: usize, z: &[f64], radius: f64| {
            let (v, p) = (&points[point].v, &points[point].p);
            let values = tape.set(Kind::Reference, v).set(Kind::Param, p).set(Kind::Rate, &scaled(z, radius)).run();
            values[0] + values[1] * 0.0
        };
        // Below this, rounding in x̄ + Wz swamps the offset.
        let resolvable = |point: usize| radii[point] > 1e-7 * radius.min(1.0);
        let objective = |point: usize, z: &[f64]| {
            if resolvable(point) { growth(point, z, radii[point]) } else { f64::NEG_INFINITY }
        };
        let Probe { point, z, value } = self.sampler.maximise(points.len(), self.n, effort, 0.0, objective);
        if value < 0.0 {
            return None;
        }
        let falls_until = extent(1e-3 * radii[point], radii[point], 6, |t| growth(point, &z, t) < 0.0);
        let x = self.state(&points[point], &scaled(&z, (1.02 * falls_until).clamp(1e-3 * radii[point], radii[point])));
        Some(Escape { point, x, radius: falls_until.min(0.98 * radii[point]) * norm(&z) })
    }

    /// For each entry, μ with c ≥ c̄ + h·(x − x̄) − μV inside `radius`. Zero for a convex one.
    pub fn concavities(&mut self, points: &[Point], radius: f64) -> Vec<f64> {
        let radii = self.radii(points, radius, Cover::Reachable);
        let (sampler, n, bent) = (&mut self.sampler, self.n, self.bends.iter().flatten().count());
        let each = self.bends.iter_mut().map(|tape| {
            let Some(tape) = tape else { return 0.0 };
            let effort = effort(tape.len() * bent.div_ceil(4));
            let bend = |point: usize, z: &[f64]| {
                let (z, Point { v, p, .. }) = (scaled(z, radii[point]), &points[point]);
                let &[tangent, actual] = tape.set(Kind::Reference, v).set(Kind::Param, p).set(Kind::Rate, &z).run()
                else {
                    return f64::NAN;
                };
                let defect = tangent - actual - 1e-10 * (tangent.abs() + actual.abs() + 1e-3);
                if radii[point] > 0.0 { defect / (norm(&z) * norm(&z)) } else { 0.0 }
            };
            sampler.maximise(points.len(), n, effort, f64::MAX, bend).value.max(0.0)
        });
        each.collect()
    }
}
