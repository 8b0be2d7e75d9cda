//! The signed distance to a polygon that need not be convex. A point is inside if a ray from it crosses an odd number of edges.

use crate::numbers::{Interval, Real};

/// The nearest edges that get rows in the QP, so that a corner has one for each of its sides.
pub const EDGES: usize = 3;
/// The distance to a polygon with fewer than three corners. It is finite, so that it can be multiplied by zero.
const FARTHEST: f64 = 1e9;
/// Two edges whose directions to a point have a cosine above this are one, as at the corner that they share.
const SAME_DIRECTION: f64 = 0.9999;
/// A distance rounds by this many ε of the way to the start of its edge.
const ROUNDINGS: f64 = 4.0;

/// It has `count` corners. Those that are not finite are left out.
pub(crate) struct Polygon<'a, T> {
    pub count: usize,
    pub corner: &'a dyn Fn(usize) -> [T; 2],
}

/// One edge, as a point sees it.
#[derive(Clone, Copy)]
struct Edge<T> {
    /// A unit vector along it.
    tangent: [T; 2],
    /// How far the point lies to the left of its line, and how far beyond its nearer end along that line.
    across: T,
    beyond: T,
    /// The distance, and its gradient.
    distance: T,
    away: [T; 2],
    rounding: T,
    /// Whether it crosses the ray from the point along +x.
    is_crossed: bool,
    /// Twice the signed area of its triangle with the point.
    area: T,
}

impl<T: Real> Edge<T> {
    #[inline(always)]
    fn new([a, b]: [[T; 2]; 2], [x, y]: [T; 2]) -> Self {
        let ([dx, dy], [ox, oy]) = ([b[0] - a[0], b[1] - a[1]], [x - a[0], y - a[1]]);
        let length = (dx * dx + dy * dy).sqrt();
        let tangent @ [tx, ty] = if length > T::ZERO { [dx / length, dy / length] } else { [T::ONE, T::ZERO] };
        let (along, across) = (tx * ox + ty * oy, tx * oy - ty * ox);
        let past = along - along.at_least(T::ZERO).at_most(length);
        let distance = (across * across + past * past).sqrt();
        let away = match distance > T::ZERO {
            true => [(past * tx - across * ty) / distance, (past * ty + across * tx) / distance],
            false => [-ty, tx],
        };
        Self {
            tangent,
            across,
            beyond: (-along).at_least(along - length),
            distance,
            away,
            rounding: T::of(ROUNDINGS) * T::EPSILON * (ox.abs() + oy.abs()),
            is_crossed: (a[1] > y) != (b[1] > y) && (across > T::ZERO) == (dy > T::ZERO),
            area: across * length,
        }
    }

    /// The least distance from a box with these `half` widths round the point. A distance is convex, so it lies above its tangent.
    #[inline(always)]
    fn least(&self, half: [T; 2]) -> T {
        self.distance - reach(self.away, half) - self.rounding
    }

    /// The greatest, from that part of the box which lies on the point's side of the line (`side` = 1) or on the other (−1).
    #[inline(always)]
    fn most(&self, half: [T; 2], side: T) -> T {
        let across = (reach([self.tangent[1], self.tangent[0]], half) + side * self.across.abs()).at_least(T::ZERO);
        let past = (self.beyond + reach(self.tangent, half)).at_least(T::ZERO);
        (across * across + past * past).sqrt() + self.rounding
    }
}

/// How far a box with these `half` widths reaches in a `direction`.
#[inline(always)]
fn reach<T: Real>(direction: [T; 2], half: [T; 2]) -> T {
    direction[0].abs() * half[0] + direction[1].abs() * half[1]
}

