//! A vector with directional derivatives: (Φ, S), or any function of it.

use super::group::Group;
use super::lanes::Columns;
use super::real::Real;
use super::size::{Entries, Len, Lengths, Matrix, Size, Vector, element, tabulate, zeros};
use super::vector::all_finite;

/// No derivatives: values alone.
pub type Plain = Len<0>;

/// `D` values, and their derivatives in `W` directions.
///
/// A model's functions map jets to jets. With n + l directions they are the full Φ/Sx/Sv system,
/// with m + l the filter's reduced one, and with none the plain model.
#[repr(C)]
#[cfg_attr(target_feature = "avx", repr(align(64)))]
#[cfg_attr(all(target_feature = "sse2", not(target_feature = "avx")), repr(align(16)))]
pub struct Jet<D: Size, W: Columns, T: Real> {
    /// `d[i][j]` is the derivative of `value[i]` in direction `j`.
    pub d: Matrix<D, W, T>,
    /// The values.
    pub value: Vector<D, T>,
}

impl<D: Size, W: Columns, T: Real> Clone for Jet<D, W, T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        Self { d: self.d.clone(), value: self.value.clone() }
    }

    #[inline(always)]
    fn clone_from(&mut self, source: &Self) {
        self.d.clone_from(&source.d);
        self.value.clone_from(&source.value);
    }
}

element!([D: Size, W: Columns, T: Real] Jet<D, W, T> { d, value });

/// `base` + `h`·`rate`. The design runs on dimensions that are not constants, and must give the same bits on every
/// processor, so only generated code fuses the two operations.
#[inline(always)]
fn sum<D: Size, T, G: Group<T>>(base: G, rate: G, h: T) -> G {
    if D::IS_CONSTANT { base.plus(rate, h) } else { base + rate * h }
}

impl<D: Size, W: Columns, T: Real> Jet<D, W, T> {
    /// Values that no direction moves.
    #[inline(always)]
    pub fn constant(lengths: &impl Lengths, value: &Vector<D, T>) -> Self {
        Self { d: zeros(lengths), value: value.clone() }
    }

    /// Values of which entry `i` moves at `rate` in direction `first + i`.
    #[inline(always)]
    pub fn seeded(lengths: &impl Lengths, value: &Vector<D, T>, first: usize, rate: T) -> Self {
        let row = |i| tabulate(lengths, |j| if j == first + i { rate } else { T::ZERO });
        Self { d: tabulate(lengths, row), value: value.clone() }
    }

    /// The derivatives of entry `i` in the group of directions that starts at `j`.
    #[inline(always)]
    pub fn column(&self, i: usize, j: usize) -> W::Group<T> {
        self.d.at(i).map_or(W::zero::<T>(), |row| W::get(row, j))
    }

    /// Sets them.
    #[inline(always)]
    pub fn set_column(&mut self, i: usize, j: usize, group: W::Group<T>) {
        if let Some(row) = self.d.at_mut(i) {
            W::set(row, j, group);
        }
    }

    /// `C` directions, from `first` on.
    pub fn columns<C: Size>(&self, lengths: &impl Lengths, first: usize) -> Matrix<D, C, T> {
        tabulate(lengths, |i| tabulate(lengths, |j| self.d[i].at(first + j).copied().unwrap_or(T::NAN)))
    }

    /// Those that have columns. Unoptimised code would otherwise walk through empty ones.
    #[inline(always)]
    fn rows(&self) -> usize {
        if const { size_of::<Vector<W, T>>() == 0 } { 0 } else { self.d.count() }
    }

    /// Becomes `base` + `h`·`rate`.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    pub(crate) fn set_sum(&mut self, base: &Self, h: T, rate: &Self) {
        self.set_value_sum(base, h, rate);
        for i in 0..self.rows() {
            for j in W::groups_of::<T>(&base.d[i]) {
                W::set(&mut self.d[i], j, sum::<D, T, _>(W::get::<T>(&base.d[i], j), W::get::<T>(&rate.d[i], j), h));
            }
        }
    }

    /// The same for the values alone.
    #[inline(always)]
    pub(crate) fn set_value_sum(&mut self, base: &Self, h: T, rate: &Self) {
        for i in 0..self.value.count() {
            self.value[i] = sum::<D, T, T>(base.value[i], rate.value[i], h);
        }
    }

    /// Becomes `base` + `h`·(k₁ + 2k₂ + 2k₃ + k₄)/6.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    pub(crate) fn set_stages(&mut self, base: &Self, h: T, k: [&Self; 4]) {
        let (third, sixth, sum) = (h * T::of(1.0 / 3.0), h * T::of(1.0 / 6.0), sum::<D, T, T>);
        for i in 0..self.value.count() {
            // The last stage comes last, since the next step waits for it.
            let early = sum(sum(base.value[i], k[0].value[i], sixth), k[1].value[i] + k[2].value[i], third);
            self.value[i] = sum(early, k[3].value[i], sixth);
        }
        let sum = self::sum::<D, T, W::Group<T>>;
        for i in 0..self.rows() {
            for j in W::groups_of::<T>(&base.d[i]) {
                let k = |stage: usize| W::get::<T>(&k[stage].d[i], j);
                let all = sum(sum(W::get::<T>(&base.d[i], j), k(1) + k(2), third), k(0) + k(3), sixth);
                W::set(&mut self.d[i], j, all);
            }
        }
    }

    pub(crate) fn is_finite(&self) -> bool {
        all_finite(&self.value) && self.d.as_ref().iter().all(all_finite)
    }
}
