//! The inputs that a step holds when nothing better has passed the check.

use crate::flowpipe::{ClosedLoop, SecondLoop};
use crate::inputs::InputSet;
use crate::model::{Input, Limits, Reference, State, StateJet, slews};
use crate::numbers::{Columns, Entries, Jet, Plain, Real, Size, zeros};
use crate::ode::mean;

/// The backup action's input: π of the backup flow's mean over the period. Held, it follows that flow to second
/// order, where π(x, v) would lag by half a period and need far wider error margins. It needs no columns, but with
/// those of a rollout, `W`, a chip has one copy of the closed loop.
#[cfg_attr(target_os = "none", inline(never))]
pub(crate) fn backup_input<M: Limits, W: Columns, T: Real>(
    inputs: &InputSet<'_, M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Input<M, T> {
    let (model, timing, jet) = (inputs.model, inputs.model.timing(), Jet::constant(inputs.model, v));
    let flow = ClosedLoop::<M, W, T>::new(model, inputs.p, &jet);
    let mean = mean(&flow, x, T::pick(timing.period), timing.mean_terms);
    if M::Slewed::len(model) == 0 {
        return admitted_policy(inputs, &mean, v);
    }
    // π is half a period's change ahead of the state that remembers an input. The whole change starts from the last input.
    let mut u: Input<M, T> = zeros(model);
    model.prestabilizer(inputs.p, &mean, v, &mut u);
    for (state, slew) in slews(model) {
        if let Some(((u, &mean), &last)) = u.at_mut(slew.input).zip(mean.at(state)).zip(x.at(state)) {
            *u = last + T::of(2.0) * (*u - mean);
        }
    }
    inputs.admit(&u).unwrap_or_else(|| admitted_policy(inputs, x, v))
}

/// The same for the law of the terminal set, if it has its own.
#[inline(always)]
pub(crate) fn second_input<M: Limits, T: Real>(
    inputs: &InputSet<'_, M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Option<Input<M, T>> {
    let (timing, flow) = (inputs.model.timing(), SecondLoop { model: inputs.model, p: inputs.p, v });
    let u = flow.input(&mean(&flow, x, T::pick(timing.period), timing.second_law?.mean_terms));
    Some(inputs.admit_first(&[u]))
}

/// π(x, v) brought into U, or ū(v) where π is not finite.
#[cfg_attr(target_os = "none", inline(never))]
pub(crate) fn admitted_policy<M: Limits, T: Real>(
    inputs: &InputSet<'_, M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Input<M, T> {
    let (model, mut u) = (inputs.model, zeros(inputs.model));
    model.prestabilizer(inputs.p, x, v, &mut u);
    inputs.admit(&u).unwrap_or_else(|| {
        model.equilibrium(inputs.p, &Jet::constant(model, v), &mut zeros::<StateJet<M, Plain, T>>(model), &mut u);
        inputs.admit_first(&[u])
    })
}
