//! A dual-mode backup. When no action passes, π acts for what remains of the checked horizon, and then
//! the law of the terminal set does.

use super::memory::Filter;
use crate::certify::{Envelope, Present};
use crate::model::Model;
use crate::numbers::{Real, least, zeros};

/// Which law the last check has covered for this period.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Leg {
    First,
    Second,
}

impl<M: Model, T: Real> Filter<M, T> {
    /// `None` without a second law, or if the plant has left the checked path.
    #[inline(always)]
    pub(super) fn leg(&self, now: &Present<'_, M, T>) -> Option<Leg> {
        let (setup, x) = (now.setup, &now.at.x);
        let is_on_path = match setup.model.timing().second_law.map(|_| self.countdown)? {
            0 => false,
            1 => least(setup.terminal::<M::Turn>(T::ZERO, &zeros(setup.model), x, now.v).as_ref()) >= T::ZERO,
            _ => self.foreseen(now).is_some(),
        };
        let is_covered = is_on_path && Envelope::of_plant(setup, x, now.v).is_safe();
        is_covered.then_some(if self.countdown == 1 { Leg::Second } else { Leg::First })
    }

    /// Counts a period of this `leg`, unless its own plan `has_passed`.
    #[inline(always)]
    pub(super) fn count_down(&mut self, model: &M, leg: Option<Leg>, has_passed: bool) {
        if let Some(law) = model.timing().second_law {
            let left = leg.map_or(0, |_| self.countdown.saturating_sub(1).max(1));
            self.countdown = if has_passed { law.periods.saturating_add(1) } else { left };
        }
    }
}
