//! Bounds every limit over one segment. [`Bounder::lower_bound`] does so for one limit over one piece, and a piece is
//! halved while that bound is in doubt.

use super::enclosure::{Enclosure, Method, Piece};
use super::envelope::Envelope;
use super::observer::{Dip, Observer};
use super::setup::Setup;
use super::tolerances::{AMPLE, BOUND_SLACK, DISTANT, FAMILY_HALVINGS, HALVINGS, LEAST_DIP, TUBE_SLACK};
use crate::flowpipe::{Node, Phase, Segment, deviation};
use crate::model::{Grid, Limits, PerMember, PerOutput, Shape, Sides, Subject, output};
use crate::numbers::{Columns, Cubic, Entries, Interval, Plain, Real, Size, zeros};

/// A segment, in units of its shortest piece.
const WHOLE: u32 = 1 << HALVINGS;

/// One side of one output. Its margin is `sign`·(output − `bound`).
#[derive(Clone, Copy)]
struct Side<T> {
    output: usize,
    sign: T,
    bound: T,
}

/// The margin of a [`Side`] over a piece, tube included.
struct Margin<T> {
    /// The cubic through its two ends. For an affine output, that is the margin itself.
    curve: Cubic<T>,
    /// What it surely keeps: at most the less of its ends, and −∞ if nothing is known.
    sure: T,
    /// What the tube has taken at each end.
    widths: [T; 2],
}

impl<T: Real> Margin<T> {
    #[inline(always)]
    fn ends(&self) -> T {
        self.curve.start.at_most(self.curve.end)
    }
}

/// Includes the limits over each segment of a prediction in its `envelope`.
pub(super) struct Bounder<'a, 'o, M: Limits, W: Columns, T: Real> {
    pub setup: &'a Setup<'a, M, T>,
    pub envelope: &'a mut Envelope<M, T>,
    pub observer: Option<&'a mut (dyn Observer<M, W, T> + 'o)>,
}

impl<M: Limits, W: Columns, T: Real> Bounder<'_, '_, M, W, T> {
    /// Includes every limit over `segment`.
    #[inline(always)]
    pub fn bound(&mut self, segment: &Segment<'_, M, W, T>) {
        let (model, system) = (self.setup.model, segment.system);
        self.envelope.error = self.envelope.error.at_least(segment.error);
        self.envelope.require_finite(segment.error);
        for i in 0..self.setup.outputs() {
            // Where a phase starts, the plant is where the last one left it. Only the input jumps.
            if system.limits(i) && (segment.index > 0 || output(model, i).subject != Subject::Plant) {
                self.envelope.include_node(i, segment.end);
            }
        }
        self.observer.iter_mut().filter(|_| segment.ends_at_node).for_each(|observer| observer.node(segment));
        if segment.index == 0 || !self.envelope.is_finite() {
            return;
        }
        for i in 0..self.setup.outputs() {
            let is_affine = system.limits(i) && output(model, i).shape == Shape::Affine;
            let may_dip = || {
                if system.has_tube() { tube_may_dip(segment, i) } else { !segment.output(i).stays_between_its_ends() }
            };
            if is_affine && may_dip() {
                self.settle_affine(segment, i);
            }
        }
        if model.kinds().convex || model.kinds().any_general() || M::Members::len(model) > 0 {
            self.subdivide(segment);
        }
    }

    /// A lower bound on the margin of one `side` over a `piece`. An output that is not affine needs an `enclosure`.
    #[inline(always)]
    fn lower_bound(side: Side<T>, piece: &Piece<'_, M, W, T>, enclosure: Option<&Enclosure<M, T>>) -> Margin<T> {
        let Side { output: i, sign, bound } = side;
        let own = piece.output(i).scaled(bound, sign);
        let taken = |deviation: Interval<T>| deviation.times(sign).low;
        // The edge of the tube is straight between two nodes, so the margin to it is a cubic too.
        let (curve, widths) = match piece.deviations(i) {
            [Some(start), Some(end)] => (own.plus_line(taken(start), taken(end)), [-taken(start), -taken(end)]),
            _ => (own, [T::ZERO; 2]),
        };
        let sure = enclosure.map_or(curve.hull().low, |Enclosure { y, slope, deviations }| {
            let (range, slope) = ((y[i] - Interval::of(bound)).times(sign), slope[i].times(sign * piece.length()));
            let sure = least_within(own, range, slope);
            deviation::<M, T>(deviations, i).map_or(sure, |deviation| sure + taken(deviation))
        });
        Margin { curve, sure: (-T::INFINITY).at_least(sure).at_most(curve.start.at_most(curve.end)), widths }
    }

