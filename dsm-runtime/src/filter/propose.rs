//! The proposal of a step. Nothing here can make one unsafe.

use super::Filter;
use super::forecast::{Forecast, Present};
use super::govern::govern;
use super::memory::Slot;
use crate::limits::InputSet;
use crate::model::Input;
use crate::numbers::rolled;
use crate::prediction::Margins;
use crate::proposal::{Action, Goal, Units, Unknowns};
use crate::qp::{Progress, Work};
use crate::tuning::{
    CUTS, EFFORT_EVADING, EFFORT_INSIDE, EFFORT_OUTSIDE, FAR, NEARLY_INSIDE, NEGLIGIBLE_CHANGE, SHORTENING, SHORTEST,
};
use crate::{Array, Dim, Limit, Model, Real, Zeroed};

/// A change to the backup action.
pub(super) struct Proposal<M: Model, T: Real> {
    pub goal: Goal<M, T>,
    pub y: Unknowns<M, T>,
    /// What holds it back most.
    pub limit: Option<Limit<T>>,
}

impl<M: Model, T: Real> Proposal<M, T> {
    #[inline(always)]
    pub fn action(&self, inputs: &InputSet<M, T>) -> Option<Action<M, T>> {
        let Action { u, w } = self.goal.action(&self.y);
        Some(Action { u: inputs.admit(&u)?, w })
    }

    #[inline(always)]
    pub fn is_met_by(&self, action: &Action<M, T>) -> bool {
        self.goal.is_met_by(action)
    }

    /// The limit that leaves nothing but the backup action, for a plant that rests on one. That is no failure,
    /// and nor is it that a governor holds its reference.
    #[inline(always)]
    pub fn parked_by(&self) -> Option<Limit<T>> {
        let is_parked = || !M::RESTING.is_empty() && self.y.as_ref().iter().all(|&change| change == T::ZERO);
        self.limit.filter(|_| M::IS_GOVERNOR || is_parked())
    }

    #[inline(always)]
    fn drop_noise(&mut self) {
        let is_noise = |j: usize| self.y[j].abs() < T::of(NEGLIGIBLE_CHANGE) * Units::Balanced.reach::<M, T>(j);
        self.y = Array::from_fn(|j| if self.y[j] != self.goal.y[j] && is_noise(j) { T::ZERO } else { self.y[j] });
    }

    /// Shortens it along the line through its refused `forecast` and the `backup`'s margins.
    #[inline(never)]
    pub fn shorten(&mut self, forecast: &Forecast<M, T>, backup: &Margins<M, T>) {
        let mut share = T::ONE;
        for i in rolled(M::Limits::LEN) {
            let (spare, spent) = (forecast.spare[i], backup.least[i] - forecast.margins.least[i]);
            if spare < T::ZERO {
                share = share.at_most(if spent > T::ZERO { T::ZERO.at_least(T::ONE + spare / spent) } else { T::ZERO });
            }
        }
        self.scale((T::of(SHORTENING) * share).at_least(T::of(SHORTEST)));
        self.limit = forecast.shortfall().1.or(self.limit);
    }

    /// In reaches.
    #[inline(always)]
    pub fn length(&self) -> T {
        self.goal.length_of(&self.y)
    }

    #[inline(always)]
    fn scale(&mut self, share: T) {
        self.y = Array::from_fn(|j| share * self.y[j]);
    }
}

impl<M: Model, T: Real> Filter<M, T> {
    /// The action nearest to `wanted` that meets the rows, and the QP's iterations.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub(super) fn propose(
        &mut self,
        now: &Present<'_, M, T>,
        wanted: Action<M, T>,
        backup: &Input<M, T>,
    ) -> (Option<Proposal<M, T>>, u16) {
        if !(now.margins.is_finite() && now.margins.clearance(now.setup) > T::of(-FAR)) {
            return (None, 0);
        }
        let trust = self.trust.length();
        if M::IS_GOVERNOR {
            self.active = Slot::of(Zeroed::ZERO);
            return (Some(govern(now, wanted, trust)), 0);
        }
        let goal = Goal::new(wanted, backup, Units::Balanced).within(trust);
        self.rows.push_inputs(&now.inputs, backup, Units::Balanced);
        let mut work = Work::of(M::CAPS.iterations, self.rows.qp.len());
        // A row inside its tightening asks for margin back. If those demands conflict, they are relaxed.
        let efforts = |[first, second]: [f64; 2]| [T::of(first), T::of(second)];
        let usual = if now.margins.is_safe() { efforts(EFFORT_INSIDE) } else { efforts(EFFORT_OUTSIDE) };
        let all = [efforts(EFFORT_EVADING), usual];
        let falls_by_itself = !M::MOVING.is_empty() || M::Unknowns::LEN > 0;
        for &effort in all.as_flattened().iter().skip(if falls_by_itself { 0 } else { EFFORT_EVADING.len() }) {
            let most = Array::from_fn(|j| effort.at_most(trust) * Units::Balanced.reach::<M, T>(j));
            let (mut progress, mut active) = (Progress::new(&goal.y, most), self.active.get().unwrap_or(Zeroed::ZERO));
            let solution = self.rows.qp.advance(&mut progress, Some(&mut active), &mut work);
            self.active.set(Some(active));
            if let Ok(best) = solution.outcome {
                let mut proposal =
                    Proposal { goal, y: best.y, limit: best.binding.and_then(|row| self.rows.limit(row)) };
                if M::Curves::LEN > 0 {
                    self.keep_within_curves(&mut proposal, &now.inputs, backup, &mut progress, &mut work);
                }
                proposal.scale(T::ONE.at_most(self.trust.bound() / proposal.length()));
                if !M::RESTING.is_empty() {
                    proposal.drop_noise();
                }
                return (Some(proposal), M::CAPS.iterations - work.iterations());
            }
        }
        (None, M::CAPS.iterations - work.iterations())
    }

    /// While `proposal` is outside a curved face of U, adds the tangent where the line from the `backup` input
    /// leaves, and solves on. What is still outside then goes back along that line.
    #[inline(never)]
    fn keep_within_curves(
        &mut self,
        proposal: &mut Proposal<M, T>,
        inputs: &InputSet<M, T>,
        backup: &Input<M, T>,
        progress: &mut Progress<M::Variables, T>,
        work: &mut Work,
    ) {
        for cut in 0..=CUTS {
            let Some(exit) = inputs.exit(backup, &proposal.goal.action(&proposal.y).u) else { break };
            let solution = (cut < CUTS && exit.share < T::of(NEARLY_INSIDE)).then(|| {
                self.rows.push_tangent(&exit, backup);
                self.rows.qp.advance(progress, Some(&mut self.active.get().unwrap_or(Zeroed::ZERO)), work)
            });
            let Some(best) = solution.and_then(|solution| solution.outcome.ok()) else {
                proposal.scale(exit.share);
                break;
            };
            (proposal.y, proposal.limit) = (best.y, best.binding.and_then(|row| self.rows.limit(row)));
        }
    }
}
