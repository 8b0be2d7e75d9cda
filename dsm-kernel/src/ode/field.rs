//! What every integrator works on.

use crate::numbers::{Columns, Entries, Jet, Lengths, Real, Size, element, zeros};

/// The right-hand side of an autonomous ODE on jets.
pub trait Field<D: Size, W: Columns, T: Real>: Lengths + Sized {
    /// The rate of the values and of the columns.
    fn rate(&self, state: &Jet<D, W, T>, rate: &mut Jet<D, W, T>);
}

/// A state with its rate, which is the next step's first stage and the slope for interpolation.
#[derive(Clone)]
pub struct Point<D: Size, W: Columns, T: Real> {
    /// x.
    pub state: Jet<D, W, T>,
    /// ẋ.
    pub rate: Jet<D, W, T>,
}

element!([D: Size, W: Columns, T: Real] Point<D, W, T> { state, rate });

impl<D: Size, W: Columns, T: Real> Point<D, W, T> {
    /// The point of `field` at `state`.
    #[inline(always)]
    pub fn new(field: &impl Field<D, W, T>, state: Jet<D, W, T>) -> Self {
        let mut this = Self { state, rate: zeros(field) };
        field.rate(&this.state, &mut this.rate);
        this
    }
}

/// Room for a step to work in, which a caller makes once and not at each step.
#[derive(Clone)]
pub struct Stages<D: Size, W: Columns, T: Real>(pub(super) [Jet<D, W, T>; 4]);

element!([D: Size, W: Columns, T: Real] Stages<D, W, T> { 0 });

/// The gap between two vectors, summed in units of each entry's `scale`.
#[inline(always)]
pub(super) fn distance<T: Real>(a: &impl Entries<T>, b: &impl Entries<T>, scale: impl Fn(usize) -> T) -> T {
    (0..a.count()).fold(-T::ZERO, |sum, i| sum + (a[i] - b[i]).abs() * scale(i).recip())
}
