//! The rollout: follows the backup flow over the grid, and reports each output at every node
//! and at its extremes between nodes.

use super::envelope::Envelope;
use super::field::{ClosedLoop, Held, Holding};
use super::hermite::may_turn;
use super::node::{Node, Sample, Sink, Span};
use super::ode::{Rk4, Room};
use super::refine::Arc;
use super::terminal::later_states;
use super::tube::{Predicted, Tube};
use crate::lanes::Group;
use crate::limits::{PerOutput, Setup, is_plant, output_sides, resting_sides};
use crate::model::{LimitId, Reference, ReferenceJet, Sides, StateJet, Weights};
use crate::numbers::entry;
use crate::tuning::LEAST_TURN;
use crate::{Array, Columns, Constant, Dim, Jet, Model, Real, Zeroed};

/// Which nodes a rollout visits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Grid {
    /// Enough for accurate rows and an accurate Δ.
    Fine,
    /// Enough for the guards.
    Step,
}

impl Grid {
    #[inline(always)]
    pub fn nodes<M: Model>(self) -> &'static [Constant] {
        if self == Self::Fine { M::GRID } else { M::STEP_GRID }
    }

    /// The leap to node `k`, if there is one.
    #[inline(always)]
    fn leap<M: Model>(self, k: usize) -> Option<&'static [Weights<M>; 4]> {
        M::LEAPS.get(usize::from(*M::LEAP_TO.get(k).filter(|_| self == Self::Step)?))
    }
}

#[inline(always)]
pub(crate) fn horizon<M: Model, T: Real>() -> T {
    M::GRID.last().map_or(T::ZERO, |&tau| T::pick(tau))
}

/// The envelope of one instant, before the backup flow takes over.
#[inline(always)]
pub(crate) fn instant<M: Model, T: Real>(
    setup: &Setup<M, T>,
    at: Predicted<'_, M, T>,
    v: &Reference<M, T>,
) -> Envelope<M, T> {
    if M::Tubed::LEN == 0 {
        return Envelope::at(setup, at.x, v);
    }
    let (v, mut node, mut envelope) = (Jet::constant(v), Node::<M, M::Turn, T>::ZERO, Envelope::new());
    let (flow, at) = (ClosedLoop::watched(setup, &v), Rk4 { point: at.jet(), rate: Jet::ZERO });
    node.set(&flow, &at);
    node.widen(0, &flow, &at);
    (0..M::Outputs::LEN).for_each(|i| envelope.include_all(i, T::ZERO, node.y.value[i], node.stray(i)));
    envelope
}

