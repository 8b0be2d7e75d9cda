//! The cubic through two nodes with given slopes: where a margin dips between them.

use crate::lanes::Group;
use crate::{Interval, Real};

/// For a group of cubics over a step `h`, each end given by its value and slope: a bit for each that
/// might fall below both ends by more than its slack, and likewise for a rise. A cubic stays inside
/// the hull of its Bézier points, so a clear bit is certain.
#[inline(always)]
pub(crate) fn may_turn<T: Real, G: Group<T>>(
    [start, start_slope]: [G; 2],
    [end, end_slope]: [G; 2],
    h: T,
    [dip_slack, peak_slack]: [G; 2],
) -> [u32; 2] {
    let third = h * T::of(1.0 / 3.0);
    // One number at a time, a shorter test settles most: both inner points lie between the ends.
    if G::WIDTH == 1 {
        let half = (end - start) * T::of(0.5);
        let is_outside = |slope: G| half.magnitude().less_bits(half.minus(slope, third).magnitude()) != 0;
        if !(is_outside(start_slope) || is_outside(end_slope)) {
            return [0; 2];
        }
    }
    let (first, second) = (start.plus(start_slope, third), end.minus(end_slope, third));
    [
        (first.fast_min(second) + dip_slack).less_bits(start.fast_min(end)),
        (start.fast_max(end) + peak_slack).less_bits(first.fast_max(second)),
    ]
}

/// At the share `t` of a step `h`, a cubic is its start plus these multiples of its rise and of its two slopes.
#[inline(always)]
pub(crate) fn weights<T: Real>(t: T, h: T) -> [T; 3] {
    let rest = T::ONE - t;
    let bulge = h * t * rest;
    [t * t * (T::ONE + rest + rest), bulge * rest, -bulge * t]
}

/// A cubic on t ∈ [0, 1], by its end values and end slopes.
#[derive(Clone, Copy)]
pub(crate) struct Cubic<T> {
    pub start: T,
    pub start_slope: T,
    pub end: T,
    pub end_slope: T,
}

impl<T: Real> Cubic<T> {
    #[inline(always)]
    pub fn negated(self) -> Self {
        Self { start: -self.start, start_slope: -self.start_slope, end: -self.end, end_slope: -self.end_slope }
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

    /// The coefficients of t² and t³.
    #[inline(always)]
    fn curvature(self) -> (T, T) {
        let rise = self.end - self.start;
        let cubic = self.start_slope + self.end_slope - (rise + rise);
        (rise - self.start_slope - cubic, cubic)
    }

    #[inline(always)]
    pub fn at(self, t: T) -> T {
        let (square, cubic) = self.curvature();
        self.start + t * (self.start_slope + t * (square + t * cubic))
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_least_value_of_any_cubic() {
        let values = [-3.0, -1.0, -0.1, 0.0, 0.4, 1.0, 5.0];
        for end in values {
            for start_slope in values {
                for end_slope in values {
                    let cubic = Cubic { start: 0.0, start_slope, end, end_slope };
                    let dense = (0..=2000).map(|k| cubic.at(f64::from(k) / 2000.0)).fold(f64::MAX, f64::min);
                    let [dips, _] = may_turn([0.0, start_slope], [end, end_slope], 1.0, [0.0; 2]);
                    assert_eq!(dips, may_turn([0.0, -start_slope], [-end, -end_slope], 1.0, [0.0; 2])[1]);
                    let dip = cubic.minimum().filter(|_| dips == 1);
                    let found = dip.map_or(f64::MAX, |t| cubic.at(t)).min(end).min(0.0);
                    assert!((found - dense).abs() < 1e-5, "{end} {start_slope} {end_slope}");
                }
            }
        }
    }
}
