//! One period of a sampled control loop. It follows the argument in `docs/guarantees.md`.

use super::ages::Age;
use super::angles::nearest_target;
use super::memory::{Filter, Filtered, Site, filtered};
use super::outlook::Budget;
use super::second_law::Leg;
use crate::certify::{
    Action, Arrival, Checked, Findings, Forecast, Margins, Plan, Present, admitted_policy, backup_input, is_no_worse,
    member_limits, second_input,
};
use crate::model::{Input, LimitId, Model, Reference, Sides, State, rests, surrounding_id};
use crate::numbers::{Entries, Real, Size, all_finite, entry, least, rolled, tabulate};
use crate::outcome::{Limit, Output, Status};
use crate::propose::tuning::{FAR, KEPT_OF_BACKUP, LEAST_TRUST_IN_NOISE, LENGTHENING, RESERVE};
use crate::propose::{Goal, Proposal, Units, govern, propose};

/// A state this many scales outside a limit is a bad measurement.
const ABSURD_CLEARANCE: f64 = 1e4;
/// So is a state this many times its scale. Its square still fits in f32.
const ABSURD_STATE: f64 = 1e12;

/// What a step may apply in place of the backup action.
enum Accepted<M: Model, T: Real> {
    Checked(Checked<M, T>),
    /// Outside the safe set nothing can be promised, and an action need only do no worse than the backup.
    Recovery(Action<M, T>),
}

/// What has come of a step's proposals.
struct Tried<M: Model, T: Real> {
    accepted: Option<Accepted<M, T>>,
    /// Δ of the last, where that is all that the step may learn of the state as it was measured.
    margin: Option<(T, Option<Limit<T>>)>,
    /// Whether the last kept the limits themselves, and failed only for want of room.
    was_near: bool,
}

impl<M: Model, T: Real> Filter<M, T> {
    /// Filters `u_nominal` for the next period, and moves v towards `target`.
    pub fn step(
        &mut self,
        (model, points): Site<'_, M, T>,
        x: &State<M, T>,
        u_nominal: &Input<M, T>,
        target: &Reference<M, T>,
    ) -> Filtered<M, T> {
        let (v, rate) = (self.reference(model), T::pick(model.gains().reference_rate));
        let target = nearest_target(model, target, &v);
        self.step_with((model, points), x, u_nominal, &tabulate(model, |k| rate * (target[k] - v[k])))
    }

    /// [`step`](Self::step) with the caller's own ρ.
    #[inline(never)]
    pub fn step_with(
        &mut self,
        site: Site<'_, M, T>,
        x: &State<M, T>,
        u: &Input<M, T>,
        w: &Reference<M, T>,
    ) -> Filtered<M, T> {
        self.filter::<true>(site, x, &Action { u: u.clone(), w: w.clone() })
    }

    /// [`step_with`](Self::step_with) with the check switched off, to show that tests notice.
    #[cfg(feature = "unchecked")]
    pub fn step_unchecked(
        &mut self,
        site: Site<'_, M, T>,
        x: &State<M, T>,
        u: &Input<M, T>,
        w: &Reference<M, T>,
    ) -> Filtered<M, T> {
        self.filter::<false>(site, x, &Action { u: u.clone(), w: w.clone() })
    }