    #[inline(never)]
    fn settle_affine(&mut self, segment: &Segment<'_, M, W, T>, i: usize) {
        if i >= self.setup.outputs() {
            return;
        }
        let (piece, [lower, upper]) = (Piece::whole(segment), sides(self.setup, i));
        self.envelope.require_finite(piece.output(i).start_slope + piece.output(i).end_slope);
        if let Some(side) = lower {
            self.record(side, &piece, &Self::lower_bound(side, &piece, None), true);
        }
        if let Some(side) = upper {
            self.record(side, &piece, &Self::lower_bound(side, &piece, None), true);
        }
    }

    /// Includes output `i` over `piece`, unless its bound is in doubt and the piece `may_halve`. Returns whether it did.
    #[inline(never)]
    fn settle(&mut self, i: usize, piece: &Piece<'_, M, W, T>, enclosure: &Enclosure<M, T>, may_halve: bool) -> bool {
        if i >= self.setup.outputs() {
            return true;
        }
        let [lower, upper] = sides(self.setup, i);
        let lower = lower.map(|side| (side, Self::lower_bound(side, piece, Some(enclosure))));
        let upper = upper.map(|side| (side, Self::lower_bound(side, piece, Some(enclosure))));
        let is_tight = lower.as_ref().is_none_or(|(_, margin)| self.is_tight(i, piece, margin))
            && upper.as_ref().is_none_or(|(_, margin)| self.is_tight(i, piece, margin));
        if !is_tight && may_halve {
            return false;
        }
        piece.inner[1].iter().for_each(|end| self.envelope.include_node(i, end));
        lower.iter().for_each(|(side, margin)| self.record(*side, piece, margin, is_tight));
        upper.iter().for_each(|(side, margin)| self.record(*side, piece, margin, is_tight));
        true
    }

    /// Far from its error margin a rough bound will do. Inside it, the check needs to know of any dip.
    #[inline(always)]
    fn is_tight(&self, i: usize, piece: &Piece<'_, M, W, T>, margin: &Margin<T>) -> bool {
        let (setup, ends) = (self.setup, margin.ends());
        let Some((&error_margin, &scale)) = setup.error_margin.at(i).zip(setup.scale.at(i)) else { return false };
        let distance = if ends < T::ZERO { error_margin - ends } else { ends - error_margin };
        let slack =
            (T::of(BOUND_SLACK) * distance).at_least(T::of(TUBE_SLACK) * margin.widths[0].at_least(margin.widths[1]));
        let Sides { lower, upper } = setup.sides(i);
        let ample = || setup.tightening_of(lower).at_least(setup.tightening_of(upper)) + T::of(AMPLE) * scale;
        // Ends that are not finite have already spoilt the prediction.
        ends - margin.sure <= slack.at_least(noise(setup, i))
            || is_rough(piece.segment) && margin.sure > ample()
            || !(margin.curve.start + margin.curve.end).is_finite()
    }

    /// Includes a `margin`. Where its bound `is_tight`, its cubic tells where it dips.
    #[inline(always)]
    fn record(&mut self, side: Side<T>, piece: &Piece<'_, M, W, T>, margin: &Margin<T>, is_tight: bool) {
        // In a piece, even the shallowest dip may be the lowest point of a deep one.
        let shallow = if piece.inner.iter().all(Option::is_none) { noise(self.setup, side.output) } else { T::ZERO };
        if margin.ends() - margin.sure >= shallow {
            self.record_dip(side, piece, margin, shallow, is_tight);
        }
    }