/// Follows the plant for a `span` of at most a period under the input `u`, and reports the plant's
/// own outputs at the inner steps and at their extremes. Returns the state at its end.
#[inline(never)]
pub(crate) fn hold<M: Model, W: Columns, T: Real>(
    setup: &Setup<M, T>,
    start: Predicted<'_, M, T>,
    u: &Jet<M::Inputs, W, T>,
    span: T,
    v: &Reference<M, T>,
    envelope: &mut Envelope<M, T>,
    sink: &mut impl Sink<M, W, T>,
) -> StateJet<M, W, T> {
    let v = Jet::constant(v);
    let held = Array::from_fn(|_| Holding(Some(*u)));
    let (flow, h) =
        (ClosedLoop { held, ..ClosedLoop::watched(setup, &v).uncertain() }, span / T::of(f64::from(M::HOLD_STEPS)));
    let field = Held::<M, W, T> { p: &setup.p, u, uncertain: flow.uncertain };
    let (mut rk4, mut room) = (Rk4::new(&field, start.jet()), Room::new());
    let [mut now, mut before] = [Node::<M, W, T>::ZERO; 2];
    let (mut now, mut before, mut tau) = (&mut now, &mut before, T::ZERO);
    now.set(&flow, &rk4);
    now.widen(0, &flow, &rk4);
    for &i in M::MIXED.iter().filter(|&&i| i < M::Outputs::LEN) {
        envelope.include(i, tau, now.y.value[i]);
        sink.take_direct(now.sample(i, tau));
    }
    for step in 1..=M::HOLD_STEPS {
        let from = M::HAS_CURVES.then_some(rk4);
        rk4.step(&field, h, &mut room);
        note_defect(h, |i| rk4.defect(&room, i), envelope);
        tau += h;
        core::mem::swap(&mut now, &mut before);
        now.set(&flow, &rk4);
        now.widen(0, &flow, &rk4);
        let span = Span { before, now, h, end_tau: tau, is_rough: true, ranges: None };
        let ranges = from
            .as_ref()
            .filter(|_| M::HAS_CURVES)
            .map(|from| Arc { setup, flow: &flow, from, to: &rk4, span: &span }.bound(is_held::<M>, envelope, sink));
        let span = Span { ranges: ranges.as_ref(), ..span };
        for i in (0..M::Outputs::LEN).filter(|&i| is_held::<M>(i)) {
            let [start, end] = [before.sample(i, tau), now.sample(i, tau)];
            let turns = may_turn([start.value, start.slope], [end.value, end.slope], h, slack(setup, i));
            if M::Tubed::LEN > 0 {
                span.report_edges(i, setup, envelope, sink);
            } else if turns != [0; 2] {
                span.report_extremes(i, turns, setup, envelope, sink);
            }
            envelope.include_all(i, tau, end.value, now.stray(i));
            if step == M::HOLD_STEPS && resting_sides::<M>(i) != [false; 2] {
                sink.take_resting(now.sample(i, tau));
            }
            if !is_plant::<M>(i) {
                sink.take_direct(end);
            } else if step < M::HOLD_STEPS {
                // The rollout that follows has the last one's row.
                sink.take(Sample { value: now.aimed(i, &setup.bounds), ..end });
            }
        }
    }
    rk4.point
}

/// Whether output `i` must hold while an input is held.
#[inline(always)]
fn is_held<M: Model>(i: usize) -> bool {
    is_plant::<M>(i) || M::Mixing::LEN > 0 && M::MIXED.contains(&i)
}

#[inline(always)]
fn note_defect<M: Model, T: Real>(factor: T, of_state: impl Fn(usize) -> T, envelope: &mut Envelope<M, T>) {
    let share = |i: usize| of_state(i) * entry::<T>(M::STATE_REACH, i).recip();
    envelope.defect = envelope.defect.at_least(factor * (0..M::States::LEN).fold(-T::ZERO, |sum, i| sum + share(i)));
}

#[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
#[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
fn leap<M: Model, W: Columns, T: Real>(
    weights: &Weights<M>,
    base: &StateJet<M, W, T>,
    rate: &StateJet<M, W, T>,
    sum: &mut StateJet<M, W, T>,
) {
    M::leap(weights, base, rate, sum);
}

/// The least dip and peak of output `i` that count. At the level of rounding, they would only add
/// copies of the nodes' rows.
#[inline(always)]
fn slack<M: Model, T: Real>(setup: &Setup<M, T>, i: usize) -> [T; 2] {
    let (Sides { lower, upper }, scale) = (output_sides::<M>(i), setup.scale.as_ref().get(i));
    let on = |side: Option<LimitId>| side.and(scale).map_or(T::INFINITY, |&scale| T::of(LEAST_TURN) * scale);
    [on(lower), on(upper)]
}

