//! The input that a step holds when nothing better has passed the check.

use crate::limits::InputSet;
use crate::model::{Input, ParamValues, Reference, State};
use crate::numbers::{Plain, add_scaled};
use crate::prediction::{ClosedLoop, Field};
use crate::{Jet, Model, Real, Zeroed};

/// The backup action's input: π of the backup flow's mean over the period. Held, it follows that flow to
/// second order, where π(x, v) would lag by half a period and need far wider guards.
#[cfg_attr(target_os = "none", inline(never))]
pub(super) fn backup_input<M: Model, T: Real>(
    p: &ParamValues<M, T>,
    inputs: &InputSet<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Input<M, T> {
    let (mut rate, mut mean) = (Jet::ZERO, *x);
    // For a linear flow, the mean is x + h/2·f(x + h/3·f(x + …)).
    for k in (1..=M::MEAN_TERMS).rev() {
        // The columns are not needed, but a chip then has one copy of the closed loop.
        ClosedLoop::<M, M::Turn, T>::new(p, &Jet::constant(v)).rate(&Jet::constant(&mean), &mut rate);
        mean = *x;
        add_scaled(&mut mean, T::pick(M::PERIOD) / T::count(usize::from(k) + 1), &rate.value);
    }
    admitted_policy(p, inputs, &mean, v)
}

/// π(x, v) brought into U, or ū(v) where π is not finite.
#[cfg_attr(target_os = "none", inline(never))]
pub(super) fn admitted_policy<M: Model, T: Real>(
    p: &ParamValues<M, T>,
    inputs: &InputSet<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Input<M, T> {
    let mut u = Zeroed::ZERO;
    M::prestabilizer(p, x, v, &mut u);
    inputs.admit(&u).unwrap_or_else(|| {
        let mut rest = Jet::<_, Plain, T>::ZERO;
        M::equilibrium(p, &Jet::constant(v), &mut rest, &mut u);
        inputs.admit_first(&[u])
    })
}
