//! Dimensions as types. A generated model's are constants, and its vectors are plain arrays. An interpreted model's
//! are looked up in its [`Lengths`].

use core::convert::identity;
use core::fmt::Debug;
use core::ops::IndexMut;

/// What knows the dimensions that are not constants.
pub trait Lengths {
    /// The length of the dimension with this tag. Generated code has no such dimension.
    #[inline(always)]
    fn length(&self, _tag: usize) -> usize {
        0
    }
}

/// For code whose dimensions are all constants.
impl Lengths for () {}

/// What a vector can hold: plain data with an all-zero value.
pub trait Element: Clone + Send + Sync + 'static {
    /// With constant dimensions, the value whose every byte is zero. Other dimensions have no entries in it.
    const EMPTY: Self;

    /// The value whose every number is zero.
    #[inline(always)]
    fn zeros(_lengths: &impl Lengths) -> Self {
        Self::EMPTY
    }

    /// Gives `word` the bits of each number.
    fn save(&self, word: &mut impl FnMut(u64));

    /// Takes them back, in the same order.
    fn restore(&mut self, word: &mut impl FnMut() -> u64);
}

/// [`Element::zeros`].
#[inline(always)]
pub fn zeros<E: Element>(lengths: &impl Lengths) -> E {
    // Only a type that owns memory has run-time lengths. The constant spares the others a copy.
    if const { core::mem::needs_drop::<E>() } { E::zeros(lengths) } else { E::EMPTY }
}

/// Implements [`Element`] for a struct whose fields all are.
macro_rules! element {
    ([$($generics:tt)*] $type:ty { $($field:tt),* }) => {
        impl<$($generics)*> $crate::numbers::Element for $type {
            const EMPTY: Self = Self { $($field: $crate::numbers::Element::EMPTY),* };

            #[inline(always)]
            fn zeros(lengths: &impl $crate::numbers::Lengths) -> Self {
                Self { $($field: $crate::numbers::zeros(lengths)),* }
            }

            fn save(&self, word: &mut impl FnMut(u64)) {
                $($crate::numbers::Element::save(&self.$field, word);)*
            }

            fn restore(&mut self, word: &mut impl FnMut() -> u64) {
                $($crate::numbers::Element::restore(&mut self.$field, word);)*
            }
        }
    };
}
pub(crate) use element;

/// Plain data with an all-zero value, which lets a filter live in `.bss`.
pub trait Zeroed: Copy + Debug + Send + Sync + 'static {
    /// The value whose every number is zero.
    const ZERO: Self;
}

macro_rules! scalars {
    ($($scalar:ident $bits:expr, $number:expr;)*) => {$(
        impl Zeroed for $scalar {
            const ZERO: Self = 0 as $scalar;
        }

        impl Element for $scalar {
            const EMPTY: Self = 0 as $scalar;

            fn save(&self, word: &mut impl FnMut(u64)) {
                word($bits(*self) as u64);
            }

            fn restore(&mut self, word: &mut impl FnMut() -> u64) {
                *self = $number(word() as _);
            }
        }
    )*};
}

scalars! {
    u8 u64::from, identity;
    u16 u64::from, identity;
    u32 u64::from, identity;
    f32 f32::to_bits, f32::from_bits;
    f64 f64::to_bits, f64::from_bits;
}

impl<E: Zeroed, const N: usize> Zeroed for [E; N] {
    const ZERO: Self = [E::ZERO; N];
}

impl<E: Element, const N: usize> Element for [E; N] {
    const EMPTY: Self = [const { E::EMPTY }; N];

    #[inline(always)]
    fn zeros(lengths: &impl Lengths) -> Self {
        Self::tabulate(lengths, |_| zeros(lengths))
    }

    fn save(&self, word: &mut impl FnMut(u64)) {
        self.iter().for_each(|entry| entry.save(word));
    }

    fn restore(&mut self, word: &mut impl FnMut() -> u64) {
        self.iter_mut().for_each(|entry| entry.restore(word));
    }
}

/// A vector, as seen by code that knows its length only through a [`Size`].
pub trait Entries<E>: Element + AsRef<[E]> + AsMut<[E]> + IndexMut<usize, Output = E> {
    /// The vector whose entry `i` is `entry(i)`.
    fn tabulate(lengths: &impl Lengths, entry: impl FnMut(usize) -> E) -> Self;

    /// The number of entries.
    #[inline(always)]
    fn count(&self) -> usize {
        self.as_ref().len()
    }

    /// Entry `i`, if there is one.
    #[inline(always)]
    fn at(&self, i: usize) -> Option<&E> {
        self.as_ref().get(i)
    }

    /// The same, to change it.
    #[inline(always)]
    fn at_mut(&mut self, i: usize) -> Option<&mut E> {
        self.as_mut().get_mut(i)
    }
}

/// [`Entries::tabulate`].
#[inline(always)]
pub fn tabulate<E, V: Entries<E>>(lengths: &impl Lengths, entry: impl FnMut(usize) -> E) -> V {
    V::tabulate(lengths, entry)
}

impl<E: Element, const N: usize> Entries<E> for [E; N] {
    #[inline(always)]
    fn tabulate(_: &impl Lengths, mut entry: impl FnMut(usize) -> E) -> Self {
        let mut array = Self::EMPTY;
        for (i, slot) in array.iter_mut().enumerate() {
            *slot = entry(i);
        }
        array
    }
}

/// A dimension.
pub trait Size: Copy + Debug + Send + Sync + 'static {
    /// Whether it is a constant of generated code.
    const IS_CONSTANT: bool;
    /// A vector of this length.
    type Vector<E: Element>: Entries<E>;
    /// So many rows of a matrix.
    type Rows<E: Element>: Entries<E>;

    /// The number of entries.
    fn len(lengths: &impl Lengths) -> usize;
}

/// The dimension `N`.
#[derive(Clone, Copy, Debug)]
pub struct Len<const N: usize>;

impl<const N: usize> Size for Len<N> {
    const IS_CONSTANT: bool = true;
    type Vector<E: Element> = [E; N];
    type Rows<E: Element> = [E; N];

    #[inline(always)]
    fn len(_: &impl Lengths) -> usize {
        N
    }
}

/// `D` entries.
pub type Vector<D, E> = <D as Size>::Vector<E>;

/// `R` rows of `C` entries.
pub type Matrix<R, C, E> = <R as Size>::Rows<Vector<C, E>>;
