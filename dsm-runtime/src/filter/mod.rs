//! The filter: its memory, its reference and its settings.

mod action;
mod functions;
mod search;
mod settings;
mod solve;
mod step;

pub use functions::{Flow, Jacobians};
pub use solve::Row;

use crate::envelope::Envelope;
use crate::math::all_finite;
use crate::model::{Input, ParamValues, PerConstraint, Reference, ReferenceJet, State, StateJet};
use crate::predict::{Plain, horizon, rollout};
use crate::rows::Rows;
use crate::setup::Setup;
use crate::{Array, Constant, Jet, Limit, Model, Output, Real, Unsafe};

type Filtered<M, T> = Output<T, Input<M, T>, Reference<M, T>>;
/// Where a rollout with `W` columns starts.
type Seeds<M, W, T> = (StateJet<M, W, T>, ReferenceJet<M, W, T>);

/// A safety filter for the model `M`, in the precision `T`.
///
/// `dsm_filter!` declares an alias of this type. It owns all its memory, and a new one is all
/// zero bytes, so a `static` one takes no flash.
#[derive(Clone)]
pub struct Filter<M: Model, T: Real> {
    // `None` stands for the model's default: a generic `const fn` cannot convert it to `T`.
    v: Option<Reference<M, T>>,
    params: Option<ParamValues<M, T>>,
    tightening: Option<PerConstraint<M, T>>,
    /// Where the last step should have taken the plant: the stand-in for a bad measurement.
    expected: Option<State<M, T>>,
    rows: Rows<M, T>,
}

impl<M: Model, T: Real> Default for Filter<M, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<M: Model, T: Real> core::fmt::Debug for Filter<M, T> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct(M::NAME)
            .field("v", &self.reference())
            .field("params", &self.param_values())
            .finish_non_exhaustive()
    }
}

impl<M: Model, T: Real> Filter<M, T> {
    /// A filter with the model's default params, and an admissible reference near the design one.
    pub const fn new() -> Self {
        Self { v: None, params: None, tightening: None, expected: None, rows: Rows::new() }
    }

    /// The current reference v.
    pub fn reference(&self) -> Reference<M, T> {
        self.v.unwrap_or_else(|| Array::from_fn(|j| entry(M::START, j)))
    }

    /// Makes `v` the current reference, for a plant at `x`.
    ///
    /// # Errors
    /// If (`x`, `v`) is outside the safe set. The filter is then unchanged.
    pub fn reset(&mut self, x: &State<M, T>, v: &Reference<M, T>) -> Result<(), Unsafe<T>> {
        self.check(x, v)?;
        self.v = Some(*v);
        self.expected = Some(*x);
        Ok(())
    }

    /// Δ(x, v): the least of every constraint along the horizon and of the terminal margins.
    /// The pair is safe where this is at least zero. −∞ if it cannot be computed.
    pub fn margin(&self, x: &State<M, T>, v: &Reference<M, T>) -> T {
        assess(&self.setup(), x, v).0
    }

    /// Δ(x, v), if the pair is safe.
    ///
    /// # Errors
    /// If it is not, with the worst constraint and its τ.
    pub fn check(&self, x: &State<M, T>, v: &Reference<M, T>) -> Result<T, Unsafe<T>> {
        let (margin, limit) = assess(&self.setup(), x, v);
        if margin >= T::ZERO { Ok(margin) } else { Err(Unsafe { margin, limit }) }
    }

    /// The sample period that `step` assumes, in seconds.
    pub fn period(&self) -> T {
        T::pick(M::PERIOD)
    }

    fn setup(&self) -> Setup<M, T> {
        Setup::new(self.param_values(), self.tightening)
    }
}

fn entry<T: Real>(table: &[Constant], index: usize) -> T {
    table.get(index).map_or(T::ZERO, |&value| T::pick(value))
}

/// Δ(x, v), and the constraint that sets it.
fn assess<M: Model, T: Real>(setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>) -> (T, Option<Limit<T>>) {
    if !(all_finite(x) && all_finite(v)) {
        return (-T::INFINITY, None);
    }
    let mut envelope = Envelope::new();
    let end = rollout::<M, Plain, T>(setup, &Jet::constant(x), &Jet::constant(v), T::ZERO, &mut envelope, &mut ());
    envelope.margin(setup, &end.point.value, v, horizon::<M, T>())
}
