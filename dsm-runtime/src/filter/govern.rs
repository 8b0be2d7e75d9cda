//! The proposal of `method = governor`: the paper's explicit reference governor.

use super::forecast::Present;
use super::propose::Proposal;
use crate::model::Sides;
use crate::numbers::rolled;
use crate::proposal::{Action, Goal, Units};
use crate::tuning::{CREEP, GOVERNOR_GAIN};
use crate::{Array, Dim, Model, Real};

/// The backup input, and the `wanted` rate of the reference as far as the least margin allows.
#[inline(always)]
pub(super) fn govern<M: Model, T: Real>(now: &Present<'_, M, T>, wanted: Action<M, T>, trust: T) -> Proposal<M, T> {
    let (setup, mut room, mut nearest) = (now.setup, T::INFINITY, None);
    for i in rolled(M::Outputs::LEN) {
        let Sides { lower, upper } = setup.sides(i);
        for id in [lower, upper].into_iter().filter(|&id| !crate::limits::rests::<M>(id)) {
            let own = (now.margins.of(id) - setup.tightening_of(id)) / setup.scale[i];
            if own < room {
                (room, nearest) = (own, id);
            }
        }
    }
    // A rate of one reach moves v by this many of its own in a period.
    let stride = T::pick(M::PERIOD) * T::pick(M::BANDWIDTH);
    let most = (T::of(GOVERNOR_GAIN) * T::pick(M::GAMMA) * room.at_least(T::of(CREEP)) / stride).at_most(trust);
    let goal = Goal::new(wanted, &now.backup_at(now.x).u, Units::Balanced);
    let rates = Array::from_fn(|j| if j < M::Inputs::LEN { T::ZERO } else { goal.y[j] });
    let share = T::ONE.at_most(most / goal.length_of(&rates));
    Proposal { y: Array::from_fn(|j| share * rates[j]), goal, limit: now.margins.limit(nearest) }
}
