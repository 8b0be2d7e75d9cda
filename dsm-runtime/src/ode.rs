//! Runge–Kutta steps on jets.

use crate::math::peak;
use crate::{Columns, Dim, Jet, Real, Zeroed};

/// The classical fourth-order method. It keeps the rate at the present point, which serves as
/// the next step's first stage and as the slope for interpolation.
#[derive(Clone, Copy)]
pub(crate) struct Rk4<D: Dim, W: Columns, T: Real> {
    pub point: Jet<D, W, T>,
    pub rate: Jet<D, W, T>,
}

/// The right-hand side of an autonomous ODE.
pub(crate) trait Field<D: Dim, W: Columns, T: Real> {
    fn rate(&self, point: &Jet<D, W, T>, rate: &mut Jet<D, W, T>);
}

impl<D: Dim, W: Columns, T: Real> Rk4<D, W, T> {
    #[inline(always)]
    pub fn new(field: &impl Field<D, W, T>, point: Jet<D, W, T>) -> Self {
        let mut this = Self { point, rate: Jet::ZERO };
        field.rate(&this.point, &mut this.rate);
        this
    }

    /// The last argument is room to work in, which a caller clears once and not at each step.
    #[inline(always)]
    pub fn step(&mut self, field: &impl Field<D, W, T>, h: T, [stage, k2, k3, k4]: &mut [Jet<D, W, T>; 4]) {
        // Written out, since a loop here makes the compiler spill the state.
        stage.set_sum(&self.point, h * T::of(0.5), &self.rate);
        field.rate(stage, k2);
        stage.set_sum(&self.point, h * T::of(0.5), k2);
        field.rate(stage, k3);
        stage.set_sum(&self.point, h, k3);
        field.rate(stage, k4);
        self.point.add_stages(h, [&self.rate, k2, k3, k4]);
        field.rate(&self.point, &mut self.rate);
    }
}

/// The most steps, accepted or not, that [`integrate`] tries.
const STEP_LIMIT: u32 = 100_000;

/// Integrates over `span` with error control by step doubling, starting with step `h`.
/// `None` if the solution leaves the finite numbers or needs more than [`STEP_LIMIT`] steps.
pub(crate) fn integrate<D: Dim, W: Columns, T: Real>(
    field: &impl Field<D, W, T>,
    start: Jet<D, W, T>,
    span: T,
    mut h: T,
) -> Option<Jet<D, W, T>> {
    let tolerance = T::by_precision(4e-6, 2e-10);
    let mut now = Rk4::new(field, start);
    let mut left = span;
    for _ in 0..STEP_LIMIT {
        if !(now.point.is_finite() && left >= T::ZERO && left.is_finite()) {
            return None;
        }
        if left == T::ZERO {
            return Some(now.point);
        }
        h = h.at_most(left);
        let (mut coarse, mut fine) = (now, now);
        advance(&mut coarse, field, h, 1);
        advance(&mut fine, field, h * T::of(0.5), 2);
        let mut gap = Jet::ZERO;
        gap.set_sum(&fine.point, -T::ONE, &coarse.point);
        let error = if gap.is_finite() { relative_size(&gap, &fine.point) / tolerance } else { T::INFINITY };
        if error <= T::ONE {
            // Richardson extrapolation: the two half steps are off by a fifteenth of the gap.
            coarse.point.set_sum(&fine.point, T::of(1.0 / 15.0), &gap);
            now = Rk4::new(field, coarse.point);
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
fn advance<D: Dim, W: Columns, T: Real>(rk4: &mut Rk4<D, W, T>, field: &impl Field<D, W, T>, h: T, steps: u8) {
    let mut room = Zeroed::ZERO;
    for _ in 0..steps {
        rk4.step(field, h, &mut room);
    }
}

fn relative_size<D: Dim, W: Columns, T: Real>(gap: &Jet<D, W, T>, of: &Jet<D, W, T>) -> T {
    (0..D::LEN).fold(T::ZERO, |worst, i| {
        worst
            .at_least(gap.value[i].abs() / (T::ONE + of.value[i].abs()))
            .at_least(peak(&gap.d[i]) / (T::ONE + peak(&of.d[i])))
    })
}
