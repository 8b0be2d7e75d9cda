//! The right-hand sides of the ODEs.

use super::tube::first_uncertain;
use crate::limits::Setup;
use crate::model::{Input, ParamValues, Reference, ReferenceJet, SeatValues, State, StateJet, UnknownValues};
use crate::numbers::Plain;
use crate::{Columns, Dim, Jet, Len, Model, Real, Vector, Zeroed};

/// The right-hand side of an autonomous ODE on jets.
pub(crate) trait Field<D: Dim, W: Columns, T: Real> {
    /// How many numbers the values hand to the columns.
    type Shared: Dim;
    /// About how many instructions one stage takes on this target.
    const OPERATIONS: usize;

    fn values(&self, point: &Vector<D, T>, rate: &mut Vector<D, T>, shared: &mut Vector<Self::Shared, T>);

    /// Leaves the values of both jets alone.
    fn columns(&self, shared: &Vector<Self::Shared, T>, point: &Jet<D, W, T>, rate: &mut Jet<D, W, T>);

    /// [`columns`](Self::columns) at `base` + `h`·`along`.
    #[inline(always)]
    fn stage_columns(
        &self,
        shared: &Vector<Self::Shared, T>,
        base: &Jet<D, W, T>,
        h: T,
        along: &Jet<D, W, T>,
        rate: &mut Jet<D, W, T>,
    ) {
        let mut stage = Jet::ZERO;
        stage.set_column_sum(base, h, along);
        self.columns(shared, &stage, rate);
    }

    // Inlining keeps the state in registers on a host, and would quadruple the flash on a chip.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn rate(&self, point: &Jet<D, W, T>, rate: &mut Jet<D, W, T>) {
        let mut shared = Zeroed::ZERO;
        self.values(&point.value, &mut rate.value, &mut shared);
        self.columns(&shared, point, rate);
    }
}

/// A field that is called, and not copied into its caller.
pub(crate) struct Called<'a, F>(pub &'a F);

impl<D: Dim, W: Columns, T: Real, F: Field<D, W, T>> Field<D, W, T> for Called<'_, F> {
    type Shared = F::Shared;
    const OPERATIONS: usize = F::OPERATIONS;

    #[inline(never)]
    fn values(&self, point: &Vector<D, T>, rate: &mut Vector<D, T>, shared: &mut Vector<F::Shared, T>) {
        self.0.values(point, rate, shared);
    }

    #[inline(never)]
    fn columns(&self, shared: &Vector<F::Shared, T>, point: &Jet<D, W, T>, rate: &mut Jet<D, W, T>) {
        self.0.columns(shared, point, rate);
    }

    #[inline(never)]
    fn stage_columns(
        &self,
        shared: &Vector<F::Shared, T>,
        base: &Jet<D, W, T>,
        h: T,
        along: &Jet<D, W, T>,
        rate: &mut Jet<D, W, T>,
    ) {
        self.0.stage_columns(shared, base, h, along, rate);
    }
}

/// The backup flow, f_π(·, v).
pub(crate) struct ClosedLoop<'a, M: Model, W: Columns, T: Real> {
    pub p: &'a ParamValues<M, T>,
    pub v: &'a ReferenceJet<M, W, T>,
    pub fixed: Vector<M::Fixed, T>,
    pub seated: SeatValues<M, T>,
    pub uncertain: Jet<M::Uncertain, W, T>,
    /// While an input is held, the limits on state and input together see that one, and not π.
    pub held: Vector<M::Mixing, Holding<M, W, T>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Holding<M: Model, W: Columns, T: Real>(pub Option<Jet<M::Inputs, W, T>>);

impl<M: Model, W: Columns, T: Real> Zeroed for Holding<M, W, T> {
    const ZERO: Self = Self(None);
}

impl<'a, M: Model, W: Columns, T: Real> ClosedLoop<'a, M, W, T> {
    #[inline(always)]
    pub fn new(p: &'a ParamValues<M, T>, v: &'a ReferenceJet<M, W, T>) -> Self {
        let mut fixed = Zeroed::ZERO;
        M::fixed(p, &v.value, &mut fixed);
        Self { p, v, fixed, seated: Zeroed::ZERO, uncertain: Jet::ZERO, held: Zeroed::ZERO }
    }