    /// The same for one that may dip by more than `shallow`.
    #[inline(never)]
    fn record_dip(
        &mut self,
        side: Side<T>,
        piece: &Piece<'_, M, W, T>,
        margin: &Margin<T>,
        shallow: T,
        is_tight: bool,
    ) {
        let (Side { output: i, sign, bound }, &Margin { curve, mut sure, widths }, setup) = (side, margin, self.setup);
        let Some((&found, &scale)) = self.envelope.found.at(i).zip(setup.scale.at(i)) else { return };
        // A dip is not looked for if it cannot set Δ and is far from the limit, or if the motion has failed by far.
        let (least, far) =
            (sign * (if sign > T::ZERO { found.low } else { found.high } - bound), T::of(DISTANT) * scale);
        let lowest = curve.hull().low;
        let matters = lowest + shallow < margin.ends()
            && !(lowest >= least && lowest > far || least < -far && is_rough(piece.segment));
        if is_tight && matters {
            let is_exact = output(setup.model, i).shape == Shape::Affine;
            let dip = curve.minimum().map(|t| (t, curve.at(t).at_least(sure)));
            sure = if is_exact { dip.map_or(margin.ends(), |(_, least)| least) } else { sure };
            if let Some((t, least)) = dip {
                let [from, to] = piece.shares;
                let deviation = -sign * (widths[0] + t * (widths[1] - widths[0]));
                let (value, t, slopes) =
                    (bound + sign * least, from + t * (to - from), [curve.start_slope, curve.end_slope]);
                self.envelope.include(i, piece.segment.tau(t), value);
                let dip = Dip { output: i, value, deviation, t, piece: piece.shares, slopes };
                self.observer.iter_mut().for_each(|observer| observer.dip(piece.segment, &dip));
            }
        }
        if margin.ends() - sure > noise(setup, i) {
            self.envelope.include_bound(i, bound + sign * sure);
        }
    }

    /// Includes the curved outputs and the constraint families, piece by piece from the start of `segment`. Where the
    /// halvings run out, the envelope gets the rough bound, which the check will refuse.
    #[inline(never)]
    fn subdivide(&mut self, segment: &Segment<'_, M, W, T>) {
        let (model, kinds) = (self.setup.model, self.setup.model.kinds());
        // How far each output has been included, and the families.
        let mut reached: PerOutput<M, u32> = zeros(model);
        let mut families = if M::Members::len(model) > 0 { 0 } else { WHOLE };
        if kinds.any_general() && is_rough(segment) && !segment.system.has_tube() {
            self.try_method(Method::Values, &Piece::whole(segment), [0, WHOLE], true, &mut reached);
        }
        let (mut done, mut width) = (0, WHOLE);
        let mut inner: [Option<Node<M, Plain, T>>; 2] = [None, None];
        // Each turn spends a halving or moves on, so there are at most twice the halvings, and one.
        while done < WHOLE {
            let (places, may_halve) = ([done, done + width], width > 1 && self.envelope.halvings > 0);
            let shares = places.map(|place| T::count(place as usize) * T::count(WHOLE as usize).recip());
            if places[1] < WHOLE {
                segment.interpolate(shares[1], inner[1].get_or_insert_with(|| zeros(model)));
            }
            let ends = [inner[0].as_ref(), inner[1].as_ref().filter(|_| places[1] < WHOLE)];
            let (piece, mut is_done) = (Piece { segment, shares, inner: ends }, true);
            is_done &= !kinds.convex || self.try_method(Method::Corners, &piece, places, may_halve, &mut reached);
            is_done &= !kinds.general[0] || self.try_method(Method::Plant, &piece, places, may_halve, &mut reached);
            is_done &= !kinds.general[1] || self.try_method(Method::Law, &piece, places, may_halve, &mut reached);
            if families <= done && self.try_families(&piece, may_halve && width > WHOLE >> FAMILY_HALVINGS) {
                families = places[1];
            }
            if is_done && families > done {
                done = places[1];
                width = done & done.wrapping_neg();
                if done < WHOLE {
                    inner.swap(0, 1);
                }
            } else {
                (width, self.envelope.halvings) = (width / 2, self.envelope.halvings.saturating_sub(1));
            }
        }
    }

