//! The state at which the backup action takes π.

use super::field::{Field, Point};
use super::runge_kutta::runge_kutta_step;
use crate::numbers::{Columns, Jet, Real, Size, Vector, zeros};

/// The most terms of the series in [`mean`].
pub const SERIES_TERMS: u8 = 8;

/// The mean of the flow from `x` over `span`. For a linear flow it is x + h/2·f(x + h/3·f(x + …)), here to so many `terms`.
///
/// That series overshoots a mode that is much faster than the span. So more terms than [`SERIES_TERMS`] are spent on
/// Runge–Kutta steps to the middle of the span, four on each. The slow modes are at their mean there, to second order.
#[inline(always)]
pub fn mean<D: Size, W: Columns, T: Real>(
    field: &impl Field<D, W, T>,
    x: &Vector<D, T>,
    span: T,
    terms: u8,
) -> Vector<D, T> {
    let start = Jet::constant(field, x);
    if terms > SERIES_TERMS {
        let (mut now, mut before, mut stages) = (Point::new(field, start), zeros(field), zeros(field));
        for _ in 0..terms / 4 {
            core::mem::swap(&mut now, &mut before);
            runge_kutta_step(field, &before, span / T::count(usize::from(terms / 4 * 2)), &mut now, &mut stages);
        }
        return now.state.value;
    }
    let (mut mean, mut rate) = (start.clone(), zeros(field));
    for k in (1..=terms).rev() {
        field.rate(&mean, &mut rate);
        mean.set_value_sum(&start, span / T::count(usize::from(k) + 1), &rate);
    }
    mean.value
}

#[cfg(test)]
mod tests {
    extern crate std;

    use super::*;
    use crate::numbers::{Len, Lengths, Plain};

    /// Two modes that decay at these rates.
    struct Decay([f64; 2]);

    impl Lengths for Decay {
        fn length(&self, _: usize) -> usize {
            0
        }
    }

    impl Field<Len<2>, Plain, f64> for Decay {
        fn rate(&self, x: &Jet<Len<2>, Plain, f64>, rate: &mut Jet<Len<2>, Plain, f64>) {
            rate.value = [0, 1].map(|i| -self.0[i] * x.value[i]);
        }
    }

    #[test]
    fn the_mean_follows_a_slow_mode_and_does_not_overshoot_a_fast_one() {
        let exact = |rate: f64| (1.0 - (-rate).exp()) / rate;
        let [slow, brisk] = mean(&Decay([0.01, 1.0]), &[1.0; 2], 1.0, SERIES_TERMS);
        assert!((slow - exact(0.01)).abs() < 1e-12 && (brisk - exact(1.0)).abs() < 1e-6);
        let [slow, fast] = mean(&Decay([0.01, 12.0]), &[1.0; 2], 1.0, 24);
        assert!((slow - exact(0.01)).abs() < 1e-5 && (0.0..exact(12.0)).contains(&fast), "{slow} {fast}");
    }
}
