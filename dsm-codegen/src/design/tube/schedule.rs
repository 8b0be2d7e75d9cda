//! The steps of a trial, the times at which it is looked at, and how those become a row for each node.

use super::actual::Step;
use super::nominal::Nominal;
use crate::design::numerics::sampling::largest;
use crate::design::prediction::grid::Grids;
use crate::design::tuning::TAIL;
use crate::model::Settings;

/// A step is at most this many of the fastest time constants.
const STEP: f64 = 0.35;
/// One stiff corner of the safe set may shorten them only until the horizon has this many. If that is too few, the
/// trial runs away, and the model is refused.
const HORIZON_STEPS: f64 = 1000.0;
/// The most steps after the horizon. The times among them that are looked at: for the stated plant, and at most.
const TAIL_STEPS: f64 = 2000.0;
const TAIL_LOOKS: [f64; 2] = [6.0, 18.0];
/// The most times that are looked at within the horizon.
const LOOKS: usize = 128;

/// A time at which the tube is measured: after `count` steps, which is `halves` half spans of the grid.
pub(super) struct Look {
    pub count: usize,
    halves: usize,
}

pub(super) struct Schedule {
    pub steps: Vec<Step>,
    pub looks: Vec<Look>,
    /// The look at the end of the horizon.
    pub end: usize,
    nodes: usize,
}

impl Schedule {
    /// The runtime's rollout begins after the `delay`, the action and one period of the backup input. The slowest
    /// plant has this `decay`. There are about `parts` times fewer looks than usual.
    pub fn new(settings: Settings, design: &Nominal<'_>, [delay, decay]: [f64; 2], parts: usize) -> Self {
        let Settings { horizon, period, .. } = settings;
        let Grids { fine, bandwidth, stiffness, .. } = design.grids;
        let whole = horizon.value + delay + 2.0 * period.value;
        let longest = (whole / HORIZON_STEPS).min(STEP / bandwidth).max(STEP / design.fastest);
        let (nodes, mut steps, mut looks) = (&fine.nodes, Vec::new(), Vec::new());
        let held = delay + 2.0 * period.value;
        // The span begins `tau` after the inputs were first held, or after the law took over.
        let mut add = |[tau, span]: [f64; 2], is_closed: bool, halves: Option<usize>| {
            let count = (span / (longest * stiffness.stretch(tau))).ceil().max(1.0);
            let doublings = libm::ceil(libm::log2(span / count / longest) - 1e-9).max(0.0) as u32;
            let (h, from) = (span / count, if is_closed { held + tau } else { tau });
            steps.extend((0..count as u32).map(|k| Step {
                h,
                time: from + h * (f64::from(k) + 0.5),
                is_closed,
                doublings,
            }));
            looks.extend(halves.map(|halves| Look { count: steps.len(), halves }));
            tau + span
        };
        stiffness.changes(held).into_iter().fold(0.0, |from, to| {
            add([from, to - from], false, (to == held).then_some(0));
            to
        });
        let mut tau = 0.0;
        let (last, spacing) = (2 * (nodes.len() - 1), (2 * nodes.len()).div_ceil(LOOKS.div_ceil(parts)));
        for halves in 1..=last {
            let span = nodes[halves.div_ceil(2)] - nodes[halves.div_ceil(2) - 1];
            tau = add([tau, 0.5 * span], true, (halves % spacing == 0 || halves == last).then_some(halves));
        }
        if design.level.is_some() {
            let tail =
                (TAIL / decay.min(design.decay)).min(TAIL_STEPS * longest * stiffness.stretch(nodes[nodes.len() - 1]));
            let count = (TAIL_LOOKS[0] * tail * design.decay / TAIL).round().clamp(TAIL_LOOKS[0], TAIL_LOOKS[1]);
            (0..count as u8).for_each(|_| tau = add([tau, tail / count], true, Some(last + 2)));
        }
        let end = looks.partition_point(|look| look.halves <= last) - 1;
        Self { steps, looks, end, nodes: nodes.len() }
    }

    /// The time from the measurement to `look`.
    pub fn time(&self, look: &Look) -> f64 {
        self.steps[look.count - 1].time + 0.5 * self.steps[look.count - 1].h
    }

    /// The times of the last two looks, if they lie after the horizon.
    pub fn last_looks(&self) -> Option<[f64; 2]> {
        self.looks[self.end + 1..].last_chunk::<2>().map(|both| both.each_ref().map(|look| self.time(look)))
    }

    /// The row that serves look `k`. The last is for all time after the horizon.
    pub fn row(&self, k: usize) -> usize {
        self.looks[k].halves / 2
    }

    /// Whether look `k` lies midway between two others that are at nodes.
    pub fn is_between(&self, k: usize) -> bool {
        self.looks[k].halves % 2 == 1 && self.looks[k - 1].halves + 2 == self.looks[k + 1].halves
    }

    /// A width for each row that has the `need` of each look. It never falls, and is a line between two nodes. A quantity
    /// that never `rests` is only kept as far as the horizon.
    pub fn widths(&self, rests: bool, need: impl Fn(usize) -> f64) -> Vec<f64> {
        let (mut widths, mut done, mut width) = (vec![0.0; self.nodes + 1], 0, 0.0);
        for (k, &Look { halves, .. }) in self.looks.iter().enumerate().filter(|&(k, _)| k <= self.end || rests) {
            let first = if self.is_between(k) { halves.div_ceil(2) } else { done.min(halves / 2) };
            width = largest([width, if self.is_between(k) { 2.0 * need(k) - width } else { need(k) }]);
            widths[first..].fill(width);
            let is_complete = k == self.end || self.looks.get(k + 1).is_some_and(|next| next.halves == halves + 1);
            done = halves / 2 + usize::from(is_complete);
        }
        widths
    }

    /// The same for a `need` that dies away. Past their peak, the widths hold what is needed from the node before on.
    pub fn transient_widths(&self, rests: bool, need: impl Fn(usize) -> f64) -> Vec<f64> {
        let needs: Vec<f64> =
            (0..self.looks.len()).map(|k| if k <= self.end || rests { need(k) } else { 0.0 }).collect();
        let mut widths = self.widths(rests, |k| needs[k]);
        let peak = widths.iter().position(|&width| width >= widths[self.nodes]).unwrap_or(self.nodes);
        for (row, width) in widths.iter_mut().enumerate().skip(peak + 1) {
            let before = self.looks.partition_point(|look| look.halves <= 2 * (row - 1)).saturating_sub(1);
            *width = largest(needs[before..].iter().copied());
        }
        widths
    }
}
