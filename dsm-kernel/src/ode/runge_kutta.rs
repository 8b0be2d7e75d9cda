//! The classical Runge–Kutta method of fourth order.

use super::field::{Field, Point, Stages, distance};
use crate::numbers::{Columns, Real, Size, zeros};

/// Four copies of a larger field would overflow the processor's cache of decoded instructions.
const INLINE_OPERATIONS: usize = 200;

/// One step of length `h`.
#[inline(always)]
pub fn runge_kutta_step<D: Size, W: Columns, T: Real, F: Field<D, W, T>>(
    field: &F,
    from: &Point<D, W, T>,
    h: T,
    to: &mut Point<D, W, T>,
    stages: &mut Stages<D, W, T>,
) {
    if cfg!(any(target_os = "none", debug_assertions)) || !D::IS_CONSTANT {
        in_order(field, from, h, to, stages);
    } else {
        staggered(field, F::OPERATIONS > INLINE_OPERATIONS, from, h, to, stages);
    }
}

impl<D: Size, W: Columns, T: Real> Stages<D, W, T> {
    /// The error estimate of the Runge–Kutta step `to` a point: six times its gap to an embedded method of third order.
    #[inline(always)]
    pub fn runge_kutta_error(&self, to: &Point<D, W, T>, h: T, scale: impl Fn(usize) -> T) -> T {
        h * distance(&self.0[3].value, &to.rate.value, scale)
    }
}

#[inline(always)]
fn in_order<D: Size, W: Columns, T: Real>(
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

/// The same arithmetic for a host, with the values one stage ahead of the columns. The values are one long chain of
/// dependent operations, and the columns fill its waits. A field that `is_large` is called, and not copied four times.
#[inline(always)]
fn staggered<D: Size, W: Columns, T: Real, F: Field<D, W, T>>(
    field: &F,
    is_large: bool,
    Point { state: x, rate: k1 }: &Point<D, W, T>,
    h: T,
    to: &mut Point<D, W, T>,
    Stages([stage, k2, k3, k4]): &mut Stages<D, W, T>,
) {
    macro_rules! run {
        ($part:ident($($argument:expr),*)) => {
            if is_large { called::$part(field, $($argument),*) } else { inlined::$part(field, $($argument),*) }
        };
    }
    let (half, [mut shared2, mut shared3, mut shared4, mut shared_end]) = (h * T::of(0.5), zeros(field));
    stage.set_value_sum(x, half, k1);
    run!(values(&stage.value, &mut k2.value, &mut shared2));
    stage.set_value_sum(x, half, k2);
    run!(values(&stage.value, &mut k3.value, &mut shared3));
    run!(columns(&shared2, x, half, k1, k2));
    stage.set_value_sum(x, h, k3);
    run!(values(&stage.value, &mut k4.value, &mut shared4));
    run!(columns(&shared3, x, half, k2, k3));
    to.state.set_value_stages(x, h, [k1, k2, k3, k4]);
    run!(values(&to.state.value, &mut to.rate.value, &mut shared_end));
    run!(columns(&shared4, x, h, k3, k4));
    to.state.set_column_stages(x, h, [k1, k2, k3, k4]);
    field.columns(&shared_end, &to.state, &mut to.rate);
}

/// The two halves of a stage, in a module for each way to compile them.
macro_rules! halves {
    ($($module:ident $inline:ident),*) => {$(
        mod $module {
            use crate::numbers::{Columns, Jet, Real, Size, Vector, zeros};
            use crate::ode::field::Field;

            #[inline($inline)]
            pub fn values<D: Size, W: Columns, T: Real, F: Field<D, W, T>>(
                field: &F,
                stage: &Vector<D, T>,
                rate: &mut Vector<D, T>,
                shared: &mut Vector<F::Shared, T>,
            ) {
                field.values(stage, rate, shared);
            }

            /// At `x` + `h`·`along`.
            #[inline($inline)]
            pub fn columns<D: Size, W: Columns, T: Real, F: Field<D, W, T>>(
                field: &F,
                shared: &Vector<F::Shared, T>,
                x: &Jet<D, W, T>,
                h: T,
                along: &Jet<D, W, T>,
                rate: &mut Jet<D, W, T>,
            ) {
                let mut stage: Jet<D, W, T> = zeros(field);
                stage.set_column_sum(x, h, along);
                field.columns(shared, &stage, rate);
            }
        }
    )*};
}

halves!(called never, inlined always);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numbers::{Jet, Len, Lengths};

    /// Van der Pol's oscillator.
    struct Oscillator;

    type State = Jet<Len<2>, Len<2>, f64>;

    impl Lengths for Oscillator {
        fn length(&self, _: usize) -> usize {
            0
        }
    }

    impl Field<Len<2>, Len<2>, f64> for Oscillator {
        type Shared = Len<2>;

        fn values(&self, &[x, y]: &[f64; 2], rate: &mut [f64; 2], shared: &mut [f64; 2]) {
            (*rate, *shared) = ([y, (1.0 - x * x) * y - x], [x, y]);
        }

        fn columns(&self, &[x, y]: &[f64; 2], at: &State, rate: &mut State) {
            rate.d = [at.d[1], [0, 1].map(|j| (1.0 - x * x) * at.d[1][j] - (2.0 * x * y + 1.0) * at.d[0][j])];
        }
    }

    /// A build with debug assertions takes only the first order by itself.
    #[test]
    fn every_order_of_a_step_gives_the_same_bits() {
        let [first, rest @ ..] = [None, Some(false), Some(true)].map(|is_large| {
            let start = Point::new(&Oscillator, State::seeded(&(), &[2.0, 0.5], 0, 1.0));
            let end = (0..30).fold(start, |from, _| {
                let mut to = zeros(&());
                match is_large {
                    None => in_order(&Oscillator, &from, 0.1, &mut to, &mut zeros(&())),
                    Some(is_large) => staggered(&Oscillator, is_large, &from, 0.1, &mut to, &mut zeros(&())),
                }
                to
            });
            [end.state, end.rate].map(|jet| (jet.value, jet.d))
        });
        assert_eq!(rest, [first; 2]);
    }
}
