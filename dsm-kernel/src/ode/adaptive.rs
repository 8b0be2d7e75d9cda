//! Runge–Kutta steps with error control, for analysis. No check rests on them.

use super::field::{Field, Point};
use super::runge_kutta::runge_kutta_step;
use crate::numbers::{Columns, Entries, Jet, Real, Size, peak, zeros};

/// The most steps, accepted or not, that [`integrate`] tries.
const STEP_LIMIT: u32 = 100_000;

/// Integrates over `span` with error control by step doubling, starting with step `h`.
/// `None` if the solution leaves the finite numbers or needs more than 100,000 steps.
pub fn integrate<D: Size, W: Columns, T: Real>(
    field: &impl Field<D, W, T>,
    start: Jet<D, W, T>,
    span: T,
    mut h: T,
) -> Option<Jet<D, W, T>> {
    let tolerance = T::by_precision(4e-6, 2e-10);
    let (mut now, mut left) = (Point::new(field, start), span);
    for _ in 0..STEP_LIMIT {
        if !(now.state.is_finite() && left >= T::ZERO && left.is_finite()) {
            return None;
        }
        if left == T::ZERO {
            return Some(now.state);
        }
        h = h.at_most(left);
        let half = h * T::of(0.5);
        let (mut coarse, fine) = (step(field, &now, h).state, step(field, &step(field, &now, half), half).state);
        let mut gap: Jet<D, W, T> = zeros(field);
        gap.set_sum(&fine, -T::ONE, &coarse);
        let error = if gap.is_finite() { relative_size(&gap, &fine) / tolerance } else { T::INFINITY };
        if error <= T::ONE {
            // Richardson extrapolation: the two half steps are off by a fifteenth of the gap.
            coarse.set_sum(&fine, T::of(1.0 / 15.0), &gap);
            now = Point::new(field, coarse);
            left -= h;
        }
        h = h * (T::of(0.85) / error.sqrt().sqrt()).at_least(T::of(0.2)).at_most(T::of(3.0));
        if h <= span * T::EPSILON * T::EPSILON {
            return None;
        }
    }
    None
}

#[inline(never)]
fn step<D: Size, W: Columns, T: Real>(field: &impl Field<D, W, T>, from: &Point<D, W, T>, h: T) -> Point<D, W, T> {
    let mut to = zeros(field);
    runge_kutta_step(field, from, h, &mut to, &mut zeros(field));
    to
}

fn relative_size<D: Size, W: Columns, T: Real>(gap: &Jet<D, W, T>, of: &Jet<D, W, T>) -> T {
    (0..gap.value.count()).fold(T::ZERO, |worst, i| {
        worst
            .at_least(gap.value[i].abs() / (T::ONE + of.value[i].abs()))
            .at_least(peak(&gap.d[i]) / (T::ONE + peak(&of.d[i])))
    })
}
