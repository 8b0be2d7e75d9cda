//! Integrates a plan from the measured state, and judges it.
//!
//! A plan passes if it keeps each limit by its error margin and ends in the terminal set. The build has measured that
//! the held backup action loses less than that, so from a plan that passed it keeps the limits for all time.

use super::backup::backup_input;
use super::bound::Bounder;
use super::envelope::Envelope;
use super::margins::Margins;
use super::observer::Observer;
use super::setup::Setup;
use super::spare::{allow_for_distance, is_covered, spare};
use super::surroundings::{Findings, Trajectory, include, survey};
use super::terminal::{Ending, beyond, later_states, widths};
use super::tipping::is_clear;
use crate::flowpipe::{self, Deviation, Exposure, Phase, Predicted, Workspace, first_uncertain, horizon};
use crate::inputs::InputSet;
use crate::model::{
    Dynamics, Grid, Input, Limits, PerLimit, PerMember, Reference, ReferenceJet, State, StateBox, StateJet,
};
use crate::numbers::{Columns, Entries, Jet, Real, Size, Vector, element, rolled, tabulate, zeros};
use crate::outcome::Limit;
use core::cell::OnceCell;

/// An input to hold for a period, and the rate of the reference meanwhile.
#[derive(Clone)]
pub(crate) struct Action<M: Dynamics, T: Real> {
    pub u: Input<M, T>,
    pub w: Reference<M, T>,
}

impl<M: Dynamics, T: Real> Action<M, T> {
    /// The input `u`, with the reference at rest.
    #[inline(always)]
    pub fn resting(model: &M, u: Input<M, T>) -> Self {
        Self { u, w: zeros(model) }
    }
}

/// What comes before the backup flow.
pub(crate) enum Plan<'a, M: Dynamics, T: Real> {
    /// Nothing. The flow is followed on the fine grid.
    Flow,
    /// The backup action for a period.
    Backup,
    /// This action for a period, and then the backup action for another.
    Action(&'a Action<M, T>),
}

/// An action in U whose plan has passed the check.
pub(crate) struct Checked<M: Dynamics, T: Real>(Action<M, T>);

impl<M: Dynamics, T: Real> Checked<M, T> {
    #[inline(always)]
    pub fn action(self) -> Action<M, T> {
        self.0
    }
}

/// The plant when a new input takes effect: as it was measured, unless there is a delay.
pub(crate) struct Present<'a, M: Limits, T: Real> {
    pub setup: &'a Setup<'a, M, T>,
    pub inputs: InputSet<'a, M, T>,
    pub at: Predicted<M, T>,
    pub v: &'a Reference<M, T>,
    /// The margins of this instant, or in a step the less that the backup action leaves.
    pub margins: Margins<M, T>,
    /// What its first forecast has found of the surroundings. The plans from here differ little.
    first: OnceCell<Findings<M, T>>,
}

/// Where a plan takes the plant. [`Forecast`] explains the fields.
struct Path<M: Limits, T: Real> {
    action: Option<Action<M, T>>,
    x: State<M, T>,
    v: Reference<M, T>,
    end: State<M, T>,
    end_tau: T,
    beyond: Deviation<M, T>,
    findings: Findings<M, T>,
}

/// Where [`follow`] works. One serves every phase of a plan.
#[derive(Clone)]
pub(crate) struct Work<M: Limits, W: Columns, T: Real> {
    flow: Workspace<M, W, T>,
    pub trajectory: Trajectory<M, W, T>,
}

element!([M: Limits, W: Columns, T: Real] Work<M, W, T> { flow, trajectory });

/// What a plan leads to.
pub(crate) struct Forecast<M: Limits, T: Real> {
    pub margins: Margins<M, T>,
    /// What each limit surely keeps beyond its error margin. −∞ where the build has not covered the prediction.
    spare: PerLimit<M, T>,
    /// The plan's action, if it has one.
    action: Option<Action<M, T>>,
    /// The pair at which the backup takes over, and the margins from there on.
    pub x: State<M, T>,
    pub v: Reference<M, T>,
    pub outlook: Margins<M, T>,
    /// What each member of a constraint family surely keeps, in the working set or not.
    pub members: PerMember<M, T>,
    /// The state at the end of the horizon, and how far each output may deviate after it.
    pub end: State<M, T>,
    pub beyond: Deviation<M, T>,
    /// What it keeps of the limits on the surroundings.
    pub findings: Findings<M, T>,
}

