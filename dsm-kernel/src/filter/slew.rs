//! What the filter remembers of the inputs whose rate is limited.

use super::memory::Filter;
use crate::model::{Input, Model, State, slews};
use crate::numbers::{Entries, Real};

impl<M: Model, T: Real> Filter<M, T> {
    /// `x` with the last value of each in the state that remembers it.
    #[inline(always)]
    pub(super) fn with_last_inputs(&self, model: &M, mut x: State<M, T>) -> State<M, T> {
        for ((state, slew), last) in slews(model).zip(self.slewed.as_ref()) {
            let at_rest = || self.equilibrium(model, &self.reference(model)).1.at(slew.input).copied();
            let last = last.get().copied().or_else(at_rest);
            x.at_mut(state).into_iter().for_each(|x| *x = last.unwrap_or(T::NAN));
        }
        x
    }

    /// Notes that the plant has been given `u`.
    #[inline(always)]
    pub(super) fn note_input(&mut self, model: &M, u: &Input<M, T>) {
        slews(model).zip(self.slewed.as_mut()).for_each(|((_, slew), last)| last.set(u.at(slew.input)));
    }

    /// Takes them from the states of `x` that remember them.
    #[inline(always)]
    pub(super) fn note_last_inputs(&mut self, model: &M, x: &State<M, T>) {
        slews(model).zip(self.slewed.as_mut()).for_each(|((state, _), last)| last.set(x.at(state)));
    }
}
