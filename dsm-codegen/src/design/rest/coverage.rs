//! The references that the build has covered. The filter refuses any other.

use super::region::{Point, Region};
use super::scaling::{Basis, Scaling};
use super::system::System;
use crate::design::numerics::sampling::{Sampler, largest};
use crate::design::tuning::UNRANGED_DECADES;
use crate::graph::{Graph, Kind, Tape};
use crate::model::Interval;

/// The states at which the closed loop is compared between references.
const PROBES: usize = 4;
/// Rates that differ by less than this many scales in a time constant are the same.
const SAME: f64 = 1e-6;
/// Samples end a little short of the edge, so their hull is widened by this share.
const OVERHANG: f64 = 0.05;

/// With `whole`, the samples stand for every reference out to their farthest, and else only for their own hull.
pub(crate) fn covered(
    graph: &Graph,
    basis: Basis<'_>,
    region: &mut Region,
    points: &[Point],
    whole: bool,
) -> Vec<Interval> {
    let Basis { model, system, scaling, .. } = basis;
    let each = (0..model.references.len()).map(|k| {
        let (centre, farthest) = (points[0].v[k], region.units[k] * libm::exp10(UNRANGED_DECADES));
        let [below, above] = [-1.0, 1.0].map(|sign| largest(points.iter().map(|point| sign * (point.v[k] - centre))));
        let overhang = OVERHANG * (below + above);
        if whole && model.references[k].range.is_some() || !matters(graph, system, region, scaling, &points[0], k) {
            Interval { low: f64::NEG_INFINITY, high: f64::INFINITY }
        } else if whole {
            Interval { low: centre - farthest.max(below), high: centre + farthest.max(above) }
        } else {
            Interval { low: centre - below - overhang, high: centre + above + overhang }
        }
    });
    each.collect()
}

/// Whether the closed loop about x̄(v) changes with reference `k`. A position mostly does not change it.
fn matters(graph: &Graph, system: &System, region: &mut Region, scaling: &Scaling, centre: &Point, k: usize) -> bool {
    let (mut tape, mut sampler) = (Tape::new(graph, &system.f_pi), Sampler::new());
    let shifts = [-1.0, 1.0].map(|sign| sign * region.units[k] * libm::exp10(UNRANGED_DECADES));
    (0..PROBES).any(|probe| {
        let offset: Vec<f64> = scaling.states.iter().map(|scaling| scaling * sampler.signed()).collect();
        let [here, there] = [0.0, shifts[probe % 2] * sampler.share()].map(|shift| {
            let mut v = centre.v.clone();
            v[k] += shift;
            let point = region.point(v, centre.p.clone());
            let x: Vec<f64> = point.x.iter().zip(&offset).map(|(x, offset)| x + offset).collect();
            point.load(&mut tape).set(Kind::State, &x).run().to_vec()
        });
        scaling.of_change(&here, &there) > SAME * scaling.bandwidth
    })
}