    /// The same, ready to give the outputs.
    #[inline(always)]
    pub fn watched(setup: &'a Setup<M, T>, v: &'a ReferenceJet<M, W, T>) -> Self {
        Self { seated: setup.seated, ..Self::new(&setup.p, v) }
    }

    #[inline(always)]
    pub fn held(&self) -> Option<&Jet<M::Inputs, W, T>> {
        self.held.as_ref().first()?.0.as_ref()
    }

    /// The same, with a column for each uncertain constant after those of the action.
    #[inline(always)]
    pub fn uncertain(self) -> Self {
        Self { uncertain: Jet::seeded(&Zeroed::ZERO, first_uncertain::<M, W>(), T::ONE), ..self }
    }
}

impl<M: Model, W: Columns, T: Real> Field<M::States, W, T> for ClosedLoop<'_, M, W, T> {
    type Shared = M::LoopShared;
    const OPERATIONS: usize = M::LOOP_OPERATIONS.stage::<M::States, W, T>();

    #[inline(always)]
    fn values(&self, x: &State<M, T>, rate: &mut State<M, T>, shared: &mut Vector<M::LoopShared, T>) {
        M::closed_loop(&self.fixed, self.p, x, &self.v.value, rate, shared);
    }

    #[inline(always)]
    fn columns(&self, shared: &Vector<M::LoopShared, T>, x: &StateJet<M, W, T>, rate: &mut StateJet<M, W, T>) {
        M::closed_loop_columns(&self.fixed, shared, x, self.v, &self.uncertain, rate);
    }
}

/// The plant under a held input.
pub(crate) struct Held<'a, M: Model, W: Columns, T: Real> {
    pub p: &'a ParamValues<M, T>,
    pub u: &'a Jet<M::Inputs, W, T>,
    pub uncertain: Jet<M::Uncertain, W, T>,
}

impl<'a, M: Model, W: Columns, T: Real> Held<'a, M, W, T> {
    #[inline(always)]
    pub fn new(p: &'a ParamValues<M, T>, u: &'a Jet<M::Inputs, W, T>) -> Self {
        Self { p, u, uncertain: Jet::ZERO }
    }
}

impl<M: Model, W: Columns, T: Real> Field<M::States, W, T> for Held<'_, M, W, T> {
    type Shared = M::PlantShared;
    // The closed loop contains the plant.
    const OPERATIONS: usize = M::LOOP_OPERATIONS.stage::<M::States, W, T>();

    #[inline(always)]
    fn values(&self, x: &State<M, T>, rate: &mut State<M, T>, shared: &mut Vector<M::PlantShared, T>) {
        M::plant(self.p, x, &self.u.value, rate, shared);
    }

    #[inline(always)]
    fn columns(&self, shared: &Vector<M::PlantShared, T>, x: &StateJet<M, W, T>, rate: &mut StateJet<M, W, T>) {
        M::plant_columns(shared, x, self.u, &self.uncertain, rate);
    }
}

/// One of the plants that the model declares, under a held input.
pub(crate) struct Actual<'a, M: Model, T: Real> {
    pub p: &'a ParamValues<M, T>,
    pub u: &'a Input<M, T>,
    pub unknown: &'a UnknownValues<M, T>,
}

impl<M: Model, T: Real> Field<M::States, Plain, T> for Actual<'_, M, T> {
    type Shared = Len<0>;
    const OPERATIONS: usize = M::LOOP_OPERATIONS.once;

    #[inline(always)]
    fn values(&self, x: &State<M, T>, rate: &mut State<M, T>, _: &mut [T; 0]) {
        M::real_plant(self.p, x, self.u, self.unknown, rate);
    }

    #[inline(always)]
    fn columns(&self, _: &[T; 0], _: &StateJet<M, Plain, T>, _: &mut StateJet<M, Plain, T>) {}
}

/// The outputs at the state `x` itself.
#[cfg_attr(target_os = "none", inline(never))]
pub(super) fn outputs_at<M: Model, T: Real>(
    setup: &Setup<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Vector<M::Outputs, T> {
    let (v, [mut y, mut slope]) = (Jet::<_, Plain, T>::constant(v), [Jet::ZERO; 2]);
    let flow = ClosedLoop::<M, Plain, T>::new(&setup.p, &v);
    M::outputs(&flow.fixed, flow.p, &setup.seated, &Jet::constant(x), &Jet::ZERO, &v, &mut y, &mut slope);
    y.value
}
