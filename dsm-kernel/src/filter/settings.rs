//! What can change at run time: the params and the tightening.

use super::memory::Filter;
use super::start::{assess, verdict};
use crate::certify::Setup;
use crate::inputs::InputSet;
use crate::model::{Model, Params, PerConstraint, State};
use crate::numbers::{Real, zeros};
use crate::outcome::{Limit, SettingError, Standing};

impl<M: Model, T: Real> Filter<M, T> {
    /// Changes the params, and tells where that leaves a plant at `x`.
    ///
    /// # Errors
    /// If a param is out of range, or would leave a constraint or U empty. Nothing changes then.
    pub fn set_params(&mut self, model: &M, p: &Params<M, T>, x: &State<M, T>) -> Result<Standing<T>, SettingError> {
        for (&value, info) in p.as_ref().iter().zip(model.params()) {
            if !(value.is_finite() && value >= T::pick(info.lowest) && value <= T::pick(info.highest)) {
                return Err(SettingError::OutOfRange(info.name));
            }
        }
        InputSet::<M, T>::new(model, p).admit(&zeros(model)).ok_or(SettingError::EmptyInputSet)?;
        validate(model, p, self.tightening.get())?;
        if p.as_ref() != self.params(model).as_ref() {
            self.outlook.set(None);
            self.note_check(model, false);
        }
        self.params.set(Some(p));
        let (x, v) = (&self.near_expected(model, x), &self.reference(model));
        let setup = self.setup_for(model, x, v);
        self.working_set = setup.working_set.clone();
        // A step with one rollout has none to spare for this.
        if model.gains().rollouts == 1 && self.outlook.get().is_none() {
            self.foresee(&setup, x, v, &self.pipeline(&setup, x, v));
        }
        Ok(verdict(assess(&setup, (x, v), self.sent()))
            .map_or_else(Standing::Outside, |margin| Standing::Inside { margin }))
    }

    /// How far inside each entry of c(x, v) `step` aims to stay.
    pub fn tightening(&self, model: &M) -> PerConstraint<M, T> {
        self.tightening.get().cloned().unwrap_or_else(|| self.setup(model).tightening)
    }

    /// Replaces the tightening. `None` returns to the model's own.
    ///
    /// # Errors
    /// If an amount is negative or not finite, or two leave no room between them.
    pub fn set_tightening(&mut self, model: &M, amounts: Option<&PerConstraint<M, T>>) -> Result<(), SettingError> {
        validate(model, &self.params(model), amounts)?;
        self.tightening.set(amounts);
        self.outlook.set(None);
        Ok(())
    }
}

fn validate<M: Model, T: Real>(
    model: &M,
    p: &Params<M, T>,
    amounts: Option<&PerConstraint<M, T>>,
) -> Result<(), SettingError> {
    if let Some(name) = first_crossed(&Setup::<M, T>::new(model, p.clone(), Some(&zeros(model)), zeros(model))) {
        return Err(SettingError::EmptyConstraint(name));
    }
    let setup = Setup::<M, T>::new(model, p.clone(), amounts, zeros(model));
    let mut each = amounts.unwrap_or(&setup.tightening).as_ref().iter().zip(model.limit_names());
    let bad = each.find(|&(&amount, _)| !(amount.is_finite() && amount >= T::ZERO)).map(|(_, &name)| name);
    bad.or_else(|| first_crossed(&setup)).map_or(Ok(()), |name| Err(SettingError::BadTightening(name)))
}

/// The first output whose tightened bounds leave no room.
fn first_crossed<M: Model, T: Real>(setup: &Setup<'_, M, T>) -> Option<&'static str> {
    let bounds = setup.tightened(T::ONE);
    let has_room = |i: usize| bounds.lower[i] < bounds.upper[i];
    let sides = setup.sides((0..setup.outputs()).find(|&i| !has_room(i))?);
    Limit::of(setup.model, sides.upper.or(sides.lower), ()).map(|limit| limit.name)
}
