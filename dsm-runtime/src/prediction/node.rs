//! What a prediction sees of the outputs: at one node, and at their extremes between two.

use super::envelope::Envelope;
use super::field::ClosedLoop;
use super::hermite::{Cubic, weights};
use super::ode::Rk4;
use super::tube::{IfTubed, Strays, Tube, stray};
use crate::limits::{PerOutput, Setup, is_curved, output_sides, widened};
use crate::model::{Bounds, Sides};
use crate::numbers::rolled;
use crate::tuning::{DISTANT, TUBE_AIM};
use crate::{Accumulate, Array, Columns, Dim, Interval, Jet, Matrix, Model, Real, Vector, Zeroed};

/// One output at one τ.
pub(crate) struct Sample<'a, W: Columns, T: Real> {
    pub output: usize,
    pub tau: T,
    pub value: T,
    pub slope: T,
    pub row: &'a Vector<W, T>,
}

/// Receives what a rollout sees.
pub(crate) trait Sink<M: Model, W: Columns, T: Real> {
    /// Whether curved outputs are bounded between nodes, and not just interpolated, and the tube counts.
    fn refines(&self) -> bool;
    /// One output.
    fn take(&mut self, sample: Sample<'_, W, T>);
    /// One that the held input sets directly, so that an action may spend all its margin at once.
    fn take_direct(&mut self, sample: Sample<'_, W, T>);
    /// One with a side that the plant rests on, at the end of a held period.
    fn take_resting(&mut self, sample: Sample<'_, W, T>);
    /// One output at an extreme between two nodes.
    fn take_extreme(&mut self, sample: Sample<'_, W, T>);
    /// Every output, at node `k` of the grid.
    fn take_node(&mut self, k: usize, course: &Course<M, T>, rows: &Matrix<M::Outputs, W, T>);
}

/// A sink for a prediction that no action can change.
pub(crate) struct Blind;

impl<M: Model, W: Columns, T: Real> Sink<M, W, T> for Blind {
    fn refines(&self) -> bool {
        true
    }
    fn take(&mut self, _: Sample<'_, W, T>) {}
    fn take_direct(&mut self, _: Sample<'_, W, T>) {}
    fn take_resting(&mut self, _: Sample<'_, W, T>) {}
    fn take_extreme(&mut self, _: Sample<'_, W, T>) {}
    fn take_node(&mut self, _: usize, _: &Course<M, T>, _: &Matrix<M::Outputs, W, T>) {}
}

/// The outputs at one τ, and their slopes.
#[derive(Clone, Copy)]
pub(crate) struct Node<M: Model, W: Columns, T: Real> {
    pub y: Jet<M::Outputs, W, T>,
    pub slope: Jet<M::Outputs, W, T>,
    pub tube: IfTubed<M, Tube<M, T>>,
    pub strays: IfTubed<M, Strays<M, T>>,
}

impl<M: Model, W: Columns, T: Real> Node<M, W, T> {
    pub const ZERO: Self = Self { y: Jet::ZERO, slope: Jet::ZERO, tube: Zeroed::ZERO, strays: Zeroed::ZERO };

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    pub fn set(&mut self, flow: &ClosedLoop<'_, M, W, T>, at: &Rk4<M::States, W, T>) {
        match flow.held() {
            Some(u) => {
                M::held_outputs(flow.p, &flow.seated, &at.point, &at.rate, u, flow.v, &mut self.y, &mut self.slope)
            }
            None => {
                M::outputs(&flow.fixed, flow.p, &flow.seated, &at.point, &at.rate, flow.v, &mut self.y, &mut self.slope)
            }
        }
    }

    /// Puts the tube of the table's `row` round it.
    #[inline(always)]
    pub fn widen(&mut self, row: usize, flow: &ClosedLoop<'_, M, W, T>, at: &Rk4<M::States, W, T>) {
        self.tube = Array::from_fn(|_| Tube::new(row, &self.y, &at.point));
        self.settle(flow, at);
    }

    /// Finds how far each output strays in the tube that it has.
    #[inline(always)]
    pub fn settle(&mut self, flow: &ClosedLoop<'_, M, W, T>, at: &Rk4<M::States, W, T>) {
        let point = || Array::from_fn(|k| Interval::of(at.point.value[k]));
        self.strays = Array::from_fn(|only| self.tube[only].strays(flow, &point()));
    }

    #[inline(always)]
    pub fn stray(&self, output: usize) -> Option<Interval<T>> {
        stray::<M, T>(&self.strays, output)
    }

    #[inline(always)]
    pub fn course(&self) -> Course<M, T> {
        Course { value: widened::<M, T>(&self.y.value), slope: widened::<M, T>(&self.slope.value), strays: self.strays }
    }

    /// Where a row takes `output` to be: at the edge of its tube that is nearer to a bound.
    #[inline(always)]
    pub fn aimed(&self, output: usize, bounds: &Bounds<M::Outputs, T>) -> T {
        let value = self.y.value[output];
        self.stray(output).map_or(value, |stray| {
            let Interval { low, high } = Interval::of(value) + stray.times(T::of(1.0 + TUBE_AIM));
            if low - bounds.lower[output] < bounds.upper[output] - high { low } else { high }
        })
    }

    #[inline(always)]
    pub fn sample(&self, output: usize, tau: T) -> Sample<'_, W, T> {
        Sample { output, tau, value: self.y.value[output], slope: self.slope.value[output], row: &self.y.d[output] }
    }
}

/// The values of a [`Node`] in whole vectors. As a local they stay in registers, where reading a
/// vector back from numbers that were just stored one by one would stall.
#[derive(Clone, Copy)]
pub(crate) struct Course<M: Model, T: Real> {
    pub value: PerOutput<M, T>,
    pub slope: PerOutput<M, T>,
    pub strays: IfTubed<M, Strays<M, T>>,
}

impl<M: Model, T: Real> Course<M, T> {
    /// The values and the slopes of the group of outputs that starts at `j`.
    #[inline(always)]
    pub fn group(&self, j: usize) -> [<M::OutputLanes as Columns>::Group<T>; 2] {
        [M::OutputLanes::get(&self.value, j), M::OutputLanes::get(&self.slope, j)]
    }
}

/// A range for each output.
pub(super) type Ranges<M, T> = Vector<<M as Model>::Outputs, Interval<T>>;

/// The stretch between two nodes.
pub(crate) struct Span<'a, M: Model, W: Columns, T: Real> {
    pub before: &'a Node<M, W, T>,
    pub now: &'a Node<M, W, T>,
    pub h: T,
    pub end_tau: T,
    /// Whether the margins need only serve a step, so that one which is ample or far below zero may be rough.
    pub is_rough: bool,
    /// Where curved outputs are bounded and not just interpolated, what holds each. One with no range has been reported.
    pub ranges: Option<&'a Ranges<M, T>>,
}

impl<M: Model, W: Columns, T: Real> Span<'_, M, W, T> {
    #[inline(always)]
    fn curve(&self, output: usize) -> Cubic<T> {
        Cubic {
            start: self.before.y.value[output],
            start_slope: self.h * self.before.slope.value[output],
            end: self.now.y.value[output],
            end_slope: self.h * self.now.slope.value[output],
        }
    }

    /// Bit b of `dips` and `peaks` stands for output `first` + b.
    #[inline(never)]
    pub fn report_extremes(
        &self,
        first: usize,
        [dips, peaks]: [u32; 2],
        setup: &Setup<M, T>,
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<M, W, T>,
    ) {
        let mut left = dips | peaks;
        while left != 0 {
            let bit = left.trailing_zeros();
            left &= left - 1;
            let turns = [dips >> bit & 1 == 1, peaks >> bit & 1 == 1];
            self.report_extreme(first + bit as usize, turns, setup, envelope, sink);
        }
    }

    /// The same for output `i` of a model with a tube, whose edges may turn where the prediction does not.
    #[inline(always)]
    pub fn report_edges(
        &self,
        i: usize,
        setup: &Setup<M, T>,
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<M, W, T>,
    ) {
        let Sides { lower, upper } = output_sides::<M>(i);
        self.report_extremes(i, [lower.is_some().into(), upper.is_some().into()], setup, envelope, sink);
    }

    /// Includes the output's inner minimum and maximum, and reports the one nearer to its bound.
    #[inline(always)]
    fn report_extreme(
        &self,
        i: usize,
        [dips, peaks]: [bool; 2],
        setup: &Setup<M, T>,
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<M, W, T>,
    ) {
        if i >= M::Outputs::LEN {
            return;
        }
        let (bounds, far) = (&setup.bounds, T::of(DISTANT) * setup.scale[i]);
        // A wild motion turns in every other span, and fails the check as it is.
        if self.is_rough && envelope.leaves(i, Interval { low: bounds.lower[i] - far, high: bounds.upper[i] + far }) {
            return;
        }
        let range = if is_curved::<M>(i) { self.ranges.map(|ranges| ranges[i]) } else { None };
        if range.is_some_and(|range| range.low.is_nan()) {
            return;
        }
        // Beside a steep feature the cubic overshoots.
        let within = |value: T| range.map_or(value, |range| value.at_least(range.low).at_most(range.high));
        let curve = self.curve(i);
        // A turn that sets no margin and is far from both limits needs no row, and a rough bound will do.
        let hull = curve.hull();
        if M::Tubed::LEN == 0
            && sink.refines()
            && envelope.holds(i, hull)
            && bounds.lower[i] + far < hull.low
            && hull.high + far < bounds.upper[i]
        {
            return [hull.low, hull.high].into_iter().for_each(|end| envelope.bound(i, end));
        }
        let mut nearest: Option<(T, T, T, T)> = None;
        for (wanted, is_dip) in rolled(2).map(|side| if side == 0 { (dips, true) } else { (peaks, false) }) {
            // The edge of the tube is a cubic too.
            let edge = |node: &Node<M, W, T>| node.stray(i).map(|stray| if is_dip { stray.low } else { stray.high });
            let line = edge(self.before).zip(edge(self.now));
            let curve = line.map_or(curve, |(start, end)| curve.plus_line(start, end));
            let signed = if is_dip { curve } else { curve.negated() };
            let Some(t) = wanted.then(|| signed.minimum()).flatten() else { continue };
            let (tau, value) = (self.end_tau - (T::ONE - t) * self.h, within(curve.at(t)));
            envelope.include(i, tau, value);
            envelope.bound(i, value);
            let value = line.map_or(value, |(start, end)| value + T::of(TUBE_AIM) * (start + t * (end - start)));
            let margin = (value - bounds.lower[i]).at_most(bounds.upper[i] - value);
            if nearest.is_none_or(|(least, ..)| margin < least) {
                nearest = Some((margin, t, tau, value));
            }
        }
        if let Some((_, t, tau, value)) = nearest {
            sink.take_extreme(Sample { output: i, tau, value, slope: T::ZERO, row: &self.row(i, t) });
        }
    }

    /// The row of output `i` at the share `t` of the span, on the cubic through its two ends.
    #[inline(always)]
    pub fn row(&self, i: usize, t: T) -> Vector<W, T> {
        let ends = [&self.before.y, &self.before.slope, &self.now.y, &self.now.slope].map(|jet| &jet.d[i]);
        interpolated::<W, T>(ends, weights(t, self.h))
    }
}

/// Columns on a cubic, from those of its start, its first slope, its end and its last slope.
#[inline(always)]
pub(super) fn interpolated<W: Columns, T: Real>(ends: [&Vector<W, T>; 4], [rise, first, last]: [T; 3]) -> Vector<W, T> {
    let mut columns = Vector::<W, T>::ZERO;
    for j in W::groups::<T>() {
        let [start, start_slope, end, end_slope] = [0, 1, 2, 3].map(|k| W::get::<T>(ends[k], j));
        W::set(&mut columns, j, start.plus(end - start, rise) + (start_slope * first).plus(end_slope, last));
    }
    columns
}
