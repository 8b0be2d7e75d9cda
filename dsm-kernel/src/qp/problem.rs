//! The rows of a QP.

use super::layout::{Coefficients, Column, Layout, WIDTH, fill};
use crate::numbers::{Entries, Lengths, Real, Size, Vector, element};
use core::ops::Range;

/// `lower` ≤ `a`·y ≤ `upper`. A missing bound is infinite.
#[derive(Clone, Copy, Debug)]
pub struct Inequality<Y, T> {
    /// The coefficients.
    pub a: Y,
    /// The lower bound.
    pub lower: T,
    /// The upper bound.
    pub upper: T,
}

/// The rows of a QP in `D` unknowns. Its zeros have none.
#[derive(Clone)]
pub struct Qp<D: Size, L: Layout, T: Real> {
    pub(super) a: Coefficients<D, L, T>,
    pub(super) lower: Column<L::Blocks, T>,
    pub(super) upper: Column<L::Blocks, T>,
    /// Not `usize`, so that a filter has the same size on a host and on a chip.
    pub(super) len: u32,
}

element!([D: Size, L: Layout, T: Real] Qp<D, L, T> { a, lower, upper, len });

impl<D: Size, L: Layout, T: Real> Qp<D, L, T> {
    /// The rows that fit.
    #[inline(always)]
    pub(super) fn capacity(&self) -> usize {
        self.lower.count() * WIDTH
    }

    /// Removes every row.
    pub fn clear(&mut self) {
        self.reserve(0);
    }

    /// The number of rows pushed.
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds `lower` ≤ `a`·y ≤ `upper`. Missing coefficients are zero and extra ones are ignored.
    /// A row that does not fit makes the next solve fail as invalid.
    #[inline(always)]
    pub fn push(&mut self, a: &[T], lower: T, upper: T) {
        self.push_part(0..self.a.unknowns(), a, lower, upper);
    }

    /// [`push`](Self::push), where `a` is for these `unknowns`, and the others keep what that place had.
    #[inline(always)]
    pub(crate) fn push_part(&mut self, unknowns: Range<usize>, a: &[T], lower: T, upper: T) {
        self.set_all(self.len(), unknowns, &[a], &[lower], &[upper]);
        self.len = self.len.saturating_add(1);
    }

    /// Starts again with `len` rows, for [`set_all`](Self::set_all) to fill.
    pub(crate) fn reserve(&mut self, len: usize) {
        self.a.clear();
        self.len = len as u32;
    }

    /// Sets a row for each of `a`, from `first` on.
    #[inline(always)]
    pub(crate) fn set_all(
        &mut self,
        first: usize,
        unknowns: Range<usize>,
        a: &[impl AsRef<[T]>],
        lower: &[T],
        upper: &[T],
    ) {
        if self.capacity().checked_sub(a.len()).is_some_and(|last| first <= last) {
            if !self.a.set(first, unknowns, a) {
                self.len = u32::MAX / 2;
            }
            fill(self.lower.as_mut(), first, lower.iter().take(a.len()).copied());
            fill(self.upper.as_mut(), first, upper.iter().take(a.len()).copied());
        }
    }

    /// Changes the bounds of row `index`.
    #[inline(always)]
    pub(crate) fn set_bounds(&mut self, index: usize, lower: T, upper: T) {
        fill(self.lower.as_mut(), index, [lower].into_iter());
        fill(self.upper.as_mut(), index, [upper].into_iter());
    }

    /// The bounds of row `index`.
    #[inline(always)]
    pub(crate) fn bounds(&self, index: usize) -> Option<(T, T)> {
        let entry = |column: &Column<L::Blocks, T>| column.as_ref().as_flattened().get(index).copied();
        entry(&self.lower).filter(|_| index < self.len()).zip(entry(&self.upper))
    }

    /// Whether any row excludes the origin.
    pub(crate) fn excludes_origin(&self) -> bool {
        (0..self.len()).map_while(|index| self.bounds(index)).any(|(lower, upper)| lower > T::ZERO || upper < T::ZERO)
    }

    /// Row `index`.
    #[inline(always)]
    pub fn row(&self, lengths: &impl Lengths, index: usize) -> Option<Inequality<Vector<D, T>, T>> {
        self.bounds(index).map(|(lower, upper)| Inequality { a: self.a.row(lengths, index), lower, upper })
    }

    /// Every row, in the order pushed.
    pub fn rows(&self, lengths: &impl Lengths) -> impl Iterator<Item = Inequality<Vector<D, T>, T>> {
        (0..self.len()).map_while(|index| self.row(lengths, index))
    }
}
