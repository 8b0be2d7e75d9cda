//! What every integrator works on.

use crate::numbers::{Columns, Entries, Jet, Lengths, Real, Size, Vector, element, zeros};

/// The right-hand side of an autonomous ODE on jets.
pub trait Field<D: Size, W: Columns, T: Real>: Lengths + Sized {
    /// How many numbers the values hand to the columns.
    type Shared: Size;
    /// About how many instructions one stage of generated code takes on this target.
    const OPERATIONS: usize = 0;

    /// The rate of the values.
    fn values(&self, state: &Vector<D, T>, rate: &mut Vector<D, T>, shared: &mut Vector<Self::Shared, T>);

    /// The rate of the columns. It leaves the values of both jets alone.
    fn columns(&self, shared: &Vector<Self::Shared, T>, state: &Jet<D, W, T>, rate: &mut Jet<D, W, T>);

    /// Both.
    // Inlining keeps the state in registers on a host, and would quadruple the flash on a chip.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn rate(&self, state: &Jet<D, W, T>, rate: &mut Jet<D, W, T>) {
        let mut shared = zeros(self);
        self.values(&state.value, &mut rate.value, &mut shared);
        self.columns(&shared, state, rate);
    }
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
