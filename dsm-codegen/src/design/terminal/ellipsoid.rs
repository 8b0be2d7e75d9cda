//! Searches the sublevel sets of V for points where V grows or a constraint bends inwards.
//!
//! It works in coordinates z with x = x̄ + Wz and V = |z|².

use super::schedule::Schedule;
use super::{blocks, drift};
use crate::design::numerics::linear::{self, Matrix};
use crate::design::numerics::sampling::{Probe, Sampler, effort, extent, norm, scaled};
use crate::design::rest::region::{Point, free_params};
use crate::design::rest::scaling::Basis;
use crate::design::rest::system::{Entry, offset, product};
use crate::graph::{Func, Graph, Id, Kind, Tape};
use crate::model::Subject;

/// The radius where no constraint gives one, in natural radii.
const UNBOUNDED: f64 = 1e4;
/// Below this share of a natural radius, rounding in x̄ + Wz swamps the offset.
const RESOLVABLE: f64 = 1e-7;
/// The largest radius is sought at this many of the roomiest points, along this many rays each.
const ROOMIEST: usize = 8;
const RAYS: usize = 32;
/// An escape is pulled in along its ray down to this share of the radius.
const INNERMOST: f64 = 1e-3;
/// It is reported this share beyond where V stops falling, and the next radius is at least this much smaller.
const MARGIN: f64 = 0.02;
/// A fall of less than this share of c̄ counts for less than its slope.
const HARMLESS: f64 = 0.5;
/// Inside the set, a fall counts by this power of that share. A search needs a slope to climb, so it is not cut off.
const SHORTFALL: f64 = 8.0;

pub(crate) struct Ellipsoid {
    /// V(x, v), times the square of the spread of a set that drifts.
    pub lyapunov: Id,
    pub spread: f64,
    /// For each entry, the share of V in the parts of the closed loop that it reads.
    pub shares: Vec<Id>,
    /// For each part, the entries whose share includes it.
    bounding: Vec<Vec<usize>>,
    /// For each state, the place of its part in `bounding`.
    part_of: Vec<usize>,
    /// c̄ = c(x̄(v), v), for each entry.
    pub rest: Vec<Id>,
    /// h W for each entry, up to its sign. Its square is h P⁻¹ hᵀ.
    pub across: Vec<Vec<Id>>,
    /// W, whose columns are the half axes of V ≤ 1. Where P varies, they are long enough for every one.
    pub axes: Matrix,
    /// The radius at which the first state has its scale.
    pub natural: f64,
    /// Whether an entry limits the set for any value of the params.
    fixed: Vec<bool>,
    limiting: Vec<bool>,
    steepness_tape: Tape,
    state: Tape,
    /// V̇ / V, plus NaN where a constraint is not finite.
    growth: Tape,
    margins: Tape,
    /// Each entry that is not affine in x.
    bends: Vec<Option<Tape>>,
    sampler: Sampler,
    n: usize,
}

/// A state at which V does not fall.
pub(crate) struct Escape {
    pub point: usize,
    pub x: Vec<f64>,
    pub radius: f64,
}

/// Operating points, each with its radius and the steepness of every entry there.
pub(crate) struct Survey<'a> {
    points: &'a [Point],
    radii: Vec<f64>,
    steepness: Vec<Vec<f64>>,
}

/// How much of the ellipsoid a search covers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cover<'a> {
    Whole,
    /// Not the part that the constraints' own terminal margins cut off.
    Reachable,
    /// The same, with all states at rest but these, which V couples to no others.
    Part(&'a [usize]),
}

impl Ellipsoid {
    /// With a `schedule`, `p` is its value at the centre.
    pub(super) fn new(graph: &mut Graph, basis: Basis<'_>, p: &Matrix, schedule: Option<&Schedule>) -> Option<Self> {
        Self::drifting(graph, basis, (p, 1.0), schedule)
    }

