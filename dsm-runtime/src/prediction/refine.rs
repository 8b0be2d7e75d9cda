//! Bounds the curved outputs between two nodes, where a cubic through their own ends can miss a
//! thin obstacle, a bump or a kink.
//!
//! The state is smooth, so it does follow its cubic. Interval arithmetic bounds each output and its
//! slope over a piece of that, and a piece is halved until the bound is close to what its ends show.

use super::envelope::Envelope;
use super::field::{ClosedLoop, Holding};
use super::hermite::{Cubic, weights};
use super::node::{Node, Sample, Sink, Span, interpolated};
use super::ode::Rk4;
use super::tube::{IfTubed, Strays, stray};
use crate::limits::{PerMember, Setup, is_curved, is_plant, output_sides};
use crate::model::{Sides, State};
use crate::numbers::{Plain, add_scaled};
use crate::tuning::{AMPLE, BOUND_SLACK, CROWD_HALVINGS, HALVINGS, LEAST_TURN, TUBE_AIM, TUBE_SLACK};
use crate::{Array, Columns, Dim, Interval, Jet, Model, Real, Vector, Zeroed};

/// A span, in units of its shortest piece.
pub(super) const WHOLE: u32 = 1 << HALVINGS;

/// The outputs that limit the plant itself, and those that read the law.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Plant,
    Law,
}

pub(super) const PARTS: [Part; 2] = [Part::Plant, Part::Law];

impl Part {
    #[inline(always)]
    pub fn has<M: Model>(self, output: usize) -> bool {
        is_plant::<M>(output) == (self == Self::Plant)
    }
}

/// The state between two nodes.
pub(super) struct Arc<'a, M: Model, W: Columns, T: Real> {
    pub setup: &'a Setup<M, T>,
    pub flow: &'a ClosedLoop<'a, M, W, T>,
    pub from: &'a Rk4<M::States, W, T>,
    pub to: &'a Rk4<M::States, W, T>,
    pub span: &'a Span<'a, M, W, T>,
}

/// One end of a piece, at the share `t` of its span.
struct End<M: Model, T: Real> {
    t: T,
    state: Rk4<M::States, Plain, T>,
    node: Node<M, Plain, T>,
}

/// What holds the outputs over a piece.
struct Enclosure<M: Model, T: Real> {
    y: Vector<M::Outputs, Interval<T>>,
    slope: Vector<M::Outputs, Interval<T>>,
    strays: IfTubed<M, Strays<M, T>>,
}

/// One output's distance inside one of its bounds, over a piece.
struct Clearance<T> {
    /// 1 for a lower bound and −1 for an upper one: the output is `bound` + `sign`·clearance.
    sign: T,
    bound: T,
    curve: Cubic<T>,
    /// What it surely keeps: at most the less of its ends, and −∞ if nothing is known.
    sure: T,
    /// What the tube has taken from that.
    width: T,
}

/// The least clearance of an output inside a span, and the piece that has it.
#[derive(Clone, Copy, Debug)]
struct Dip<T> {
    clearance: T,
    value: T,
    t: T,
    piece: [T; 2],
    /// The share of its row that comes from the piece's far end.
    weight: T,
}

impl<T: Real> Zeroed for Dip<T> {
    const ZERO: Self =
        Self { clearance: T::INFINITY, value: T::ZERO, t: T::ZERO, piece: Zeroed::ZERO, weight: T::ZERO };
}

impl<T: Real> Clearance<T> {
    /// `range` holds it, and `slope` its rise over the whole piece.
    #[inline(always)]
    fn new(sign: T, bound: T, curve: Cubic<T>, range: Interval<T>, slope: Interval<T>) -> Self {
        let (ends, Interval { low: down, high: up }) = (curve.start.at_most(curve.end), slope);
        let sure = if down >= T::ZERO || up <= T::ZERO {
            ends
        } else {
            // It cannot pass below the steepest fall from its start and the steepest rise to its end.
            curve.start + down * ((curve.start - curve.end + up) / (up - down))
        };
        // With no bound on the value, it may jump, and its slope tells nothing.
        let sure = if range.low <= range.high { range.low.at_least(sure).at_most(ends) } else { -T::INFINITY };
        Self { sign, bound, curve, sure, width: T::ZERO }
    }

    /// The same for the edge of a tube that strays so far at the start, at the end, and over the piece.
    #[inline(always)]
    fn of_edge(self, strays: [Interval<T>; 3]) -> Self {
        let [start, end, all] = strays.map(|stray| stray.times(self.sign).low);
        let curve = self.curve.plus_line(start, end);
        let sure = (-T::INFINITY).at_least(self.sure + all).at_most(curve.start.at_most(curve.end));
        Self { curve, sure, width: -start.at_most(end), ..self }
    }

