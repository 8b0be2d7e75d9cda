//! Climbs from the sampled operating points to where the closed loop decays least. A band in which
//! it is unstable can be narrower than the gaps between samples.

use super::region::{Point, Region};
use super::stability::Lineariser;
use crate::design::numerics::sampling::{Sampler, extent};
use crate::diagnostic::brief;
use crate::graph::Graph;
use crate::model::{Problem, Symbol};

/// One sample in this many starts a climb.
const SAMPLES_A_CLIMB: usize = 24;

/// The search for the ends of a band starts at this share of the range.
const BAND_RESOLUTION: f64 = 1e-6;

/// The number of a climb's steps, and the decades of its shortest.
#[derive(Clone, Copy)]
pub(crate) struct Effort(usize, f64);

const FROM_A_SAMPLE: Effort = Effort(16, -2.0);
pub(crate) const FROM_A_COUNTEREXAMPLE: Effort = Effort(160, -6.0);

fn growth(graph: &Graph, lineariser: &mut Lineariser<'_>, point: &Point) -> f64 {
    lineariser.check(graph, point).map_or(f64::INFINITY, |local| local.poles[0].re)
}

/// Where a climb from `start` ends, if it gets anywhere. It steps towards the `others`. A point that fails its check ends it.
pub(crate) fn climb(
    graph: &Graph,
    lineariser: &mut Lineariser<'_>,
    (region, sampler): (&mut Region, &mut Sampler),
    (start, others): (&Point, &[Point]),
    Effort(steps, decades): Effort,
) -> Option<Point> {
    let (mut worst, mut end) = (growth(graph, lineariser, start), None);
    for _ in 0..if worst.is_finite() { steps } else { 0 } {
        let other = &others[sampler.index(others.len())];
        let Some(next) = region.nudged(end.as_ref().unwrap_or(start), other, decades) else { continue };
        let rate = growth(graph, lineariser, &next);
        if rate > worst {
            (worst, end) = (rate, Some(next));
        }
    }
    end
}

/// The ends of the climbs from the weakest `points`.
pub(crate) fn weakest(
    graph: &Graph,
    lineariser: &mut Lineariser<'_>,
    region: &mut Region,
    points: &[Point],
) -> Vec<Point> {
    let mut ranked: Vec<(f64, &Point)> = points.iter().map(|point| (growth(graph, lineariser, point), point)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut sampler = Sampler::new();
    // The ranks spread out, since the weakest few are often neighbours.
    let starts = (0..points.len().div_ceil(SAMPLES_A_CLIMB)).filter_map(|k| ranked.get(k * k));
    starts
        .filter_map(|&(_, start)| climb(graph, lineariser, (region, &mut sampler), (start, points), FROM_A_SAMPLE))
        .collect()
}

/// For a `point` that fails its check, how far that lasts along each reference and param in whose range it ends on both sides.
pub(crate) fn band(
    graph: &Graph,
    model: &Problem,
    lineariser: &mut Lineariser<'_>,
    region: &mut Region,
    point: &Point,
) -> Vec<String> {
    let (symbols, at) = (model.references.iter().chain(&model.params), [&point.v[..], &point.p].concat());
    let each = symbols.enumerate().filter_map(|(k, Symbol { name, range, .. })| {
        let range = (*range)?;
        let [low, high] = [range.low, range.high].map(|end| {
            let moved = |share: f64| at[k] + share * (end - at[k]);
            let share = extent(BAND_RESOLUTION, 1.0, 8, |share| {
                let mut all = at.clone();
                all[k] = moved(share);
                let p = all.split_off(point.v.len());
                lineariser.check(graph, &region.point(all, p)).is_err()
            });
            (share < 1.0).then(|| brief(moved(share)))
        });
        Some(format!("`{name}` from {} to {}", low?, high?))
    });
    each.collect()
}
