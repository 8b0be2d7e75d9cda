//! One period of a sampled control loop. It follows the argument in `docs/guarantees.md`.

use super::angles::nearest_target;
use super::backup::admitted_policy;
use super::delay::Arrival;
use super::forecast::{Plan, Present};
use super::memory::Slot;
use super::propose::Proposal;
use super::relay::{Leg, second_input};
use super::{Filter, Filtered};
use crate::model::{Input, Reference, State};
use crate::numbers::{all_finite, entry, least, rolled};
use crate::prediction::{Margins, Predicted};
use crate::proposal::Action;
use crate::tuning::{
    ABSURD_CLEARANCE, ABSURD_STATE, FORESEEN, LEAST_TRUST_IN_NOISE, LENGTHENING, OLDEST_OUTLOOK, ROUNDING, SURE, TRIES,
    TRIES_WITHOUT_HORIZON,
};
use crate::{Array, Dim, Limit, Model, Output, Real, Status};

/// What a step may still spend.
struct Budget<T> {
    rollouts: u8,
    /// Those of them that may go to proposals.
    tries: u8,
    /// Whether the outlook tells the margin of the state as it was measured.
    is_sure: bool,
    /// Where it does not, Δ of the last proposal, which is then all that the step may learn.
    seen: Option<(T, Option<Limit<T>>)>,
    /// Whether the last proposal kept the limits themselves, and failed only for want of room.
    was_near: bool,
}

impl<M: Model, T: Real> Filter<M, T> {
    /// Filters `u_nominal` for the next period, and moves v towards `target`.
    ///
    /// Call it once a period, and hold the returned input until the next call.
    pub fn step(&mut self, x: &State<M, T>, u_nominal: &Input<M, T>, target: &Reference<M, T>) -> Filtered<M, T> {
        let (v, rate) = (self.reference(), T::pick(M::REFERENCE_RATE));
        let target = nearest_target::<M, T>(target, &v);
        self.step_with(x, u_nominal, &Array::from_fn(|k| rate * (target[k] - v[k])))
    }

    /// [`step`](Self::step) with the caller's own ρ. With zeros, v moves only where safety or the
    /// nominal input needs it to, as in teleoperation.
    #[inline(never)]
    pub fn step_with(
        &mut self,
        x: &State<M, T>,
        u_nominal: &Input<M, T>,
        w_nominal: &Reference<M, T>,
    ) -> Filtered<M, T> {
        self.filter::<true>(x, Action { u: *u_nominal, w: *w_nominal })
    }

    /// [`step_with`](Self::step_with) with the check switched off, to show that tests notice.
    #[cfg(feature = "unchecked")]
    #[doc(hidden)]
    pub fn step_unchecked(&mut self, x: &State<M, T>, u: &Input<M, T>, w: &Reference<M, T>) -> Filtered<M, T> {
        self.filter::<false>(x, Action { u: *u, w: *w })
    }

