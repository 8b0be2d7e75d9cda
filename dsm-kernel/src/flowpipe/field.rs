//! The right-hand sides of the ODEs.

use crate::model::{
    Dynamics, Fixed, Input, InputJet, Params, Reference, ReferenceJet, Slew, State, StateJet, StatePoint, slews,
};
use crate::numbers::{Columns, Entries, Jet, Lengths, Plain, Real, zeros};
use crate::ode::{Field, Linearised};

/// The backup flow, f_π(·, v).
pub(crate) struct ClosedLoop<'a, M: Dynamics, W: Columns, T: Real> {
    pub model: &'a M,
    pub p: &'a Params<M, T>,
    pub v: &'a ReferenceJet<M, W, T>,
    pub fixed: Fixed<M, T>,
    pub uncertain: Jet<M::Uncertain, W, T>,
}

/// The plant under a held input.
pub(crate) struct Held<'a, M: Dynamics, W: Columns, T: Real> {
    pub model: &'a M,
    pub p: &'a Params<M, T>,
    pub u: &'a InputJet<M, W, T>,
    pub uncertain: &'a Jet<M::Uncertain, W, T>,
}

/// The plant under the law of the terminal set.
pub(crate) struct SecondLoop<'a, M: Dynamics, T: Real> {
    pub model: &'a M,
    pub p: &'a Params<M, T>,
    pub v: &'a Reference<M, T>,
}

macro_rules! lengths {
    ($([$($generics:tt)*] $field:ty),*) => {$(
        impl<M: Dynamics, $($generics)*> Lengths for $field {
            #[inline(always)]
            fn length(&self, tag: usize) -> usize {
                self.model.length(tag)
            }
        }
    )*};
}

lengths!([W: Columns, T: Real] ClosedLoop<'_, M, W, T>, [W: Columns, T: Real] Held<'_, M, W, T>, [T: Real] SecondLoop<'_, M, T>);

impl<'a, M: Dynamics, W: Columns, T: Real> ClosedLoop<'a, M, W, T> {
    /// No column moves an uncertain constant.
    #[inline(always)]
    pub fn new(model: &'a M, p: &'a Params<M, T>, v: &'a ReferenceJet<M, W, T>) -> Self {
        let mut fixed = zeros(model);
        model.fixed(p, &v.value, &mut fixed);
        Self { model, p, v, fixed, uncertain: zeros(model) }
    }

    /// Its plant, under `u`.
    #[inline(always)]
    pub fn holding(&'a self, u: &'a InputJet<M, W, T>) -> Held<'a, M, W, T> {
        Held { model: self.model, p: self.p, u, uncertain: &self.uncertain }
    }
}

impl<M: Dynamics, W: Columns, T: Real> Field<M::States, W, T> for ClosedLoop<'_, M, W, T> {
    // Inlining keeps the state in registers on a host, and would quadruple the flash on a chip.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn rate(&self, x: &StateJet<M, W, T>, rate: &mut StateJet<M, W, T>) {
        self.model.closed_loop(&self.fixed, self.p, x, self.v, &self.uncertain, rate);
    }
}

impl<M: Dynamics, W: Columns, T: Real> Linearised<M::States, W, T> for ClosedLoop<'_, M, W, T> {
    type Matrix = M::Matrix;

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn product(
        &self,
        matrix: &M::Matrix,
        base: &StateJet<M, W, T>,
        rate: &StateJet<M, W, T>,
        sum: &mut StateJet<M, W, T>,
    ) {
        self.model.product(matrix, base, rate, sum);
    }

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn correction(
        &self,
        matrix: &M::Matrix,
        base: &StateJet<M, W, T>,
        missed: &StateJet<M, W, T>,
        sum: &mut StateJet<M, W, T>,
    ) {
        self.model.correction(matrix, base, missed, sum);
    }

    #[inline(always)]
    fn is_linear(&self) -> bool {
        self.model.is_linear()
    }

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn remainder(
        &self,
        from: &StatePoint<M, W, T>,
        stage: &StateJet<M, W, T>,
        rate: &StateJet<M, W, T>,
        missed: &mut StateJet<M, W, T>,
    ) {
        self.model.remainder(from, stage, rate, missed);
    }
}

impl<M: Dynamics, W: Columns, T: Real> Held<'_, M, W, T> {
    /// Lets the states that remember an input take this one.
    #[inline(always)]
    pub fn latch(&self, x: &mut StateJet<M, W, T>) {
        for (state, &Slew { input, .. }) in slews(self.model) {
            if state < x.value.count() && input < self.u.value.count() {
                (x.value[state], x.d[state]) = (self.u.value[input], self.u.d[input].clone());
            }
        }
    }
}

impl<M: Dynamics, W: Columns, T: Real> Field<M::States, W, T> for Held<'_, M, W, T> {
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn rate(&self, x: &StateJet<M, W, T>, rate: &mut StateJet<M, W, T>) {
        self.model.plant(self.p, x, self.u, self.uncertain, rate);
    }
}

impl<M: Dynamics, T: Real> SecondLoop<'_, M, T> {
    #[inline(always)]
    pub fn input(&self, x: &State<M, T>) -> Input<M, T> {
        let mut u = zeros(self);
        self.model.second_law(self.p, x, self.v, &mut u);
        u
    }
}

impl<M: Dynamics, T: Real> Field<M::States, Plain, T> for SecondLoop<'_, M, T> {
    fn rate(&self, x: &StateJet<M, Plain, T>, rate: &mut StateJet<M, Plain, T>) {
        self.model.plant(self.p, x, &Jet::constant(self, &self.input(&x.value)), &zeros(self), rate);
    }
}
