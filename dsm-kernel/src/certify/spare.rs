//! What a prediction surely keeps of each limit, once its own errors are allowed for.

use super::envelope::Envelope;
use super::family::member_limits;
use super::margins::Margins;
use super::setup::Setup;
use super::terminal::{Ending, Later};
use super::tolerances::{DECISIVE, DEEPEST_DIP, KEPT_INSIDE, LEAST_ROUNDINGS, SMALL_MOTION_CAUTION};
use crate::model::{Grid, LimitId, Limits, PerLimit, Reference, Sides, State, output, rests};
use crate::numbers::{Entries, Real, Size, rolled};

/// Whether the build's measurements apply to a prediction at `v`, and the model has every table that the check reads.
/// Where a missing entry reads as NaN, it fails the check by itself.
#[inline(always)]
pub(super) fn is_covered<M: Limits, T: Real>(model: &M, envelope: &Envelope<M, T>, v: &Reference<M, T>) -> bool {
    let is_whole = model.output_table().len() == M::Bounded::len(model)
        && model.covered().len() == v.count()
        && model.lyapunov_matrix().len() == M::States::len(model) * M::States::len(model)
        && member_limits(model).count() == M::Members::len(model)
        && model.slews().len() == M::Slewed::len(model)
        && model.timing().hold_steps > 0
        && !model.grid(Grid::Fine).is_empty()
        && !model.grid(Grid::Step).is_empty();
    is_whole
        && envelope.error <= T::pick(model.calibration().greatest_error)
        && v.as_ref().iter().zip(model.covered()).all(|(&v, &[low, high])| T::pick(low) <= v && v <= T::pick(high))
}

/// The build has measured nothing at states that no input can reach. From such an `x`, the error margins grow in
/// proportion to its distance. A tube and the bounds on the surroundings have no such law, so there the check fails.
#[inline(always)]
pub(super) fn allow_for_distance<M: Limits, T: Real>(model: &M, x: &State<M, T>, envelope: &mut Envelope<M, T>) {
    for (&x, ends) in x.as_ref().iter().zip(model.covered_states()) {
        let [low, high] = ends.map(T::pick);
        if x < low || x > high {
            let is_proportional = M::Tubed::len(model) + M::Surroundings::len(model) == 0;
            let factor = if is_proportional { (x + x - low - high).abs() / (high - low) } else { T::INFINITY };
            envelope.error = envelope.error.at_least(factor * T::pick(model.calibration().sampled_error));
        }
    }
}

/// Each of a prediction's `margins` less its error margin, for a plant that has the margins `now`.
#[inline(always)]
pub(super) fn spare<M: Limits, T: Real>(
    setup: &Setup<'_, M, T>,
    [now, margins]: [&Margins<M, T>; 2],
    envelope: &Envelope<M, T>,
    (ending, later): (&Ending<'_, M, T>, Option<&Later<M, T>>),
) -> PerLimit<M, T> {
    let (model, mut spare) = (setup.model, margins.least.clone());
    let places = spare.as_mut().iter_mut().skip(M::Constraints::len(model));
    places.zip(ending.spare.as_ref()).for_each(|(place, &spare)| *place = spare);
    let liveliness = envelope.liveliness(model);
    for (id, &distance) in member_limits(model).zip(setup.distance.as_ref()) {
        if let Some(spare) = id.and_then(|LimitId(id)| spare.at_mut(id.into())) {
            *spare -= liveliness * distance.at_least(T::ZERO);
        }
    }
    for i in rolled(setup.outputs()) {
        let (Sides { lower, upper }, dips, found) = (setup.sides(i), envelope.dips[i], envelope.found[i]);
        let error_margin = liveliness * setup.error_margin[i];
        let beyond = later.filter(|_| output(model, i).is_sampled).map(|later| later.ranges[i]);
        let (low, high, excursion) = (setup.bounds.lower[i], setup.bounds.upper[i], found.high - found.low);
        // An output that leaves its limit and comes back has given the prediction room to err.
        let error =
            (T::of(SMALL_MOTION_CAUTION) * error_margin / setup.scale[i]).at_most(T::of(DEEPEST_DIP)) * excursion;
        let sides = [
            (lower, dips.low - low, beyond.map(|range| range.low - low)),
            (upper, high - dips.high, beyond.map(|range| high - range.high)),
        ];
        for (id, at_dips, beyond) in sides {
            let Some(spare) = id.and_then(|LimitId(id)| spare.at_mut(id.into())) else { continue };
            if rests(model, id) {
                *spare = spare.at_most(at_dips);
                continue;
            }
            let floor = floor(now.of(id), excursion, setup.rounding[i]).at_most(error_margin);
            let beyond = beyond.map_or(T::INFINITY, |margin| (-T::INFINITY).at_least(margin));
            *spare = (*spare - floor).at_most(at_dips - error.at_most(error_margin).at_least(floor)).at_most(beyond);
        }
    }
    spare
}

/// The least margin for a plant that has `present` now. It may start inside an error margin, such as on the
/// ground, as long as it comes no nearer.
#[cfg_attr(target_os = "none", inline(never))]
fn floor<T: Real>(present: T, excursion: T, rounding: T) -> T {
    let least = T::of(LEAST_ROUNDINGS) * rounding;
    let is_clear = excursion >= T::of(DECISIVE) * least || excursion + present.abs() == T::ZERO;
    let nearest = if is_clear { least.at_most(present).at_least(T::ZERO) } else { least };
    (T::of(KEPT_INSIDE) * present - rounding).at_least(nearest)
}
