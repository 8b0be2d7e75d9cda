//! Cox and Matthews' exponential Runge–Kutta method of fourth order ("Exponential time differencing for stiff
//! systems", 2002). It is exact for a fixed linear part A of the field, so no pole of A limits the step size.

use super::field::{Field, Point, Stages, distance};
use crate::numbers::{Columns, Jet, Real, Size};

/// A field f with a linear part A.
pub trait Linearised<D: Size, W: Columns, T: Real>: Field<D, W, T> {
    /// The entries of a function of A that can be other than zero.
    type Matrix;

    /// `sum` = `base` + `matrix`·`rate`.
    fn product(&self, matrix: &Self::Matrix, base: &Jet<D, W, T>, rate: &Jet<D, W, T>, sum: &mut Jet<D, W, T>);

    /// The same for a remainder, of which it reads only the rows that [`remainder`](Self::remainder) sets.
    #[inline(always)]
    fn correction(&self, matrix: &Self::Matrix, base: &Jet<D, W, T>, missed: &Jet<D, W, T>, sum: &mut Jet<D, W, T>) {
        self.product(matrix, base, missed, sum);
    }

    /// Whether every remainder is zero.
    #[inline(always)]
    fn is_linear(&self) -> bool {
        false
    }

    /// What A misses between `from` and a `stage` that has this `rate`: f(stage) − f(x) − A·(stage − x).
    /// It need not set a row in which that is always zero.
    fn remainder(&self, from: &Point<D, W, T>, stage: &Jet<D, W, T>, rate: &Jet<D, W, T>, missed: &mut Jet<D, W, T>);
}

/// One step. For its length h, the `matrices` are h/2·φ₁(hA/2), and h·φ₁, h·(2φ₂ − 4φ₃) and h·(4φ₃ − φ₂) of hA.
#[inline(always)]
pub fn exponential_step<D: Size, W: Columns, T: Real, F: Linearised<D, W, T>>(
    field: &F,
    from: &Point<D, W, T>,
    [half, whole, middle, last]: &[F::Matrix; 4],
    to: &mut Point<D, W, T>,
    Stages([stage, linear, missed, both]): &mut Stages<D, W, T>,
) {
    if field.is_linear() {
        field.product(whole, &from.state, &from.rate, &mut to.state);
        stage.value.clone_from(&to.state.value);
        return field.rate(&to.state, &mut to.rate);
    }
    // Each stage s has a remainder Rs. Until the end, `to` is room to work in.
    // a = x + half·f(x)
    field.product(half, &from.state, &from.rate, &mut to.state);
    field.rate(&to.state, &mut to.rate);
    field.remainder(from, &to.state, &to.rate, linear);
    // b = a + half·Ra
    field.correction(half, &to.state, linear, stage);
    field.rate(stage, &mut to.rate);
    field.remainder(from, stage, &to.rate, missed);
    both.set_sum(linear, T::ONE, missed);
    // c = x + whole·f(x) + half·2Rb
    field.product(whole, &from.state, &from.rate, linear);
    to.rate.set_sum(missed, T::ONE, missed);
    field.correction(half, linear, &to.rate, stage);
    field.rate(stage, &mut to.rate);
    field.remainder(from, stage, &to.rate, missed);
    // x⁺ = x + whole·f(x) + middle·(Ra + Rb) + last·Rc
    field.correction(middle, linear, both, &mut to.rate);
    field.correction(last, &to.rate, missed, &mut to.state);
    field.rate(&to.state, &mut to.rate);
}

impl<D: Size, W: Columns, T: Real> Stages<D, W, T> {
    /// The error estimate of the exponential step `to` a point: its gap to the last stage, which is of second order.
    #[inline(always)]
    pub fn exponential_error(&self, to: &Point<D, W, T>, scale: impl Fn(usize) -> T) -> T {
        distance(&self.0[0].value, &to.state.value, scale)
    }
}

#[cfg(test)]
mod tests {
    extern crate std;

    use super::*;
    use crate::numbers::{Len, Lengths, zeros};
    use crate::ode::runge_kutta::runge_kutta_step;

    type State = Jet<Len<2>, Len<1>, f64>;

    /// ẋ = diag(`poles`)·x + (1, 2) + `bend`·(x₁², sin x₀).
    struct Bent {
        poles: [f64; 2],
        bend: f64,
        is_linear: bool,
    }

    impl Lengths for Bent {
        fn length(&self, _: usize) -> usize {
            0
        }
    }

    impl Field<Len<2>, Len<1>, f64> for Bent {
        fn rate(&self, at: &State, rate: &mut State) {
            let ([x, y], [[dx], [dy]]) = (at.value, at.d);
            rate.value = [self.poles[0] * x + 1.0 + self.bend * y * y, self.poles[1] * y + 2.0 + self.bend * x.sin()];
            rate.d = [[self.poles[0] * dx + self.bend * 2.0 * y * dy], [self.poles[1] * dy + self.bend * x.cos() * dx]];
        }
    }

