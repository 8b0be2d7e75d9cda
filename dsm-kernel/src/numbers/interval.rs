//! Interval arithmetic: a bound on an expression over a whole box of arguments.
//!
//! It does not round outwards. The error margins cover rounding, here as everywhere.

use super::real::Real;
use super::size::element;
use core::ops::{Add, Mul, Neg, Sub};

/// Every number from `low` to `high`. Both are NaN where nothing is known: the expression may
/// leave its domain, or jump.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval<T> {
    /// The least.
    pub low: T,
    /// The greatest.
    pub high: T,
}

element!([T: Real] Interval<T> { low, high });

/// Methods for functions that are monotone on their whole domain.
macro_rules! monotone {
    ($($function:ident)*) => {$(
        #[doc = concat!("The range of `", stringify!($function), "`.")]
        #[inline]
        pub fn $function(self) -> Self {
            Self::between(self.low.$function(), self.high.$function())
        }
    )*};
}

impl<T: Real> Interval<T> {
    /// Nothing is known.
    pub const UNKNOWN: Self = Self { low: T::NAN, high: T::NAN };

    /// One number.
    #[inline(always)]
    pub fn of(value: T) -> Self {
        Self { low: value, high: value }
    }

    /// From the smaller of the two to the larger.
    #[inline]
    pub fn between(a: T, b: T) -> Self {
        match (a <= b, b < a) {
            (true, _) => Self { low: a, high: b },
            (_, true) => Self { low: b, high: a },
            _ => Self::UNKNOWN,
        }
    }

    #[inline(always)]
    pub(crate) fn around(centre: T, radius: T) -> Self {
        Self { low: centre - radius, high: centre + radius }
    }

    #[inline(always)]
    pub(crate) fn is_known(self) -> bool {
        self.low <= self.high
    }

    #[inline(always)]
    fn known(self) -> Self {
        if self.is_known() { self } else { Self::UNKNOWN }
    }

    /// Whether it is outside its domain throughout, so that `max` and `min` pass over it.
    #[inline(always)]
    fn is_nowhere(self) -> bool {
        self.low.is_nan() && self.high == -T::INFINITY || self.high.is_nan() && self.low == T::INFINITY
    }

    /// The range of a rising `function` of numbers from zero on.
    #[inline(always)]
    fn of_positive(self, function: impl Fn(T) -> T) -> Self {
        if self.is_known() && self.high < T::ZERO {
            // Sums and negation keep this form.
            Self { low: T::NAN, high: -T::INFINITY }
        } else {
            Self::between(function(self.low), function(self.high))
        }
    }

    /// The range of `sqrt`.
    #[inline]
    pub fn sqrt(self) -> Self {
        self.of_positive(T::sqrt)
    }

    /// The range of `ln`.
    #[inline]
    pub fn ln(self) -> Self {
        self.of_positive(T::ln)
    }

    /// The least interval that holds both.
    #[inline]
    pub fn hull(self, other: Self) -> Self {
        let both = Self { low: self.low.at_most(other.low), high: self.high.at_least(other.high) };
        if other.is_known() { both } else { Self::UNKNOWN }
    }

    /// The range of a function that is monotone in each argument.
    #[inline(always)]
    fn corners(self, other: Self, function: impl Fn(T, T) -> T) -> Self {
        let edge = |a: T| Self::between(function(a, other.low), function(a, other.high));
        edge(self.low).hull(edge(self.high))
    }

    /// The product with one number.
    #[inline]
    pub fn times(self, factor: T) -> Self {
        let (a, b) = (self.low * factor, self.high * factor);
        // Choices and no branches, which a host would mispredict. A NaN on either side leaves a NaN.
        Self { low: a.at_most(b), high: b.at_least(a) }.known()
    }

    /// The range of the magnitude.
    #[inline]
    pub fn abs(self) -> Self {
        let Self { low, high } = self;
        let ends = Self { low: T::ZERO.at_least(low).at_least(-high), high: high.at_least(-low) };
        if self.is_known() { ends } else { Self::UNKNOWN }
    }

    /// The range of the square, which is narrower than that of a product.
    #[inline]
    pub fn square(self) -> Self {
        let Self { low, high } = self.abs();
        Self { low: low * low, high: high * high }
    }

    /// The range of 1/x.
    #[inline]
    pub fn recip(self) -> Self {
        if self.is_known() && (self.low > T::ZERO || self.high < T::ZERO) {
            Self { low: self.high.recip(), high: self.low.recip() }
        } else {
            Self::UNKNOWN
        }
    }

    monotone!(exp atan asin acos sinh tanh);

    /// The range of `cosh`.
    #[inline]
    pub fn cosh(self) -> Self {
        let Self { low, high } = self.abs();
        Self::between(low.cosh(), high.cosh())
    }

