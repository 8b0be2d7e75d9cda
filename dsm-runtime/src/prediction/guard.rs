//! What a prediction surely keeps of each limit, once its own errors are allowed for.

use super::envelope::{Envelope, Margins};
use super::terminal::{Ending, Later};
use crate::limits::{Setup, is_irregular, member_limits, rests};
use crate::model::{LimitId, PerLimit, Reference, Sides};
use crate::numbers::rolled;
use crate::tuning::{DECISIVE, DEEPEST_DIP, KEPT_INSIDE_GUARD, LEAST_ROUNDINGS, SMALL_MOTION_CAUTION};
use crate::{Array, Dim, Model, Real};

/// Each of a prediction's `margins` less its guard, for a plant that has the margins `now`.
/// All are −∞ where the build has not covered the prediction.
#[inline(always)]
pub(crate) fn spare<M: Model, T: Real>(
    setup: &Setup<M, T>,
    [now, margins]: [&Margins<M, T>; 2],
    envelope: &Envelope<M, T>,
    (ending, later): (&Ending<M, T>, Option<&Later<M, T>>),
    v: &Reference<M, T>,
) -> PerLimit<M, T> {
    let is_covered = envelope.defect <= T::pick(M::DEFECT)
        && v.as_ref().iter().zip(M::COVERED).all(|(&v, &[low, high])| T::pick(low) <= v && v <= T::pick(high));
    if !(is_covered && margins.is_finite()) {
        return Array::from_fn(|_| -T::INFINITY);
    }
    let mut spare = margins.least;
    let places = spare.as_mut().iter_mut().skip(M::Constraints::LEN);
    places.zip(ending.spare.as_ref()).for_each(|(place, &spare)| *place = spare);
    // The guards are the errors of the sampled motions. A livelier one errs more, in proportion.
    let liveliness = (envelope.defect * T::pick(M::SAMPLED_DEFECT).recip()).at_least(T::ONE);
    for (id, &distance) in member_limits::<M>().zip(setup.distance.as_ref()) {
        spare.as_mut().get_mut(id).into_iter().for_each(|spare| *spare -= liveliness * distance.at_least(T::ZERO));
    }
    for i in rolled(M::Outputs::LEN) {
        let (Sides { lower, upper }, turns) = (setup.sides(i), envelope.turns[i]);
        let guard = liveliness * setup.guard[i];
        let beyond = later.filter(|_| is_irregular::<M>(i)).map(|later| later.ranges[i]);
        let (low, high, excursion) = (setup.bounds.lower[i], setup.bounds.upper[i], envelope.excursion(i));
        // An output that leaves its limit and comes back has given the prediction room to err.
        let error = (T::of(SMALL_MOTION_CAUTION) * guard / setup.scale[i]).at_most(T::of(DEEPEST_DIP)) * excursion;
        let sides = [
            (lower, turns.low - low, beyond.map(|range| range.low - low)),
            (upper, high - turns.high, beyond.map(|range| high - range.high)),
        ];
        for (id, at_turns, beyond) in sides {
            let Some(spare) = id.and_then(|LimitId(id)| spare.as_mut().get_mut(usize::from(id))) else { continue };
            if rests::<M>(id) {
                *spare = spare.at_most(at_turns);
                continue;
            }
            let floor = floor(now.of(id), excursion, setup.rounding[i]).at_most(guard);
            let beyond = beyond.map_or(T::INFINITY, |margin| (-T::INFINITY).at_least(margin));
            *spare = (*spare - floor).at_most(at_turns - error.at_most(guard).at_least(floor)).at_most(beyond);
        }
    }
    spare
}

/// The least margin for a plant that has `present` now. It may start inside a guard, such as on the
/// ground, as long as it comes no nearer.
#[cfg_attr(target_os = "none", inline(never))]
fn floor<T: Real>(present: T, excursion: T, rounding: T) -> T {
    let least = T::of(LEAST_ROUNDINGS) * rounding;
    let is_clear = excursion >= T::of(DECISIVE) * least || excursion + present.abs() == T::ZERO;
    (T::of(KEPT_INSIDE_GUARD) * present - rounding).at_least(if is_clear {
        least.at_most(present).at_least(T::ZERO)
    } else {
        least
    })
}