    /// The same for a set that drifts, with its `spread`.
    pub(super) fn drifting(
        graph: &mut Graph,
        basis: Basis<'_>,
        (p, spread): (&Matrix, f64),
        schedule: Option<&Schedule>,
    ) -> Option<Self> {
        let (Basis { model, system, scaling, .. }, n) = (basis, p.nrows());
        let (inverse, factor) = linear::whitening(p)?;
        let margins = system.margins();
        let fixed = margins
            .iter()
            .map(|&margin| free_params(graph, model, margin).is_empty() && !model.reads_exogenous(graph, margin))
            .collect();
        let parts = blocks::parts(graph, basis, |i, j| schedule.is_some() || p[(i, j)] != 0.0);
        let all: Vec<usize> = (0..n).filter(|&i| parts[i] == i).collect();
        // One that reads no state bounds them all, as it does where there is one part.
        let read =
            margins.iter().map(|&margin| Some(blocks::read_by(graph, &parts, margin)).filter(|read| !read.is_empty()));
        let read: Vec<Vec<usize>> = read.map(|read| read.unwrap_or_else(|| all.clone())).collect();
        let bounding = all.iter().map(|part| (0..read.len()).filter(|&i| read[i].contains(part)).collect()).collect();
        let error = offset(graph, model);
        let whiten = |graph: &mut Graph, e: &[Id]| match schedule {
            Some(schedule) => schedule.whiten(graph, e),
            None => product(graph, &factor.transpose(), e),
        };
        let whitened = whiten(graph, &error);
        let whitened: Vec<Id> = whitened.into_iter().map(|own| graph.scale(spread, own)).collect();
        let lyapunov = graph.dot(&whitened, &whitened);
        let shares = read.iter().map(|read| {
            let own: Vec<Id> = (0..n).filter(|&i| read.contains(&parts[i])).map(|i| whitened[i]).collect();
            graph.dot(&own, &own)
        });
        let shares = shares.collect();

        let z = graph.vars(Kind::Rate, n);
        let step = match schedule {
            Some(schedule) => schedule.unwhiten(graph, &z),
            None => product(graph, &inverse.transpose(), &z),
        };
        let x: Vec<Id> = model.x_bar.iter().zip(&step).map(|(&rest, &step)| graph.add(rest, step)).collect();
        let (rest, moved) =
            (graph.substitute(&margins, Kind::State, &model.x_bar), graph.substitute(&margins, Kind::State, &x));
        let columns: Vec<Vec<Id>> = (0..n).map(|j| graph.partials(&margins, Kind::State, j)).collect();
        let gradients = graph.substitute(&columns.concat(), Kind::State, &model.x_bar);
        let (mut steepness, mut bends, mut across) = (Vec::new(), Vec::new(), Vec::new());
        for (i, &margin) in margins.iter().enumerate() {
            let h: Vec<Id> = (0..n).map(|j| gradients[j * margins.len() + i]).collect();
            // Both sides of a bound then share one node.
            let flip = h
                .iter()
                .find(|&&h| h != Id::ZERO)
                .is_some_and(|&h| graph.magnitude(h) != h || graph.value(h).is_some_and(|h| h < 0.0));
            let signed: Vec<Id> = h.iter().map(|&h| if flip { graph.neg(h) } else { h }).collect();
            across.push(match schedule {
                Some(schedule) => schedule.solve(graph, &signed),
                None => product(graph, &inverse, &signed),
            });
            steepness.push(graph.dot(&across[i], &across[i]));
            bends.push(graph.is_curved(margin).then(|| Tape::new(graph, &moved[i..=i])));
        }

        let flow = graph.substitute(&system.f_pi, Kind::State, &x);
        let z_rate = whiten(graph, &flow);
        let (along, square) = (graph.dot(&z, &z_rate), graph.dot(&z, &z));
        let growth = graph.div(along, square);
        let growth =
            if model.drifts.is_empty() { growth } else { drift::growth(graph, basis, (&step, spread), whiten) };
        let total = graph.sum(moved.iter().zip(&bends).filter(|(_, bend)| bend.is_some()).map(|(&margin, _)| margin));
        let watched = moved.iter().zip(&system.entries).filter(|(_, entry)| !entry.rests && !entry.moves);
        Some(Self {
            lyapunov,
            spread,
            shares,
            bounding,
            part_of: parts.iter().map(|part| all.partition_point(|other| other < part)).collect(),
            fixed,
            limiting: system.entries.iter().map(Entry::is_lasting).collect(),
            steepness_tape: Tape::new(graph, &steepness),
            state: Tape::new(graph, &x),
            growth: Tape::new(graph, &[growth, total]),
            margins: Tape::new(graph, &watched.map(|(&id, _)| id).collect::<Vec<_>>()),
            rest,
            across,
            natural: (0..n).map(|i| scaling.states[i] / inverse.column(i).norm()).fold(f64::INFINITY, f64::min),
            axes: inverse.transpose() * schedule.map_or(1.0, |schedule| schedule.stretch),
            bends,
            sampler: Sampler::new(),
            n,
        })
    }

