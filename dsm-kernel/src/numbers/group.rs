//! Arithmetic on one number or on a vector register of them, alike.
//!
//! A vector's `splat` is a loop until it is optimised. What calls it is not forced inline, or a robot's function would have
//! thousands of loops, and take minutes to compile.

use core::ops::{Add, Div, Mul, Neg, Sub};

/// Sums of products, with one rounding where the target has a fused multiply-add.
pub trait Accumulate<Factor>: Copy + Neg<Output = Self> {
    /// `self` + `a`·`b`.
    #[must_use]
    fn plus(self, a: Self, b: Factor) -> Self;

    /// `self` − `a`·`b`.
    #[must_use]
    #[inline(always)]
    fn minus(self, a: Self, b: Factor) -> Self {
        self.plus(-a, b)
    }
}

/// A group of numbers that are computed alike.
pub trait Group<T>:
    Accumulate<T>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Mul<T, Output = Self>
    + Neg<Output = Self>
{
    /// How many.
    const WIDTH: usize;
    /// The same number throughout.
    fn splat(value: T) -> Self;
    /// Entries `first..` of `values`, or zeros if there are too few.
    fn load(values: &[T], first: usize) -> Self;
    /// Sets entries `first..` of `values`, if there are enough.
    fn store(self, values: &mut [T], first: usize);
    /// `self` + `a`·`b`, place by place.
    fn plus_each(self, a: Self, b: Self) -> Self;
    /// The larger of each pair, or `self`'s if either is NaN.
    fn larger(self, other: Self) -> Self;
    /// The smaller of each pair, or `self`'s if either is NaN.
    fn smaller(self, other: Self) -> Self;
    /// [`larger`](Self::larger), but either one if one is NaN. Written as a choice, an update in
    /// place becomes a masked store, which some processors take dozens of cycles for.
    fn fast_max(self, other: Self) -> Self;
    /// [`smaller`](Self::smaller), likewise.
    fn fast_min(self, other: Self) -> Self;
    /// Each magnitude.
    fn magnitude(self) -> Self;
    /// `then` where `self` < `other`, and else `otherwise`.
    fn where_less(self, other: Self, then: Self, otherwise: Self) -> Self;
    /// A bit for each place where `self` < `other`.
    fn less_bits(self, other: Self) -> u32;
}

/// The group types of a precision.
pub trait Grouped: Sized {
    /// One number.
    type Single: Group<Self>;
    /// Two.
    type Pair: Group<Self>;
    /// Four.
    type Quad: Group<Self>;
    /// Eight.
    type Octet: Group<Self>;
}

macro_rules! single {
    ($($float:ident $vector:ident),*) => {$(
        impl Accumulate<$float> for $float {
            #[inline]
            fn plus(self, a: Self, b: Self) -> Self {
                // `core` has no fused operation on one number, but the compiler narrows this to it.
                #[cfg(any(target_feature = "fma", all(target_arch = "aarch64", target_feature = "neon")))]
                return wide::$vector::splat(self).plus(wide::$vector::splat(a), b).to_array()[0];
                #[cfg(not(any(target_feature = "fma", all(target_arch = "aarch64", target_feature = "neon"))))]
                return self + a * b;
            }
        }

        impl Group<$float> for $float {
            const WIDTH: usize = 1;
            #[inline(always)]
            fn plus_each(self, a: Self, b: Self) -> Self { self.plus(a, b) }
            #[inline(always)]
            fn splat(value: $float) -> Self { value }
            #[inline(always)]
            fn load(values: &[$float], first: usize) -> Self { values.get(first).copied().unwrap_or(0.0) }
            #[inline(always)]
            fn store(self, values: &mut [$float], first: usize) {
                if let Some(slot) = values.get_mut(first) { *slot = self; }
            }
            #[inline(always)]
            fn larger(self, other: Self) -> Self { if other > self { other } else { self } }
            #[inline(always)]
            fn smaller(self, other: Self) -> Self { if other < self { other } else { self } }
            #[inline(always)]
            fn fast_max(self, other: Self) -> Self { if other > self { other } else { self } }
            #[inline(always)]
            fn fast_min(self, other: Self) -> Self { if other < self { other } else { self } }
            #[inline(always)]
            fn magnitude(self) -> Self { self.abs() }
            #[inline(always)]
            fn where_less(self, other: Self, then: Self, otherwise: Self) -> Self { if self < other { then } else { otherwise } }
            #[inline(always)]
            fn less_bits(self, other: Self) -> u32 { u32::from(self < other) }
        }
    )*};
}

single!(f32 f32x4, f64 f64x2);

macro_rules! grouped {
    ($($float:ident: $pair:ty, $quad:ty, $octet:ty;)*) => {$(
        impl Grouped for $float {
            type Single = $float;
            type Pair = $pair;
            type Quad = $quad;
            type Octet = $octet;
        }
    )*};
}

#[cfg(not(any(target_feature = "sse2", target_feature = "neon")))]
grouped! {
    f32: f32, f32, f32;
    f64: f64, f64, f64;
}

#[cfg(any(target_feature = "sse2", target_feature = "neon"))]
mod vectors {
    use super::{Accumulate, Group, Grouped};
    use wide::{f32x4, f32x8, f64x2, f64x4, f64x8};

    grouped! { f32: f32, f32x4, f32x8; }
    #[cfg(target_feature = "avx")]
    grouped! { f64: f64x2, f64x4, f64x8; }
    // A group wider than a register would need more registers than there are.
    #[cfg(not(target_feature = "avx"))]
    grouped! { f64: f64x2, f64x2, f64x2; }

    macro_rules! vector {
        ($($vector:ident = [$float:ident; $width:literal]),*) => {$(
            impl Accumulate<$float> for $vector {
                #[inline]
                fn plus(self, a: Self, b: $float) -> Self { a.mul_add(Self::splat(b), self) }
            }

            impl Group<$float> for $vector {
                const WIDTH: usize = $width;
                #[inline(always)]
                fn plus_each(self, a: Self, b: Self) -> Self { a.mul_add(b, self) }
                #[inline]
                fn splat(value: $float) -> Self { Self::splat(value) }
                #[inline(always)]
                fn load(values: &[$float], first: usize) -> Self {
                    values.get(first..).and_then(<[$float]>::first_chunk).map_or(Self::ZERO, |chunk| Self::from(*chunk))
                }
                #[inline(always)]
                fn store(self, values: &mut [$float], first: usize) {
                    if let Some(chunk) = values.get_mut(first..).and_then(<[$float]>::first_chunk_mut) { *chunk = self.to_array(); }
                }
                #[inline(always)]
                fn larger(self, other: Self) -> Self { self.where_less(other, other, self) }
                #[inline(always)]
                fn smaller(self, other: Self) -> Self { other.where_less(self, other, self) }
                #[inline(always)]
                fn fast_max(self, other: Self) -> Self { $vector::fast_max(self, other) }
                #[inline(always)]
                fn fast_min(self, other: Self) -> Self { $vector::fast_min(self, other) }
                #[inline(always)]
                fn magnitude(self) -> Self { self.abs() }
                #[inline(always)]
                fn where_less(self, other: Self, then: Self, otherwise: Self) -> Self { self.simd_lt(other).select(then, otherwise) }
                #[inline(always)]
                fn less_bits(self, other: Self) -> u32 { self.simd_lt(other).to_bitmask() }
            }
        )*};
    }

    vector!(f32x4 = [f32; 4], f32x8 = [f32; 8], f64x2 = [f64; 2], f64x4 = [f64; 4], f64x8 = [f64; 8]);
}