    #[inline(always)]
    fn filter<const CHECKED: bool>(
        &mut self,
        (model, points): Site<'_, M, T>,
        x: &State<M, T>,
        nominal: &Action<M, T>,
    ) -> Filtered<M, T> {
        self.unwind(model);
        let (setup, v, x) =
            (self.among(self.setup(model), points), self.reference(model), &self.near_expected(model, x));
        self.ages.as_mut().iter_mut().for_each(Age::advance);

        // 1. The inputs on their way take the plant to where this one will act.
        let pipeline = self.pipeline(&setup, x, &v);
        let Arrival { at, on_the_way } = Arrival::new::<M::Turn>(&setup, x, &v, &pipeline);
        let mut now = Present::new::<M::Turn>(&setup, at, &v);
        let is_measured = is_plausible(&now);
        if !(is_measured && all_finite(&nominal.u) && all_finite(&nominal.w)) {
            return self.coast(&now, is_measured);
        }
        let (uncertainty_used, leg, is_first) = (self.notice(&setup, x), self.leg(&now), self.active.get().is_none());

        // 2. The last check has covered the backup action, and left its margins and rows.
        on_the_way.iter().for_each(|way| now.margins.lower_to(model, way));
        let (mut budget, foreseen) = self.allot(&mut now);
        let (worst, is_covered) = (now.margins.worst(model), self.is_covered(&now) || leg.is_some());

        // 3. Another is proposed. Unless the filter is passive, the nominal controller has no say outside the safe set.
        // Nor has it in the first step from exactly on a limit, where the backup action's rounding could cross: that step gets clear.
        let has_say = model.gains().is_passive
            || worst.0 > T::ZERO
            || worst.0 == T::ZERO && !(is_first && model.resting().is_empty());
        let centre = backup(&now, if model.gains().is_governor() { &now.at.x } else { &foreseen });
        let goal = Goal::new(model, if has_say { nominal } else { &centre }, &centre.u, Units::Balanced);
        let (mut proposal, iterations) = if budget.tries > 0 { self.propose(&now, goal) } else { (None, 0) };

        // 4. It acts only if its own plan passes the check. Otherwise the backup action does.
        let parked_by = proposal.as_ref().and_then(Proposal::parked_by);
        let tried = self.try_out::<CHECKED>(&now, proposal.as_mut(), is_covered, &mut budget);
        let mut worst = tried.margin.unwrap_or(worst);
        let (action, status, limit) = match tried.accepted.zip(proposal) {
            Some((accepted, Proposal { goal, limit, .. })) => {
                let action = match accepted {
                    Accepted::Checked(checked) => checked.action(),
                    Accepted::Recovery(action) => action,
                };
                let is_nominal = has_say && goal.is_met_by(&action);
                // The QP has one row for an input's range and its rate.
                let is_input = M::Slewed::len(model) > 0 && limit.is_none_or(|limit| limit.tau == T::ZERO);
                let limit = is_input.then(|| now.inputs.slewing(&now.at.x, &action.u)).flatten().or(limit);
                if is_nominal { (action, Status::Nominal, None) } else { (action, Status::Modified, limit.or(worst.1)) }
            }
            None => {
                let action = fallback(&now, leg);
                if budget.rollouts > 0 {
                    worst = self.follow(&now, &action, leg, on_the_way.as_ref());
                } else {
                    self.count_down(model, leg, false);
                    self.age(&now.after::<M::Turn>(&action), tried.was_near);
                }
                match parked_by.filter(|_| worst.0 >= T::ZERO && leg.is_none()) {
                    Some(limit) => (action, Status::Modified, Some(limit)),
                    None => (action, Status::Fallback, worst.1),
                }
            }
        };
        self.send(&setup, Some(x), &pipeline, &action.u);
        if M::Tubed::len(model) > 0 {
            self.rows.learn(model, is_covered && status == Status::Fallback);
        }
        let (status, limit) =
            if worst.0 >= T::ZERO || is_covered { (status, limit) } else { (Status::Recovering, worst.1) };
        Output { uncertainty_used, ..filtered(action, status, (worst.0, limit), iterations) }
    }

