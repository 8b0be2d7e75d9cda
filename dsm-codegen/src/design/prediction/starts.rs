//! States on the edge of the safe set, where the limits bind and the flow is least linear.

use super::flow::Flow;
use super::grid::Grid;
use crate::design::boundary::Slopes;
use crate::design::numerics::sampling::{Sampler, between, extent, largest};
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Scaling;
use crate::design::tuning::FARTHEST_START;
use crate::model::Interval;

/// The edge is found to within 2 to the minus this of its distance.
const HALVINGS: u8 = 4;
/// One start in so many climbs, with so many moves, each from this share of the way out to it.
const CLIMBERS: usize = 4;
const CLIMBS: usize = 8;
const FOOTHOLD: f64 = 0.8;
/// A state that is safe this many times as far out as any start has it gets a start of its own. So many do at most.
const UNSEEN: f64 = 1.25;
const MOST_UNSEEN: usize = 4;

#[derive(Clone, Debug)]
pub(crate) struct Start {
    pub point: Point,
    pub x: Vec<f64>,
}

struct Walk<'a> {
    flow: &'a mut Flow,
    scaling: &'a Scaling,
    pilot: &'a Grid,
    sampler: Sampler,
}

impl Walk<'_> {
    /// The edge on the line from `from` through `towards`, up to `most` times as far.
    fn edge(&mut self, point: &Point, from: &[f64], towards: &[f64], most: f64) -> Vec<f64> {
        let (farthest, length) =
            (plausible_share(self.scaling, point, from, towards), self.scaling.of_change(from, towards));
        let limit = most.min(FARTHEST_START / length).min(farthest);
        let is_safe = |share: f64| self.flow.is_safe(&between(from, towards, share), self.pilot);
        between(from, towards, extent(length.recip(), limit, HALVINGS, is_safe))
    }

    /// The edge in a random direction.
    fn onwards(&mut self, point: &Point, from: &[f64], is_along_the_set: bool) -> Vec<f64> {
        let z = self.sampler.direction(from.len());
        let step = if is_along_the_set {
            self.scaling.step(&z)
        } else {
            z.iter().zip(&self.scaling.states).map(|(z, r)| z * r).collect()
        };
        self.edge(
            point,
            from,
            &from.iter().zip(step).map(|(from, step)| from + step).collect::<Vec<_>>(),
            f64::INFINITY,
        )
    }

    /// A third are at rest elsewhere, as after a move of the reference. A third go on from there.
    fn start(&mut self, points: &[Point], k: usize) -> Start {
        let point = &points[if k.is_multiple_of(4) { 0 } else { self.sampler.index(points.len()) }];
        self.flow.select(point);
        let other = &points[self.sampler.index(points.len())];
        let elsewhere = (k % 3 != 1 && other.x != point.x).then(|| self.edge(point, &point.x, &other.x, 1.0));
        let x = match elsewhere {
            Some(x) if k.is_multiple_of(3) => x,
            _ => {
                let from = between(&point.x, elsewhere.as_ref().unwrap_or(&point.x), self.sampler.share());
                self.onwards(point, &from, k.is_multiple_of(2))
            }
        };
        Start { point: point.clone(), x }
    }

    /// The errors are largest in the far corners, where the flow is fastest, and a ray from rest misses those.
    fn climb(&mut self, Start { point, mut x }: Start) -> Start {
        self.flow.select(&point);
        for climb in 0..CLIMBS {
            let further = self.onwards(&point, &between(&point.x, &x, FOOTHOLD), climb % 2 == 0);
            if self.speed(&further) > self.speed(&x) {
                x = further;
            }
        }
        Start { point, x }
    }

    /// A random ray leaves a long and narrow set through its side, as that of a fast car does through its lane. These are the
    /// ends of the axes through `point` that lie beyond all `known` starts, with the fastest first.
    fn unseen(&mut self, point: &Point, known: &[Start]) -> Vec<Start> {
        self.flow.select(point);
        let mut found = Vec::new();
        for (i, side) in (0..point.x.len()).flat_map(|i| [(i, -1.0), (i, 1.0)]) {
            let (seen, mut x) = (largest(known.iter().map(|own| side * (own.x[i] - own.point.x[i]))), point.x.clone());
            x[i] += side * UNSEEN * seen.max(self.scaling.states[i]);
            if plausible_share(self.scaling, point, &point.x, &x) >= 1.0 && self.flow.is_safe(&x, self.pilot) {
                let x = self.edge(point, &point.x, &x, f64::INFINITY);
                found.push((self.speed(&x), Start { point: point.clone(), x }));
            }
        }
        let fastest = largest(
            known.iter().filter(|own| own.point.p == point.p && own.point.v == point.v).map(|own| self.speed(&own.x)),
        );
        found.retain(|own| own.0 > fastest);
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        found.into_iter().take(MOST_UNSEEN).map(|own| own.1).collect()
    }

    /// That of the flow at `x`, in scales a second.
    fn speed(&mut self, x: &[f64]) -> f64 {
        self.scaling.of_change(self.flow.rate(x), &vec![0.0; x.len()])
    }
}