    /// Settles those outputs of `method` that have only `reached` the start of `piece`. Returns whether all were.
    #[inline(always)]
    fn try_method(
        &mut self,
        method: Method,
        piece: &Piece<'_, M, W, T>,
        [from, to]: [u32; 2],
        may_halve: bool,
        reached: &mut PerOutput<M, u32>,
    ) -> bool {
        let (model, system) = (self.setup.model, piece.segment.system);
        let is_own = |i: usize| match (output(model, i).shape, method) {
            (Shape::Convex, Method::Corners) | (Shape::General, Method::Values) => true,
            (Shape::General, Method::Plant) => output(model, i).subject == Subject::Plant,
            (Shape::General, Method::Law) => output(model, i).subject != Subject::Plant,
            _ => false,
        };
        let is_open = |i: usize, reached: u32| reached <= from && is_own(i) && system.limits(i);
        if !(0..reached.count()).any(|i| is_open(i, reached[i])) {
            return true;
        }
        let (enclosure, mut all) = (piece.enclose(method), true);
        for i in 0..reached.count() {
            if is_open(i, reached[i]) {
                let is_settled = self.settle(i, piece, &enclosure, may_halve);
                (reached[i], all) = (if is_settled { to } else { reached[i] }, all && is_settled);
            }
        }
        all
    }

    /// Includes the members of the families, unless `piece` `may_halve` and one outside the working set is in doubt.
    #[inline(always)]
    fn try_families(&mut self, piece: &Piece<'_, M, W, T>, may_halve: bool) -> bool {
        let Setup { model, p, distance, .. } = self.setup;
        let mut ranges: PerMember<M, Interval<T>> = zeros(*model);
        model.enclose_families(p, &piece.states_with_tube(), &piece.segment.system.closed.v.value, &mut ranges);
        let is_clear = (0..ranges.count()).fold(true, |all, k| all & (ranges[k].low >= distance[k]));
        if is_clear || !may_halve {
            self.envelope.include_members(&ranges);
        }
        is_clear || !may_halve
    }
}

/// The least that a function can be over a piece where its `curve` has these ends, `range` holds it, and `slope` its
/// rise over the whole piece.
#[inline(always)]
fn least_within<T: Real>(curve: Cubic<T>, range: Interval<T>, slope: Interval<T>) -> T {
    let Interval { low: down, high: up } = slope;
    let by_slopes = if down >= T::ZERO || up <= T::ZERO {
        curve.start.at_most(curve.end)
    } else {
        // It cannot pass below the steepest fall from its start and the steepest rise to its end.
        curve.start + down * ((curve.start - curve.end + up) / (up - down))
    };
    // With no bound on the value, it may jump, and its slope tells nothing.
    if range.is_known() { range.low.at_least(by_slopes) } else { -T::INFINITY }
}

/// The sides of output `i` that have a limit.
#[inline(always)]
fn sides<M: Limits, T: Real>(setup: &Setup<'_, M, T>, i: usize) -> [Option<Side<T>>; 2] {
    let (Sides { lower, upper }, bounds) = (output(setup.model, i).sides, &setup.bounds);
    [
        lower.and(bounds.lower.at(i)).map(|&bound| Side { output: i, sign: T::ONE, bound }),
        upper.and(bounds.upper.at(i)).map(|&bound| Side { output: i, sign: -T::ONE, bound }),
    ]
}

/// A dip of output `i` that is no deeper than this is rounding. Intervals round more than a cubic does.
#[inline(always)]
pub(crate) fn noise<M: Limits, T: Real>(setup: &Setup<'_, M, T>, i: usize) -> T {
    let Some((&scale, &rounding)) = setup.scale.at(i).zip(setup.rounding.at(i)) else { return T::ZERO };
    let least = T::of(LEAST_DIP) * scale;
    if output(setup.model, i).shape == Shape::Affine { least } else { least.at_least(rounding) }
}

/// Whether the margins need only serve a step, so that one which is ample or far below zero may be rough.
#[inline(always)]
fn is_rough<M: Limits, W: Columns, T: Real>(segment: &Segment<'_, M, W, T>) -> bool {
    !matches!(segment.system.phase, Phase::Flow(Grid::Fine))
}

/// Whether an edge of the tube round output `i` may go beyond its ends.
#[inline(always)]
fn tube_may_dip<M: Limits, W: Columns, T: Real>(segment: &Segment<'_, M, W, T>, i: usize) -> bool {
    let ends = segment.start.deviation(i).zip(segment.end.deviation(i)).filter(|_| i < segment.end.y.value.count());
    ends.is_none_or(|(start, end)| {
        let stays = |start: T, end: T| segment.output(i).plus_line(start, end).stays_between_its_ends();
        !(stays(start.low, end.low) && stays(start.high, end.high))
    })
}