    /// The proposal for `goal`, and the QP's iterations.
    #[inline(always)]
    fn propose<'a>(&mut self, now: &Present<'_, M, T>, goal: Goal<'a, M, T>) -> (Option<Proposal<'a, M, T>>, u16) {
        let model = now.setup.model;
        let is_near = model.gains().is_passive || now.margins.clearance_of_outputs(now.setup) > T::of(-FAR);
        if !(now.margins.is_finite() && is_near) {
            return (None, 0);
        }
        let active = self.active.fill(model);
        if model.gains().is_governor() {
            return (Some(govern(now, goal, self.trust.length())), 0);
        }
        propose(now, goal, (&self.trust, self.is_recovering != 0), (&mut self.rows, active))
    }

    /// Checks `proposal`, and then shortened copies. The filter moves on with the first that is accepted.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn try_out<const CHECKED: bool>(
        &mut self,
        now: &Present<'_, M, T>,
        proposal: Option<&mut Proposal<'_, M, T>>,
        is_covered: bool,
        budget: &mut Budget,
    ) -> Tried<M, T> {
        let (model, mut tried) = (now.setup.model, Tried { accepted: None, margin: None, was_near: false });
        let Some(proposal) = proposal else { return tried };
        for _ in 0..budget.tries {
            budget.rollouts = budget.rollouts.saturating_sub(1);
            let mut forecast = self.forecast(now, &Plan::Action(&proposal.action()));
            demand_reserve(now, &mut forecast);
            tried.margin = (model.gains().rollouts == 1 && !budget.is_sure).then(|| forecast.margins.worst(model));
            tried.accepted = forecast.checked().map(Accepted::Checked).or_else(|| {
                let recovers = !is_covered && recovers(now, (&forecast, &self.findings), self.is_recovering != 0);
                forecast
                    .unchecked()
                    .filter(|action| (recovers || !CHECKED) && all_finite(&action.u))
                    .cloned()
                    .map(Accepted::Recovery)
            });
            if let Some(accepted) = &tried.accepted {
                let has_passed = matches!(accepted, Accepted::Checked(_));
                self.is_recovering = (!has_passed).into();
                self.note_check(model, has_passed);
                self.remember(model, &forecast);
                self.trust.raise(T::of(LENGTHENING[usize::from(has_passed && budget.tries == 1)]));
                break;
            }
            proposal.shorten(&forecast, &now.margins);
            // Noise that no tube covers refuses actions of any length, and short ones would never get clear of it.
            let floor = if budget.is_sure || M::Tubed::len(model) > 0 { T::ZERO } else { T::of(LEAST_TRUST_IN_NOISE) };
            self.trust.lower(proposal.length().at_least(floor));
            tried.was_near = forecast.margins.is_safe();
        }
        tried
    }

    /// Moves on with an `action` that an earlier check has covered. Returns Δ.
    #[inline(never)]
    fn follow(
        &mut self,
        now: &Present<'_, M, T>,
        action: &Action<M, T>,
        leg: Option<Leg>,
        on_the_way: Option<&Margins<M, T>>,
    ) -> (T, Option<Limit<T>>) {
        let (model, mut forecast) = (now.setup.model, self.forecast(now, &Plan::Action(action)));
        self.count_down(model, leg, model.timing().second_law.is_some() && forecast.passes());
        self.remember(model, &forecast);
        if self.rows.missing(model) > 0 {
            self.outlook.set(None);
        }
        forecast.margins.lower_to(model, &now.instant::<M::Turn>());
        on_the_way.iter().filter(|_| M::Pipeline::len(model) > 0).for_each(|way| forecast.margins.lower_to(model, way));
        forecast.margins.worst(model)
    }

    /// The answer to a bad argument: π at the state if it `is_measured`, and else at the expected one.
    #[cold]
    fn coast(&mut self, now: &Present<'_, M, T>, is_measured: bool) -> Filtered<M, T> {
        let (setup, model) = (now.setup, now.setup.model);
        let known = if is_measured { Some(&now.at.x) } else { self.expected.get() };
        let x = self.with_last_inputs(model, known.cloned().unwrap_or_else(|| self.equilibrium(model, now.v).0));
        let there = Present::new::<M::Turn>(setup, setup.measured(&x, now.v), now.v);
        let leg = self.leg(&there);
        let action = match leg {
            Some(_) => fallback(&there, leg),
            None => Action::resting(model, admitted_policy(&there.inputs, &x, now.v)),
        };
        let margin = self.follow(&there, &action, leg, None).0;
        self.send(setup, None, &self.pipeline(setup, &x, now.v), &action.u);
        self.set_cover(model, false);
        filtered(action, Status::BadInput, (if is_measured { margin } else { -T::INFINITY }, None), 0)
    }

    /// Notes that a plan has passed the check, or that no earlier check holds any more.
    #[inline(always)]
    pub(super) fn note_check(&mut self, model: &M, has_passed: bool) {
        self.set_cover(model, has_passed);
        self.count_down(model, None, has_passed);
    }
}

/// The backup action for a plant at `x`.
#[inline(always)]
fn backup<M: Model, T: Real>(now: &Present<'_, M, T>, x: &State<M, T>) -> Action<M, T> {
    Action::resting(now.setup.model, backup_input::<M, M::Turn, T>(&now.inputs, x, now.v))
}

