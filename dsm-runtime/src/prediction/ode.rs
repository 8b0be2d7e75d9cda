//! Runge–Kutta steps and leaps on jets.

use super::field::{Called, Field};
use crate::numbers::peak;
use crate::{Columns, Dim, Jet, Real, Zeroed};

/// Four copies of a larger field would overflow the processor's cache of decoded instructions.
const INLINE_OPERATIONS: usize = 200;

/// The classical fourth-order method. It keeps the rate at the present point, which serves as
/// the next step's first stage and as the slope for interpolation.
#[derive(Clone, Copy)]
pub(crate) struct Rk4<D: Dim, W: Columns, T: Real> {
    pub point: Jet<D, W, T>,
    pub rate: Jet<D, W, T>,
}

/// Room for a step to work in, which a caller clears once and not at each step.
pub(crate) struct Room<D: Dim, W: Columns, T: Real>([Jet<D, W, T>; 4]);

impl<D: Dim, W: Columns, T: Real> Room<D, W, T> {
    #[inline(always)]
    pub fn new() -> Self {
        Self(Zeroed::ZERO)
    }
}

impl<D: Dim, W: Columns, T: Real> Rk4<D, W, T> {
    #[inline(always)]
    pub fn new(field: &impl Field<D, W, T>, point: Jet<D, W, T>) -> Self {
        let mut this = Self { point, rate: Jet::ZERO };
        field.rate(&this.point, &mut this.rate);
        this
    }

    #[inline(always)]
    pub fn step<F: Field<D, W, T>>(&mut self, field: &F, h: T, room: &mut Room<D, W, T>) {
        if cfg!(any(target_os = "none", debug_assertions)) {
            self.step_in_order(field, h, room);
        } else if F::OPERATIONS > INLINE_OPERATIONS {
            self.step_staggered(&Called(field), h, room);
        } else {
            self.step_staggered(field, h, room);
        }
    }

    /// How far the last step's final stage was from the rate at its end, in entry `i`. Times h/6, it
    /// is the gap to an embedded method of third order.
    #[inline(always)]
    pub fn defect(&self, Room([.., k4]): &Room<D, W, T>, i: usize) -> T {
        (k4.value[i] - self.rate.value[i]).abs()
    }

    /// A step of an exponential Runge–Kutta method of two stages. It is exact for the loop's linearisation at rest,
    /// so no pole limits its length. `product` adds a matrix times its third argument to its second.
    #[inline(always)]
    pub fn leap<A>(
        &mut self,
        field: &impl Field<D, W, T>,
        [to_stage, decay, first, second]: &[A; 4],
        product: impl Fn(&A, &Jet<D, W, T>, &Jet<D, W, T>, &mut Jet<D, W, T>),
        Room([stage, rate, surprise, _]): &mut Room<D, W, T>,
    ) {
        product(to_stage, &self.point, &self.rate, stage);
        field.rate(stage, rate);
        product(decay, rate, &self.rate, surprise);
        product(first, &self.point, &self.rate, stage);
        product(second, stage, surprise, &mut self.point);
        field.rate(&self.point, &mut self.rate);
    }

    /// How far the last leap's first order was from its end, in entry `i`.
    #[inline(always)]
    pub fn leap_defect(&self, Room([stage, ..]): &Room<D, W, T>, i: usize) -> T {
        (stage.value[i] - self.point.value[i]).abs()
    }

    /// The least code.
    #[inline(always)]
    fn step_in_order(&mut self, field: &impl Field<D, W, T>, h: T, Room([stage, k2, k3, k4]): &mut Room<D, W, T>) {
        stage.set_sum(&self.point, h * T::of(0.5), &self.rate);
        field.rate(stage, k2);
        stage.set_sum(&self.point, h * T::of(0.5), k2);
        field.rate(stage, k3);
        stage.set_sum(&self.point, h, k3);
        field.rate(stage, k4);
        self.point.add_stages(h, [&self.rate, k2, k3, k4]);
        field.rate(&self.point, &mut self.rate);
    }

    /// The same arithmetic, with the values one stage ahead of the columns. The values are one long
    /// chain of dependent operations, and the columns fill its waits.
    #[inline(always)]
    fn step_staggered(&mut self, field: &impl Field<D, W, T>, h: T, Room([stage, k2, k3, k4]): &mut Room<D, W, T>) {
        let (half, [mut shared2, mut shared3, mut shared4, mut shared_end]) = (h * T::of(0.5), [Zeroed::ZERO; 4]);
        stage.set_value_sum(&self.point, half, &self.rate);
        field.values(&stage.value, &mut k2.value, &mut shared2);
        stage.set_value_sum(&self.point, half, k2);
        field.values(&stage.value, &mut k3.value, &mut shared3);
        field.stage_columns(&shared2, &self.point, half, &self.rate, k2);
        stage.set_value_sum(&self.point, h, k3);
        field.values(&stage.value, &mut k4.value, &mut shared4);
        field.stage_columns(&shared3, &self.point, half, k2, k3);
        self.point.add_value_stages(h, [&self.rate, k2, k3, k4]);
        field.values(&self.point.value, &mut self.rate.value, &mut shared_end);
        field.stage_columns(&shared4, &self.point, h, k3, k4);
        self.point.add_column_stages(h, [&self.rate, k2, k3, k4]);
        field.columns(&shared_end, &self.point, &mut self.rate);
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
    let mut room = Room::new();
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Len, Vector};

    /// Van der Pol's oscillator.
    struct Oscillator;

    type Point = Jet<Len<2>, Len<2>, f64>;

    impl Field<Len<2>, Len<2>, f64> for Oscillator {
        type Shared = Len<2>;
        const OPERATIONS: usize = 0;

        fn values(&self, &[x, y]: &[f64; 2], rate: &mut [f64; 2], shared: &mut [f64; 2]) {
            (*rate, *shared) = ([y, (1.0 - x * x) * y - x], [x, y]);
        }

        fn columns(&self, &[x, y]: &Vector<Len<2>, f64>, at: &Point, rate: &mut Point) {
            rate.d = [at.d[1], [0, 1].map(|j| (1.0 - x * x) * at.d[1][j] - (2.0 * x * y + 1.0) * at.d[0][j])];
        }
    }

    /// A build with debug assertions takes only the first order by itself.
    #[test]
    fn every_order_of_a_step_gives_the_same_bits() {
        let mut all = [Rk4::new(&Oscillator, Point::seeded(&[2.0, 0.5], 0, 1.0)); 3];
        for _ in 0..30 {
            all[0].step_in_order(&Oscillator, 0.1, &mut Room::new());
            all[1].step_staggered(&Oscillator, 0.1, &mut Room::new());
            all[2].step_staggered(&Called(&Oscillator), 0.1, &mut Room::new());
        }
        let [first, rest @ ..] = all.map(|rk4| [rk4.point, rk4.rate].map(|jet| (jet.value, jet.d)));
        assert_eq!(rest, [first; 2]);
    }
}