/// Follows the backup flow from `start`, which lies `delay` seconds ahead, to the end of the
/// horizon. `sink` gets at most one sample for each output and node, and one between two nodes.
#[inline(never)]
pub(crate) fn rollout<M: Model, W: Columns, T: Real>(
    setup: &Setup<M, T>,
    start: &StateJet<M, W, T>,
    v: &ReferenceJet<M, W, T>,
    (grid, delay): (Grid, T),
    envelope: &mut Envelope<M, T>,
    sink: &mut impl Sink<M, W, T>,
) -> Rk4<M::States, W, T> {
    let (field, has_tube) = (ClosedLoop::<M, W, T>::watched(setup, v).uncertain(), M::Tubed::LEN > 0 && sink.refines());
    let (mut rk4, mut room) = (Rk4::new(&field, *start), Room::new());
    let mut nodes = [Node::<M, W, T>::ZERO; 2];
    let [now, before] = &mut nodes;
    let (mut now, mut before) = (now, before);
    let slack: [PerOutput<M, T>; 2] = [Array::from_fn(|i| slack(setup, i)[0]), Array::from_fn(|i| slack(setup, i)[1])];
    let (mut last, mut course, mut at_first) = (T::ZERO, now.course(), None);
    for (k, &node) in grid.nodes::<M>().iter().enumerate() {
        let h = T::pick(node) - last;
        last = T::pick(node);
        let tau = delay + last;
        let from = (M::HAS_CURVES && sink.refines()).then_some(rk4);
        if let Some(matrices) = grid.leap::<M>(k).filter(|_| sink.refines()) {
            rk4.leap(&field, matrices, leap::<M, W, T>, &mut room);
            note_defect(T::pick(M::LEAP_DEFECT), |i| rk4.leap_defect(&room, i), envelope);
        } else if k > 0 {
            rk4.step(&field, h, &mut room);
            note_defect(h, |i| rk4.defect(&room, i), envelope);
        }
        core::mem::swap(&mut now, &mut before);
        now.set(&field, &rk4);
        if has_tube {
            now.widen(k, &field, &rk4);
            (0..M::Outputs::LEN).for_each(|i| envelope.include_all(i, tau, now.y.value[i], now.stray(i)));
        }
        let last_course = core::mem::replace(&mut course, now.course());
        envelope.extend(tau, &course.value);
        sink.take_node(k, &course, &now.y.d);
        if k == 0 {
            at_first = (!M::RESTING.is_empty()).then(|| envelope.clone());
            continue;
        }
        let span = Span { before, now, h, end_tau: tau, is_rough: grid == Grid::Step, ranges: None };
        let ranges = from
            .as_ref()
            .filter(|_| M::HAS_CURVES)
            .map(|from| Arc { setup, flow: &field, from, to: &rk4, span: &span }.bound(|_| true, envelope, sink));
        let span = Span { ranges: ranges.as_ref(), ..span };
        if has_tube {
            (0..M::Outputs::LEN).for_each(|i| span.report_edges(i, setup, envelope, sink));
            continue;
        }
        for j in M::OutputLanes::groups::<T>() {
            let slack = [M::OutputLanes::get(&slack[0], j), M::OutputLanes::get(&slack[1], j)];
            // A chip has too few registers to keep a course.
            let alone = |node: &Node<M, W, T>| [&node.y, &node.slope].map(|jet| Group::load(jet.value.as_ref(), j));
            let ends = if cfg!(target_os = "none") {
                [alone(before), alone(now)]
            } else {
                [last_course.group(j), course.group(j)]
            };
            let [dips, peaks] = may_turn(ends[0], ends[1], h, slack);
            if dips | peaks != 0 {
                span.report_extremes(j, [dips, peaks], setup, envelope, sink);
            }
        }
    }
    if has_tube {
        let (tube, x) = (Tube::new(M::GRID.len(), &now.y, &rk4.point), later_states(setup, &rk4.point.value, &v.value));
        envelope.beyond = Array::from_fn(|_| tube.strays(&field, &x));
    }
    // The flow comes ever nearer to a limit that it rests on, and the build has shown that it never crosses.
    at_first.iter().for_each(|at_first| envelope.rewind_resting(at_first));
    envelope.spoil_unless_finite(&rk4.point.value);
    rk4
}
