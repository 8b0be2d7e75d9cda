//! How a QP keeps its rows' coefficients.

use super::scan::{Block, Place, Rows};
use super::{Column, Qp, WIDTH, fill};
use crate::lanes::{Accumulate, Columns, Group};
use crate::{Array, Dim, Real, Vector, Zeroed};
use core::fmt::Debug;
use core::marker::PhantomData;
use core::ops::Range;

/// [`Dense`] or [`Sparse`].
pub trait Layout: Copy + Debug {
    #[doc(hidden)]
    type Store<D: Dim, B: Dim, T: Real>: Store<D, T>;

    /// Calls `solver` with a dense QP that has the rows of `qp`.
    #[doc(hidden)]
    fn as_dense<D: Dim, B: Dim, T: Real, R>(
        qp: &mut Qp<D, B, T, Self>,
        solver: impl FnOnce(&mut Qp<D, B, T>) -> R,
    ) -> R;
}

/// Every coefficient, by columns, so that a scan is vector arithmetic.
#[derive(Clone, Copy, Debug)]
pub struct Dense;

/// Only the coefficients that are not zero, up to `N` in all.
#[derive(Clone, Copy, Debug)]
pub struct Sparse<N: Dim>(PhantomData<N>);

impl Layout for Dense {
    type Store<D: Dim, B: Dim, T: Real> = ByColumns<D, B, T>;

    #[inline(always)]
    fn as_dense<D: Dim, B: Dim, T: Real, R>(qp: &mut Qp<D, B, T>, solver: impl FnOnce(&mut Qp<D, B, T>) -> R) -> R {
        solver(qp)
    }
}

impl<N: Dim> Layout for Sparse<N> {
    type Store<D: Dim, B: Dim, T: Real> = ByTerms<N, B, T>;

    fn as_dense<D: Dim, B: Dim, T: Real, R>(
        qp: &mut Qp<D, B, T, Self>,
        solver: impl FnOnce(&mut Qp<D, B, T>) -> R,
    ) -> R {
        let mut dense = Qp::new();
        qp.rows().for_each(|row| dense.push(row.a.as_ref(), row.lower, row.upper));
        dense.len = qp.len;
        solver(&mut dense)
    }
}

pub trait Store<D: Dim, T: Real>: Zeroed {
    fn clear(&mut self);
    /// Sets these `unknowns` of the rows from `first` on. `false` if they do not fit.
    fn set(&mut self, first: usize, unknowns: Range<usize>, a: &[impl AsRef<[T]>]) -> bool;
    fn row(&self, index: usize) -> Vector<D, T>;
    /// Σ `map`(aⱼ)·yⱼ for each row of a group.
    fn sums(&self, place: Place, y: &Vector<D, T>, map: impl Map) -> Rows<T>;
}

/// What is done to a coefficient, or to a group of them.
pub trait Map: Copy {
    fn of<T, G: Group<T>>(self, a: G) -> G;
}

#[derive(Clone, Copy)]
pub(super) struct Itself;
#[derive(Clone, Copy)]
pub(super) struct Magnitude;

impl Map for Itself {
    #[inline(always)]
    fn of<T, G: Group<T>>(self, a: G) -> G {
        a
    }
}

