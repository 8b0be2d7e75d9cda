//! Dimensions that are constants, so that generic code holds plain arrays on stable Rust.

use core::ops::IndexMut;
use dsm_kernel::numbers::{Entries, Len, Real, Size, Zeroed, tabulate};

/// `[E; N]`, as seen by code that knows `N` only through a [`Dim`].
pub trait Array<E>: Zeroed + AsRef<[E]> + AsMut<[E]> + IndexMut<usize, Output = E> {
    /// The array whose entry `i` is `entry(i)`.
    #[inline(always)]
    fn from_fn(mut entry: impl FnMut(usize) -> E) -> Self {
        let mut array = Self::ZERO;
        for (i, slot) in array.as_mut().iter_mut().enumerate() {
            *slot = entry(i);
        }
        array
    }
}

impl<E: Zeroed, const N: usize> Array<E> for [E; N] {}

/// A dimension known at compile time.
pub trait Dim: Size {
    /// The number of entries.
    const LEN: usize;
    /// `[E; LEN]`.
    type Array<E: Zeroed>: Array<E>;
}

impl<const N: usize> Dim for Len<N> {
    const LEN: usize = N;
    type Array<E: Zeroed> = [E; N];
}

/// `[E; D]`.
pub type Vector<D, E> = <D as Dim>::Array<E>;

/// `[[E; C]; R]`: an array of rows.
pub type Matrix<R, C, E> = Vector<R, Vector<C, E>>;

/// An array as the kernel's vector. Its state may be longer, by entries that it fills in itself.
#[inline(always)]
pub(crate) fn inward<T: Real, V: Entries<T>>(array: &impl Array<T>) -> V {
    tabulate(&(), |i| array.as_ref().get(i).copied().unwrap_or(T::ZERO))
}

/// The other way.
#[inline(always)]
pub(crate) fn outward<T: Copy, A: Array<T>>(vector: impl Entries<T>) -> A {
    A::from_fn(|i| vector[i])
}