    /// How much lower it may be than its ends show.
    #[inline(always)]
    fn doubt(&self) -> T {
        self.curve.start.at_most(self.curve.end) - self.sure
    }

    /// Far from its guard a rough bound will do. Inside it, the check needs to know of any dip.
    #[inline(always)]
    fn is_settled(&self, guard: T, rounding: T) -> bool {
        let ends = self.curve.start.at_most(self.curve.end);
        let distance = if ends < T::ZERO {
            guard - ends
        } else if ends < guard {
            T::ZERO
        } else {
            (ends - guard).at_least(guard)
        };
        // Ends that are not finite have already spoilt the prediction.
        self.doubt() <= (T::of(BOUND_SLACK) * distance).at_least(rounding)
            || !(self.curve.start + self.curve.end).is_finite()
    }
}

impl<M: Model, W: Columns, T: Real> Arc<'_, M, W, T> {
    /// Includes the `wanted` curved outputs of the `open` parts in `envelope`, and gives `sink` the deepest dip of each.
    /// The crowds are included if they are `in_doubt`.
    /// Where the halvings run out, the envelope gets the rough bound, which the check will refuse.
    #[inline(never)]
    pub fn refine(
        &self,
        wanted: impl Fn(usize) -> bool + Copy,
        (open, in_doubt): ([bool; 2], bool),
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<M, W, T>,
    ) {
        let outputs = || (0..M::Outputs::LEN).filter(|&i| is_curved::<M>(i) && wanted(i));
        let mut dips = Vector::<M::Outputs, Dip<T>>::ZERO;
        let (mut left, mut done, mut width) = (self.end_at(0), 0, WHOLE);
        // The limits on the plant and those on π settle apart, or a near obstacle would halve a robot's torques too.
        let mut covered = open.map(|is_open| if is_open { 0 } else { WHOLE });
        let mut crowds_covered = if in_doubt { 0 } else { WHOLE };
        // Each turn spends a split or moves on, so there are at most twice the splits, and one.
        while done < WHOLE {
            let (right, may_split) = (self.end_at(done + width), width > 1 && envelope.splits > 0);
            let piece = self.boxes(&left, &right);
            for (part, covered) in PARTS.into_iter().zip(&mut covered).filter(|(_, covered)| **covered <= done) {
                let (ranges, own) =
                    (self.enclose(part, &left, &right, &piece), || outputs().filter(|&i| part.has::<M>(i)));
                let sides = |i: usize| self.clearances(i, &left, &right, &ranges).into_iter().flatten();
                let slack = |i: usize, side: &Clearance<T>| match M::Tubed::LEN {
                    0 => self.noise(i),
                    _ => self.noise(i).at_least(T::of(TUBE_SLACK) * side.width),
                };
                let is_settled = |i: usize| {
                    sides(i).all(|side| {
                        self.is_ample(i, side.sure) || side.is_settled(self.setup.guard[i], slack(i, &side))
                    })
                };
                if may_split && !own().all(is_settled) {
                    continue;
                }
                for i in own() {
                    envelope.include_all(i, self.tau(right.t), right.node.y.value[i], right.node.stray(i));
                    sides(i).for_each(|side| self.record(i, &side, [left.t, right.t], envelope, &mut dips[i]));
                }
                *covered = done + width;
            }
            let is_left_out = M::Members::LEN > 0 && crowds_covered <= done && {
                let is_included = self.bound_crowds(&piece[0], may_split && width > WHOLE >> CROWD_HALVINGS, envelope);
                crowds_covered = if is_included { done + width } else { crowds_covered };
                !is_included
            };
            if is_left_out || covered.iter().any(|&covered| covered <= done) {
                (width, envelope.splits) = (width / 2, envelope.splits.saturating_sub(1));
            } else {
                done += width;
                (left, width) = (right, done & done.wrapping_neg());
            }
        }
        for i in outputs().filter(|&i| W::LEN > 0 && dips[i].clearance < T::INFINITY) {
            let Dip { value, t, .. } = dips[i];
            let row = self.row(i, &dips[i]);
            sink.take_extreme(Sample { output: i, tau: self.tau(t), value, slope: T::ZERO, row: &row });
        }
    }

    /// Includes the members of the crowds over the box `x`, unless the piece `may_split` and one without a seat is in doubt.
    #[inline(always)]
    pub fn bound_crowds(&self, x: &State<M, Interval<T>>, may_split: bool, envelope: &mut Envelope<M, T>) -> bool {
        let mut ranges = PerMember::<M, Interval<T>>::ZERO;
        M::enclose_crowds(self.flow.p, x, &self.flow.v.value, &mut ranges);
        let is_clear = (0..M::Members::LEN).fold(true, |all, k| all & (ranges[k].low >= self.setup.distance[k]));
        if is_clear || !may_split {
            envelope.include_members(&ranges);
        }
        is_clear || !may_split
    }

    /// Whether output `i`, which surely keeps this much, needs no closer look.
    #[inline(always)]
    pub fn is_ample(&self, i: usize, sure: T) -> bool {
        let Sides { lower, upper } = self.setup.sides(i);
        let tightening = self.setup.tightening_of(lower).at_least(self.setup.tightening_of(upper));
        self.span.is_rough && sure > tightening + T::of(AMPLE) * self.setup.scale[i]
    }

    #[inline(always)]
    pub fn tau(&self, t: T) -> T {
        self.span.end_tau - (T::ONE - t) * self.span.h
    }

    /// A dip of output `i` that is no deeper than this is rounding.
    #[inline(always)]
    pub fn noise(&self, i: usize) -> T {
        self.setup.rounding[i].at_least(T::of(LEAST_TURN) * self.setup.scale[i])
    }

    #[inline(always)]
    pub fn state(&self, k: usize) -> Cubic<T> {
        let (Self { from, to, .. }, h) = (self, self.span.h);
        let (start, end) = (from.point.value[k], to.point.value[k]);
        Cubic { start, start_slope: h * from.rate.value[k], end, end_slope: h * to.rate.value[k] }
    }

    #[inline(never)]
    fn end_at(&self, place: u32) -> End<M, T> {
        let t = T::count(place as usize) * T::count(WHOLE as usize).recip();
        let (at, node) = if place == 0 { (self.from, self.span.before) } else { (self.to, self.span.now) };
        let state = Rk4 { point: Jet::constant(&at.point.value), rate: Jet::constant(&at.rate.value) };
        let (y, slope) = (Jet::constant(&node.y.value), Jet::constant(&node.slope.value));
        let node = Node { y, slope, tube: node.tube, strays: node.strays };
        let mut end = End::<M, T> { t, state, node };
        if 0 < place && place < WHOLE {
            end.state.point.value = Array::from_fn(|k| self.state(k).at(t));
            end.state.rate.value = Array::from_fn(|k| self.state(k).slope_at(t) / self.span.h);
            let v = Jet::constant(&self.flow.v.value);
            let held = Array::from_fn(|_| Holding(self.flow.held().map(|u| Jet::constant(&u.value))));
            let ClosedLoop { p, fixed, seated, .. } = *self.flow;
            let flow = ClosedLoop { p, v: &v, fixed, seated, uncertain: Jet::ZERO, held };
            end.node.set(&flow, &end.state);
            let (Span { before, now, .. }, mixed) =
                (self.span, |a: Interval<T>, b: Interval<T>| a.times(T::ONE - t) + b.times(t));
            end.node.tube = Array::from_fn(|only| before.tube[only].join(&now.tube[only], mixed));
            end.node.settle(&flow, &end.state);
        }
        end
    }

    /// The ranges of the state and of its rate. A cubic and its slope stay inside the hulls of
    /// their Bézier points.
    #[inline(never)]
    fn boxes(&self, left: &End<M, T>, right: &End<M, T>) -> [State<M, Interval<T>>; 2] {
        let (third, middle) = ((right.t - left.t) * self.span.h * T::of(1.0 / 3.0), T::of(0.5) * (left.t + right.t));
        let ([mut x, mut rate], per_second) = ([State::<M, Interval<T>>::ZERO; 2], self.span.h.recip());
        for k in 0..M::States::LEN {
            let [(a, da), (b, db)] = [left, right].map(|end| (end.state.point.value[k], end.state.rate.value[k]));
            x[k] = Interval::between(a, b).hull(Interval::between(a + third * da, b - third * db));
            let inner = T::of(2.0) * self.state(k).slope_at(middle) * per_second - T::of(0.5) * (da + db);
            rate[k] = Interval::between(da, db).hull(Interval::of(inner));
        }
        [x, rate]
    }

    /// The ranges of one `part` of the outputs, and of their slopes.
    #[inline(never)]
    fn enclose(
        &self,
        part: Part,
        left: &End<M, T>,
        right: &End<M, T>,
        [x, rate]: &[State<M, Interval<T>>; 2],
    ) -> Enclosure<M, T> {
        let [mut y, mut slope] = Zeroed::ZERO;
        let ClosedLoop { p, v, fixed, seated, .. } = self.flow;
        match (part, self.flow.held()) {
            (Part::Plant, _) => M::enclose(fixed, p, seated, x, rate, &v.value, &mut y, &mut slope),
            (Part::Law, Some(u)) => M::held_enclose(p, x, rate, &u.value, &v.value, &mut y, &mut slope),
            (Part::Law, None) => M::enclose_law(fixed, p, seated, x, rate, &v.value, &mut y, &mut slope),
        }
        let tube = |only: usize| left.node.tube[only].join(&right.node.tube[only], Interval::hull);
        Enclosure { y, slope, strays: Array::from_fn(|only| tube(only).strays(self.flow, x)) }
    }

    #[inline(never)]
    fn clearances(
        &self,
        i: usize,
        left: &End<M, T>,
        right: &End<M, T>,
        Enclosure { y: ranges, slope: slopes, strays, .. }: &Enclosure<M, T>,
    ) -> [Option<Clearance<T>>; 2] {
        if i >= M::Outputs::LEN {
            return [None, None];
        }
        let (Sides { lower, upper }, bounds) = (output_sides::<M>(i), &self.setup.bounds);
        let length = (right.t - left.t) * self.span.h;
        let side = |sign: T, bound: T| {
            let [(start, start_slope), (end, end_slope)] = [left, right]
                .map(|end| (sign * (end.node.y.value[i] - bound), sign * length * end.node.slope.value[i]));
            let (range, slope) = ((ranges[i] - Interval::of(bound)).times(sign), slopes[i].times(sign * length));
            let own = Clearance::new(sign, bound, Cubic { start, start_slope, end, end_slope }, range, slope);
            match [left.node.stray(i), right.node.stray(i), stray::<M, T>(strays, i)] {
                [Some(start), Some(end), Some(all)] => own.of_edge([start, end, all]),
                _ => own,
            }
        };
        [lower.map(|_| side(T::ONE, bounds.lower[i])), upper.map(|_| side(-T::ONE, bounds.upper[i]))]
    }

    #[inline(never)]
    fn record(&self, i: usize, side: &Clearance<T>, piece: [T; 2], envelope: &mut Envelope<M, T>, dip: &mut Dip<T>) {
        if i >= M::Outputs::LEN || side.doubt() <= self.noise(i) && piece == [T::ZERO, T::ONE] {
            return;
        }
        let Clearance { sign, bound, curve, sure, width } = *side;
        if side.doubt() > self.noise(i) {
            envelope.bound(i, bound + sign * sure);
        }
        let Some(t) = curve.minimum().filter(|_| side.is_settled(self.setup.guard[i], self.noise(i))) else { return };
        let (clearance, at) = (curve.at(t).at_least(sure), piece[0] + t * (piece[1] - piece[0]));
        let value = bound + sign * clearance;
        envelope.include(i, self.tau(at), value);
        if clearance < dip.clearance {
            // The mix of the two rows whose slope is zero is a minimum's own row, at a kink too.
            let turns = curve.start_slope < T::ZERO && curve.end_slope > T::ZERO;
            let weight = if turns { curve.start_slope / (curve.start_slope - curve.end_slope) } else { t };
            let value = if M::Tubed::LEN > 0 { value - sign * T::of(TUBE_AIM) * width } else { value };
            *dip = Dip { clearance, value, t: at, piece, weight };
        }
    }

    #[inline(always)]
    fn row(&self, i: usize, dip: &Dip<T>) -> Vector<W, T> {
        if dip.piece == [T::ZERO, T::ONE] {
            return self.span.row(i, dip.t);
        }
        let (mut row, mut node) = (Vector::<W, T>::ZERO, Node::<M, W, T>::ZERO);
        for (t, weight) in dip.piece.into_iter().zip([T::ONE - dip.weight, dip.weight]) {
            let (mut at, weights) = (Rk4 { point: Jet::ZERO, rate: Jet::ZERO }, weights(t, self.span.h));
            for k in 0..M::States::LEN {
                let ends = [&self.from.point, &self.from.rate, &self.to.point, &self.to.rate].map(|jet| &jet.d[k]);
                let point: &mut Jet<M::States, W, T> = &mut at.point;
                (point.value[k], point.d[k]) = (self.state(k).at(t), interpolated::<W, T>(ends, weights));
            }
            node.set(self.flow, &at);
            add_scaled(&mut row, weight, &node.y.d[i]);
        }
        row
    }
}
