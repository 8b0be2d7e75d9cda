//! Angles. The model is smooth in them, so the filter counts their turns on its way in.
//!
//! A start takes each within half a turn of rest. A step takes it within half a turn of where the last one
//! expected it, so a checked rollout never meets a jump.

use super::memory::Filter;
use super::turns::{beside, turned};
use crate::model::{Model, Reference, State, own_states};
use crate::numbers::{Real, Size, tabulate, zeros};

/// `target`, the short way from `v`.
#[inline(always)]
pub(super) fn nearest_target<M: Model, T: Real>(
    model: &M,
    target: &Reference<M, T>,
    v: &Reference<M, T>,
) -> Reference<M, T> {
    turned(target, v, model.angle_references())
}

impl<M: Model, T: Real> Filter<M, T> {
    /// `x` as a start at `v` sees it. An input whose rate is limited has its value at rest.
    #[inline(always)]
    pub(super) fn near_rest(&self, model: &M, x: &State<M, T>, v: &Reference<M, T>) -> State<M, T> {
        let rest = || {
            let mut rest: State<M, T> = zeros(model);
            model.rest(&self.params(model), x, v, &mut rest);
            rest
        };
        let x = beside(model, x, rest);
        if M::Slewed::len(model) == 0 {
            return x;
        }
        let rest = rest();
        tabulate(model, |i| if i < own_states(model) { x[i] } else { rest[i] })
    }

    /// `x` as the next step sees it.
    #[inline(always)]
    pub(super) fn near_expected(&self, model: &M, x: &State<M, T>) -> State<M, T> {
        self.with_last_inputs(
            model,
            beside(model, x, || {
                self.expected.get().cloned().unwrap_or_else(|| self.near_rest(model, x, &self.reference(model)))
            }),
        )
    }

    /// Takes whole turns from v and from the expected state together, so that f32 keeps its digits.
    #[inline(always)]
    pub(super) fn unwind(&mut self, model: &M) {
        if model.angle_references().is_empty() {
            return;
        }
        let old = self.reference(model);
        let new = nearest_target::<M, T>(model, &old, &zeros(model));
        if new.as_ref() != old.as_ref() {
            let [before, after] = [&old, &new].map(|v| self.equilibrium(model, v).0);
            let shifted = self.expected.get().map(|x| tabulate(model, |i| x[i] + (after[i] - before[i])));
            self.v.set(Some(&new));
            self.expected.set(shifted.as_ref());
        }
    }
}
