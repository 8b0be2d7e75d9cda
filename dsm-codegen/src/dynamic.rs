//! Dimensions that are known only at run time, for the kernel to run on tapes.

use dsm_kernel::numbers::{Columns, Element, Entries, Group, Lengths, Real, Size, zeros};
use std::ops::{Index, IndexMut};

/// The dimension that a [`Lengths`] has under `TAG`. Its vectors are on the heap only if they are longer than `N`,
/// which is zero or a power of two. As the columns of a jet, they are computed `WIDTH` at a time.
#[derive(Clone, Copy, Debug)]
pub struct Dyn<const TAG: usize, const N: usize = 0, const WIDTH: usize = 1>;

/// A tape computes this many columns at a time.
pub(crate) const LANES: usize = 4;

/// A vector of that length.
#[derive(Debug)]
pub struct DynVector<const TAG: usize, const N: usize, E> {
    len: usize,
    inline: [E; N],
    heap: Vec<E>,
}

impl<const TAG: usize, const N: usize, const WIDTH: usize> Size for Dyn<TAG, N, WIDTH> {
    const IS_CONSTANT: bool = false;
    type Vector<E: Element> = DynVector<TAG, N, E>;
    // Moving a whole matrix would cost more than allocating it.
    type Rows<E: Element> = DynVector<TAG, 0, E>;

    #[inline(always)]
    fn len(lengths: &impl Lengths) -> usize {
        lengths.length(TAG)
    }
}

impl<const TAG: usize, const N: usize> Columns for Dyn<TAG, N, 1> {
    type Group<T: Real> = T::Single;
}

/// The length must be a multiple of [`LANES`].
impl<const TAG: usize, const N: usize> Columns for Dyn<TAG, N, LANES> {
    type Group<T: Real> = T::Quad;

    #[inline(always)]
    fn get<T: Real>(row: &DynVector<TAG, N, T>, j: usize) -> T::Quad {
        if row.is_inline() { Group::load(&row.inline, j & (N - T::Quad::WIDTH)) } else { Group::load(&row.heap, j) }
    }

    #[inline(always)]
    fn set<T: Real>(row: &mut DynVector<TAG, N, T>, j: usize, group: T::Quad) {
        if row.is_inline() {
            group.store(&mut row.inline, j & (N - T::Quad::WIDTH))
        } else {
            group.store(&mut row.heap, j)
        }
    }
}

impl<const TAG: usize, const N: usize, E: Element> DynVector<TAG, N, E> {
    #[inline(always)]
    pub(crate) fn from_fn(len: usize, mut entry: impl FnMut(usize) -> E) -> Self {
        let mut this = Self { len, ..Self::EMPTY };
        match this.inline.get_mut(..len) {
            Some(inline) => inline.iter_mut().enumerate().for_each(|(i, place)| *place = entry(i)),
            None => this.heap = (0..len).map(entry).collect(),
        }
        this
    }

    #[inline(always)]
    fn is_inline(&self) -> bool {
        N > 0 && self.len <= N
    }
}

impl<const TAG: usize, const N: usize, E: Element> Clone for DynVector<TAG, N, E> {
    #[inline]
    fn clone(&self) -> Self {
        match self.is_inline() && !std::mem::needs_drop::<E>() {
            true => Self { len: self.len, inline: self.inline.clone(), heap: Vec::new() },
            false => Self::from_fn(self.len, |i| self[i].clone()),
        }
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        if self.len == source.len { self.as_mut().clone_from_slice(source.as_ref()) } else { *self = source.clone() }
    }
}

impl<const TAG: usize, const N: usize, E: Element> Element for DynVector<TAG, N, E> {
    const EMPTY: Self = Self { len: 0, inline: Element::EMPTY, heap: Vec::new() };

    #[inline]
    fn zeros(lengths: &impl Lengths) -> Self {
        let len = lengths.length(TAG);
        // Plain numbers are zero as they are.
        if len <= N && !std::mem::needs_drop::<E>() {
            Self { len, ..Self::EMPTY }
        } else {
            Self::from_fn(len, |_| zeros(lengths))
        }
    }

    fn save(&self, word: &mut impl FnMut(u64)) {
        self.as_ref().iter().for_each(|entry| entry.save(word));
    }

    fn restore(&mut self, word: &mut impl FnMut() -> u64) {
        self.as_mut().iter_mut().for_each(|entry| entry.restore(word));
    }
}

impl<const TAG: usize, const N: usize, E: Element> Entries<E> for DynVector<TAG, N, E> {
    #[inline]
    fn tabulate(lengths: &impl Lengths, entry: impl FnMut(usize) -> E) -> Self {
        Self::from_fn(lengths.length(TAG), entry)
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.len
    }

    #[inline(always)]
    fn at(&self, i: usize) -> Option<&E> {
        (i < self.len).then(|| &self[i])
    }

    #[inline(always)]
    fn at_mut(&mut self, i: usize) -> Option<&mut E> {
        (i < self.len).then(|| &mut self[i])
    }
}

impl<const TAG: usize, const N: usize, E: Element> AsRef<[E]> for DynVector<TAG, N, E> {
    #[inline(always)]
    fn as_ref(&self) -> &[E] {
        if self.is_inline() { &self.inline[..self.len] } else { &self.heap }
    }
}

impl<const TAG: usize, const N: usize, E: Element> AsMut<[E]> for DynVector<TAG, N, E> {
    #[inline(always)]
    fn as_mut(&mut self) -> &mut [E] {
        if self.is_inline() { &mut self.inline[..self.len] } else { &mut self.heap }
    }
}

impl<const TAG: usize, const N: usize, E: Element> Index<usize> for DynVector<TAG, N, E> {
    type Output = E;

    #[inline(always)]
    fn index(&self, i: usize) -> &E {
        debug_assert!(i < self.len);
        if self.is_inline() { &self.inline[i & N.saturating_sub(1)] } else { &self.heap[i] }
    }
}

impl<const TAG: usize, const N: usize, E: Element> IndexMut<usize> for DynVector<TAG, N, E> {
    #[inline(always)]
    fn index_mut(&mut self, i: usize) -> &mut E {
        debug_assert!(i < self.len);
        if self.is_inline() { &mut self.inline[i & N.saturating_sub(1)] } else { &mut self.heap[i] }
    }
}