    #[inline(always)]
    fn filter<const CHECKED: bool>(&mut self, x: &State<M, T>, nominal: Action<M, T>) -> Filtered<M, T> {
        self.unwind();
        let (setup, v, unwrapped) = (self.setup(), self.reference(), self.near_expected(x));
        let x = if M::ANGLES.is_empty() { x } else { &unwrapped };

        // 1. The inputs on their way take the plant to where this one will act.
        let pipeline = self.pipeline(&setup, x, &v);
        let arrival = Arrival::new(&setup, x, &v, &pipeline);
        let mut now = Present::new(&setup, Arrival::state(arrival.as_ref(), x), &v);
        let is_measured = is_plausible(&now);
        if !(is_measured && all_finite(&nominal.u) && all_finite(&nominal.w)) {
            return self.coast(&now, is_measured.then_some(x));
        }
        let (uncertainty_used, leg) = (self.notice(x), self.leg(&now));

        // 2. The last forecast has covered the backup action, and left its margins and rows.
        let (is_first, mut budget) = (
            self.active.get().is_none(),
            Budget { rollouts: M::CAPS.rollouts, tries: 0, is_sure: true, was_near: false, seen: None },
        );
        arrival.iter().for_each(|arrival| now.margins.lower_to(&arrival.on_the_way));
        let (is_known, foreseen) = self.allot(&now, &mut budget);
        if is_known {
            self.recall(&mut now.margins);
        }
        let centre = now.backup_at(&foreseen);
        let ((mut margin, mut worst), is_covered) = (now.margins.worst(), self.is_covered(&now) || leg.is_some());

        // 3. The QP proposes another. Outside the safe set the nominal controller has no say. Nor has it in the
        // first step from exactly on a limit, where the backup action's rounding could cross: that step gets clear.
        let has_say = margin > T::ZERO || margin == T::ZERO && !(is_first && M::RESTING.is_empty());
        let wanted = if has_say { nominal } else { centre };
        let (proposal, iterations) = if budget.tries > 0 { self.propose(&now, wanted, &centre.u) } else { (None, 0) };

        // 4. It acts only if its own forecast passes the check. Otherwise the backup action does.
        let parked_by = proposal.as_ref().and_then(Proposal::parked_by);
        let checked = proposal.and_then(|proposal| self.checked::<CHECKED>(&now, proposal, is_covered, &mut budget));
        (margin, worst) = budget.seen.unwrap_or((margin, worst));
        let (action, status, limit) = match checked {
            Some((action, proposal)) if has_say && proposal.is_met_by(&action) => (action, Status::Nominal, None),
            Some((action, proposal)) => (action, Status::Modified, proposal.limit.or(worst)),
            None => {
                let backup =
                    if leg == Some(Leg::Second) { Action::resting(second_input(&now)) } else { now.backup_at(now.x) };
                if budget.rollouts > 0 {
                    (margin, worst) =
                        self.follow(&now, &backup, leg, arrival.as_ref().filter(|_| M::Pipeline::LEN > 0));
                } else {
                    self.follow_blindly(&now, &backup, leg, budget.was_near);
                }
                match parked_by.filter(|_| margin >= T::ZERO && leg.is_none()) {
                    Some(limit) => (backup, Status::Modified, Some(limit)),
                    None => (backup, Status::Fallback, worst),
                }
            }
        };
        self.send(&setup, Some(x), &pipeline, &action.u);
        let (status, limit) =
            if margin >= T::ZERO || is_covered { (status, limit) } else { (Status::Recovering, worst) };
        Output { uncertainty_used, ..action.output(status, margin, limit, iterations) }
    }

    /// Settles how many proposals can be tried. Returns whether there is an outlook, and the state that it and the rows
    /// are for. Unless the last step foresaw this one, that takes a rollout.
    #[inline(always)]
    fn allot(&mut self, now: &Present<'_, M, T>, budget: &mut Budget<T>) -> (bool, State<M, T>) {
        let most = if M::GRID.len() > 1 { TRIES } else { TRIES_WITHOUT_HORIZON };
        match (self.outlook[0].peek(), self.foreseen(now)) {
            (Some(_), Some(expected)) => {
                // If the plant is not quite where it was expected, a rollout is kept to give a fallback its status.
                budget.is_sure = is_within(SURE, now, &expected);
                budget.tries =
                    most.min(budget.rollouts.saturating_sub(u8::from(budget.rollouts > 1 && !budget.is_sure)));
                return (true, expected);
            }
            // With one rollout, old rows must do, or a plant that always surprises would never get a proposal.
            (Some(outlook), None) if budget.rollouts == 1 && least(outlook.as_ref()) >= T::ZERO => {
                (budget.is_sure, budget.tries) = (false, 1);
            }
            // Else it must go to the backup action, which leaves the next step an outlook.
            _ if budget.rollouts <= 1 && self.rows.missing() == 0 => return (false, *now.x),
            _ => {
                budget.rollouts = budget.rollouts.saturating_sub(1).max(1);
                budget.tries = most.min(budget.rollouts);
                self.look_ahead(now);
            }
        }
        (true, *now.x)
    }

