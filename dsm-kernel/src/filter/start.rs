//! Whether a pair may begin a run, and the beginning of one.

use super::memory::{Filter, Site};
use crate::certify::{self, Forecast, Pipeline, Plan, Present, Setup, first_warning, resting_pipeline, widths};
use crate::model::{Model, Reference, State};
use crate::numbers::{Element, Entries, Real, Size, zeros};
use crate::outcome::{Limit, Unsafe};
use crate::propose::tuning::{BACK_OFF_AT_START, WARNING_AT_START};
use crate::propose::{exchange, insets};

/// [`certify::assess`], for a pair that also leaves the first steps room to pass.
#[inline(never)]
pub(super) fn assess<M: Model, T: Real>(
    setup: &Setup<'_, M, T>,
    (x, v): (&State<M, T>, &Reference<M, T>),
    sent: Option<&Pipeline<M, T>>,
) -> (T, Option<Limit<T>>) {
    let model = setup.model;
    let demand = |forecast: &mut Forecast<M, T>, share: T, back_off: T, wanted: &dyn Fn(usize) -> bool| {
        let left =
            setup.terminal::<M::Turn>(share, &widths(setup, &forecast.beyond, T::ONE, back_off), &forecast.end, v);
        (0..left.count()).filter(|&k| wanted(k)).for_each(|k| forecast.demand(M::Constraints::len(model) + k, left[k]));
    };
    certify::assess::<M, M::Turn, T>(setup, (x, v), sent, |forecast| {
        // Some warning of each moving obstacle gives them time to react.
        if !model.moving().is_empty() {
            demand(forecast, T::of(WARNING_AT_START), T::ZERO, &|k| k >= first_warning(model));
        }
        // An imperfect plant moves the end of later rollouts about in the terminal set.
        if M::Tubed::len(model) > 0 {
            let back_off = T::of(BACK_OFF_AT_START) * insets(setup).1;
            demand(forecast, T::ZERO, back_off, &|k| k < model.calibration().level_sets);
        }
    })
}

/// An assessment as a verdict.
#[inline(always)]
pub(super) fn verdict<T: Real>((margin, limit): (T, Option<Limit<T>>)) -> Result<T, Unsafe<T>> {
    if margin >= T::ZERO { Ok(margin) } else { Err(Unsafe { margin, limit }) }
}

impl<M: Model, T: Real> Filter<M, T> {
    /// Δ(x, v), if the pair is safe.
    ///
    /// # Errors
    /// If it is not.
    pub fn check(
        &self,
        site @ (model, _): Site<'_, M, T>,
        x: &State<M, T>,
        v: &Reference<M, T>,
    ) -> Result<T, Unsafe<T>> {
        let x = &self.near_rest(model, x, v);
        verdict(assess(&self.setup_for(site, x, v), (x, v), None))
    }

    /// Makes `v` the current reference, for a plant at `x`.
    ///
    /// # Errors
    /// If the pair is not safe. The filter is then unchanged.
    #[inline(never)]
    pub fn reset(&mut self, site: Site<'_, M, T>, x: &State<M, T>, v: &Reference<M, T>) -> Result<(), Unsafe<T>> {
        self.check(site, x, v)?;
        self.begin(site, x, v, true);
        Ok(())
    }

    /// Begins a run at a pair that `has_passed` the check, or else outside the safe set.
    #[inline(always)]
    pub(super) fn begin(
        &mut self,
        site @ (model, _): Site<'_, M, T>,
        x: &State<M, T>,
        v: &Reference<M, T>,
        has_passed: bool,
    ) {
        // The first step then costs no more than any other.
        let x = &self.near_rest(model, x, v);
        let setup = self.setup_for(site, x, v);
        let pipeline = resting_pipeline(&setup, x, v);
        self.rows.spoil();
        self.rows.jitter = T::ZERO;
        self.foresee(&setup, x, v, &pipeline);
        self.begin_history(&pipeline);
        match pipeline.at(0) {
            Some(u) => self.note_input(model, u),
            None => self.note_last_inputs(model, x),
        }
        self.note_check(model, has_passed);
        (self.trust, self.is_recovering, self.rows.wariness) = (Element::EMPTY, (!has_passed).into(), T::ZERO);
        self.active.set(None);
    }

    /// The setup whose working set has the members of each family that the flow from `x` comes nearest to.
    #[inline(always)]
    pub(super) fn setup_for<'a>(
        &self,
        (model, points): Site<'a, M, T>,
        x: &State<M, T>,
        v: &Reference<M, T>,
    ) -> Setup<'a, M, T> {
        if model.families() == 0 {
            return self.among(self.setup(model), points);
        }
        // From the first working set, so that the answer does not depend on earlier calls.
        let (setup, mut set) =
            (|set| self.among(Setup::new(model, self.params(model), self.tightening.get(), set), points), zeros(model));
        let first = setup(zeros(model));
        let now = Present::new::<M::Turn>(&first, first.measured(x, v), v);
        let members = now.forecast::<M::Turn>(&Plan::Backup, None).members;
        (0..M::Working::len(model) / model.families()).for_each(|_| exchange(model, &mut set, &members));
        setup(set)
    }
}