    impl Linearised<Len<2>, Len<1>, f64> for Bent {
        type Matrix = [f64; 2];

        fn product(&self, diagonal: &[f64; 2], base: &State, rate: &State, sum: &mut State) {
            sum.value = [0, 1].map(|i| base.value[i] + diagonal[i] * rate.value[i]);
            sum.d = [0, 1].map(|i| [base.d[i][0] + diagonal[i] * rate.d[i][0]]);
        }

        fn is_linear(&self) -> bool {
            self.is_linear
        }

        fn remainder(&self, from: &Point<Len<2>, Len<1>, f64>, stage: &State, rate: &State, missed: &mut State) {
            let [mut change, mut rise]: [State; 2] = zeros(self);
            change.set_sum(stage, -1.0, &from.state);
            rise.set_sum(rate, -1.0, &from.rate);
            self.product(&self.poles.map(|pole| -pole), &rise, &change, missed);
        }
    }

    /// The values and the column after one second in `count` steps, and the largest error estimate.
    fn follow(field: &Bent, start: [f64; 2], count: u16, is_exponential: bool) -> ([f64; 4], f64) {
        let h = f64::from(count).recip();
        let phi = |k: u8, z: f64| (0..k).fold(z.exp(), |below, j| (below - [1.0, 1.0, 0.5][usize::from(j)]) / z);
        let of_poles = |entry: &dyn Fn(f64) -> f64| field.poles.map(|pole| h * entry(h * pole));
        let matrices = [
            of_poles(&|z| 0.5 * phi(1, 0.5 * z)),
            of_poles(&|z| phi(1, z)),
            of_poles(&|z| 2.0 * phi(2, z) - 4.0 * phi(3, z)),
            of_poles(&|z| 4.0 * phi(3, z) - phi(2, z)),
        ];
        let (mut now, mut error) = (Point::new(field, State::seeded(field, &start, 0, 1.0)), 0.0_f64);
        for _ in 0..count {
            let (from, mut stages) = (now.clone(), zeros(field));
            if is_exponential {
                exponential_step(field, &from, &matrices, &mut now, &mut stages);
                error = error.max(stages.exponential_error(&now, |_| 1.0));
            } else {
                runge_kutta_step(field, &from, h, &mut now, &mut stages);
            }
        }
        assert_eq!(now.rate.value, Point::new(field, now.state.clone()).rate.value);
        ([now.state.value[0], now.state.value[1], now.state.d[0][0], now.state.d[1][0]], error)
    }

    #[test]
    fn one_step_is_exact_on_a_linear_field_however_stiff() {
        let poles = [-0.7, -1e4];
        let exact = [(2.0 - 1.0 / 0.7) * (-0.7_f64).exp() + 1.0 / 0.7, 2e-4, (-0.7_f64).exp(), 0.0];
        for is_linear in [false, true] {
            let (end, estimate) = follow(&Bent { poles, bend: 0.0, is_linear }, [2.0, -1.0], 1, true);
            assert!((0..4).all(|i| (end[i] - exact[i]).abs() < 1e-13) && estimate < 1e-13, "{end:?} {estimate}");
        }
    }

    #[test]
    fn the_values_and_the_columns_are_of_fourth_order() {
        let field = Bent { poles: [-1.0, -3.0], bend: 1.0, is_linear: false };
        let (exact, _) = follow(&field, [2.0, -1.0], 4000, false);
        let [(coarse, of_coarse), (fine, of_fine)] = [32, 64].map(|count| follow(&field, [2.0, -1.0], count, true));
        for i in 0..4 {
            let order = ((coarse[i] - exact[i]) / (fine[i] - exact[i])).log2();
            assert!((3.7..4.3).contains(&order), "{order} in entry {i}");
            assert!((fine[i] - exact[i]).abs() < of_fine);
        }
        assert!((2.7..3.3).contains(&(of_coarse / of_fine).log2()), "{of_coarse} {of_fine}");
    }

    #[test]
    fn a_fast_mode_that_has_settled_needs_no_short_steps() {
        let field = Bent { poles: [-1.0, -2000.0], bend: 1.0, is_linear: false };
        let settled = [2.0, (2.0 + 2.0_f64.sin()) / 2000.0];
        let ((exact, _), (end, _)) = (follow(&field, settled, 20_000, false), follow(&field, settled, 8, true));
        assert!((0..4).all(|i| (end[i] - exact[i]).abs() < 5e-6), "{end:?} {exact:?}");
    }
}