/// The action that the last check has covered for this period.
#[inline(always)]
fn fallback<M: Model, T: Real>(now: &Present<'_, M, T>, leg: Option<Leg>) -> Action<M, T> {
    let second = leg.filter(|&leg| leg == Leg::Second).and_then(|_| second_input(&now.inputs, &now.at.x, now.v));
    second.map_or_else(|| backup(now, &now.at.x), |u| Action::resting(now.setup.model, u))
}

/// Also asks a `forecast` for a share of the tightening, unless the backup action keeps less.
#[inline(always)]
fn demand_reserve<M: Model, T: Real>(now: &Present<'_, M, T>, forecast: &mut Forecast<M, T>) {
    let (setup, count) = (now.setup, now.setup.tightening.count().min(now.margins.least.count()));
    for i in rolled(count).filter(|&i| !rests(setup.model, Some(LimitId(i as u16)))) {
        let reserve = (T::of(RESERVE) * setup.tightening[i]).at_most(T::of(KEPT_OF_BACKUP) * now.margins.least[i]);
        forecast.demand(i, forecast.margins.least[i] - reserve);
    }
}

/// Whether a `forecast` from outside the safe set does no worse than the backup action. That goes on through the
/// error margins for a plant that `is_recovering`, or it would stick at their outer edge.
#[inline(always)]
fn recovers<M: Model, T: Real>(
    now: &Present<'_, M, T>,
    (forecast, findings): (&Forecast<M, T>, &Findings<M, T>),
    is_recovering: bool,
) -> bool {
    let (setup, model, backup, own) = (now.setup, now.setup.model, &now.margins, &forecast.margins);
    let is_outside = !backup.is_safe();
    if model.gains().is_passive {
        return (is_outside || is_recovering) && worsens_none(now, forecast, findings);
    }
    let keeps =
        |(id, &distance): (Option<LimitId>, &T)| distance < T::ZERO || own.of(id) >= backup.of(id).at_most(T::ZERO);
    (is_outside || is_recovering && least(forecast.spare().as_ref()) > -T::INFINITY)
        && own.clearance(setup) >= backup.clearance(setup).at_most(if is_outside { T::ZERO } else { T::INFINITY })
        && own.terminal(model) >= backup.terminal(model).at_most(T::ZERO)
        && member_limits(model).zip(setup.distance.as_ref()).all(keeps)
}

/// Whether each limit passes the check in a `forecast`, or keeps what it does under the backup action, whose `findings` these are.
#[inline(never)]
fn worsens_none<M: Model, T: Real>(
    now: &Present<'_, M, T>,
    forecast: &Forecast<M, T>,
    findings: &Findings<M, T>,
) -> bool {
    let (setup, spare, mut least) = (now.setup, forecast.spare(), now.margins.least.clone());
    for i in rolled(setup.outputs()) {
        let Sides { lower, upper } = setup.sides(i);
        for LimitId(id) in [lower, upper].into_iter().flatten() {
            least.at_mut(id.into()).into_iter().for_each(|least| *least -= setup.rounding[i]);
        }
    }
    // Each row of a set is a limit of its own.
    for (k, (id, _)) in setup.surroundings().enumerate() {
        let is_kept = is_no_worse(setup, k, [&forecast.findings, findings], T::of(RESERVE) * setup.tightening_of(id));
        let least = least.at_mut(surrounding_id(setup.model, k));
        least.into_iter().for_each(|least| *least = if is_kept { -T::INFINITY } else { T::INFINITY });
    }
    rolled(spare.count()).all(|i| spare[i] >= T::ZERO || spare[i].is_finite() && forecast.margins.least[i] >= least[i])
}

fn is_plausible<M: Model, T: Real>(now: &Present<'_, M, T>) -> bool {
    let is_small = |i: usize| now.at.x[i].abs() < T::of(ABSURD_STATE) * entry(now.setup.model.state_scales(), i);
    (0..now.at.x.count()).all(is_small)
        && (now.margins.clearance_of_outputs(now.setup) > T::of(-ABSURD_CLEARANCE) || !now.margins.is_finite())
}
