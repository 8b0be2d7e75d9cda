//! Several sensitivity columns in one vector register.
//!
//! Generated code loops over groups of columns. On a chip a group is one number, which keeps the
//! code small. On a host it is a vector: left to itself, the compiler picks slow gathers.

use super::group::Group;
use super::real::Real;
use super::size::{Element, Entries, Len, Lengths, Size, Vector};

/// The first column of each group. An opaque iterator might need dropping, which splits a loop over it at each call.
#[derive(Clone, Debug)]
pub struct Groups {
    each: core::ops::Range<usize>,
    width: usize,
}

impl Iterator for Groups {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        self.each.next().map(|group| group * self.width)
    }
}

/// A number of columns, and how they are grouped.
pub trait Columns: Size {
    /// One group.
    type Group<T: Real>: Group<T>;

    /// The first column of each group.
    #[inline(always)]
    fn groups<T: Real>(lengths: &impl Lengths) -> Groups {
        let width = <Self::Group<T>>::WIDTH;
        Groups { each: 0..Self::len(lengths) / width, width }
    }

    /// The same for one `row`.
    #[inline(always)]
    fn groups_of<T: Real>(row: &Vector<Self, T>) -> Groups {
        let width = <Self::Group<T>>::WIDTH;
        Groups { each: 0..row.count() / width, width }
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

impl<const WIDTH: usize, const N: usize> Size for Packed<WIDTH, N> {
    const IS_CONSTANT: bool = true;
    type Vector<E: Element> = [E; N];
    type Rows<E: Element> = [E; N];

    #[inline(always)]
    fn len(_: &impl Lengths) -> usize {
        N
    }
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