    /// Bounds on the radius that the part with this `state` can have in the terminal set. One is negative at a
    /// reference that is not admissible.
    pub(super) fn caps(&self, graph: &mut Graph, basis: Basis<'_>, state: usize) -> Vec<Id> {
        let counted = self.bounding[self.part_of[state]].iter().filter(|&&i| self.fixed[i]);
        let each = counted.filter_map(|&i| {
            let square = match basis.system.entries[i].subject {
                _ if self.limiting[i] => graph.dot(&self.across[i], &self.across[i]),
                Subject::Reference => Id::ZERO,
                _ => return None,
            };
            let floor = graph.constant(f64::MIN_POSITIVE.sqrt());
            let square = graph.max(square, floor);
            let slope = graph.apply(Func::Sqrt, square);
            Some(graph.div(self.rest[i], slope))
        });
        each.collect()
    }

    pub fn state(&mut self, point: &Point, z: &[f64]) -> Vec<f64> {
        point.load(&mut self.state).set(Kind::Rate, z).run().to_vec()
    }

    /// h P⁻¹ hᵀ for each entry, at each of `points`.
    pub fn steepness(&self, points: &[Point]) -> Vec<Vec<f64>> {
        let mut tape = self.steepness_tape.clone();
        points.iter().map(|point| point.load(&mut tape).run().to_vec()).collect()
    }

    /// For each part, the radius that touches its nearest linearised constraint.
    fn touching(&mut self, point: &Point, only_fixed: bool) -> Vec<f64> {
        let steepness = point.load(&mut self.steepness_tape).run();
        let each = self.bounding.iter().map(|entries| {
            let counted = entries.iter().filter(|&&i| self.limiting[i] && (self.fixed[i] || !only_fixed));
            counted.map(|&i| point.c[i].max(0.0) / steepness[i].sqrt()).fold(UNBOUNDED * self.natural, f64::min)
        });
        each.collect()
    }

    /// About the radius of the largest ellipsoid inside the constraints, at any of `points`.
    pub fn largest_radius(&mut self, points: &[Point]) -> f64 {
        let mut radii: Vec<(f64, &Point)> = points
            .iter()
            .map(|point| (self.touching(point, false).into_iter().fold(f64::INFINITY, f64::min), point))
            .collect();
        radii.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut largest = RESOLVABLE * RESOLVABLE * self.natural;
        for &(mut radius, point) in radii.iter().take(ROOMIEST).filter(|(radius, _)| *radius > 0.0) {
            for _ in 0..RAYS {
                let (direction, tape) = (self.sampler.direction(self.n), point.load(&mut self.margins));
                radius = extent(radius, radius, 3, |t| {
                    tape.set(Kind::Rate, &scaled(&direction, t)).run().iter().all(|&c| c >= 0.0)
                });
            }
            largest = largest.max(radius);
        }
        largest
    }

    fn radii(&mut self, points: &[Point], radius: f64, cover: Cover<'_>) -> Vec<f64> {
        points
            .iter()
            .map(|point| if cover == Cover::Whole { radius } else { radius.min(norm(&self.touching(point, true))) })
            .collect()
    }

