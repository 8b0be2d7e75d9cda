//! The rollout: follows the backup flow over the grid, and reports each output at every node
//! and at its extremes between nodes.

use crate::envelope::Envelope;
use crate::field::{ClosedLoop, Held};
use crate::hermite::{Cubic, may_turn, weights};
use crate::model::{Bounds, ParamValues, Reference, ReferenceJet, Sides, State, StateJet};
use crate::ode::{Rk4, Room};
use crate::setup::{PerOutput, Setup, output_sides, widened};
use crate::{Accumulate, Array, Columns, Dim, Jet, Len, Matrix, Model, Real, Vector, Zeroed};

/// No derivatives: values alone.
pub(crate) type Plain = Len<0>;

#[inline(always)]
pub(crate) fn horizon<M: Model, T: Real>() -> T {
    M::GRID.last().map_or(T::ZERO, |&tau| T::pick(tau))
}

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
    /// One output.
    fn take(&mut self, sample: Sample<'_, W, T>);
    /// One output at an extreme between two nodes.
    fn take_extreme(&mut self, sample: Sample<'_, W, T>);
    /// Every output, at node `k` of the grid.
    fn take_node(&mut self, k: usize, course: &Course<M, T>, rows: &Matrix<M::Outputs, W, T>);
}

impl<M: Model, T: Real> Sink<M, Plain, T> for () {
    #[inline(always)]
    fn take(&mut self, _: Sample<'_, Plain, T>) {}
    #[inline(always)]
    fn take_extreme(&mut self, _: Sample<'_, Plain, T>) {}
    #[inline(always)]
    fn take_node(&mut self, _: usize, _: &Course<M, T>, _: &Matrix<M::Outputs, Plain, T>) {}
}

/// The outputs at one τ, and their slopes.
#[derive(Clone, Copy)]
struct Node<M: Model, W: Columns, T: Real> {
    y: Jet<M::Outputs, W, T>,
    slope: Jet<M::Outputs, W, T>,
}

impl<M: Model, W: Columns, T: Real> Node<M, W, T> {
    const ZERO: Self = Self { y: Jet::ZERO, slope: Jet::ZERO };

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn set(&mut self, flow: &ClosedLoop<'_, M, W, T>, at: &Rk4<M::States, W, T>) {
        M::outputs(&flow.fixed, flow.p, &at.point, &at.rate, flow.v, &mut self.y, &mut self.slope);
    }

    #[inline(always)]
    fn course(&self) -> Course<M, T> {
        Course { value: widened::<M, T>(&self.y.value), slope: widened::<M, T>(&self.slope.value) }
    }

    #[inline(always)]
    fn sample(&self, output: usize, tau: T) -> Sample<'_, W, T> {
        Sample { output, tau, value: self.y.value[output], slope: self.slope.value[output], row: &self.y.d[output] }
    }
}

/// The values of a [`Node`] in whole vectors. As a local they stay in registers, where reading a
/// vector back from numbers that were just stored one by one would stall.
#[derive(Clone, Copy)]
pub(crate) struct Course<M: Model, T: Real> {
    pub value: PerOutput<M, T>,
    pub slope: PerOutput<M, T>,
}

impl<M: Model, T: Real> Course<M, T> {
    /// The values and the slopes of the group of outputs that starts at `j`.
    #[inline(always)]
    pub fn group(&self, j: usize) -> [<M::OutputLanes as Columns>::Group<T>; 2] {
        [M::OutputLanes::get(&self.value, j), M::OutputLanes::get(&self.slope, j)]
    }
}

/// The outputs at the state `x` itself.
#[inline]
pub(crate) fn outputs_at<M: Model, T: Real>(
    p: &ParamValues<M, T>,
    x: &State<M, T>,
    v: &Reference<M, T>,
) -> Vector<M::Outputs, T> {
    let mut node = Node::<M, Plain, T>::ZERO;
    node.set(&ClosedLoop::new(p, &Jet::constant(v)), &Rk4 { point: Jet::constant(x), rate: Jet::ZERO });
    node.y.value
}

/// Follows the plant for one period under the input `u`, and reports the plant's own outputs at
/// the inner steps. Returns the state at the next sample.
#[inline(never)]
pub(crate) fn hold<M: Model, W: Columns, T: Real>(
    p: &ParamValues<M, T>,
    x: &State<M, T>,
    u: &Jet<M::Inputs, W, T>,
    v: &Reference<M, T>,
    envelope: &mut Envelope<M, T>,
    sink: &mut impl Sink<M, W, T>,
) -> StateJet<M, W, T> {
    let field = Held::<M, W, T>(p, u);
    let h = T::pick(M::PERIOD) / T::of(f64::from(M::HOLD_STEPS));
    let (mut rk4, mut room) = (Rk4::new(&field, Jet::constant(x)), Room::new());
    let mut tau = T::ZERO;
    for step in 1..=M::HOLD_STEPS {
        rk4.step(&field, h, &mut room);
        tau += h;
        if step < M::HOLD_STEPS {
            let mut node = Node::<M, W, T>::ZERO;
            node.set(&ClosedLoop::new(p, &Jet::constant(v)), &rk4);
            for i in 0..M::Outputs::LEN {
                if M::OUTPUT_IS_PLANT.get(i) == Some(&true) {
                    envelope.include(i, tau, node.y.value[i]);
                    sink.take(node.sample(i, tau));
                }
            }
        }
    }
    rk4.point
}

/// Follows the backup flow from `start`, which lies `delay` seconds ahead, to the end of the
/// horizon. `sink` gets at most one sample for each output and node, and one between two nodes.
#[inline(never)]
pub(crate) fn rollout<M: Model, W: Columns, T: Real>(
    setup: &Setup<M, T>,
    start: &StateJet<M, W, T>,
    v: &ReferenceJet<M, W, T>,
    delay: T,
    envelope: &mut Envelope<M, T>,
    sink: &mut impl Sink<M, W, T>,
) -> Rk4<M::States, W, T> {
    let field = ClosedLoop::<M, W, T>::new(&setup.p, v);
    let (mut rk4, mut room) = (Rk4::new(&field, *start), Room::new());
    let mut nodes = [Node::<M, W, T>::ZERO; 2];
    let [now, before] = &mut nodes;
    let (mut now, mut before) = (now, before);
    // Dips at the level of rounding would only add copies of the nodes' rows.
    let slack = |is_bounded: fn(Sides) -> bool| -> PerOutput<M, T> {
        let scale = |i: usize| setup.scale.as_ref().get(i).filter(|_| is_bounded(output_sides::<M>(i)));
        Array::from_fn(|i| scale(i).map_or(T::INFINITY, |&scale| T::of(1e-6) * scale))
    };
    let slack = [slack(|sides| sides.lower.is_some()), slack(|sides| sides.upper.is_some())];
    let (mut last, mut course) = (T::ZERO, now.course());
    for (k, &node) in M::GRID.iter().enumerate() {
        let h = T::pick(node) - last;
        last = T::pick(node);
        let tau = delay + last;
        if k > 0 {
            rk4.step(&field, h, &mut room);
        }
        core::mem::swap(&mut now, &mut before);
        now.set(&field, &rk4);
        let last_course = core::mem::replace(&mut course, now.course());
        envelope.extend(tau, &course.value);
        sink.take_node(k, &course, &now.y.d);
        for j in M::OutputLanes::groups::<T>().filter(|_| k > 0) {
            let slack = [M::OutputLanes::get(&slack[0], j), M::OutputLanes::get(&slack[1], j)];
            let [dips, peaks] = may_turn(last_course.group(j), course.group(j), h, slack);
            if dips | peaks != 0 {
                Span { before, now, h, end_tau: tau }.report_extremes(j, [dips, peaks], &setup.bounds, envelope, sink);
            }
        }
    }
    rk4
}

/// The stretch between two nodes.
struct Span<'a, M: Model, W: Columns, T: Real> {
    before: &'a Node<M, W, T>,
    now: &'a Node<M, W, T>,
    h: T,
    end_tau: T,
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
    fn report_extremes(
        &self,
        first: usize,
        [dips, peaks]: [u32; 2],
        bounds: &Bounds<M::Outputs, T>,
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<M, W, T>,
    ) {
        let mut left = dips | peaks;
        while left != 0 {
            let bit = left.trailing_zeros();
            left &= left - 1;
            let turns = [dips >> bit & 1 == 1, peaks >> bit & 1 == 1];
            self.report_extreme(first + bit as usize, turns, bounds, envelope, sink);
        }
    }

    /// Includes the output's inner minimum and maximum, and reports the one nearer to its bound.
    #[inline(always)]
    fn report_extreme(
        &self,
        i: usize,
        [dips, peaks]: [bool; 2],
        bounds: &Bounds<M::Outputs, T>,
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<M, W, T>,
    ) {
        if i >= M::Outputs::LEN {
            return;
        }
        let curve = self.curve(i);
        let mut nearest: Option<(T, T, T, T)> = None;
        for (wanted, signed) in [(dips, curve), (peaks, curve.negated())] {
            let Some(t) = wanted.then(|| signed.minimum()).flatten() else { continue };
            let (tau, value) = (self.end_tau - (T::ONE - t) * self.h, curve.at(t));
            envelope.include(i, tau, value);
            let margin = (value - bounds.lower[i]).at_most(bounds.upper[i] - value);
            if nearest.is_none_or(|(least, ..)| margin < least) {
                nearest = Some((margin, t, tau, value));
            }
        }
        if let Some((_, t, tau, value)) = nearest {
            let (mut row, [rise, start_slope, end_slope]) = (Vector::<W, T>::ZERO, weights(t, self.h));
            for j in W::groups::<T>() {
                let get = |jet: &Jet<M::Outputs, W, T>| W::get::<T>(&jet.d[i], j);
                let between = get(&self.before.y).plus(get(&self.now.y) - get(&self.before.y), rise);
                let bend = (get(&self.before.slope) * start_slope).plus(get(&self.now.slope), end_slope);
                W::set(&mut row, j, between + bend);
            }
            sink.take_extreme(Sample { output: i, tau, value, slope: T::ZERO, row: &row });
        }
    }
}
