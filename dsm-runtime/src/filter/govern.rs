//! The proposal of `method = governor`: the paper's explicit reference governor.

use super::forecast::Present;
use super::propose::Proposal;
use crate::limits::rests;
use crate::model::{LimitId, Reference, Sides};
use crate::numbers::rolled;
use crate::prediction::Envelope;
use crate::proposal::{Action, Goal, Units};
use crate::tuning::{CREEP, GOVERNOR_GAIN};
use crate::{Array, Dim, Model, Real, Zeroed};

/// The backup input, and the `wanted` rate of the reference as far as the least margin allows.
#[inline(always)]
pub(super) fn govern<M: Model, T: Real>(now: &Present<'_, M, T>, wanted: Action<M, T>, trust: T) -> Proposal<M, T> {
    let (setup, mut room, mut nearest) = (now.setup, T::INFINITY, None);
    for i in rolled(M::Outputs::LEN) {
        let Sides { lower, upper } = setup.sides(i);
        for id in [lower, upper].into_iter().filter(|&id| !rests::<M>(id)) {
            let own = (now.margins.of(id) - setup.tightening_of(id)) / setup.scale[i];
            if own < room {
                (room, nearest) = (own, id);
            }
        }
    }
    let goal = Goal::new(wanted, &now.backup_at(now.x).u, Units::Balanced);
    let rates = Array::from_fn(|j| if j < M::Inputs::LEN { T::ZERO } else { goal.y[j] });
    let length = goal.length_of(&rates);
    if room < T::of(CREEP) {
        let ahead = T::of(CREEP) / (length * T::pick(M::BANDWIDTH));
        let probe = Array::from_fn(|k| {
            now.v[k] + ahead * rates[M::Inputs::LEN + k] * Units::Balanced.of::<M, T>(M::Inputs::LEN + k)
        });
        let leaves = at_rest(now, &probe, nearest) >= at_rest(now, now.v, nearest);
        room = if leaves { T::of(CREEP) } else { room.at_least(T::ZERO) };
    }
    // A rate of one reach moves v by this many of its own in a period.
    let stride = T::pick(M::PERIOD) * T::pick(M::BANDWIDTH);
    let most = (T::of(GOVERNOR_GAIN) * T::pick(M::GAMMA) * room / stride).at_most(trust);
    let share = T::ONE.at_most(most / length);
    Proposal { y: Array::from_fn(|j| share * rates[j]), goal, limit: now.margins.limit(nearest) }
}

/// The margin of one limit at the equilibrium of `v`.
#[inline(never)]
fn at_rest<M: Model, T: Real>(now: &Present<'_, M, T>, v: &Reference<M, T>, limit: Option<LimitId>) -> T {
    let mut rest = Zeroed::ZERO;
    M::rest(&now.setup.p, now.x, v, &mut rest);
    Envelope::at(now.setup, &rest, v).margins(now.setup, &Zeroed::ZERO, T::ZERO).of(limit)
}