impl<T: Real> Polygon<'_, T> {
    /// Shows `visit` each edge as `point` sees it. Returns 1 inside and −1 outside, or nothing if there is no polygon.
    #[inline(always)]
    fn each_edge(&self, point: [T; 2], mut visit: impl FnMut(&Edge<T>)) -> Option<T> {
        let corners = (0..self.count).map(self.corner).filter(|[x, y]| x.is_finite() && y.is_finite());
        let (mut before, mut edges, mut sign) = (corners.clone().next_back()?, 0, -T::ONE);
        for corner in corners {
            let edge = Edge::new([before, corner], point);
            visit(&edge);
            (before, edges, sign) = (corner, edges + 1, if edge.is_crossed { -sign } else { sign });
        }
        (edges >= 3).then_some(sign)
    }

    /// The range of the signed distance over a box.
    #[inline(never)]
    pub fn enclose(&self, ranges: [Interval<T>; 2]) -> Interval<T> {
        let half = ranges.map(|range| T::of(0.5) * (range.high - range.low));
        let centre = [ranges[0].low + half[0], ranges[1].low + half[1]];
        let (mut nearest, mut least, mut most, mut past) = (T::INFINITY, T::INFINITY, T::INFINITY, T::ZERO);
        let (mut rounding, mut poison) = (T::ZERO, T::ZERO);
        let sign = self.each_edge(centre, |edge| {
            let own = edge.least(half);
            (least, poison) = (least.at_most(own), poison + own * T::ZERO);
            if edge.distance < nearest {
                (nearest, most, rounding) = (edge.distance, edge.most(half, T::ONE), edge.rounding);
            }
            // To reach the other side, a point of the box has crossed some edge, and is no farther from the polygon than from that.
            if own <= T::ZERO {
                past = past.at_least(edge.most(half, -T::ONE));
            }
        });
        let Some(sign) = sign else { return Interval::of(T::of(-FARTHEST)) };
        // No distance changes faster than its point moves.
        let radius = (half[0] * half[0] + half[1] * half[1]).sqrt() + rounding;
        let low = if least > T::ZERO { least } else { (-past).at_least(nearest - radius) };
        Interval { low: low + poison, high: most.at_most(nearest + radius) }.times(sign)
    }

    /// The signed distance of `point` from the nearest edge after so many others, and its gradient.
    #[inline(never)]
    pub fn nearest(&self, point: [T; 2], rank: usize) -> Option<(T, [T; 2])> {
        let (mut passed, mut found) = ([[T::ZERO; 2]; EDGES], None);
        for round in 0..EDGES.min(rank + 1) {
            let (mut best, mut area): (Option<Edge<T>>, T) = (None, T::ZERO);
            let sign = self.each_edge(point, |edge| {
                let is_new = |own: &[T; 2]| own[0] * edge.away[0] + own[1] * edge.away[1] < T::of(SAME_DIRECTION);
                area += edge.area;
                if best.is_none_or(|best| edge.distance < best.distance) && passed.iter().all(is_new) {
                    best = Some(*edge);
                }
            });
            let Some(sign) = sign else { return (rank == 0).then_some((T::of(-FARTHEST), [T::ZERO; 2])) };
            let Edge { distance, away, .. } = best?;
            // On an edge, only the way round that the corners run tells where the inside is.
            let sign = if distance > T::ZERO { sign } else { T::ONE.copysign(area) };
            (*passed.get_mut(round)?, found) = (away, Some((sign * distance, away.map(|entry| sign * entry))));
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An L, with a notch that leans, a repeated corner and one that is no number.
    const CORNERS: [[f64; 2]; 9] =
        [[0., 0.], [4., 0.], [4., 2.], [4., 2.], [2., 2.], [f64::NAN, 1.], [2.5, 4.], [0., 4.], [1., 1.5]];

    fn both_ways(test: impl Fn(&Polygon<'_, f64>)) {
        test(&Polygon { count: 9, corner: &|k| CORNERS[k] });
        test(&Polygon { count: 9, corner: &|k| CORNERS[8 - k] });
    }

    #[test]
    fn the_distance_is_positive_inside_either_way_round() {
        both_ways(|polygon| {
            let at = |point| polygon.nearest(point, 0).unwrap();
            assert_eq!(at([3.0, 0.25]), (0.25, [0.0, 1.0]));
            assert_eq!(at([3.5, 2.5]), (-0.5, [0.0, -1.0]));
            assert_eq!(at([3.0, 0.0]).1, [0.0, 1.0]);
            assert_eq!(at([7.0, -4.0]), (-5.0, [-0.6, 0.8]));
            // The ray from here passes through three corners.
            assert!(at([1.5, 2.0]).0 > 0.0 && at([-1.0, 2.0]).0 < 0.0);
            assert_eq!(polygon.nearest([3.5, 0.25], 1), Some((0.5, [-1.0, 0.0])));
        });
    }

    #[test]
    fn a_range_holds_every_distance_and_is_exact_beside_an_edge() {
        both_ways(|polygon| {
            let steps = |count: u8, from: f64, to: f64| {
                (0..=count).map(move |k| from + (to - from) * f64::from(k) / f64::from(count))
            };
            for (x, y) in steps(24, -1.0, 5.0).flat_map(|x| steps(24, -1.0, 5.0).map(move |y| (x, y))) {
                for [wide, high] in [[0.0, 0.0], [0.1, 0.3], [0.7, 0.05], [2.0, 1.5]] {
                    let range = polygon.enclose([Interval::around(x, wide), Interval::around(y, high)]);
                    for point in
                        steps(6, x - wide, x + wide).flat_map(|x| steps(6, y - high, y + high).map(move |y| [x, y]))
                    {
                        let distance = polygon.nearest(point, 0).unwrap().0;
                        assert!(
                            range.low - 1e-12 <= distance && distance <= range.high + 1e-12,
                            "{point:?} in {range:?}"
                        );
                    }
                }
            }
            for (y, low) in [(0.4, 0.1), (0.1, -0.2)] {
                let range = polygon.enclose([Interval::around(2.5, 0.5), Interval::around(y, 0.3)]);
                assert!((range.low - low).abs() < 1e-12 && (range.high - y - 0.3).abs() < 1e-12, "{range:?}");
            }
        });
    }

    #[test]
    fn nothing_is_inside_two_corners_and_nothing_is_known_of_no_point() {
        let anywhere = [Interval::around(0.0, 1.0); 2];
        assert!(Polygon { count: 2, corner: &|k| CORNERS[k] }.enclose(anywhere).high < -1e6);
        both_ways(|polygon| assert!(!polygon.enclose([anywhere[0], Interval::UNKNOWN]).is_known()));
    }
}