impl Map for Magnitude {
    #[inline(always)]
    fn of<T, G: Group<T>>(self, a: G) -> G {
        a.magnitude()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ByColumns<D: Dim, B: Dim, T: Real>(Vector<D, Column<B, T>>);

impl<D: Dim, B: Dim, T: Real> Zeroed for ByColumns<D, B, T> {
    const ZERO: Self = Self(Zeroed::ZERO);
}

impl<D: Dim, B: Dim, T: Real> Store<D, T> for ByColumns<D, B, T> {
    #[inline(always)]
    fn clear(&mut self) {}

    #[inline(always)]
    fn set(&mut self, first: usize, unknowns: Range<usize>, a: &[impl AsRef<[T]>]) -> bool {
        for j in 0..unknowns.end.wrapping_sub(unknowns.start) {
            if let Some(column) = self.0.as_mut().get_mut(unknowns.start.wrapping_add(j)) {
                fill(column.as_mut(), first, a.iter().map(|a| a.as_ref().get(j).copied().unwrap_or(T::ZERO)));
            }
        }
        true
    }

    #[inline(always)]
    fn row(&self, index: usize) -> Vector<D, T> {
        Array::from_fn(|j| self.0[j].as_ref().as_flattened().get(index).copied().unwrap_or(T::ZERO))
    }

    #[inline(always)]
    fn sums(&self, place: Place, y: &Vector<D, T>, map: impl Map) -> Rows<T> {
        let term = |j: usize| map.of::<T, _>(place.of::<B, T>(&self.0[j]));
        let start = if D::LEN > 0 { term(0) * y[0] } else { Block::zero::<T>() };
        (1..D::LEN).fold(start, |sum, j| sum.plus(term(j), y[j]))
    }
}

/// Each row's terms lie together, in the order in which the rows were set. So a row must be set whole.
#[derive(Clone, Copy, Debug)]
pub struct ByTerms<N: Dim, B: Dim, T: Real> {
    coefficients: Vector<N, T>,
    unknowns: Vector<N, u8>,
    starts: Column<B, u32>,
    counts: Column<B, u8>,
    used: u32,
}

impl<N: Dim, B: Dim, T: Real> Zeroed for ByTerms<N, B, T> {
    const ZERO: Self = Self {
        coefficients: Zeroed::ZERO,
        unknowns: Zeroed::ZERO,
        starts: Zeroed::ZERO,
        counts: Zeroed::ZERO,
        used: 0,
    };
}

impl<N: Dim, B: Dim, T: Real> ByTerms<N, B, T> {
    #[inline(always)]
    fn terms(&self, index: usize) -> impl Iterator<Item = (usize, T)> {
        let start = self.starts.as_ref().as_flattened().get(index).map_or(0, |&start| start as usize);
        let count = self.counts.as_ref().as_flattened().get(index).map_or(0, |&count| usize::from(count));
        let range = start..start.saturating_add(count);
        let unknowns = self.unknowns.as_ref().get(range.clone()).unwrap_or_default();
        unknowns.iter().zip(self.coefficients.as_ref().get(range).unwrap_or_default()).map(|(&j, &a)| (j.into(), a))
    }
}

impl<D: Dim, N: Dim, B: Dim, T: Real> Store<D, T> for ByTerms<N, B, T> {
    fn clear(&mut self) {
        self.used = 0;
    }

    #[inline(never)]
    fn set(&mut self, first: usize, unknowns: Range<usize>, a: &[impl AsRef<[T]>]) -> bool {
        let mut used = self.used as usize;
        for (index, a) in (first..).zip(a) {
            let start = used;
            for (j, &a) in unknowns.clone().zip(a.as_ref()).filter(|&(_, &a)| a != T::ZERO) {
                if used >= N::LEN {
                    return false;
                }
                (self.unknowns[used], self.coefficients[used], used) = (j as u8, a, used + 1);
            }
            fill(self.starts.as_mut(), index, [start as u32].into_iter());
            fill(self.counts.as_mut(), index, [(used - start) as u8].into_iter());
        }
        self.used = used as u32;
        true
    }

    fn row(&self, index: usize) -> Vector<D, T> {
        let mut row = Vector::<D, T>::ZERO;
        self.terms(index).filter(|&(j, _)| j < D::LEN).for_each(|(j, a)| row[j] = a);
        row
    }

    #[inline(always)]
    fn sums(&self, place: Place, y: &Vector<D, T>, map: impl Map) -> Rows<T> {
        let mut sums = [T::ZERO; WIDTH];
        for (lane, sum) in sums.iter_mut().enumerate().take(Rows::<T>::WIDTH) {
            let terms = self.terms(place.0 + lane).filter(|&(j, _)| j < D::LEN);
            *sum = terms.fold(T::ZERO, |sum, (j, a)| sum.plus(map.of::<T, T>(a), y[j]));
        }
        Block::get(&sums, 0)
    }
}
