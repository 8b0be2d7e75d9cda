//! Cox and Matthews' exponential Runge–Kutta method of fourth order ("Exponential time differencing for stiff
//! systems", 2002). It is exact for a fixed linear part A of the field, so no pole of A limits the step size.

use super::{Field, Point, Stages, distance};
use crate::numbers::{Columns, Jet, Real, Size};

/// A field f with a linear part A.
pub trait Linearised<D: Size, W: Columns, T: Real>: Field<D, W, T> {
    /// The entries of a function of A that can be other than zero.
    type Matrix;

    /// `sum` = `base` + `matrix`·`rate`.
    fn product(&self, matrix: &Self::Matrix, base: &Jet<D, W, T>, rate: &Jet<D, W, T>, sum: &mut Jet<D, W, T>);

    /// What A misses between `from` and a `stage` that has this `rate`: f(stage) − f(x) − A·(stage − x).
    fn remainder(&self, from: &Point<D, W, T>, stage: &Jet<D, W, T>, rate: &Jet<D, W, T>, missed: &mut Jet<D, W, T>);
}

/// One step. For its length h, the `matrices` are h/2·φ₁(hA/2), and h·φ₁, h·(2φ₂ − 4φ₃) and h·(4φ₃ − φ₂) of hA.
#[inline(always)]
pub fn exponential_step<D: Size, W: Columns, T: Real, F: Linearised<D, W, T>>(
    field: &F,
    from: &Point<D, W, T>,
    [half, whole, middle, last]: &[F::Matrix; 4],
    to: &mut Point<D, W, T>,
    Stages([stage, first, second, sum]): &mut Stages<D, W, T>,
) {
    // Each stage s has a remainder Rs. Until the end, `to` holds a and the rate of each stage.
    // a = x + half·f(x)
    field.product(half, &from.state, &from.rate, &mut to.state);
    field.rate(&to.state, sum);
    field.remainder(from, &to.state, sum, first);
    // b = a + half·Ra
    field.product(half, &to.state, first, stage);
    field.rate(stage, &mut to.rate);
    field.remainder(from, stage, &to.rate, second);
    // c = a + half·(f(a) − Ra + 2·Rb)
    stage.set_sum(sum, -T::ONE, first);
    to.rate.set_sum(stage, T::of(2.0), second);
    sum.set_sum(first, T::ONE, second);
    field.product(half, &to.state, &to.rate, stage);
    field.rate(stage, &mut to.rate);
    field.remainder(from, stage, &to.rate, second);
    // x⁺ = x + whole·f(x) + middle·(Ra + Rb) + last·Rc
    field.product(whole, &from.state, &from.rate, &mut to.state);
    field.product(middle, &to.state, sum, first);
    field.product(last, first, second, &mut to.state);
    field.rate(&to.state, &mut to.rate);
}

impl<D: Size, W: Columns, T: Real> Stages<D, W, T> {
    /// The error estimate of the exponential step `to` a point: its gap to the last stage, which is of second order.
    #[inline(always)]
    pub fn exponential_error(&self, to: &Point<D, W, T>, scale: impl Fn(usize) -> T) -> T {
        distance(&self.0[0].value, &to.state.value, scale)
    }
}
