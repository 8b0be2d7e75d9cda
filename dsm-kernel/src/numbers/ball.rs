//! Intervals as a middle and a radius, for long chains of sums and products such as a robot's torques.
//!
//! A product then needs no comparison, so the code is a quarter as long. It is wider only to second order in the radii.

use super::interval::Interval;
use super::real::Real;
use core::ops::{Add, Mul, Neg, Sub};

/// Every number within a radius of a middle. Nothing is known if either is not finite.
#[derive(Clone, Copy, Debug)]
pub struct Ball<T> {
    middle: T,
    radius: T,
}

impl<T: Real> From<Interval<T>> for Ball<T> {
    #[inline(always)]
    fn from(Interval { low, high }: Interval<T>) -> Self {
        let radius = T::of(0.5) * (high - low);
        Self { middle: low + radius, radius }
    }
}

impl<T: Real> From<Ball<T>> for Interval<T> {
    #[inline(always)]
    fn from(Ball { middle, radius }: Ball<T>) -> Self {
        // Zero, or NaN where either is infinite.
        let poison = (middle + radius) * T::ZERO;
        Self::around(middle + poison, radius)
    }
}

/// Methods that go by way of an [`Interval`].
macro_rules! by_ends {
    ($($function:ident($($other:ident),*))*) => {$(
        #[doc = concat!("The range of `", stringify!($function), "`.")]
        #[inline(never)]
        pub fn $function(self $(, $other: Self)*) -> Self {
            Interval::from(self).$function($($other.into()),*).into()
        }
    )*};
}

impl<T: Real> Ball<T> {
    /// One number.
    #[inline(always)]
    pub fn of(value: T) -> Self {
        Self { middle: value, radius: T::ZERO }
    }

    /// The product with one number.
    #[inline(always)]
    pub fn times(self, factor: T) -> Self {
        Self { middle: self.middle * factor, radius: self.radius * factor.abs() }
    }

    /// The range of the square.
    #[inline(always)]
    pub fn square(self) -> Self {
        let [near, far] = [(self.middle.abs() - self.radius).at_least(T::ZERO), self.middle.abs() + self.radius];
        Interval { low: near * near, high: far * far }.into()
    }

    /// The ranges of sine and cosine.
    #[inline(never)]
    pub fn sin_cos(self) -> (Self, Self) {
        let (sin, cos) = Interval::from(self).sin_cos();
        (sin.into(), cos.into())
    }

    by_ends! {
        abs() recip() sqrt() ln() exp() atan() asin() acos() sinh() cosh() tanh()
        powf(exponent) atan2(x) max(other) min(other) select_ge(other, then, otherwise)
    }
}

impl<T: Real> Neg for Ball<T> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { middle: -self.middle, ..self }
    }
}

impl<T: Real> Add for Ball<T> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { middle: self.middle + other.middle, radius: self.radius + other.radius }
    }
}

impl<T: Real> Sub for Ball<T> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { middle: self.middle - other.middle, radius: self.radius + other.radius }
    }
}

impl<T: Real> Mul for Ball<T> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let radius = (self.middle.abs() * other.radius).plus(self.radius, other.middle.abs() + other.radius);
        Self { middle: self.middle * other.middle, radius }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Intervals are exact for one operation, and have their own test.
    #[test]
    fn each_range_holds_that_of_the_intervals() {
        let ends = [-7.0, -2.0, -0.1, 0.0, 0.3, 1.0, 3.5];
        let ranges = || ends.iter().flat_map(|&a| ends.map(|b| Interval::between(a, b)));
        for (a, b) in ranges().flat_map(|a| ranges().map(move |b| (a, b))) {
            let (p, q) = (Ball::<f64>::from(a), Ball::from(b));
            for (ball, exact) in [
                (p + q, a + b),
                (p - q, a - b),
                (p * q, a * b),
                (p.square(), a.square()),
                (-p.times(-3.0), a.times(3.0)),
                (p.max(q), a.max(b)),
            ] {
                let Interval { low, high } = ball.into();
                assert!(low <= exact.low + 1e-12 && exact.high <= high + 1e-12, "{a:?} {b:?}");
                assert!(high - low <= 1.5 * (exact.high - exact.low) + 1e-12, "{a:?} {b:?}");
            }
        }
        let unknown = Interval::from(Ball::from(Interval::between(-1.0_f64, 1.0)).recip() * Ball::of(0.0));
        assert!(unknown.low.is_nan() && unknown.high.is_nan());
    }
}
