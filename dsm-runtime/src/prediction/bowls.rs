//! Bounds the curved outputs between two nodes where each is convex and has only an upper limit, such as a round one
//! on a current. The state's cubic stays inside the hull of its Bézier points, so such an output is greatest at one of them.

use super::envelope::Envelope;
use super::field::outputs_at;
use super::node::Ranges;
use super::refine::{Arc, WHOLE};
use crate::limits::is_curved;
use crate::model::State;
use crate::{Array, Columns, Dim, Interval, Model, Real};

impl<M: Model, W: Columns, T: Real> Arc<'_, M, W, T> {
    /// Bounds the `wanted` ones in `envelope`, and returns their ranges, which are open below.
    #[inline(always)]
    pub fn bound_bowls(&self, wanted: impl Fn(usize) -> bool, envelope: &mut Envelope<M, T>) -> Ranges<M, T> {
        let outputs = || (0..M::Outputs::LEN).filter(|&i| is_curved::<M>(i) && wanted(i));
        let at = |x: &State<M, T>| outputs_at(self.setup, x, &self.flow.v.value);
        let mut ranges: Ranges<M, T> = Array::from_fn(|_| Interval::of(-T::INFINITY));
        let (mut left, mut done, mut width) = (self.span.before.y.value, 0, WHOLE);
        // Each turn spends a split or moves on.
        while done < WHOLE {
            let [from, to] =
                [done, done + width].map(|place| T::count(place as usize) * T::count(WHOLE as usize).recip());
            let third = (to - from) * T::of(1.0 / 3.0);
            let right = if done + width == WHOLE { self.span.now.y.value } else { at(&self.ahead(to, T::ZERO)) };
            let (first, second) = (at(&self.ahead(from, third)), at(&self.ahead(to, -third)));
            let ends = |i: usize| left[i].at_least(right[i]);
            let top = |i: usize| {
                // With a NaN, nothing is known.
                let top = if (first[i] + second[i]).is_nan() { T::INFINITY } else { first[i].at_least(second[i]) };
                if top > ends(i) + self.noise(i) { top } else { ends(i) }
            };
            let room = |i: usize, value: T| self.setup.bounds.upper[i] - value;
            let is_settled = |i: usize| top(i) == ends(i) || self.is_clear_by(i, room(i, top(i)), room(i, ends(i)));
            if width > 1 && envelope.splits > 0 && !outputs().all(is_settled) {
                (width, envelope.splits) = (width / 2, envelope.splits - 1);
                continue;
            }
            for i in outputs() {
                envelope.include(i, self.tau(to), right[i]);
                if top(i) > ends(i) {
                    envelope.bound(i, top(i));
                }
                ranges[i].high = ranges[i].high.at_least(top(i));
            }
            done += width;
            (left, width) = (right, done & done.wrapping_neg());
        }
        ranges
    }

    /// The point that lies a share `by` of the span along the tangent at the share `t`.
    #[cfg_attr(target_os = "none", inline(never))]
    fn ahead(&self, t: T, by: T) -> State<M, T> {
        Array::from_fn(|k| self.state(k).at(t).plus(self.state(k).slope_at(t), by))
    }
}
