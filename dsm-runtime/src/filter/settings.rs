//! What can change at run time: the params and the tightening.

use super::Filter;
use super::check::standing;
use crate::limits::{InputSet, Setup};
use crate::model::{ParamValues, PerConstraint, State};
use crate::{Array, Dim, Limit, Model, Real, SettingError, Standing, Zeroed};

impl<M: Model, T: Real> Filter<M, T> {
    /// The params in force.
    pub fn params(&self) -> M::Params<T> {
        self.param_values().into()
    }

    /// The params in force, in declaration order.
    #[inline]
    pub fn param_values(&self) -> ParamValues<M, T> {
        self.params
            .get()
            .unwrap_or_else(|| Array::from_fn(|i| M::PARAMS.get(i).map_or(T::ZERO, |info| T::pick(info.default))))
    }

    /// Changes the params, and tells where that leaves a plant at `x`.
    ///
    /// Valid params are applied even if the state is then outside the safe set: an obstacle that
    /// has moved is there either way.
    ///
    /// # Errors
    /// If a param is out of range, or would leave a constraint or U empty. Nothing changes then.
    pub fn set_params(&mut self, params: M::Params<T>, x: &State<M, T>) -> Result<Standing<T>, SettingError> {
        let p: ParamValues<M, T> = params.into();
        for (&value, info) in p.as_ref().iter().zip(M::PARAMS) {
            if !(value.is_finite() && value >= T::pick(info.lowest) && value <= T::pick(info.highest)) {
                return Err(SettingError::OutOfRange(info.name));
            }
        }
        if InputSet::<M, T>::new(&p).admit(&Zeroed::ZERO).is_none() {
            return Err(SettingError::EmptyInputSet);
        }
        validate::<M, T>(p, self.tightening.get())?;
        if p.as_ref() != self.param_values().as_ref() {
            self.forget_outlook();
            self.set_cover(false);
            self.restart_relay(false);
        }
        self.params.set(Some(p));
        let (x, v) = (&self.near_expected(x), &self.reference());
        let setup = self.setup_for(x, v);
        self.seating = setup.seating;
        // A step with one rollout has none to spare for this.
        if M::CAPS.rollouts == 1 && self.outlook[0].get().is_none() {
            self.foresee(&setup, x, v, &self.pipeline(&setup, x, v));
        }
        Ok(match standing(&setup, x, v, self.sent().as_ref()) {
            Ok(margin) => Standing::Inside { margin },
            Err(outside) => Standing::Outside(outside),
        })
    }

    /// How far inside each entry of c(x, v) `step` aims to stay, in that entry's own units.
    pub fn tightening(&self) -> PerConstraint<M, T> {
        self.tightening.get().unwrap_or_else(|| self.setup().tightening)
    }

    /// Replaces the tightening. `None` returns to the model's own, which follows the params.
    /// However small an amount, `step` keeps the room that its own errors need.
    ///
    /// # Errors
    /// If an amount is negative or not finite, or two leave no room between them.
    pub fn set_tightening(&mut self, amounts: Option<PerConstraint<M, T>>) -> Result<(), SettingError> {
        validate::<M, T>(self.param_values(), amounts)?;
        self.tightening.set(amounts);
        self.forget_outlook();
        Ok(())
    }
}

fn validate<M: Model, T: Real>(p: ParamValues<M, T>, amounts: Option<PerConstraint<M, T>>) -> Result<(), SettingError> {
    if let Some(name) = first_crossed(&Setup::<M, T>::new(p, Some(Zeroed::ZERO), Zeroed::ZERO)) {
        return Err(SettingError::EmptyConstraint(name));
    }
    let setup = Setup::<M, T>::new(p, amounts, Zeroed::ZERO);
    let amounts = amounts.unwrap_or(setup.tightening);
    let bad = amounts.as_ref().iter().zip(M::LIMITS).find(|&(&amount, _)| !(amount.is_finite() && amount >= T::ZERO));
    bad.map(|(_, &name)| name)
        .or_else(|| first_crossed(&setup))
        .map_or(Ok(()), |name| Err(SettingError::BadTightening(name)))
}

/// The first output whose tightened bounds leave no room.
fn first_crossed<M: Model, T: Real>(setup: &Setup<M, T>) -> Option<&'static str> {
    let bounds = setup.tightened(T::ONE);
    let has_room = |i: usize| bounds.lower[i] < bounds.upper[i];
    let sides = setup.sides((0..M::Outputs::LEN).find(|&i| !has_room(i))?);
    Limit::of::<M>(sides.upper.or(sides.lower), ()).map(|limit| limit.name)
}
