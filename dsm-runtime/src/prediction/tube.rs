//! How far a plant that fits the declarations may lie from its prediction.
//!
//! The uncertain constants count through the prediction's own columns, to first order. The build has
//! measured the rest over the safe set: disturbances, the sensors, and what the first order leaves.

use super::field::ClosedLoop;
use crate::limits::{Widths, is_curved, is_plant, output_sides};
use crate::model::{LimitId, Sides, State, StateJet};
use crate::{Array, Columns, Dim, Interval, Jet, Matrix, Model, Real, Vector, Zeroed};

/// A `V` for a model that has a tube, and nothing for any other.
pub(crate) type IfTubed<M, V> = Vector<<M as Model>::Tubed, V>;
/// A range round zero for each output.
pub(crate) type Strays<M, T> = Vector<<M as Model>::Outputs, Interval<T>>;

/// A predicted state, and its derivatives by the uncertain constants since the measurement.
#[derive(Clone, Copy)]
pub(crate) struct Predicted<'a, M: Model, T: Real> {
    pub x: &'a State<M, T>,
    pub drift: Drift<M, T>,
}

pub(crate) type Drift<M, T> = Matrix<<M as Model>::States, <M as Model>::Uncertain, T>;

/// The columns of the uncertain constants are the last.
#[inline(always)]
pub(super) fn first_uncertain<M: Model, W: Columns>() -> usize {
    W::LEN.saturating_sub(M::Uncertain::LEN)
}

impl<'a, M: Model, T: Real> Predicted<'a, M, T> {
    #[inline(always)]
    pub fn measured(x: &'a State<M, T>) -> Self {
        Self { x, drift: Zeroed::ZERO }
    }

    /// `jet` without the columns of the action.
    #[inline(always)]
    pub fn of<W: Columns>(jet: &'a StateJet<M, W, T>) -> Self {
        Self { x: &jet.value, drift: jet.columns::<M::Uncertain>(first_uncertain::<M, W>()) }
    }

    #[inline(always)]
    pub fn jet<W: Columns>(&self) -> StateJet<M, W, T> {
        let mut jet = Jet::<M::States, W, T>::constant(self.x);
        for (columns, drift) in jet.d.as_mut().iter_mut().zip(self.drift.as_ref()) {
            columns
                .as_mut()
                .iter_mut()
                .skip(first_uncertain::<M, W>())
                .zip(drift.as_ref())
                .for_each(|(to, &from)| *to = from);
        }
        jet
    }
}

/// The tube at one τ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tube<M: Model, T: Real> {
    /// For a curved limit on the state, only what the uncertain constants in the limit itself do.
    outputs: Strays<M, T>,
    states: State<M, Interval<T>>,
}

impl<M: Model, T: Real> Zeroed for Tube<M, T> {
    const ZERO: Self = Self { outputs: Zeroed::ZERO, states: Zeroed::ZERO };
}

/// A gradient does not see an obstacle beside the path, so such a limit is bounded over the states' box.
#[inline(always)]
fn is_boxed<M: Model>(output: usize) -> bool {
    is_curved::<M>(output) && is_plant::<M>(output)
}

impl<M: Model, T: Real> Tube<M, T> {
    /// That of the table's `row`, round a prediction with these outputs `y` and states `x`.
    #[inline(never)]
    pub fn new<W: Columns>(row: usize, y: &Jet<M::Outputs, W, T>, x: &StateJet<M, W, T>) -> Self {
        let range = |place: usize, columns: &[T]| {
            let measured = M::IMPERFECTIONS.tube.get(row * (M::Outputs::LEN + M::States::LEN) + place);
            let [below, above] = measured.map_or([T::NAN; 2], |both| both.map(T::pick));
            let constants = M::IMPERFECTIONS.unknowns.iter().take(M::Uncertain::LEN);
            let each = columns.iter().skip(first_uncertain::<M, W>()).zip(constants).map(|(&slope, range)| {
                let [low, stated, high] = range.map(T::pick);
                Interval::between(slope * (low - stated), slope * (high - stated))
            });
            each.fold(Interval { low: -below, high: above }, |sum, range| sum + range)
        };
        let of_state = |k: usize| range(M::Outputs::LEN + k, x.d[k].as_ref());
        Self {
            outputs: Array::from_fn(|i| range(i, if is_boxed::<M>(i) { &[] } else { y.d[i].as_ref() })),
            states: if M::HAS_CURVES { Array::from_fn(of_state) } else { Zeroed::ZERO },
        }
    }

    /// Each range joined with that of `other`.
    #[inline(always)]
    pub fn join(&self, other: &Self, join: impl Fn(Interval<T>, Interval<T>) -> Interval<T>) -> Self {
        Self {
            outputs: Array::from_fn(|i| join(self.outputs[i], other.outputs[i])),
            states: Array::from_fn(|k| join(self.states[k], other.states[k])),
        }
    }

    /// How far each output may stray from its value at a prediction that lies in `x`.
    #[inline(never)]
    pub fn strays<W: Columns>(&self, flow: &ClosedLoop<'_, M, W, T>, x: &State<M, Interval<T>>) -> Strays<M, T> {
        if !(0..M::Outputs::LEN).any(is_boxed::<M>) {
            return self.outputs;
        }
        // By the mean value theorem, it is the slope along the error at some point of the wider box.
        let (wider, [mut y, mut slope]) = (Array::from_fn(|k| x[k] + self.states[k]), Zeroed::ZERO);
        M::enclose(&flow.fixed, flow.p, &flow.seated, &wider, &self.states, &flow.v.value, &mut y, &mut slope);
        let (mut own, mut unused) = (Zeroed::ZERO, Zeroed::ZERO);
        M::enclose(&flow.fixed, flow.p, &flow.seated, x, &self.states, &flow.v.value, &mut own, &mut unused);
        Array::from_fn(|i| {
            // The two ranges bound it too, and more tightly where the slope is steep or unknown.
            let (Interval { low, high }, gap) = (slope[i], y[i] - own[i]);
            let stray = Interval { low: gap.low.at_least(low), high: gap.high.at_most(high) };
            if is_boxed::<M>(i) { self.outputs[i] + stray } else { self.outputs[i] }
        })
    }
}

/// How far output `i` may stray. Without a tube it does not.
#[inline(always)]
pub(crate) fn stray<M: Model, T: Real>(strays: &IfTubed<M, Strays<M, T>>, i: usize) -> Option<Interval<T>> {
    strays.as_ref().first()?.as_ref().get(i).copied()
}

/// What `strays`, times `factor`, take from each entry of c.
#[inline(always)]
pub(crate) fn widths<M: Model, T: Real>(strays: &IfTubed<M, Strays<M, T>>, factor: T) -> Widths<M, T> {
    let mut widths = Widths::<M, T>::ZERO;
    for (i, stray) in strays.as_ref().iter().flat_map(|strays| strays.as_ref().iter().enumerate()) {
        let Sides { lower, upper } = output_sides::<M>(i);
        for (side, width) in [(lower, -stray.low), (upper, stray.high)] {
            if let Some(place) = side.and_then(|LimitId(id)| widths.as_mut().get_mut(usize::from(id))) {
                *place = factor * width;
            }
        }
    }
    widths
}

/// `widths` that also take `wander` from the radius of each level set.
#[inline(always)]
pub(crate) fn wandering<M: Model, T: Real>(mut widths: Widths<M, T>, wander: T) -> Widths<M, T> {
    widths.as_mut().last_mut().into_iter().for_each(|last| *last = wander);
    widths
}
