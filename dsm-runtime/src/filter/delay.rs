//! The inputs that are on their way to the plant, and where they take it.

use super::backup::admitted_policy;
use super::forecast::Forecast;
use crate::limits::{InputSet, Setup, output_sides, rests};
use crate::model::{Input, LimitId, Reference, Sides, State};
use crate::prediction::{Blind, Drift, Envelope, Margins, Predicted, hold};
use crate::tuning::KEPT_INSIDE_GUARD;
use crate::{Array, Dim, Jet, Model, Real, Vector, Zeroed};

/// Oldest first.
pub(super) type Pipeline<M, T> = Vector<<M as Model>::Pipeline, Input<M, T>>;

/// What is taken to be on its way after a reset: the backup input.
#[inline(always)]
pub(super) fn resting<M: Model, T: Real>(setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>) -> Pipeline<M, T> {
    if M::Pipeline::LEN == 0 {
        return Zeroed::ZERO;
    }
    let u = admitted_policy::<M, T>(&setup.p, &InputSet::new(&setup.p), x, v);
    Array::from_fn(|_| u)
}

/// `pipeline` a period later, when `u` has been sent.
#[inline(always)]
pub(super) fn advanced<M: Model, T: Real>(pipeline: &Pipeline<M, T>, u: &Input<M, T>) -> Pipeline<M, T> {
    Array::from_fn(|k| *pipeline.as_ref().get(k + 1).unwrap_or(u))
}

/// The plant when the next input takes effect. No action can change this.
pub(super) struct Arrival<M: Model, T: Real> {
    x: State<M, T>,
    drift: Drift<M, T>,
    /// The margins of the plant's own limits until then.
    pub on_the_way: Margins<M, T>,
    /// Those at the measurement.
    measured: Margins<M, T>,
}

impl<M: Model, T: Real> Arrival<M, T> {
    /// `None` for a model without a delay.
    #[inline(always)]
    pub fn new(setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>, pipeline: &Pipeline<M, T>) -> Option<Self> {
        (M::Pipeline::LEN > 0).then(|| Self::predict(setup, x, v, pipeline))
    }

    #[inline(never)]
    fn predict(setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>, pipeline: &Pipeline<M, T>) -> Self {
        let (mut at, mut envelope) = (Jet::<_, M::Turn, T>::constant(x), Envelope::new());
        for (k, u) in pipeline.as_ref().iter().enumerate() {
            let span = T::pick(if k == 0 { M::IMPERFECTIONS.oldest } else { M::PERIOD });
            at = hold(setup, Predicted::of(&at), &Jet::constant(u), span, v, &mut envelope, &mut Blind);
        }
        let (mut on_the_way, measured) = (envelope.surely_kept(setup), Envelope::of_plant(setup, x, v));
        on_the_way.lower_to(&measured);
        // Times ahead count from when the action takes effect.
        on_the_way.tau = Zeroed::ZERO;
        Self { x: at.value, drift: Predicted::<M, T>::of(&at).drift, on_the_way, measured }
    }

    /// Adds the way here to a start's `forecast`. It too must keep each guard, or come no nearer.
    #[inline(never)]
    pub fn precede(&self, setup: &Setup<M, T>, forecast: &mut Forecast<M, T>) {
        forecast.margins.lower_to(&self.on_the_way);
        for i in 0..M::Outputs::LEN {
            let Sides { lower, upper } = output_sides::<M>(i);
            for id in [lower, upper].into_iter().filter(|&id| !rests::<M>(id)) {
                let floor = setup.guard[i].at_most(T::of(KEPT_INSIDE_GUARD) * self.measured.of(id));
                if let Some(spare) = id.and_then(|LimitId(id)| forecast.spare.as_mut().get_mut(usize::from(id))) {
                    *spare = spare.at_most(self.on_the_way.of(id) - floor);
                }
            }
        }
    }

    /// The state that an action is for: that of `arrival`, or else the measured `x`.
    #[inline(always)]
    pub fn state<'a>(arrival: Option<&'a Self>, x: &'a State<M, T>) -> Predicted<'a, M, T> {
        arrival.map_or(Predicted::measured(x), |Self { x, drift, .. }| Predicted { x, drift: *drift })
    }
}
