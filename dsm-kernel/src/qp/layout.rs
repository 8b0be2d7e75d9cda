//! How a QP keeps its rows' coefficients.

use crate::numbers::{
    Accumulate, Columns, Entries, Group, Len, Lengths, Packed, Real, Size, Vector, element, tabulate, width, zeros,
};
use core::marker::PhantomData;
use core::ops::Range;

/// Rows are stored and scanned this many at a time.
pub(super) const WIDTH: usize = 8;

/// The number of blocks that hold `rows` rows.
pub const fn blocks(rows: usize) -> usize {
    rows.div_ceil(WIDTH)
}

/// A number for each row.
pub(super) type Column<B, T> = Vector<B, [T; WIDTH]>;
/// The rows of one block, and those of them that are computed together.
pub(super) type Block = Packed<{ width(WIDTH) }, WIDTH>;
pub(super) type Rows<T> = <Block as Columns>::Group<T>;

/// The row at which a group starts.
#[derive(Clone, Copy)]
pub(super) struct Place(pub usize);

impl Place {
    #[inline(always)]
    pub fn of<T: Real>(self, column: &impl AsRef<[[T; WIDTH]]>) -> Rows<T> {
        Rows::<T>::load(column.as_ref().as_flattened(), self.0)
    }
}

/// The entries of `column` from `first` on, if there is room for all of `values`.
#[inline(always)]
pub(super) fn fill<E: Copy>(column: &mut [[E; WIDTH]], first: usize, values: impl ExactSizeIterator<Item = E>) {
    if let Some(slots) = column.as_flattened_mut().get_mut(first..).and_then(|rest| rest.get_mut(..values.len())) {
        slots.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
    }
}

/// The room of a QP. Its rows are all dense or all sparse.
pub trait Layout: Clone + 'static {
    /// The [`blocks`] of rows.
    type Blocks: Size;
    /// As many if the rows are dense, and else none.
    type Dense: Size;
    /// As many if they are sparse, and else none.
    type Sparse: Size;
    /// The coefficients of all sparse rows.
    type Terms: Size;
}

/// Every coefficient of `B` blocks, by columns, so that a scan is vector arithmetic.
#[derive(Clone, Copy, Debug)]
pub struct Dense<B>(PhantomData<B>);

/// Only the coefficients that are not zero, up to `N` in all.
#[derive(Clone, Copy, Debug)]
pub struct Sparse<B, N>(PhantomData<(B, N)>);

impl<B: Size> Layout for Dense<B> {
    type Blocks = B;
    type Dense = B;
    type Sparse = Len<0>;
    type Terms = Len<0>;
}

impl<B: Size, N: Size> Layout for Sparse<B, N> {
    type Blocks = B;
    type Dense = Len<0>;
    type Sparse = B;
    type Terms = N;
}

/// A sparse row's terms lie together, in the order in which the rows were set. So it must be set whole.
#[derive(Clone)]
pub(super) struct Coefficients<D: Size, L: Layout, T: Real> {
    columns: Vector<D, Column<L::Dense, T>>,
    terms: Vector<L::Terms, T>,
    unknowns: Vector<L::Terms, u8>,
    starts: Column<L::Sparse, u32>,
    counts: Column<L::Sparse, u8>,
    used: u32,
}

element!([D: Size, L: Layout, T: Real] Coefficients<D, L, T> { columns, terms, unknowns, starts, counts, used });

impl<D: Size, L: Layout, T: Real> Coefficients<D, L, T> {
    #[inline(always)]
    fn is_sparse(&self) -> bool {
        self.starts.count() > 0
    }

    #[inline(always)]
    pub fn unknowns(&self) -> usize {
        self.columns.count()
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.used = 0;
    }

    /// Sets these `unknowns` of the rows from `first` on. `false` if they do not fit.
    #[inline(always)]
    pub fn set(&mut self, first: usize, unknowns: Range<usize>, a: &[impl AsRef<[T]>]) -> bool {
        if self.is_sparse() {
            return self.set_terms(first, unknowns, a);
        }
        for j in 0..unknowns.end.wrapping_sub(unknowns.start) {
            if let Some(column) = self.columns.at_mut(unknowns.start.wrapping_add(j)) {
                fill(column.as_mut(), first, a.iter().map(|a| a.as_ref().get(j).copied().unwrap_or(T::ZERO)));
            }
        }
        true
    }

    #[inline(never)]
    fn set_terms(&mut self, first: usize, unknowns: Range<usize>, a: &[impl AsRef<[T]>]) -> bool {
        let mut used = self.used as usize;
        for (index, a) in (first..).zip(a) {
            let start = used;
            for (j, &a) in unknowns.clone().zip(a.as_ref()).filter(|&(_, &a)| a != T::ZERO) {
                if used >= self.terms.count() {
                    return false;
                }
                (self.unknowns[used], self.terms[used], used) = (j as u8, a, used + 1);
            }
            fill(self.starts.as_mut(), index, [start as u32].into_iter());
            fill(self.counts.as_mut(), index, [(used - start) as u8].into_iter());
        }
        self.used = used as u32;
        true
    }

    /// The unknowns and the coefficients of a sparse row.
    #[inline(always)]
    fn terms_of(&self, index: usize) -> impl Iterator<Item = (usize, T)> {
        let start = self.starts.as_ref().as_flattened().get(index).map_or(0, |&start| start as usize);
        let count = self.counts.as_ref().as_flattened().get(index).map_or(0, |&count| usize::from(count));
        let range = start..start.saturating_add(count);
        let unknowns = self.unknowns.as_ref().get(range.clone()).unwrap_or_default();
        let each = unknowns.iter().zip(self.terms.as_ref().get(range).unwrap_or_default());
        each.map(|(&j, &a)| (usize::from(j), a)).filter(|&(j, _)| j < self.unknowns())
    }

    #[inline(always)]
    pub fn row(&self, lengths: &impl Lengths, index: usize) -> Vector<D, T> {
        if !self.is_sparse() {
            return tabulate(lengths, |j| {
                self.columns[j].as_ref().as_flattened().get(index).copied().unwrap_or(T::ZERO)
            });
        }
        let mut row: Vector<D, T> = zeros(lengths);
        self.terms_of(index).for_each(|(j, a)| row[j] = a);
        row
    }

    /// Σ aⱼ·`y`(j) for each row of a group, or the same of the coefficients' `MAGNITUDES`.
    #[inline(always)]
    pub fn sums<const MAGNITUDES: bool>(&self, place: Place, y: impl Fn(usize) -> T) -> Rows<T> {
        if self.is_sparse() {
            let mut sums = [T::ZERO; WIDTH];
            for (lane, sum) in sums.iter_mut().enumerate().take(Rows::<T>::WIDTH) {
                let add = |sum: T, (j, a): (usize, T)| sum.plus(if MAGNITUDES { a.abs() } else { a }, y(j));
                *sum = self.terms_of(place.0 + lane).fold(T::ZERO, add);
            }
            return Block::get(&sums, 0);
        }
        let term =
            |j: usize| if MAGNITUDES { place.of(&self.columns[j]).magnitude() } else { place.of(&self.columns[j]) };
        let start = if self.unknowns() > 0 { term(0) * y(0) } else { Block::zero::<T>() };
        (1..self.unknowns()).fold(start, |sum, j| sum.plus(term(j), y(j)))
    }
}
