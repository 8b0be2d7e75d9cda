//! The inputs on their way to an imperfect plant, and how long a check vouches for it.

use super::memory::Filter;
use super::monitor::{Expectation, Period};
use crate::certify::{Envelope, Pipeline, Present, Setup, resting_pipeline};
use crate::model::{Input, Model, Reference, State};
use crate::numbers::{Entries, Real, Size, tabulate};

impl<M: Model, T: Real> Filter<M, T> {
    /// The inputs that have been sent and have not yet acted, unless none has been.
    #[inline(always)]
    pub(super) fn sent(&self) -> Option<&Pipeline<M, T>> {
        self.history.at(0)?.sent.get()
    }

    /// The same, or else what a reset at `x` takes to be on its way.
    #[inline(always)]
    pub(super) fn pipeline(&self, setup: &Setup<'_, M, T>, x: &State<M, T>, v: &Reference<M, T>) -> Pipeline<M, T> {
        self.sent().cloned().unwrap_or_else(|| resting_pipeline(setup, x, v))
    }

    /// Begins a run.
    #[inline(always)]
    pub(super) fn begin_history(&mut self, pipeline: &Pipeline<M, T>) {
        for history in self.history.as_mut() {
            history.sent.set(Some(pipeline));
            history.expectation.set(None);
        }
    }

    /// The share of the declared uncertainty that explains the measurement `x`. Above 1, no earlier check holds.
    #[inline(always)]
    pub(super) fn notice(&mut self, Setup { model, p, .. }: &Setup<'_, M, T>, x: &State<M, T>) -> T {
        let expectation = self.history.at(0).and_then(|history| history.expectation.get());
        let used = expectation.map_or(T::ZERO, |expectation| expectation.used_by(model, p, x));
        if model.surroundings().iter().any(|limit| limit.has_age) {
            self.rows.learn_jitter(model, expectation.map_or(T::ZERO, |expectation| expectation.jump_of(model, p, x)));
        }
        if used > T::ONE {
            self.set_cover(model, false);
        }
        used
    }

    /// Notes that `u` follows `pipeline`, from the measured state `x` if there is one.
    #[inline(always)]
    pub(super) fn send(
        &mut self,
        setup: &Setup<'_, M, T>,
        x: Option<&State<M, T>>,
        pipeline: &Pipeline<M, T>,
        u: &Input<M, T>,
    ) {
        let model = setup.model;
        self.note_input(model, u);
        for history in self.history.as_mut() {
            let period = Period { model, p: &setup.p, pipeline, u };
            let next = x.map(|x| Expectation::after(history.expectation.get(), x, &period));
            history.expectation.set(next.as_ref().filter(|next| next.is_finite()));
            history.sent.set(Some(&tabulate(model, |k| pipeline.at(k + 1).unwrap_or(u).clone())));
            history.cover -= T::pick(model.timing().period);
        }
    }

    /// Notes that a plan has passed the check, or that no earlier check holds any more.
    #[inline(always)]
    pub(super) fn set_cover(&mut self, model: &M, has_passed: bool) {
        // A filter that has come to rest and still passes nothing should recover, or it might rest for ever.
        let cover = if has_passed { T::pick(model.monitoring().patience) } else { T::ZERO };
        self.history.as_mut().iter_mut().for_each(|history| history.cover = cover);
    }

    /// Whether the last check still vouches for the backup action. It allowed for all that has happened
    /// since, so a margin that a new measurement takes below zero is then no loss of safety.
    #[inline(always)]
    pub(super) fn is_covered(&self, now: &Present<'_, M, T>) -> bool {
        M::Tubed::len(now.setup.model) > 0
            && self.history.as_ref().iter().any(|history| history.cover > T::ZERO)
            && now.setup.model.moving().iter().all(|&id| now.margins.of(Some(id)) >= T::ZERO)
            && Envelope::of_plant(now.setup, &now.at.x, now.v).is_safe()
    }
}
