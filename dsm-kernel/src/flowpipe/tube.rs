//! How far a plant that fits the declarations may lie from its prediction.
//!
//! The uncertain constants count through the prediction's own columns, to first order. The build has
//! measured the rest over the safe set: disturbances, the sensors, and what the first order leaves.

use super::field::ClosedLoop;
use crate::model::{
    Dynamics, OutputJet, Outputs, Ranges, Shape, State, StateBox, StateJet, Subject, WorkingValues, output,
};
use crate::numbers::{Columns, Entries, Interval, Jet, Matrix, Real, Size, Vector, element, tabulate, zeros};

/// A `V` for a model that has a tube, and nothing for any other.
pub(crate) type IfTubed<M, V> = Vector<<M as Outputs>::Tubed, V>;
/// For a model that has a tube, a range round zero for each output.
pub(crate) type Deviation<M, T> = IfTubed<M, Ranges<M, T>>;

/// How far output `i` may deviate. Without a tube it does not.
#[inline(always)]
pub(crate) fn deviation<M: Outputs, T: Real>(deviations: &Deviation<M, T>, i: usize) -> Option<Interval<T>> {
    Some(deviations.at(0)?.at(i).copied().unwrap_or(Interval::UNKNOWN))
}

/// The columns of the uncertain constants are the last.
#[inline(always)]
pub(crate) fn first_uncertain<M: Dynamics, W: Columns>(model: &M) -> usize {
    W::len(model).saturating_sub(M::Uncertain::len(model))
}

/// A predicted state, and its derivatives by the uncertain constants since the measurement.
#[derive(Clone)]
pub(crate) struct Predicted<M: Dynamics, T: Real> {
    pub x: State<M, T>,
    drift: Matrix<M::States, M::Uncertain, T>,
}

impl<M: Dynamics, T: Real> Predicted<M, T> {
    #[inline(always)]
    pub fn measured(model: &M, x: &State<M, T>) -> Self {
        Self { x: x.clone(), drift: zeros(model) }
    }

    /// `jet` without the columns of the action.
    #[inline(always)]
    pub fn of<W: Columns>(model: &M, jet: &StateJet<M, W, T>) -> Self {
        Self { x: jet.value.clone(), drift: jet.columns::<M::Uncertain>(model, first_uncertain::<M, W>(model)) }
    }

    #[inline(always)]
    pub fn jet<W: Columns>(&self, model: &M) -> StateJet<M, W, T> {
        let mut jet = Jet::<M::States, W, T>::constant(model, &self.x);
        for (columns, drift) in jet.d.as_mut().iter_mut().zip(self.drift.as_ref()) {
            let own = columns.as_mut().iter_mut().skip(first_uncertain::<M, W>(model));
            own.zip(drift.as_ref()).for_each(|(to, &from)| *to = from);
        }
        jet
    }
}

/// The tube at one τ.
#[derive(Clone)]
pub(crate) struct Tube<M: Outputs, T: Real> {
    /// For a curved limit on the state, only what the uncertain constants in the limit itself do.
    outputs: Ranges<M, T>,
    states: StateBox<M, T>,
}

element!([M: Outputs, T: Real] Tube<M, T> { outputs, states });

/// A gradient does not see an obstacle beside the path, so such a limit is bounded over the states' box.
#[inline(always)]
fn is_boxed(model: &impl Outputs, i: usize) -> bool {
    any_boxed(model) && output(model, i).shape != Shape::Affine && output(model, i).subject == Subject::Plant
}

#[inline(always)]
fn any_boxed(model: &impl Outputs) -> bool {
    model.kinds().general[0] || model.kinds().convex
}

impl<M: Outputs, T: Real> Tube<M, T> {
    /// That of the table's `row`, round a prediction with these outputs `y` and states `x`.
    #[inline(never)]
    pub fn new<W: Columns>(model: &M, row: usize, y: &OutputJet<M, W, T>, x: &StateJet<M, W, T>) -> Self {
        let range = |place: usize, columns: &[T]| {
            let measured = model.tube().get(row * (y.value.count() + x.value.count()) + place);
            let [below, above] = measured.map_or([T::NAN; 2], |both| both.map(T::pick));
            let each = columns.iter().skip(first_uncertain::<M, W>(model)).enumerate().map(|(j, &slope)| {
                let [low, stated, high] = model.unknowns().get(j).map_or([T::NAN; 3], |range| range.map(T::pick));
                Interval::between(slope * (low - stated), slope * (high - stated))
            });
            each.fold(Interval { low: -below, high: above }, |sum, range| sum + range)
        };
        let of_state = |k: usize| range(y.value.count() + k, x.d[k].as_ref());
        Self {
            outputs: tabulate(model, |i| range(i, if is_boxed(model, i) { &[] } else { y.d[i].as_ref() })),
            states: if any_boxed(model) { tabulate(model, of_state) } else { zeros(model) },
        }
    }

    /// Each range joined with that of `other`.
    #[inline(always)]
    pub fn join(&self, model: &M, other: &Self, join: impl Fn(Interval<T>, Interval<T>) -> Interval<T>) -> Self {
        Self {
            outputs: tabulate(model, |i| join(self.outputs[i], other.outputs[i])),
            states: tabulate(model, |k| join(self.states[k], other.states[k])),
        }
    }

    /// How far each output may deviate from its value at a prediction that lies in `x`.
    #[inline(never)]
    pub fn deviations<W: Columns>(
        &self,
        ClosedLoop { model, p, v, fixed, .. }: &ClosedLoop<'_, M, W, T>,
        working: &WorkingValues<M, T>,
        x: &StateBox<M, T>,
    ) -> Ranges<M, T> {
        let model = *model;
        if !any_boxed(model) {
            return self.outputs.clone();
        }
        // By the mean value theorem, it is the slope along the error at some point of the wider box.
        let (wider, [mut y, mut slope, mut own, mut unused]) =
            (tabulate(model, |k| x[k] + self.states[k]), zeros(model));
        model.enclose(fixed, p, working, &wider, &self.states, &v.value, &mut y, &mut slope);
        model.enclose(fixed, p, working, x, &self.states, &v.value, &mut own, &mut unused);
        tabulate(model, |i| {
            // The two ranges bound it too, and more tightly where the slope is steep or unknown.
            let (Interval { low, high }, gap) = (slope[i], y[i] - own[i]);
            let boxed = Interval { low: gap.low.at_least(low), high: gap.high.at_most(high) };
            if is_boxed(model, i) { self.outputs[i] + boxed } else { self.outputs[i] }
        })
    }
}
