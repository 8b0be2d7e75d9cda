//! Plays the backup flow and the held backup action out from the edge of the safe set.

use super::closed::Loop;
use super::flow::Flow;
use super::gauge::Gauge;
use super::grid::Grid;
use super::starts::Start;
use crate::design::numerics::sampling::largest;
use crate::design::rest::region::Point;
use crate::design::rest::scaling::Scaling;
use crate::design::rest::stability::mean_terms;
use crate::graph::Graph;
use crate::model::Model;

/// The longest step that counts as exact, in time constants, and the most of them in one span.
const EXACT_STEP: f64 = 0.5;
const MOST_STEPS: f64 = 64.0;

pub(super) struct Calibration<'a> {
    pub flow: Flow,
    pub gauge: Gauge<'a>,
    pub starts: Vec<Start>,
    /// The fastest rates at the starts: of the closed loop, and of the plant.
    pub rates: [f64; 2],
    pub scaling: &'a Scaling,
}

impl<'a> Calibration<'a> {
    pub fn new(model: &Model, graph: &mut Graph, closed: &Loop<'a>, mut flow: Flow, starts: Vec<Start>) -> Self {
        let mut rates = closed.rates;
        for Start { point, x } in &starts {
            flow.select(point);
            let here = flow.fastest_rates(x, &closed.scaling.states);
            rates = [0, 1].map(|k| rates[k].max(here[k]));
        }
        Self { flow, gauge: Gauge::new(model, graph, closed), starts, rates, scaling: closed.scaling }
    }

    pub fn select(&mut self, point: &Point) {
        self.flow.select(point);
        self.gauge.select(point);
    }

    /// Raises `errors` to what the outputs of the `predicted` state are off by.
    pub fn note(&mut self, point: &Point, predicted: &[f64], actual: &[f64], errors: &mut [f64]) {
        self.gauge.note(&mut self.flow, point, [predicted, actual], errors);
    }

    pub fn mean_terms(&self, period: f64) -> u8 {
        mean_terms(self.flow.steps.bandwidth * period)
    }

    /// Follows the backup flow, which has run for `tau`, further for `span`, in steps of this `size` in time constants.
    pub fn advance(&mut self, span: f64, tau: f64, size: f64) -> Vec<f64> {
        let (explicit, stretch) = (span * self.rates[0] / size, self.flow.steps.stiffness.stretch(tau));
        let count = (explicit / stretch).ceil().clamp(1.0, MOST_STEPS);
        self.flow.advance(span, count as usize, stretch > 1.0 && explicit > count).to_vec()
    }

    /// The backup flow from `x`, which it reached at `tau`, after each of `N` equal parts of `span`.
    pub fn flowing<const N: usize>(&mut self, x: &[f64], span: f64, tau: f64) -> [Vec<f64>; N] {
        self.flow.closed.start(x);
        [(); N].map(|()| self.advance(span / N as f64, tau, EXACT_STEP))
    }

    /// The plant at the middle and the end of `span`, under a backup input that stands for that of one `period` or more.
    pub fn holding(&mut self, x: &[f64], span: f64, period: f64) -> [Vec<f64>; 2] {
        let count = (0.5 * span * self.rates[1] / EXACT_STEP).ceil().clamp(1.0, MOST_STEPS) as usize;
        self.flow.hold_backup(x, span, self.mean_terms(period));
        let [mut middle, end] = [(); 2].map(|()| self.flow.coast(0.5 * span, count).x().to_vec());
        // What remembers an input is read only at the samples.
        self.flow.slews.iter().for_each(|&(state, _)| middle[state] = x[state].midpoint(end[state]));
        [middle, end]
    }

    /// The largest error estimate of the first of `count` steps across a `period`, in which a fast mode moves most.
    pub fn hold_defect(&mut self, period: f64, count: f64) -> f64 {
        let terms = self.mean_terms(period);
        largest(self.starts.iter().map(|Start { point, x }| {
            self.flow.select(point);
            self.flow.hold_backup(x, period, terms);
            self.flow.coast(period / count, 1).error(&self.scaling.states)
        }))
    }

    /// The most turning points on `grid` from any start: of each output, and then of all together.
    pub fn extremes(&mut self, grid: &Grid) -> (Vec<usize>, usize) {
        let (mut most, mut in_all) = (vec![0; self.gauge.outputs()], 0);
        for Start { point, x } in &self.starts.clone() {
            self.select(point);
            let (mut before, mut counts) = (self.gauge.slopes(self.flow.closed.start(x).x()), vec![0; most.len()]);
            for (h, table) in grid.steps() {
                let slopes = self.gauge.slopes(self.flow.step(h, table).x());
                (0..most.len()).for_each(|i| counts[i] += usize::from(before[i] * slopes[i] < 0.0));
                before = slopes;
            }
            in_all = counts.iter().sum::<usize>().max(in_all);
            most.iter_mut().zip(counts).for_each(|(most, count)| *most = count.max(*most));
        }
        (most, in_all)
    }
}