    /// A state inside `radius` where V does not fall, pulled in along its ray as far as that lasts.
    pub fn escape(&mut self, points: &[Point], radius: f64, cover: Cover<'_>) -> Option<Escape> {
        let (radii, n) = (self.radii(points, radius, cover), self.n);
        let moved: Vec<usize> = if let Cover::Part(states) = cover { states.to_vec() } else { (0..n).collect() };
        let whole = |own: &[f64]| {
            let mut z = vec![0.0; n];
            moved.iter().zip(own).for_each(|(&i, &own)| z[i] = own);
            z
        };
        let (effort, tape) = (effort(self.growth.len()), &mut self.growth);
        let mut growth = |point: usize, z: &[f64], radius: f64| {
            let (v, p) = (&points[point].v, &points[point].p);
            let values = tape.set(Kind::Reference, v).set(Kind::Param, p).set(Kind::Rate, &scaled(z, radius)).run();
            values[0] + values[1] * 0.0
        };
        let resolvable = |point: usize| radii[point] > RESOLVABLE * radius.min(self.natural);
        let objective = |point: usize, z: &[f64]| {
            if resolvable(point) { growth(point, &whole(z), radii[point]) } else { f64::NEG_INFINITY }
        };
        let Probe { point, z, value } = self.sampler.maximise(points.len(), moved.len(), effort, 0.0, objective);
        if value < 0.0 {
            return None;
        }
        let z = whole(&z);
        let falls_until = extent(INNERMOST * radii[point], radii[point], 6, |t| growth(point, &z, t) < 0.0);
        let x = self.state(
            &points[point],
            &scaled(&z, ((1.0 + MARGIN) * falls_until).clamp(INNERMOST * radii[point], radii[point])),
        );
        Some(Escape { point, x, radius: falls_until.min((1.0 - MARGIN) * radii[point]) * norm(&z) })
    }

    /// What every search of [`steepening`](Self::steepening) inside `radius` needs to know of `points`.
    pub fn survey<'a>(&mut self, points: &'a [Point], radius: f64) -> Survey<'a> {
        Survey { points, radii: self.radii(points, radius, Cover::Reachable), steepness: self.steepness(points) }
    }

    /// How much steeper than its tangent `entry` falls to its limit inside the survey: the most that
    /// (fall / √V)² exceeds h P⁻¹ hᵀ, and the most that this is of 2c̄. Points with less than
    /// `least_room` are left out, and `share` is this search's part of the effort.
    pub fn steepening(
        &mut self,
        entry: usize,
        Survey { points, radii, steepness }: &Survey<'_>,
        least_room: f64,
        share: usize,
    ) -> [f64; 2] {
        let (sampler, n, Some(tape)) = (&mut self.sampler, self.n, &mut self.bends[entry]) else { return [0.0; 2] };
        [false, true].map(|by_room| {
            let effort = effort(tape.len() * share);
            let excess = |k: usize, z: &[f64]| {
                let (outwards, z, Point { v, p, c, .. }) = (norm(z), scaled(z, radii[k]), &points[k]);
                if c[entry] < least_room || radii[k] == 0.0 {
                    return f64::NEG_INFINITY;
                }
                let fall = c[entry] - tape.set(Kind::Reference, v).set(Kind::Param, p).set(Kind::Rate, &z).run()[0];
                // A steep fall that ends far from the limit does no harm. Nor does one inside the set that stops short of it.
                let share = (fall / c[entry]).clamp(0.0, 1.0);
                let weight = (share / HARMLESS).min(1.0) * outwards.max(libm::pow(share, SHORTFALL));
                let slope = c[entry] * share * weight / norm(&z);
                (slope * slope - steepness[k][entry]) / if by_room { 2.0 * c[entry] } else { 1.0 }
            };
            sampler.maximise(points.len(), n, effort, f64::MAX, excess).value.max(0.0)
        })
    }
}