/// `count` starts for the operating `points`, which are safe on the grid `pilot`, and then some in far corners. Any that
/// those have missed come first.
pub(super) fn on_the_edge(
    flow: &mut Flow,
    points: &[Point],
    scaling: &Scaling,
    pilot: &Grid,
    count: usize,
) -> Vec<Start> {
    let mut walk = Walk { flow, scaling, pilot, sampler: Sampler::new() };
    let usual: Vec<Start> = (0..count).map(|k| walk.start(points, k)).collect();
    let far = usual.iter().skip(1).step_by(CLIMBERS).map(|start| walk.climb(start.clone())).collect();
    let known = [usual, far].concat();
    [walk.unseen(&points[0], &known), known].concat()
}

/// Safe starts as near as they come to where a feature's `middle` is zero: one without haste, and so many `passes` by it.
pub(super) fn at_feature(
    flow: &mut Flow,
    points: &[Point],
    scaling: &Scaling,
    pilot: &Grid,
    (middle, passes): (&mut Slopes, usize),
) -> Vec<Start> {
    let mut distance = |point: &Point| middle.at(&point.p, &[&point.x[..], &point.v].concat()).0.abs();
    let nearest = points.iter().map(|point| (distance(point), point)).min_by(|a, b| a.0.total_cmp(&b.0));
    let (Some((_, point)), mut walk) = (nearest, Walk { flow, scaling, pilot, sampler: Sampler::new() }) else {
        return Vec::new();
    };
    walk.flow.select(point);
    let mut towards = |walk: &mut Walk<'_>, from: &[f64], x: &[f64]| {
        let x = middle.approach(&point.p, [x, &point.v].concat())[..x.len()].to_vec();
        if x == from || walk.flow.is_safe(&x, pilot) { x } else { walk.edge(point, from, &x, 1.0) }
    };
    let calm = towards(&mut walk, &point.x, &point.x);
    let passing = (0..passes).map(|k| {
        let further = walk.onwards(point, &calm, k % 2 == 0);
        let x = towards(&mut walk, &calm, &further);
        // From a little earlier, a step of the grid lies across it.
        let lead = walk.sampler.share() / scaling.bandwidth;
        let earlier: Vec<f64> = x.iter().zip(walk.flow.rate(&x)).map(|(x, rate)| x - lead * rate).collect();
        if k > 0 && walk.flow.is_safe(&earlier, pilot) { earlier } else { x }
    });
    let passing: Vec<Vec<f64>> = passing.collect();
    [calm].into_iter().chain(passing).map(|x| Start { point: point.clone(), x }).collect()
}

/// How far from `from` through `towards` every state stays plausible, and inside what the build covers.
fn plausible_share(scaling: &Scaling, rest: &Point, from: &[f64], towards: &[f64]) -> f64 {
    let rate = |i: usize| {
        (towards[i] - from[i]).abs() / (scaling.plausible[i] - (from[i] - rest.x[i]).abs()).max(f64::MIN_POSITIVE)
    };
    let outwards = scaling.covered.iter().enumerate().map(|(i, &Interval { low, high })| {
        let room = if towards[i] > from[i] { high - from[i] } else { from[i] - low };
        (towards[i] - from[i]).abs() / room.max(f64::MIN_POSITIVE)
    });
    largest((0..from.len()).map(rate).chain(outwards)).recip()
}
