//! What can change at run time: the params, the points and the tightening.

use super::memory::{Filter, Site};
use super::start::{assess, verdict};
use crate::certify::Setup;
use crate::inputs::InputSet;
use crate::model::{Input, Model, Params, PerConstraint, State};
use crate::numbers::{Entries, Real, tabulate, zeros};
use crate::outcome::{Limit, Placed, SettingError, Standing};
use crate::points::Points;

impl<M: Model, T: Real> Filter<M, T> {
    /// Changes the params, and tells where that leaves a plant at `x`.
    ///
    /// # Errors
    /// If a param is out of range, or would leave a constraint or U empty. Nothing changes then.
    pub fn set_params(
        &mut self,
        site @ (model, _): Site<'_, M, T>,
        p: &Params<M, T>,
        x: &State<M, T>,
    ) -> Result<Standing<T>, SettingError> {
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
        Ok(self.standing(site, x))
    }

    /// Gives `set` the rows that these `numbers` are. They will be `age` seconds old at the next step. Tells where that leaves a plant at `x`.
    ///
    /// # Errors
    /// If there are too many, or `age` is negative or not finite. Nothing changes then.
    pub fn set_points(
        &mut self,
        (model, points): (&M, &mut Points<M, T>),
        (set, numbers): (usize, &[T]),
        x: &State<M, T>,
        age: T,
    ) -> Result<Placed<T>, SettingError> {
        let (own, slot) = model.point_sets().get(set).zip(self.ages.at_mut(set)).ok_or(SettingError::NoSuchSet)?;
        let width = usize::from(own.width).max(1);
        if !numbers.len().is_multiple_of(width) {
            return Err(SettingError::BrokenRow(own.name));
        } else if numbers.len() / width > own.capacity.into() {
            return Err(SettingError::TooManyPoints(own.name));
        } else if !(age.is_finite() && age >= T::ZERO) {
            return Err(SettingError::BadAge(own.name));
        }
        slot.renew(age);
        let rows = numbers.chunks(width).map(|row| tabulate(model, |j| row.get(j).copied().unwrap_or(T::ZERO)));
        let left_out = points.fill(model, (set, own), rows);
        self.outlook.set(None);
        let standing = self.standing((model, points), x);
        // A pair that could begin a run is as good as one that has passed.
        self.note_check(model, matches!(standing, Standing::Inside { .. }));
        Ok(Placed { standing, left_out })
    }

    /// Tells the filter that the plant has the input `u`, or the nearest in U, and where that leaves a plant at `x`.
    ///
    /// # Errors
    /// If `u` is not finite. Nothing changes then.
    pub fn set_input(
        &mut self,
        site @ (model, _): Site<'_, M, T>,
        u: &Input<M, T>,
        x: &State<M, T>,
    ) -> Result<Standing<T>, SettingError> {
        let u = InputSet::new(model, &self.params(model)).admit(u).ok_or(SettingError::BadInput)?;
        self.begin_history(&tabulate(model, |_| u.clone()));
        self.note_input(model, &u);
        self.outlook.set(None);
        let standing = self.standing(site, x);
        self.note_check(model, matches!(standing, Standing::Inside { .. }));
        Ok(standing)
    }

    /// How old the rows of `set` are when the next step's state is measured.
    pub fn age_of(&self, model: &M, set: usize) -> T {
        self.ages.at(set).map_or(T::NAN, |age| age.seconds(T::pick(model.timing().period)))
    }

    /// Where a plant at `x` stands after a change.
    #[inline(always)]
    fn standing(&mut self, site @ (model, _): Site<'_, M, T>, x: &State<M, T>) -> Standing<T> {
        let (x, v) = (&self.near_expected(model, x), &self.reference(model));
        let setup = self.setup_for(site, x, v);
        self.working_set = setup.working_set.clone();
        // A step with one rollout has none to spare for this.
        if model.gains().rollouts == 1 && self.outlook.get().is_none() {
            self.foresee(&setup, x, v, &self.pipeline(&setup, x, v));
        }
        verdict(assess(&setup, (x, v), self.sent()))
            .map_or_else(Standing::Outside, |margin| Standing::Inside { margin })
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
