//! Dimensions as types, so that generic code holds plain arrays on stable Rust.

use core::fmt::Debug;
use core::ops::IndexMut;

/// Plain data with an all-zero value, which lets a filter live in `.bss`.
pub trait Zeroed: Copy + Debug + Send + Sync + 'static {
    /// The value whose every number is zero.
    const ZERO: Self;
}

macro_rules! counts {
    ($($count:ident)*) => {$(
        impl Zeroed for $count {
            const ZERO: Self = 0;
        }
    )*};
}

counts!(u8 u16 u32);

impl<E: Zeroed, const N: usize> Zeroed for [E; N] {
    const ZERO: Self = [E::ZERO; N];
}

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
pub trait Dim: Copy + Debug + Send + Sync + 'static {
    /// The number of entries.
    const LEN: usize;
    /// `[E; LEN]`.
    type Array<E: Zeroed>: Array<E>;
}

/// The dimension `N`.
#[derive(Clone, Copy, Debug)]
pub struct Len<const N: usize>;

impl<const N: usize> Dim for Len<N> {
    const LEN: usize = N;
    type Array<E: Zeroed> = [E; N];
}

/// `[E; D]`.
pub type Vector<D, E> = <D as Dim>::Array<E>;

/// `[[E; C]; R]`: an array of rows.
pub type Matrix<R, C, E> = Vector<R, Vector<C, E>>;
