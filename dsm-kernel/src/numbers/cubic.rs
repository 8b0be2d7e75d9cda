//! The cubic through two nodes with given slopes.

use super::interval::Interval;
use super::real::Real;

/// A cubic on t ∈ [0, 1], by its end values and end slopes.
#[derive(Clone, Copy)]
pub struct Cubic<T> {
    /// Its value at 0.
    pub start: T,
    /// Its slope there.
    pub start_slope: T,
    /// Its value at 1.
    pub end: T,
    /// Its slope there.
    pub end_slope: T,
}

impl<T: Real> Cubic<T> {
    /// The same, less `offset` and then times `factor`.
    #[inline(always)]
    pub fn scaled(self, offset: T, factor: T) -> Self {
        let [start, start_slope, end, end_slope] =
            [self.start - offset, self.start_slope, self.end - offset, self.end_slope].map(|each| factor * each);
        Self { start, start_slope, end, end_slope }
    }

    /// The same, plus the line from `start` to `end`.
    #[inline(always)]
    pub fn plus_line(self, start: T, end: T) -> Self {
        let (start_slope, end_slope) = (self.start_slope + (end - start), self.end_slope + (end - start));
        Self { start: self.start + start, start_slope, end: self.end + end, end_slope }
    }

    /// That of its Bézier points, which holds it.
    #[inline(always)]
    pub fn hull(self) -> Interval<T> {
        let (first, second) =
            (self.start.plus(self.start_slope, T::of(1.0 / 3.0)), self.end.minus(self.end_slope, T::of(1.0 / 3.0)));
        let [a, b] = [(self.start, first), (self.end, second)].map(|(a, b)| (a.at_most(b), a.at_least(b)));
        Interval { low: a.0.at_most(b.0), high: a.1.at_least(b.1) }
    }

    /// Whether both inner Bézier points lie between its ends, so that it does too.
    #[inline(always)]
    pub fn stays_between_its_ends(self) -> bool {
        let half = (self.end - self.start) * T::of(0.5);
        let is_inside = |slope: T| half.minus(slope, T::of(1.0 / 3.0)).abs() <= half.abs();
        is_inside(self.start_slope) && is_inside(self.end_slope)
    }

    /// The coefficients of t² and t³.
    #[inline(always)]
    fn curvature(self) -> (T, T) {
        let rise = self.end - self.start;
        let cubic = self.start_slope + self.end_slope - (rise + rise);
        (rise - self.start_slope - cubic, cubic)
    }

    /// Its value at `t`.
    #[inline(always)]
    pub fn at(self, t: T) -> T {
        let (square, cubic) = self.curvature();
        self.start + t * (self.start_slope + t * (square + t * cubic))
    }

    /// Its slope at `t`.
    #[inline(always)]
    pub fn slope_at(self, t: T) -> T {
        let (square, cubic) = self.curvature();
        self.start_slope + t * (square + square + t * T::of(3.0) * cubic)
    }

    /// The t of a local minimum strictly inside the interval.
    #[inline(always)]
    pub fn minimum(self) -> Option<T> {
        let (square, cubic) = self.curvature();
        // In any units, the squares below must neither overflow nor vanish.
        let unit = (square.abs() + cubic.abs()).recip();
        let (slope, square, cubic) = (self.start_slope * unit, square * unit, T::of(3.0) * cubic * unit);
        let root = (square * square - cubic * slope).sqrt();
        // Of the two forms of this root, take the one that does not cancel.
        let t = if square > T::ZERO { -slope / (square + root) } else { (root - square) / cubic };
        (t > T::ZERO && t < T::ONE).then_some(t)
    }
}