    /// The ranges of sine and cosine. They are known for an unknown angle too, since `atan2` jumps
    /// by whole turns.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn sin_cos(self) -> (Self, Self) {
        let radius = T::of(0.5) * (self.high - self.low);
        let (sin, cos) = (self.low + radius).sin_cos();
        // sin(m + d) = sin m·cos d + cos m·sin d, with 1 − d²/2 ≤ cos d ≤ 1 and |sin d| ≤ |d|.
        let range = |own: T, other: T| {
            let bent = Self::between(own, own * (T::ONE - T::of(0.5) * radius * radius));
            let Self { low, high } = bent + Self::around(T::ZERO, other.abs() * radius);
            Self { low: (-T::ONE).at_least(low), high: T::ONE.at_most(high) }
        };
        (range(sin, cos), range(cos, sin))
    }

    /// The range of a real power.
    #[inline]
    pub fn powf(self, exponent: Self) -> Self {
        let ends = self.corners(exponent, T::powf);
        if self.low >= T::ZERO {
            ends
        } else if exponent.low != exponent.high || exponent.low < T::ZERO && self.high >= T::ZERO {
            Self::UNKNOWN
        } else {
            // A whole power of a negative number is monotone on each side of zero.
            ends.hull(Self::of(self.high.at_most(T::ZERO).powf(exponent.low)))
        }
    }

    /// The range of the angle of the point (`x`, `self`).
    #[inline]
    pub fn atan2(self, x: Self) -> Self {
        let is_continuous = x.low > T::ZERO || self.high < T::ZERO || self.low > T::ZERO;
        // From −0 the angle jumps.
        let ends_on_the_cut = self.low.recip() == T::INFINITY && x.high < T::ZERO;
        if is_continuous || ends_on_the_cut { self.corners(x, T::atan2) } else { Self::UNKNOWN }
    }

    /// The range of the larger of the two.
    #[inline]
    pub fn max(self, other: Self) -> Self {
        let larger = Self { low: self.low.at_least(other.low), high: self.high.at_least(other.high) };
        if self.is_known() && other.is_known() { larger } else { self.select_ge(other, self, other) }
    }

    /// The range of the smaller of the two.
    #[inline]
    pub fn min(self, other: Self) -> Self {
        -(-self).max(-other)
    }

    /// The range of [`Real::select_ge`].
    #[inline]
    pub fn select_ge(self, other: Self, then: Self, otherwise: Self) -> Self {
        match (self.low >= other.high, self.high < other.low) {
            _ if other.is_nowhere() => then,
            _ if self.is_nowhere() => otherwise,
            (true, _) => then,
            (_, true) => otherwise,
            _ => then.hull(otherwise),
        }
    }
}

impl<T: Real> Neg for Interval<T> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

impl<T: Real> Add for Interval<T> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { low: self.low + other.low, high: self.high + other.high }
    }
}

impl<T: Real> Sub for Interval<T> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<T: Real> Mul for Interval<T> {
    type Output = Self;
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline)]
    fn mul(self, other: Self) -> Self {
        let [a, b, c, d] = [self.low * other.low, self.low * other.high, self.high * other.low, self.high * other.high];
        let range = Self { low: a.at_most(b).at_most(c.at_most(d)), high: a.at_least(b).at_least(c.at_least(d)) };
        if (a.abs() + b.abs() + (c.abs() + d.abs())).is_nan() { Self::UNKNOWN } else { range }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Range = Interval<f64>;
    type Pair = (fn(Range, Range) -> Range, fn(f64, f64) -> f64);

    #[test]
    fn each_range_holds_every_value() {
        macro_rules! alike {
            ($(|$a:ident, $b:pat_param| $body:expr),*) => { [$((|$a, $b| $body, |$a, $b| $body)),*] };
        }
        let alike: [Pair; 23] = alike!(
            |a, b| a + b,
            |a, b| a - b,
            |a, b| a * b,
            |a, b| a.powf(b),
            |a, b| a.atan2(b),
            |a, b| a.max(b),
            |a, b| a.min(b),
            |a, b| (a.ln() + b).select_ge(b, a, b),
            |a, b| b.select_ge(-a.sqrt(), a, b),
            |a, b| a.select_ge(b, a * b, -a),
            |a, _| a.abs(),
            |a, _| a.recip(),
            |a, _| a.sqrt(),
            |a, _| a.exp(),
            |a, _| a.ln(),
            |a, _| a.atan(),
            |a, _| a.asin(),
            |a, _| a.acos(),
            |a, _| a.sinh(),
            |a, _| a.cosh(),
            |a, _| a.tanh(),
            |a, _| a.sin_cos().0,
            |a, _| a.sin_cos().1
        );
        let square: Pair = (|a, _| a.square(), |a, _| a * a);
        let ends = [-7.0, -2.0, -0.9, -0.1, 0.0, 0.3, 1.0, 2.0, 3.5];
        let ranges = || ends.iter().flat_map(|&a| ends.map(|b| Range::between(a, b)));
        let inside = |Range { low, high }| (0..=8).map(move |k| (low + (high - low) * f64::from(k) / 8.0).min(high));
        for (index, (of_ranges, of_numbers)) in alike.into_iter().chain([square]).enumerate() {
            let mut known = 0;
            for (a, b) in ranges().flat_map(|a| ranges().map(move |b| (a, b))) {
                let range = of_ranges(a, b);
                known += usize::from(range.is_known());
                for value in inside(a).flat_map(|a| inside(b).map(move |b| of_numbers(a, b))) {
                    let slack = if value.is_finite() { 1e-12 * (1.0 + value.abs()) } else { 0.0 };
                    let holds = range.low - slack <= value && value <= range.high + slack;
                    assert!(holds || !range.is_known(), "function {index} of {a:?}, {b:?}: {value} in {range:?}");
                }
            }
            assert!(known > 1500, "function {index}: {known}");
        }
    }
}
