//! The inputs that are on their way to the plant, and the check of a pair that is to begin a run.

use super::backup::admitted_policy;
use super::envelope::Envelope;
use super::margins::Margins;
use super::plan::{Forecast, Plan, Present, Work, hold};
use super::setup::Setup;
use super::surroundings::{include, survey};
use super::tolerances::KEPT_INSIDE;
use crate::flowpipe::Predicted;
use crate::inputs::InputSet;
use crate::model::{Dynamics, Input, Limits, Reference, Sides, State, rests};
use crate::numbers::{Columns, Entries, Real, Size, Vector, all_finite, tabulate, zeros};
use crate::outcome::Limit;

/// The inputs that have been sent and have not yet acted, oldest first.
pub(crate) type Pipeline<M, T> = Vector<<M as Dynamics>::Pipeline, Input<M, T>>;

/// What is taken to be on its way after a reset: π(x, v).
#[inline(always)]
pub(crate) fn resting_pipeline<M: Limits, T: Real>(
    Setup { model, p, .. }: &Setup<'_, M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Pipeline<M, T> {
    let u = (M::Pipeline::len(*model) > 0).then(|| admitted_policy(&InputSet::after(*model, p, x), x, v));
    u.map_or_else(|| zeros(*model), |u| tabulate(*model, |_| u.clone()))
}

/// The plant when the next input takes effect. No action can change this.
pub(crate) struct Arrival<M: Limits, T: Real> {
    pub at: Predicted<M, T>,
    /// With a delay, the margins of the plant's own limits until then.
    pub on_the_way: Option<Margins<M, T>>,
}

impl<M: Limits, T: Real> Arrival<M, T> {
    /// Each input of `pipeline` is one phase of a plan. An earlier check has seen the surroundings along them.
    #[inline(always)]
    pub fn new<W: Columns>(
        setup: &Setup<'_, M, T>,
        x: &State<M, T>,
        v: &Reference<M, T>,
        pipeline: &Pipeline<M, T>,
    ) -> Self {
        Self::of::<W>(setup, (x, v), pipeline, false)
    }

    /// The same. The way's margins have those of the surroundings if it `is_first`.
    #[inline(always)]
    fn of<W: Columns>(
        setup: &Setup<'_, M, T>,
        (x, v): (&State<M, T>, &Reference<M, T>),
        pipeline: &Pipeline<M, T>,
        is_first: bool,
    ) -> Self {
        let mut this = Self { at: setup.measured(x, v), on_the_way: None };
        if pipeline.count() > 0 {
            this.on_the_way =
                Some(this.wait::<W>(setup, v, pipeline, is_first && M::Surroundings::len(setup.model) > 0));
        }
        this
    }

    #[inline(never)]
    fn wait<W: Columns>(
        &mut self,
        setup: &Setup<'_, M, T>,
        v: &Reference<M, T>,
        pipeline: &Pipeline<M, T>,
        surveys: bool,
    ) -> Margins<M, T> {
        let (model, timing, mut envelope) = (setup.model, setup.model.timing(), Envelope::new(setup.model));
        let work: &mut Work<M, W, T> = &mut zeros(model);
        let measured = Envelope::of_plant(setup, &self.at.x, v);
        for (k, u) in pipeline.as_ref().iter().enumerate() {
            let span = T::pick(if k == 0 { timing.oldest } else { timing.period });
            self.at = hold::<M, W, T>(setup, (&self.at, v), (u, span), &mut envelope, work);
        }
        let (liveliness, mut on_the_way) = (envelope.liveliness(model), envelope.sure_margins(setup));
        on_the_way.lower_to(model, &measured);
        if surveys {
            include(model, &survey(setup, &work.trajectory, (liveliness, None), &mut |_| ()), T::ZERO, &mut on_the_way);
        }
        // Times ahead count from when the action takes effect.
        Margins { tau: zeros(model), ..on_the_way }
    }
}

/// Δ(x, v) and the limit that sets it. For a pair that keeps its limits but fails the check, it is the shortfall, so
/// that the sign always tells whether the pair may start. Unless inputs have been `sent`, π is on its way.
/// The caller may `demand` more of the backup flow.
#[inline(always)]
pub(crate) fn assess<M: Limits, W: Columns, T: Real>(
    setup: &Setup<'_, M, T>,
    (x, v): (&State<M, T>, &Reference<M, T>),
    sent: Option<&Pipeline<M, T>>,
    demand: impl FnOnce(&mut Forecast<M, T>),
) -> (T, Option<Limit<T>>) {
    if !(all_finite(x) && all_finite(v)) {
        return (-T::INFINITY, None);
    }
    let (model, pipeline) = (setup.model, sent.cloned().unwrap_or_else(|| resting_pipeline(setup, x, v)));
    let Arrival { at, on_the_way } = Arrival::of::<W>(setup, (x, v), &pipeline, true);
    let now = Present::new::<W>(setup, at, v);
    let mut forecast = now.forecast::<W>(&Plan::Flow, None);
    demand(&mut forecast);
    if let Some(on_the_way) = on_the_way {
        precede(setup, [&Envelope::of_plant(setup, x, v), &on_the_way], &mut forecast);
        if sent.is_none() {
            // π itself is on its way, so it must be in U.
            forecast.margins.lower_to(model, &Envelope::at(setup, x, v));
        }
    }
    let mut worst = forecast.margins.worst(model);
    if worst.0 >= T::ZERO {
        // The first step will rest on this second prediction, in which the first input is held.
        if forecast.passes() {
            forecast = now.forecast::<W>(&Plan::Backup, None);
        }
        worst = if forecast.passes() { worst } else { forecast.shortfall(model) };
    }
    // Where the prediction tells nothing, the limit that is nearest now is the one that cannot be shown to hold.
    (worst.0, worst.1.or_else(|| now.margins.worst(model).1))
}

/// Adds the way to a start's `forecast`. It too must keep each error margin, or come no nearer than it was `measured`.
#[inline(never)]
fn precede<M: Limits, T: Real>(
    setup: &Setup<'_, M, T>,
    [measured, way]: [&Margins<M, T>; 2],
    forecast: &mut Forecast<M, T>,
) {
    forecast.margins.lower_to(setup.model, way);
    for i in 0..setup.outputs() {
        let Sides { lower, upper } = setup.sides(i);
        for id in [lower, upper].into_iter().filter(|&id| !rests(setup.model, id)) {
            let floor = setup.error_margin[i].at_most(T::of(KEPT_INSIDE) * measured.of(id));
            id.into_iter().for_each(|own| forecast.demand(own.0.into(), way.of(id) - floor));
        }
    }
}
