//! The two floating-point types.

use super::group::{Group, Grouped};
#[cfg(target_abi = "eabihf")]
use super::root32::sqrt as sqrtf;
use super::size::{Element, Zeroed};
use super::{exp64, trig32, trig64};
use core::fmt::Display;
use core::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};
#[cfg(not(any(target_abi = "eabihf", target_feature = "sse2")))]
use libm::sqrtf;

/// A number in both precisions, so that reading a table in f32 converts nothing at run time.
#[derive(Clone, Copy, Debug, PartialEq)]
// Tables of these lie in flash, where padding would take a quarter.
#[repr(Rust, packed(4))]
pub struct Constant {
    single: f32,
    double: f64,
}

impl Constant {
    /// Rounds `value` at compile time.
    #[inline(always)]
    pub const fn new(value: f64) -> Self {
        Self { single: value as f32, double: value }
    }
}

/// A prediction's rounding, in units of the last place of the numbers that it is computed from.
pub const ROUNDING: f64 = 8.0;

mod sealed {
    pub trait Sealed {}
}

/// `f32` or `f64`. No `f32` function computes in `f64`.
pub trait Real:
    sealed::Sealed
    + Zeroed
    + Element
    + Grouped
    + Group<Self>
    + Default
    + Display
    + PartialOrd
    + From<f32>
    + Into<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    /// One.
    const ONE: Self;
    /// The gap between one and the next number.
    const EPSILON: Self;
    /// Positive infinity.
    const INFINITY: Self;
    /// Not a number.
    const NAN: Self;

    /// A literal in this precision.
    fn of(value: f64) -> Self;
    /// A table entry in this precision.
    fn pick(constant: Constant) -> Self;
    /// `single` for `f32` and `double` for `f64`.
    fn by_precision(single: f32, double: f64) -> Self;
    /// An index below 2²⁴, exactly.
    fn count(index: usize) -> Self;
    /// The whole part, as an index.
    fn whole(self) -> usize;
    /// The bits that encode it.
    fn bits(self) -> u64;
    /// Neither infinite nor NaN.
    fn is_finite(self) -> bool;
    /// Whether this is NaN.
    fn is_nan(self) -> bool;
    /// The magnitude.
    fn abs(self) -> Self;
    /// This magnitude with the sign of `sign`.
    fn copysign(self, sign: Self) -> Self;
    /// Sine and cosine.
    fn sin_cos(self) -> (Self, Self);
    /// [`sin_cos`](Self::sin_cos) of any angle, but fastest near `quarters`·π/2.
    fn sin_cos_near(self, quarters: i8) -> (Self, Self);
    /// Square root.
    fn sqrt(self) -> Self;
    /// eˣ.
    fn exp(self) -> Self;
    /// Natural logarithm.
    fn ln(self) -> Self;
    /// A real power.
    fn powf(self, exponent: Self) -> Self;
    /// Arctangent.
    fn atan(self) -> Self;
    /// The angle of the point (`x`, `self`).
    fn atan2(self, x: Self) -> Self;
    /// Arccosine.
    fn acos(self) -> Self;
    /// Hyperbolic sine.
    fn sinh(self) -> Self;
    /// Hyperbolic cosine.
    fn cosh(self) -> Self;
    /// Hyperbolic tangent.
    fn tanh(self) -> Self;

    /// Arcsine. libm's `asinf` computes in `f64`.
    #[inline]
    fn asin(self) -> Self {
        self.atan2(((Self::ONE - self) * (Self::ONE + self)).sqrt())
    }

    /// 1 / x.
    #[inline(always)]
    fn recip(self) -> Self {
        Self::ONE / self
    }

    /// The larger of the two, or `self` if either is NaN.
    #[inline(always)]
    fn at_least(self, floor: Self) -> Self {
        if floor > self { floor } else { self }
    }

    /// The smaller of the two, or `self` if either is NaN.
    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        if ceiling < self { ceiling } else { self }
    }

    /// `then` where `self` ≥ `other` or `other` is NaN, else `otherwise`: the model language's
    /// `abs`, `min` and `max`, and their derivatives.
    #[inline(always)]
    fn select_ge(self, other: Self, then: Self, otherwise: Self) -> Self {
        if self >= other || other.is_nan() { then } else { otherwise }
    }
}

macro_rules! real {
    ($float:ident, $vector:ident, $field:ident, $trig:ident, $root:path, $($method:ident($($arg:ident)?) = $function:path),*) => {
        impl sealed::Sealed for $float {}

        impl Real for $float {
            const ONE: Self = 1.0;
            const EPSILON: Self = $float::EPSILON;
            const INFINITY: Self = $float::INFINITY;
            const NAN: Self = $float::NAN;

            #[inline(always)]
            fn of(value: f64) -> Self { Constant::new(value).$field }
            #[inline(always)]
            fn pick(constant: Constant) -> Self { constant.$field }
            #[inline(always)]
            fn by_precision(single: f32, double: f64) -> Self { Constant { single, double }.$field }
            #[inline(always)]
            fn count(index: usize) -> Self { index as i32 as $float }
            #[inline(always)]
            fn whole(self) -> usize { self as u32 as usize }
            #[inline(always)]
            fn bits(self) -> u64 { self.to_bits().into() }
            #[inline(always)]
            fn is_finite(self) -> bool { $float::is_finite(self) }
            #[inline(always)]
            fn is_nan(self) -> bool { $float::is_nan(self) }
            #[inline(always)]
            fn abs(self) -> Self { $float::abs(self) }
            #[inline(always)]
            fn copysign(self, sign: Self) -> Self { $float::copysign(self, sign) }
            #[inline(always)]
            fn sin_cos(self) -> (Self, Self) { $trig::sin_cos(self) }
            #[inline(always)]
            fn sin_cos_near(self, quarters: i8) -> (Self, Self) { $trig::sin_cos_near(self, quarters) }
            #[inline(always)]
            fn sqrt(self) -> Self {
                // libm's is an SSE instruction, which stalls the processor among AVX ones.
                #[cfg(target_feature = "sse2")]
                return wide::$vector::splat(self).sqrt().to_array()[0];
                #[cfg(not(target_feature = "sse2"))]
                return $root(self);
            }
            $(
                #[inline(always)]
                fn $method(self $(, $arg: Self)?) -> Self { $function(self $(, $arg)?) }
            )*
        }
    };
}

real!(
    f32,
    f32x4,
    single,
    trig32,
    sqrtf,
    exp() = libm::expf,
    ln() = libm::logf,
    powf(exponent) = libm::powf,
    atan() = libm::atanf,
    atan2(x) = libm::atan2f,
    acos() = libm::acosf,
    sinh() = libm::sinhf,
    cosh() = libm::coshf,
    tanh() = libm::tanhf
);
real!(
    f64,
    f64x2,
    double,
    trig64,
    libm::sqrt,
    exp() = exp64::exp,
    ln() = libm::log,
    powf(exponent) = libm::pow,
    atan() = libm::atan,
    atan2(x) = libm::atan2,
    acos() = libm::acos,
    sinh() = libm::sinh,
    cosh() = libm::cosh,
    tanh() = exp64::tanh
);

/// Entry `index` of a generated table, or NaN past its end, which fails whatever rests on it.
#[inline(always)]
pub(crate) fn entry<T: Real>(table: &[Constant], index: usize) -> T {
    table.get(index).map_or(T::NAN, |&value| T::pick(value))
}
