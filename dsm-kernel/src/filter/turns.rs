//! Takes whole turns from angles.

use crate::model::{Model, State};
use crate::numbers::{Entries, Real};
use core::f64::consts::PI;

/// `angle` less whole turns, within half a turn of zero.
#[inline(never)]
fn wrapped<T: Real>(angle: T) -> T {
    let (sin, cos) = angle.sin_cos();
    sin.atan2(cos)
}

/// `values`, with each of the `angles` within half a turn of `near`.
#[inline(always)]
pub(super) fn turned<T: Real, V: Entries<T>>(values: &V, near: &V, angles: &[usize]) -> V {
    let mut values = values.clone();
    for &i in angles {
        if let Some((value, &near)) = values.at_mut(i).zip(near.at(i)).filter(|(a, b)| (**a - **b).abs() > T::of(PI)) {
            *value = near + wrapped(*value - near);
        }
    }
    values
}

/// `x` as it lies beside `near`.
#[inline(always)]
pub(super) fn beside<M: Model, T: Real>(model: &M, x: &State<M, T>, near: impl FnOnce() -> State<M, T>) -> State<M, T> {
    if model.angles().is_empty() { x.clone() } else { turned(x, &near(), model.angles()) }
}
