//! How far random inputs take each state. It serves where states that act on one another defeat the interval bounds.

use super::region::Point;
use crate::design::numerics::exponentials::Exponentials;
use crate::design::numerics::integrator::Integrator;
use crate::design::numerics::sampling::Sampler;
use crate::graph::{Kind, Tape};
use dsm_kernel::numbers::Interval as Range;

const RUNS: usize = 48;
/// Each lasts this many horizons, in steps of at most a time constant. A plant that needs more than the last for one horizon is not tried.
const HORIZONS: f64 = 4.0;
const STEPS: [f64; 2] = [256.0, 4096.0];
/// A state has a bound if the second half of the runs widens its range by less than this factor.
const SETTLED: f64 = 1.2;
/// The worst input may take it this many times as far as any that was tried.
const UNTRIED: f64 = 1.5;

/// The range of each state that has one, under these `rates` and the `ranges` of the inputs, the unknowns and the params.
/// `fastest` is the rate of the plant's own fastest mode. A run ends where it breaks one of these `limits`. Also returns
/// how long the shortest lasted.
pub(super) fn measure(
    (rates, mut limits): (Tape, Tape),
    centre: &Point,
    ranges: [&[Range<f64>]; 3],
    [horizon, fastest]: [f64; 2],
) -> (Vec<Option<Range<f64>>>, f64) {
    let (n, duration) = (centre.x.len(), (HORIZONS * horizon).min(STEPS[1] / fastest));
    let steps = (duration * fastest).max(STEPS[0]);
    if duration < horizon {
        return (vec![None; n], 0.0);
    }
    centre.load(&mut limits);
    let (h, steps, mut sampler, linear) = (duration / steps, steps as usize, Sampler::new(), Exponentials::default());
    let (mut early, mut all) = (vec![Range::of(0.0); n], vec![Range::of(0.0); n]);
    let (mut is_finite, mut integrator) = (vec![true; n], Integrator::new(rates, n));
    let mut shortest = duration;
    'runs: for run in 0..RUNS {
        // From one input that is held throughout, to ones that switch in each step.
        let (dwell, mut x) =
            (libm::pow(steps as f64, 1.0 - (run % 16) as f64 / 15.0).ceil() as usize, centre.x.clone());
        for first in (0..steps).step_by(dwell) {
            for (kind, ranges) in [Kind::Input, Kind::Unknown, Kind::Param].into_iter().zip(ranges) {
                let draw =
                    |&Range { low, high }: &Range<f64>| [low, high, low, high, low.midpoint(high)][sampler.index(5)];
                integrator.field.set(kind, &ranges.iter().map(draw).collect::<Vec<f64>>());
            }
            integrator.start(&x);
            for step in first..steps.min(first + dwell) {
                x = integrator.step(h, None, &linear).x().to_vec();
                if limits.set(Kind::State, &x).run().iter().any(|&margin| margin < 0.0) {
                    shortest = shortest.min(h * step as f64);
                    continue 'runs;
                }
                for i in 0..n {
                    (all[i], is_finite[i]) =
                        (all[i].hull(Range::of(x[i] - centre.x[i])), is_finite[i] && x[i].is_finite());
                    early[i] = if 2 * step < steps { early[i].hull(Range::of(x[i] - centre.x[i])) } else { early[i] };
                }
            }
        }
    }
    let width = |range: Range<f64>| range.high - range.low;
    let is_settled = |i: usize| is_finite[i] && width(all[i]) < SETTLED * width(early[i]);
    ((0..n).map(|i| is_settled(i).then(|| Range::of(centre.x[i]) + all[i].times(UNTRIED))).collect(), shortest)
}
