//! Climbs from the sampled operating points to where the closed loop decays least. A band in which
//! it is unstable can be narrower than the gaps between samples.

use super::region::{Point, Region};
use super::stability::Lineariser;
use crate::design::numerics::sampling::Sampler;
use crate::graph::Graph;

/// One sample in this many starts a climb, of this many steps.
const SAMPLES_A_CLIMB: usize = 24;
const STEPS: usize = 16;

/// The ends of the climbs that got anywhere. A point that fails its check ends one.
pub(crate) fn weakest(
    graph: &Graph,
    lineariser: &mut Lineariser<'_>,
    region: &mut Region,
    points: &[Point],
) -> Vec<Point> {
    let mut growth = |point: &Point| lineariser.check(graph, point).map_or(f64::INFINITY, |local| local.poles[0].re);
    let mut ranked: Vec<(f64, &Point)> = points.iter().map(|point| (growth(point), point)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut sampler = Sampler::new();
    // The ranks spread out, since the weakest few are often neighbours.
    let climbs = (0..points.len().div_ceil(SAMPLES_A_CLIMB)).filter_map(|climb| {
        let ((mut worst, start), mut end) = (*ranked.get(climb * climb)?, None);
        for _ in 0..if worst.is_finite() { STEPS } else { 0 } {
            let other = &points[sampler.index(points.len())];
            let Some(next) = region.nudged(end.as_ref().unwrap_or(start), other) else { continue };
            let rate = growth(&next);
            if rate > worst {
                (worst, end) = (rate, Some(next));
            }
        }
        end
    });
    climbs.collect()
}
