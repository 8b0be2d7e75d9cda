//! A change to the backup action, and how a refusal shortens it.

use super::goal::{Goal, Unknowns};
use super::tuning::{SHORTENING, SHORTEST};
use crate::certify::{Action, Forecast, Margins};
use crate::model::Tuning;
use crate::numbers::{Entries, Real, rolled};
use crate::outcome::Limit;

pub(crate) struct Proposal<'a, M: Tuning, T: Real> {
    pub goal: Goal<'a, M, T>,
    pub y: Unknowns<M, T>,
    /// What holds it back most.
    pub limit: Option<Limit<T>>,
}

impl<M: Tuning, T: Real> Proposal<'_, M, T> {
    #[inline(always)]
    pub fn action(&self) -> Action<M, T> {
        self.goal.action(&self.y)
    }

    /// The limit that leaves nothing but the backup action, for a plant that rests on one. That is no failure,
    /// and nor is it that a governor holds its reference.
    #[inline(always)]
    pub fn parked_by(&self) -> Option<Limit<T>> {
        let model = self.goal.model;
        let is_parked = || !model.resting().is_empty() && self.y.as_ref().iter().all(|&change| change == T::ZERO);
        self.limit.filter(|_| model.gains().is_governor() || is_parked())
    }

    /// Shortens it along the line through its refused `forecast` and the `backup`'s margins.
    #[inline(never)]
    pub fn shorten(&mut self, forecast: &Forecast<M, T>, backup: &Margins<M, T>) {
        let mut share = T::ONE;
        for i in rolled(backup.least.count()) {
            let (spare, spent) = (forecast.spare()[i], backup.least[i] - forecast.margins.least[i]);
            if spare < T::ZERO {
                share = share.at_most(if spent > T::ZERO { T::ZERO.at_least(T::ONE + spare / spent) } else { T::ZERO });
            }
        }
        self.scale((T::of(SHORTENING) * share).at_least(T::of(SHORTEST)));
        self.limit = forecast.shortfall(self.goal.model).1.or(self.limit);
    }

    /// In scales.
    #[inline(always)]
    pub fn length(&self) -> T {
        self.goal.length_of(&self.y)
    }

    #[inline(always)]
    pub(super) fn scale(&mut self, share: T) {
        self.y.as_mut().iter_mut().for_each(|y| *y = share * *y);
    }
}
