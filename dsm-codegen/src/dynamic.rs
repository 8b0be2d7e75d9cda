//! Dimensions that are known only at run time, for the kernel to run on tapes.

use dsm_kernel::numbers::{Columns, Element, Entries, Lengths, Real, Size, zeros};
use smallvec::SmallVec;
use std::ops::{Index, IndexMut};

/// The dimension that a [`Lengths`] has under `TAG`.
#[derive(Clone, Copy, Debug)]
pub struct Dyn<const TAG: usize>;

/// The same for the columns of a jet, whose length must be a multiple of [`LANES`].
#[derive(Clone, Copy, Debug)]
pub struct DynColumns<const TAG: usize>;

/// Columns are computed this many at a time.
pub(crate) const LANES: usize = 4;

/// A vector on the heap.
#[derive(Clone, Debug, PartialEq)]
pub struct DynVector<const TAG: usize, E>(pub Vec<E>);

/// A row of a jet. Most are short, and a jet then takes two allocations and not one for each row.
#[derive(Clone, Debug)]
pub struct DynRow<const TAG: usize, E>(SmallVec<[E; 2 * LANES]>);

macro_rules! dynamic {
    ($($size:ident $vector:ident $empty:expr),*) => {$(
        impl<const TAG: usize> Size for $size<TAG> {
            const IS_CONSTANT: bool = false;
            type Vector<E: Element> = $vector<TAG, E>;

            #[inline(always)]
            fn len(lengths: &impl Lengths) -> usize {
                lengths.length(TAG)
            }
        }

        impl<const TAG: usize, E: Element> Element for $vector<TAG, E> {
            const EMPTY: Self = Self($empty);

            #[inline]
            fn zeros(lengths: &impl Lengths) -> Self {
                Self::tabulate(lengths, |_| zeros(lengths))
            }

            fn save(&self, word: &mut impl FnMut(u64)) {
                self.0.iter().for_each(|entry| entry.save(word));
            }

            fn restore(&mut self, word: &mut impl FnMut() -> u64) {
                self.0.iter_mut().for_each(|entry| entry.restore(word));
            }
        }

        impl<const TAG: usize, E: Element> Entries<E> for $vector<TAG, E> {
            #[inline]
            fn tabulate(lengths: &impl Lengths, entry: impl FnMut(usize) -> E) -> Self {
                Self((0..lengths.length(TAG)).map(entry).collect())
            }
        }

        impl<const TAG: usize, E> AsRef<[E]> for $vector<TAG, E> {
            #[inline(always)]
            fn as_ref(&self) -> &[E] {
                self.0.as_slice()
            }
        }

        impl<const TAG: usize, E> AsMut<[E]> for $vector<TAG, E> {
            #[inline(always)]
            fn as_mut(&mut self) -> &mut [E] {
                self.0.as_mut_slice()
            }
        }

        impl<const TAG: usize, E> Index<usize> for $vector<TAG, E> {
            type Output = E;

            #[inline(always)]
            fn index(&self, i: usize) -> &E {
                &self.0.as_slice()[i]
            }
        }

        impl<const TAG: usize, E> IndexMut<usize> for $vector<TAG, E> {
            #[inline(always)]
            fn index_mut(&mut self, i: usize) -> &mut E {
                &mut self.0.as_mut_slice()[i]
            }
        }
    )*};
}

dynamic!(Dyn DynVector Vec::new(), DynColumns DynRow SmallVec::new_const());

impl<const TAG: usize> Columns for Dyn<TAG> {
    type Group<T: Real> = T::Single;
}

impl<const TAG: usize> Columns for DynColumns<TAG> {
    type Group<T: Real> = T::Quad;
}
