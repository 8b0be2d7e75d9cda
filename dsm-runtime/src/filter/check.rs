//! The one check that every start and every action must pass.
//!
//! A prediction passes if it keeps each limit by its guard. The build has measured that the held
//! backup action loses less than that, so from a pair that passed it keeps the limits for all time.

use super::delay::{Arrival, Pipeline, resting};
use super::forecast::{Forecast, Plan, Present};
use crate::limits::{Setup, member_limits, rests};
use crate::model::{LimitId, Reference, State};
use crate::numbers::{all_finite, least, rolled};
use crate::prediction::{Envelope, Margins};
use crate::tuning::{KEPT_OF_BACKUP, RESERVE};
use crate::{Dim, Limit, Model, Real, Unsafe, Zeroed};

impl<M: Model, T: Real> Forecast<M, T> {
    /// The check.
    #[inline(always)]
    pub fn passes(&self) -> bool {
        least(self.spare.as_ref()) >= T::ZERO
    }

    /// Also asks for the reserve, unless the `backup` action has less.
    #[inline(always)]
    pub fn demand_reserve(&mut self, setup: &Setup<M, T>, backup: &Margins<M, T>) {
        for i in rolled(M::Constraints::LEN.min(M::Limits::LEN)).filter(|&i| !rests::<M>(Some(LimitId(i as u16)))) {
            let reserve = (T::of(RESERVE) * setup.tightening[i]).at_most(T::of(KEPT_OF_BACKUP) * backup.least[i]);
            self.spare[i] = self.spare[i].at_most(self.margins.least[i] - reserve);
        }
    }

    /// Outside the safe set nothing can be promised, and an action need only do no worse than the backup.
    /// That goes on through the guards for a plant that is still `adrift`, or it would stick at their outer edge.
    #[inline(always)]
    pub fn recovers(&self, setup: &Setup<M, T>, backup: &Margins<M, T>, adrift: bool) -> bool {
        let is_outside = !backup.is_safe();
        (is_outside || adrift && least(self.spare.as_ref()) > -T::INFINITY)
            && self.margins.clearance(setup)
                >= backup.clearance(setup).at_most(if is_outside { T::ZERO } else { T::INFINITY })
            && self.margins.terminal() >= backup.terminal().at_most(T::ZERO)
            && member_limits::<M>()
                .map(|id| Some(LimitId(id as u16)))
                .zip(setup.distance.as_ref())
                .all(|(id, &distance)| distance < T::ZERO || self.margins.of(id) >= backup.of(id).at_most(T::ZERO))
    }

    /// The limit that fails the check by most, and by how much.
    #[inline(never)]
    pub fn shortfall(&self) -> (T, Option<Limit<T>>) {
        let (spare, limit) = self.margins.least_of(&self.spare);
        (spare, limit.filter(|_| rolled(M::Limits::LEN).any(|i| self.spare[i] > -T::INFINITY)))
    }
}

/// Δ(x, v) and the limit that sets it. For a pair that keeps its limits but fails the check, it is
/// the shortfall, so that the sign always tells whether the pair may start. Unless inputs have been
/// `sent`, the backup input is on its way.
#[inline(never)]
pub(super) fn assess<M: Model, T: Real>(
    setup: &Setup<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
    sent: Option<&Pipeline<M, T>>,
) -> (T, Option<Limit<T>>) {
    if !(all_finite(x) && all_finite(v)) {
        return (-T::INFINITY, None);
    }
    let arrival = Arrival::new(setup, x, v, &sent.copied().unwrap_or_else(|| resting(setup, x, v)));
    let now = Present::new(setup, Arrival::state(arrival.as_ref(), x), v);
    let mut forecast = now.forecast(Plan::Nothing, None);
    arrival.iter().for_each(|arrival| arrival.precede(setup, &mut forecast));
    if arrival.is_some() && sent.is_none() {
        // π itself is on its way, so it must be in U.
        forecast.margins.lower_to(&Envelope::at(setup, x, v).margins(setup, &Zeroed::ZERO, T::ZERO));
    }
    let worst = forecast.margins.worst();
    if worst.0 < T::ZERO {
        return worst;
    }
    // The first step will rest on this second prediction, in which the first input is held.
    if forecast.passes() {
        forecast = now.forecast(Plan::Backup, None);
    }
    if forecast.passes() { worst } else { forecast.shortfall() }
}

/// [`assess`] as a verdict.
#[inline(always)]
pub(super) fn standing<M: Model, T: Real>(
    setup: &Setup<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
    sent: Option<&Pipeline<M, T>>,
) -> Result<T, Unsafe<T>> {
    let (margin, limit) = assess(setup, x, v, sent);
    if margin >= T::ZERO { Ok(margin) } else { Err(Unsafe { margin, limit }) }
}
