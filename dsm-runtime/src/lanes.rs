//! Several sensitivity columns in one vector register.
//!
//! Generated code loops over groups of columns. On a chip a group is one number, which keeps the
//! code small. On a host it is a vector: left to itself, the compiler picks slow gathers.

use crate::{Dim, Len, Real, Vector, Zeroed};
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

/// A number of columns, and how they are grouped.
pub trait Columns: Dim {
    /// One group.
    type Group<T: Real>: Group<T>;

    /// The first column of each group.
    #[inline(always)]
    fn groups<T: Real>() -> impl Iterator<Item = usize> {
        let width = <Self::Group<T>>::WIDTH;
        (0..Self::LEN / width).map(move |group| group * width)
    }

    /// The group of `row` that starts at column `j`.
    #[inline(always)]
    fn get<T: Real>(row: &Vector<Self, T>, j: usize) -> Self::Group<T> {
        Group::load(row.as_ref(), j)
    }

    /// Sets the group of `row` that starts at column `j`.
    #[inline(always)]
    fn set<T: Real>(row: &mut Vector<Self, T>, j: usize, group: Self::Group<T>) {
        group.store(row.as_mut(), j);
    }

    /// A group of equal numbers.
    #[inline(always)]
    fn splat<T: Real>(value: T) -> Self::Group<T> {
        Group::splat(value)
    }

    /// A group of zeros.
    #[inline(always)]
    fn zero<T: Real>() -> Self::Group<T> {
        Group::splat(T::ZERO)
    }

    /// `then` where `a` ≥ `b` or `b` is NaN, as in [`Real::select_ge`].
    #[inline(always)]
    fn select<T: Real>(a: T, b: T, then: Self::Group<T>, otherwise: Self::Group<T>) -> Self::Group<T> {
        if a >= b || b.is_nan() { then } else { otherwise }
    }

    /// Each magnitude.
    #[inline(always)]
    fn abs<T: Real>(group: Self::Group<T>) -> Self::Group<T> {
        group.magnitude()
    }

    /// `then` where `size` is positive, else `otherwise`. It makes ∞·0 = 0 in the chain rule.
    #[inline(always)]
    fn where_positive<T: Real>(
        size: Self::Group<T>,
        then: Self::Group<T>,
        otherwise: Self::Group<T>,
    ) -> Self::Group<T> {
        Self::zero::<T>().where_less(size, then, otherwise)
    }
}

impl<const N: usize> Columns for Len<N> {
    type Group<T: Real> = T::Single;
}

/// `N` columns in groups of `WIDTH`, which divides it.
#[derive(Clone, Copy, Debug)]
pub struct Packed<const WIDTH: usize, const N: usize>;

impl<const WIDTH: usize, const N: usize> Dim for Packed<WIDTH, N> {
    const LEN: usize = N;
    type Array<E: Zeroed> = [E; N];
}

macro_rules! packed {
    ($($width:literal $group:ident),*) => {$(
        impl<const N: usize> Columns for Packed<$width, N> {
            type Group<T: Real> = T::$group;
        }
    )*};
}

packed!(1 Single, 2 Pair, 4 Quad, 8 Octet);

/// The widest group that suits `count` columns on this target.
pub const fn width(count: usize) -> usize {
    match count {
        _ if !cfg!(any(target_feature = "sse2", target_feature = "neon")) => 1,
        0..=2 => 2,
        _ if cfg!(target_feature = "avx512f") && count.next_multiple_of(4).is_multiple_of(8) => 8,
        _ => 4,
    }
}

/// `count`, rounded up to whole groups.
pub const fn padded(count: usize) -> usize {
    count.next_multiple_of(width(count))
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
            #[inline(always)]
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
            fn larger(self, other: Self) -> Self { self.at_least(other) }
            #[inline(always)]
            fn smaller(self, other: Self) -> Self { self.at_most(other) }
            #[inline(always)]
            fn fast_max(self, other: Self) -> Self { self.at_least(other) }
            #[inline(always)]
            fn fast_min(self, other: Self) -> Self { self.at_most(other) }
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
                #[inline(always)]
                fn plus(self, a: Self, b: $float) -> Self { a.mul_add(Self::splat(b), self) }
            }

            impl Group<$float> for $vector {
                const WIDTH: usize = $width;
                #[inline(always)]
                fn plus_each(self, a: Self, b: Self) -> Self { a.mul_add(b, self) }
                #[inline(always)]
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