/// Takes `state` and its `exposure`, which lie at `tau`, through one `phase`, and includes every limit along it in `envelope`.
/// Returns how far each output may deviate for all time after the backup flow.
#[inline(never)]
pub(crate) fn follow<M: Limits, W: Columns, T: Real>(
    setup: &Setup<'_, M, T>,
    (phase, v): (Phase<'_, M, W, T>, &ReferenceJet<M, W, T>),
    (state, exposure, tau): (&mut StateJet<M, W, T>, &mut Exposure<M, T>, T),
    envelope: &mut Envelope<M, T>,
    observer: Option<&mut (dyn Observer<M, W, T> + '_)>,
    Work { flow, trajectory }: &mut Work<M, W, T>,
) -> Deviation<M, T> {
    let (model, system, mut bounder) = (setup.model, setup.system(v, phase), Bounder { setup, envelope, observer });
    let last = flowpipe::follow(&system, (state, exposure), tau, flow, |segment| {
        trajectory.record(segment, bounder.observer.is_some());
        bounder.bound(segment);
    });
    // A state that no output reads must stay finite too.
    last.point.state.value.as_ref().iter().for_each(|&x| bounder.envelope.require_finite(x));
    let mut tube: StateBox<M, T> = zeros(model);
    let deviations: Deviation<M, T> = if system.is_held() {
        zeros(model)
    } else {
        beyond(setup, &system, (last, exposure), (bounder.envelope, &mut tube))
    };
    if M::Surroundings::len(model) > 0 && !system.is_held() {
        let later = later_states(setup, &last.point.state.value, &v.value);
        trajectory.close(model, &tabulate(model, |k| later[k] + tube[k]));
    }
    for by in deviations.as_ref().iter().flat_map(AsRef::as_ref) {
        bounder.envelope.require_finite(by.high - by.low);
    }
    if let Some(observer) = bounder.observer.filter(|_| !system.is_held()) {
        observer.end(&last.point, v, &deviations);
    }
    state.clone_from(&last.point.state);
    deviations
}

/// Follows the plant under `u` for `span`, with no columns but those of the uncertain constants.
#[cfg_attr(target_os = "none", inline(never))]
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(super) fn hold<M: Limits, W: Columns, T: Real>(
    setup: &Setup<'_, M, T>,
    (from, v): (&Predicted<M, T>, &Reference<M, T>),
    (u, span): (&Input<M, T>, T),
    envelope: &mut Envelope<M, T>,
    work: &mut Work<M, W, T>,
) -> Predicted<M, T> {
    let (model, mut state, mut exposure) = (setup.model, from.jet::<W>(setup.model), from.exposure.clone());
    let phase = Phase::Held { u: &Jet::constant(model, u), span };
    follow(setup, (phase, &Jet::constant(model, v)), (&mut state, &mut exposure, T::ZERO), envelope, None, work);
    Predicted::of(model, &state, exposure)
}

impl<'a, M: Limits, T: Real> Present<'a, M, T> {
    /// `W` has the columns of the uncertain constants, here and below.
    #[inline(never)]
    pub fn new<W: Columns>(setup: &'a Setup<'a, M, T>, at: Predicted<M, T>, v: &'a Reference<M, T>) -> Self {
        let mut envelope = Envelope::new(setup.model);
        envelope.include_around::<W>(setup, &at, v);
        Self {
            setup,
            inputs: InputSet::after(setup.model, &setup.p, &at.x),
            at,
            v,
            margins: envelope.path_margins(setup),
            first: OnceCell::new(),
        }
    }

    /// The margins of this instant alone.
    #[inline(never)]
    pub fn instant<W: Columns>(&self) -> Margins<M, T> {
        Self::new::<W>(self.setup, self.at.clone(), self.v).margins
    }

    /// Where `action` takes the plant, without a rollout.
    #[inline(never)]
    pub fn after<W: Columns>(&self, action: &Action<M, T>) -> State<M, T> {
        let (model, period) = (self.setup.model, T::pick(self.setup.model.timing().period));
        let (envelope, work) = (&mut Envelope::new(model), &mut zeros(model));
        hold::<M, W, T>(self.setup, (&self.at, self.v), (&action.u, period), envelope, work).x
    }

    /// Follows `plan` and then the backup flow. The `observer` sees it from the backup action on.
    #[inline(never)]
    pub fn forecast<W: Columns>(
        &self,
        plan: &Plan<'_, M, T>,
        mut observer: Option<&mut (dyn Observer<M, W, T> + '_)>,
    ) -> Forecast<M, T> {
        let (mut acting, mut envelope) = (Envelope::new(self.setup.model), Envelope::new(self.setup.model));
        let path = self.integrate(plan, [&mut acting, &mut envelope], observer.as_deref_mut());
        self.conclude(path, [&mut acting, &mut envelope], observer)
    }

    /// Includes the limits under the action in `acting`, and those from then on in `envelope`.
    // On a chip, the locals of this and of `conclude` then share their stack.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn integrate<W: Columns>(
        &self,
        plan: &Plan<'_, M, T>,
        [acting, envelope]: [&mut Envelope<M, T>; 2],
        mut observer: Option<&mut (dyn Observer<M, W, T> + '_)>,
    ) -> Path<M, T> {
        let (setup, model, period) = (self.setup, self.setup.model, T::pick(self.setup.model.timing().period));
        let work: &mut Work<M, W, T> = &mut zeros(model);
        work.trajectory.start_after_delay(model);

        // 1. The action, for a period.
        let (mut at, mut v, mut action) = (self.at.clone(), self.v.clone(), None);
        if let Plan::Action(Action { u, w }) = *plan {
            let u = self.inputs.admit(u).unwrap_or_else(|| tabulate(model, |_| T::NAN));
            at = hold::<M, W, T>(setup, (&at, &v), (&u, period), acting, work);
            v = tabulate(model, |k| v[k] + period * w[k]);
            action = Some(Action { u, w: w.clone() });
        }

        // 2. The backup action, for another.
        envelope.include_around::<W>(setup, &at, &v);
        let (mut state, exposure) = (at.jet::<W>(model), &mut at.exposure);
        let (grid, tau) = if matches!(plan, Plan::Flow) { (Grid::Fine, T::ZERO) } else { (Grid::Step, period) };
        if grid == Grid::Step {
            let later = (M::Slewed::len(model) > 0).then(|| InputSet::after(model, &setup.p, &at.x));
            let u = backup_input::<M, W, T>(later.as_ref().unwrap_or(&self.inputs), &at.x, &v);
            let u = seeded(model, u, 0, observer.as_deref());
            let phase = (Phase::Held { u: &u, span: period }, &Jet::constant(model, &v));
            follow(setup, phase, (&mut state, exposure, T::ZERO), envelope, observer.as_deref_mut(), work);
        }

        if !is_clear(setup, grid, &state.value, &v) {
            envelope.error = T::INFINITY;
        }
        allow_for_distance(model, &at.x, envelope);

        // 3. The backup flow. It comes ever nearer to a limit that the plant rests on, and the build has shown that
        // it never crosses one.
        let before = (!model.resting().is_empty()).then(|| envelope.clone());
        let seeds = seeded(model, v.clone(), M::Inputs::len(model), observer.as_deref());
        let from = (&mut state, exposure, tau);
        let beyond = follow(setup, (Phase::Flow(grid), &seeds), from, envelope, observer.as_deref_mut(), work);
        before.iter().for_each(|before| envelope.rewind_resting(model, before));

        // 4. The surroundings, along all of that.
        let mut findings: Findings<M, T> = zeros(model);
        if M::Surroundings::len(model) > 0 {
            let liveliness = acting.liveliness(model).at_least(envelope.liveliness(model));
            let visit = &mut |sample: &_| observer.iter_mut().for_each(|observer| observer.sample(sample));
            findings = survey(setup, &work.trajectory, (liveliness, self.first.get()), visit);
            // `get_or_init` would link a panic.
            if self.first.get().is_none() {
                _ = self.first.set(findings.clone());
            }
        }
        Path { action, x: at.x, v, end: state.value, end_tau: tau + horizon::<T>(model), beyond, findings }
    }

    /// Bounds the limits for all later time, and takes the error margins from them.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn conclude<W: Columns>(
        &self,
        Path { action, x, v, end, end_tau, beyond, findings }: Path<M, T>,
        [whole, from_backup]: [&mut Envelope<M, T>; 2],
        observer: Option<&mut (dyn Observer<M, W, T> + '_)>,
    ) -> Forecast<M, T> {
        let (setup, model) = (self.setup, self.setup.model);
        let acted = if action.is_some() { T::pick(model.timing().period) } else { T::ZERO };
        let ending = Ending::new::<W>(setup, &end, &v, &widths(setup, &beyond, T::ONE, T::ZERO));
        ending.include_members(setup, &v, from_backup);
        let mut outlook = from_backup.margins(setup, &ending.margins, end_tau);
        whole.append(from_backup, acted);
        let mut margins = whole.margins(setup, &ending.margins, acted + end_tau);
        include(model, &findings, acted, &mut outlook);
        include(model, &findings, T::ZERO, &mut margins);
        let spare = if margins.is_finite() && is_covered(model, whole, &v) {
            let later = model.kinds().sampled.then(|| ending.later(setup, &v, &beyond));
            if let Some((later, observer)) = later.as_ref().filter(|later| later.is_near).zip(observer) {
                observer.later(&later.ranges);
            }
            spare(setup, [&self.margins, &margins], whole, (&ending, later.as_ref()))
        } else {
            tabulate(model, |_| -T::INFINITY)
        };
        Forecast { margins, spare, action, x, v, outlook, members: whole.members.clone(), end, beyond, findings }
    }
}

/// `values`, which are the entries of (u, v) from `first` on, with the columns that `observer` asks for.
#[inline(always)]
fn seeded<M: Limits, D: Size, W: Columns, T: Real>(
    model: &M,
    value: Vector<D, T>,
    first: usize,
    observer: Option<&(dyn Observer<M, W, T> + '_)>,
) -> Jet<D, W, T> {
    let mut jet = Jet::<D, W, T> { d: zeros(model), value };
    for i in rolled(jet.d.count()) {
        let direction = observer.and_then(|observer| observer.direction(first + i));
        if let Some((j, rate)) = direction.filter(|&(j, _)| j < first_uncertain::<M, W>(model)) {
            jet.d[i].at_mut(j).into_iter().for_each(|seed| *seed = rate);
        }
    }
    jet
}

impl<M: Limits, T: Real> Forecast<M, T> {
    /// The check. A NaN does not pass.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn passes(&self) -> bool {
        rolled(self.spare.count()).all(|i| self.spare[i] >= T::ZERO)
    }

    /// The plan's action, if it passes.
    #[inline(always)]
    pub fn checked(&self) -> Option<Checked<M, T>> {
        self.action.as_ref().filter(|_| self.passes()).cloned().map(Checked)
    }

    /// The plan's action, whether it passes or not.
    #[inline(always)]
    pub fn unchecked(&self) -> Option<&Action<M, T>> {
        self.action.as_ref()
    }

    #[inline(always)]
    pub fn spare(&self) -> &PerLimit<M, T> {
        &self.spare
    }

    /// Asks for more than the check does: limit `i` has no more than this to `spare`. Nothing can ask for less.
    #[inline(always)]
    pub fn demand(&mut self, i: usize, spare: T) {
        self.spare.at_mut(i).into_iter().for_each(|own| *own = own.at_most(spare));
    }

    /// The limit that fails the check by most, and by how much.
    #[inline(never)]
    pub fn shortfall(&self, model: &M) -> (T, Option<Limit<T>>) {
        let (spare, limit) = self.margins.least_of(model, &self.spare);
        let is_covered = rolled(self.spare.count()).any(|i| self.spare[i] > -T::INFINITY);
        (if spare < T::ZERO || self.passes() { spare } else { -T::INFINITY }, limit.filter(|_| is_covered))
    }
}
