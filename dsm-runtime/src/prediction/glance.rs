//! A first look at the curved outputs between two nodes: one bound on their values, with no slopes and no halving.
//! It settles most spans, since most are far from a limit or short.

use super::envelope::Envelope;
use super::node::{Ranges, Sink};
use super::refine::{Arc, Part};
use crate::limits::{is_curved, output_sides};
use crate::model::Sides;
use crate::tuning::BOUND_SLACK;
use crate::{Array, Columns, Dim, Interval, Model, Real, Zeroed};

impl<M: Model, W: Columns, T: Real> Arc<'_, M, W, T> {
    /// Bounds the `wanted` curved outputs in `envelope`. Returns the range of each whose extremes are still to be
    /// reported. The others have none.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    pub fn bound(
        &self,
        wanted: impl Fn(usize) -> bool + Copy,
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<M, W, T>,
    ) -> Ranges<M, T> {
        if M::HAS_ONLY_BOWLS {
            return self.bound_bowls(wanted, envelope);
        }
        let is_own = |i: usize| is_curved::<M>(i) && wanted(i);
        let (mut ranges, mut in_doubt) = (Ranges::<M, T>::ZERO, M::Members::LEN > 0);
        let glances = M::Tubed::LEN == 0 && self.span.is_rough && self.flow.held().is_none();
        let glances = glances && (0..M::Outputs::LEN).any(is_own);
        if glances {
            let x = Array::from_fn(|k| self.state(k).hull());
            M::enclose_values(&self.flow.fixed, self.flow.p, &self.flow.seated, &x, &self.flow.v.value, &mut ranges);
            in_doubt = in_doubt && !self.bound_crowds(&x, true, envelope);
        }
        let mut open = [false; 2];
        for i in (0..M::Outputs::LEN).filter(|&i| is_curved::<M>(i)) {
            if glances && wanted(i) && self.is_clear(i, ranges[i]) {
                [ranges[i].low, ranges[i].high].into_iter().for_each(|end| envelope.bound(i, end));
            } else {
                ranges[i] = Interval::UNKNOWN;
                open[usize::from(Part::Law.has::<M>(i))] |= wanted(i);
            }
        }
        if open != [false; 2] || in_doubt {
            self.refine(|i| wanted(i) && ranges[i].low.is_nan(), (open, in_doubt), envelope, sink);
        }
        ranges
    }

    /// Whether what output `i` is `sure` to keep is ample, or nearly as much as it keeps at the `ends`.
    #[inline(always)]
    pub fn is_clear_by(&self, i: usize, sure: T, ends: T) -> bool {
        let guard = self.setup.guard[i];
        let distance = if ends < T::ZERO { guard - ends } else { T::ZERO.at_least(ends - guard) };
        sure > ends - T::of(BOUND_SLACK) * distance || self.is_ample(i, sure)
    }

    /// The same on each side, for a `range` over the whole span. A NaN is not clear.
    #[inline(always)]
    fn is_clear(&self, i: usize, range: Interval<T>) -> bool {
        let (Sides { lower, upper }, bounds) = (output_sides::<M>(i), &self.setup.bounds);
        let (start, end) = (self.span.before.y.value[i], self.span.now.y.value[i]);
        let (low, high) = (bounds.lower[i], bounds.upper[i]);
        range.low <= range.high
            && (lower.is_none() || self.is_clear_by(i, range.low - low, start.at_most(end) - low))
            && (upper.is_none() || self.is_clear_by(i, high - range.high, high - start.at_least(end)))
    }
}
