//! The search for violated rows, a vector of rows at a time: a quick pass over all, and a closer look at those that it suspects.

use super::layout::{Block, Layout, Place, Rows, WIDTH};
use super::problem::Qp;
use crate::numbers::{Columns, Entries, Group, Real, Size, Vector, rolled};

/// A shorter row is scaled as if it were this long.
#[inline(always)]
pub(super) fn smallest_norm<T: Real>() -> T {
    T::by_precision(1e-30, 1e-250)
}

/// A bit for each row of a group.
#[inline(always)]
fn all<T: Real>() -> u32 {
    (1 << Rows::<T>::WIDTH) - 1
}

/// Whether any row of a group excludes the origin.
#[inline(always)]
fn excludes<T: Real>(lower: Rows<T>, upper: Rows<T>) -> bool {
    Block::zero::<T>().less_bits(lower) != 0 || upper.less_bits(Block::zero::<T>()) != 0
}

/// A bit for each row of a group that holds, with a value so far `below` and `above` its bounds. A NaN does not hold.
#[inline(always)]
fn holding<T: Real>(below: Rows<T>, above: Rows<T>) -> u32 {
    let tiny = Block::splat(T::by_precision(f32::MIN_POSITIVE, f64::MIN_POSITIVE));
    below.less_bits(tiny) & above.less_bits(tiny)
}

/// The place at which a scan measures the rows.
pub(super) struct Probe<D: Size, T: Real> {
    pub y: Vector<D, T>,
    /// A row that excludes the origin is moved until it touches the box |y| ≤ this. For zeros the origin is feasible.
    pub effort: Vector<D, T>,
}

/// A bit for each row that a scan should look at. A word has several blocks, so the last words are spare.
pub(super) type Suspects<L> = Vector<<L as Layout>::Blocks, u32>;

const WORD: usize = u32::BITS as usize;

/// Adds the `rows` that count from `first`.
#[inline(always)]
fn suspect(suspects: &mut impl AsMut<[u32]>, first: usize, rows: u32) {
    if let Some(bits) = suspects.as_mut().get_mut(first / WORD).filter(|_| rows != 0) {
        *bits |= rows << (first % WORD);
    }
}

impl<D: Size, L: Layout, T: Real> Qp<D, L, T> {
    /// Fills the last group with rows that always hold. `false` if more rows were pushed than fit.
    #[inline(never)]
    pub(super) fn pad(&mut self) -> bool {
        let len = self.len;
        while !self.len().is_multiple_of(Rows::<T>::WIDTH) && self.len() < self.capacity() {
            self.push(&[], -T::INFINITY, T::INFINITY);
        }
        self.len = len;
        self.len() <= self.capacity()
    }

    /// Makes suspects of all the rows that do not hold at `y`.
    #[inline(never)]
    pub(super) fn suspect_all(&self, y: &Vector<D, T>, suspects: &mut Suspects<L>) {
        let width = Rows::<T>::WIDTH;
        for first in rolled(self.len().min(self.capacity()).div_ceil(width)).map(|group| group * width) {
            let [lower, value, upper] = self.rows_at(Place(first), y);
            suspect(suspects, first, all::<T>() & !holding::<T>(lower - value, value - upper));
        }
    }

    /// Makes suspects of the rows `hints`, and of the last, which are those of U.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn suspect_few(&self, hints: &Vector<D, T>, suspects: &mut Suspects<L>) {
        for k in rolled(2 * hints.count()) {
            let row = hints.as_ref().get(k).map_or(self.len().wrapping_sub(2 * hints.count() - k), |hint| hint.whole());
            suspect(suspects, row, (row < self.len()).into());
        }
    }

    /// The lower bounds of a group's rows, their values at `y`, and their upper bounds.
    #[inline(always)]
    fn rows_at(&self, place: Place, y: &Vector<D, T>) -> [Rows<T>; 3] {
        [place.of(&self.lower), self.a.sums::<false>(place, |j| y[j]), place.of(&self.upper)]
    }

    /// The index of the suspect that `probe` is farthest outside of, and that distance. Rows that hold stop being
    /// suspects. It ends where its `looks` run out. `None` if a row has a NaN or an infinite coefficient.
    #[inline(never)]
    pub(super) fn scan(&self, probe: &Probe<D, T>, suspects: &mut Suspects<L>, looks: &mut u32) -> Option<(usize, T)> {
        // Each place in a vector keeps its own best, and where that group starts.
        let ([mut farthest, mut at], width) = ([Block::zero::<T>(); 2], Rows::<T>::WIDTH);
        for (word, bits) in suspects.as_mut().iter_mut().enumerate().take(self.len().div_ceil(WORD)) {
            let mut left = core::mem::take(bits);
            while left != 0 && *looks > 0 {
                let first = left.trailing_zeros() as usize % WORD / width * width;
                *looks = looks.saturating_sub(if width == 1 { 1 } else { (left >> first & all::<T>()).count_ones() });
                left &= !(all::<T>() << first);
                let place = Place(word * WORD + first);
                let Some((failing, distance)) = self.distance(place, probe)? else { continue };
                *bits |= failing << first;
                at = farthest.where_less(distance, Group::splat(T::count(place.0)), at);
                farthest = farthest.larger(distance);
            }
        }
        let [farthest, at] = [farthest, at].map(|group| {
            let mut numbers = [T::ZERO; WIDTH];
            Block::set(&mut numbers, 0, group);
            numbers
        });
        let lanes = (0..width).map(|lane| (lane, farthest[lane]));
        let (lane, distance) = lanes.fold((0, T::ZERO), |best, next| if next.1 > best.1 { next } else { best });
        Some((at[lane % WIDTH].whole() + lane, distance))
    }

    /// Unless all the rows of a group hold, a bit for each that does not, and how far `probe` is outside each.
    #[inline(always)]
    fn distance(&self, place: Place, Probe { y, effort }: &Probe<D, T>) -> Option<Option<(u32, Rows<T>)>> {
        let [mut lower, value, mut upper] = self.rows_at(place, y);
        if excludes::<T>(lower, upper) {
            let most = self.a.sums::<true>(place, |j| effort[j]);
            (lower, upper) = (lower.smaller(most), upper.larger(-most));
        }
        let (below, above) = (lower - value, value - upper);
        let held = holding::<T>(below, above);
        if held == all::<T>() {
            return Some(None);
        }
        // |a|₁ turns an excess into a distance.
        let (excess, norms) = (below.larger(above), self.a.sums::<true>(place, |_| T::ONE));
        let are_numbers = (held | Block::zero::<T>().less_bits(excess)) & norms.less_bits(Group::splat(T::INFINITY));
        let distance = excess / (norms + Group::splat(smallest_norm()));
        (are_numbers == all::<T>()).then_some(Some((all::<T>() & !held, distance)))
    }
}
