//! The classical Runge–Kutta method of fourth order.

use super::field::{Field, Point, Stages, distance};
use crate::numbers::{Columns, Real, Size};

/// One step of length `h`.
#[inline(always)]
pub fn runge_kutta_step<D: Size, W: Columns, T: Real>(
    field: &impl Field<D, W, T>,
    Point { state: x, rate: k1 }: &Point<D, W, T>,
    h: T,
    to: &mut Point<D, W, T>,
    Stages([stage, k2, k3, k4]): &mut Stages<D, W, T>,
) {
    stage.set_sum(x, h * T::of(0.5), k1);
    field.rate(stage, k2);
    stage.set_sum(x, h * T::of(0.5), k2);
    field.rate(stage, k3);
    stage.set_sum(x, h, k3);
    field.rate(stage, k4);
    to.state.set_stages(x, h, [k1, k2, k3, k4]);
    field.rate(&to.state, &mut to.rate);
}

impl<D: Size, W: Columns, T: Real> Stages<D, W, T> {
    /// The error estimate of the Runge–Kutta step `to` a point: six times its gap to an embedded method of third order.
    #[inline(always)]
    pub fn runge_kutta_error(&self, to: &Point<D, W, T>, h: T, scale: impl Fn(usize) -> T) -> T {
        h * distance(&self.0[3].value, &to.rate.value, scale)
    }
}