    /// Lowers the `margins` of this instant to those that the backup action leaves.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn recall(&self, margins: &mut Margins<M, T>) {
        if let [Some(least), Some(tau)] = self.outlook.each_ref().map(Slot::peek) {
            for i in rolled(M::Limits::LEN) {
                if i >= M::Constraints::LEN || least[i] <= margins.least[i] {
                    (margins.least[i], margins.tau[i]) = (least[i], tau[i]);
                }
            }
        }
    }

    /// The state that the last step expected, if the plant is near it.
    #[inline(always)]
    pub(super) fn foreseen(&self, now: &Present<'_, M, T>) -> Option<State<M, T>> {
        self.expected.get().filter(|expected| is_within(FORESEEN, now, expected))
    }

    /// The first of `proposal` and its shortened copies that passes. The filter then moves on with it.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn checked<const CHECKED: bool>(
        &mut self,
        now: &Present<'_, M, T>,
        mut proposal: Proposal<M, T>,
        is_covered: bool,
        budget: &mut Budget<T>,
    ) -> Option<(Action<M, T>, Proposal<M, T>)> {
        for _ in 0..budget.tries {
            let action = proposal.action(&now.inputs)?;
            budget.rollouts = budget.rollouts.saturating_sub(1);
            let mut forecast = now.forecast(Plan::Action(&action), Some(&mut self.rows));
            forecast.demand_reserve(now.setup, &now.margins);
            let passes = forecast.passes();
            budget.seen = (M::CAPS.rollouts == 1 && !budget.is_sure).then(|| forecast.margins.worst());
            if passes
                || !is_covered && forecast.recovers(now.setup, &now.margins, self.adrift.peek().is_some())
                || !CHECKED
            {
                self.adrift.set((!passes).then_some([]));
                self.set_cover(passes);
                self.restart_relay(passes);
                self.remember(&forecast);
                self.trust.raise(T::of(LENGTHENING[usize::from(passes && budget.tries == 1)]));
                return Some((action, proposal));
            }
            proposal.shorten(&forecast, &now.margins);
            // Noise that no tube covers refuses actions of any length, and short ones would never get clear of it.
            let floor = if budget.is_sure || M::Tubed::LEN > 0 { T::ZERO } else { T::of(LEAST_TRUST_IN_NOISE) };
            self.trust.lower(proposal.length().at_least(floor));
            budget.was_near = forecast.margins.is_safe();
        }
        None
    }

    /// Moves on with an `action` that needs no check. Returns Δ.
    #[inline(never)]
    fn follow(
        &mut self,
        now: &Present<'_, M, T>,
        action: &Action<M, T>,
        leg: Option<Leg>,
        arrival: Option<&Arrival<M, T>>,
    ) -> (T, Option<Limit<T>>) {
        let mut forecast = now.forecast(Plan::Action(action), Some(&mut self.rows));
        if M::Relayed::LEN > 0 {
            self.count_down(leg, forecast.passes());
        }
        self.remember(&forecast);
        if self.rows.missing() > 0 {
            self.forget_outlook();
        }
        now.include_instant(&mut forecast.margins);
        arrival.iter().for_each(|arrival| forecast.margins.lower_to(&arrival.on_the_way));
        forecast.margins.worst()
    }

    /// The same with no rollout left. After a near miss, its rows and the old outlook serve for a few more steps.
    #[inline(never)]
    fn follow_blindly(&mut self, now: &Present<'_, M, T>, action: &Action<M, T>, leg: Option<Leg>, was_near: bool) {
        self.count_down(leg, false);
        self.expected.set(Some(now.after(action)).filter(all_finite));
        self.outlook_age = self.outlook_age.saturating_add(1);
        if !was_near || self.outlook_age > OLDEST_OUTLOOK {
            self.forget_outlook();
        }
    }

    /// The answer to a bad argument: π at the measured state, or else at the expected one.
    #[cold]
    fn coast(&mut self, now: &Present<'_, M, T>, measured: Option<&State<M, T>>) -> Filtered<M, T> {
        let expected = || self.expected.get().unwrap_or_else(|| self.equilibrium(now.v).0);
        let x = if measured.is_some() { *now.x } else { expected() };
        let there = Present::new(now.setup, Predicted::measured(&x), now.v);
        let leg = self.leg(&there);
        let action = match leg {
            Some(Leg::First) => there.backup_at(&x),
            Some(Leg::Second) => Action::resting(second_input(&there)),
            None => Action::resting(admitted_policy(&now.setup.p, &now.inputs, &x, now.v)),
        };
        let margin = self.follow(&there, &action, leg, None).0;
        let pipeline = self.pipeline(now.setup, &x, now.v);
        self.send(now.setup, None, &pipeline, &action.u);
        self.set_cover(false);
        action.output(Status::BadInput, measured.map_or(-T::INFINITY, |_| margin), None, 0)
    }
}

fn is_plausible<M: Model, T: Real>(now: &Present<'_, M, T>) -> bool {
    (0..M::States::LEN).all(|i| now.x[i].abs() < T::of(ABSURD_STATE) * entry(M::STATE_REACH, i))
        && (now.margins.clearance(now.setup) > T::of(-ABSURD_CLEARANCE) || !now.margins.is_finite())
}

/// Whether the plant is within this `share` of each reach from where it was `expected`.
#[inline(always)]
fn is_within<M: Model, T: Real>(share: f64, now: &Present<'_, M, T>, expected: &State<M, T>) -> bool {
    let rounding = |i: usize| T::of(ROUNDING) * T::EPSILON * expected[i].abs();
    (0..M::States::LEN).all(|i| (now.x[i] - expected[i]).abs() <= T::of(share) * entry(M::STATE_REACH, i) + rounding(i))
}
