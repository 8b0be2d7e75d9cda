//! The τ grid, by error control on trial rollouts.

use super::flow::Course;
use super::trial::{Integrator, Trial};
use crate::design::tuning::FASTEST_SPENDING;
use crate::limits;

/// The error allowed in a constraint's value, slope or row, as a share of its scale.
pub(crate) const TOLERANCE: f64 = 6e-4;
/// RK4 is stable for h·|λ| up to this in every direction.
pub(crate) const STABILITY_LIMIT: f64 = 2.6;
/// The longest h·|λ| that is chosen.
pub(crate) const STABLE_STEP: f64 = 2.5;
/// The states matter only through the terminal margins, so they get a looser tolerance.
const STATE_SLACK: f64 = 20.0;
/// A curved quantity may multiply a step's error by this, which halves the step. At a kink or a
/// narrow bump no step would do, and the runtime bounds those between the nodes.
const MOST_FOR_CURVES: f64 = 32.0;
/// The pilot's steps are this share of a time constant and of τ, and it has at least this many.
const PILOT_GROWTH: f64 = 0.15;
const PILOT_STEPS: f64 = 8.0;
/// A row is judged by this share of what trials of its kind reach, or by the next of what any reach.
const OWN_KIND: f64 = 0.5;
const ANY_KIND: f64 = 1e-6;
/// The first step, in time constants. A row at the time in which a margin may be spent holds a plant
/// back most. Without one it rides on the row of the next sample, where noise becomes chatter.
const FIRST_STEP: f64 = 1.0 / FASTEST_SPENDING;
/// The shortest step, likewise, and the fewest steps.
const SHORTEST_STEP: f64 = 0.02;
const FEWEST_STEPS: f64 = 4.0;
/// A step passes with this share of its tolerance. The next is within these multiples of it.
const PASSING: f64 = 1.1;
const STEP_CHANGES: [f64; 2] = [0.3, 2.0];
/// The marches that are tried, and the share of the tolerance that one step of the first may use.
const MARCHES: usize = 4;
const FIRST_LOCAL: f64 = 0.4;
/// A grid is good from this share of the tolerance on. The next march aims at the second.
const GOOD: [f64; 2] = [0.75, 0.85];
const LOCAL_CHANGES: [f64; 2] = [0.1, 3.0];

#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub nodes: Vec<f64>,
    /// The worst error on the trials, as a share of scale.
    pub error: f64,
    /// The course of `step`, which is through the same nodes until a cheaper one is found.
    pub course: Course,
    /// The most turning points that the rehearsal has seen: of each output, and of all in one rollout.
    pub extremes: (Vec<usize>, usize),
}

impl Grid {
    pub fn new(nodes: Vec<f64>, error: f64) -> Self {
        Self { course: Course::through(&nodes), nodes, error, extremes: Default::default() }
    }
}

/// Steps that start short and grow to at most 1/`bandwidth`.
pub(crate) fn pilot(horizon: f64, bandwidth: f64) -> Vec<f64> {
    let (mut nodes, mut tau) = (vec![0.0], 0.0);
    while tau < horizon {
        tau = horizon
            .min(tau + (PILOT_GROWTH * (bandwidth.recip() + tau)).min(bandwidth.recip()).min(horizon / PILOT_STEPS));
        nodes.push(tau);
    }
    nodes
}

pub(crate) struct Mesher {
    integrator: Integrator,
    /// Each trial with the reciprocal scale of each observation: of the affine ones, and of the curved.
    trials: Vec<(Trial, [Vec<f64>; 2])>,
    horizon: f64,
    bandwidth: f64,
}

/// The largest weighted difference. Infinite if one is NaN.
fn gap(a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
    let (mut worst, mut i) = (0.0, 0);
    while i < weights.len() {
        let difference = if weights[i] == 0.0 { 0.0 } else { ((a[i] - b[i]) * weights[i]).abs() };
        worst = if difference <= worst {
            worst
        } else if difference.is_nan() {
            f64::INFINITY
        } else {
            difference
        };
        i += 1;
    }
    worst
}

impl Mesher {
    /// `scales` has the size of each watched quantity, and `curved` tells which of them are.
    pub fn new(
        mut integrator: Integrator,
        trials: Vec<Trial>,
        (scales, curved): (&[f64], &[bool]),
        reach: &[f64],
        pilot: &[f64],
        bandwidth: f64,
    ) -> Self {
        let count = integrator.observed;
        let mut measured: Vec<(Trial, Vec<f64>)> = Vec::new();
        for trial in trials {
            let (seen, mut peaks) = (integrator.follow(&trial, pilot), vec![0.0_f64; 4 * count]);
            for (i, value) in seen.iter().flat_map(|node| node.iter().enumerate()) {
                peaks[i] = peaks[i].max((value - if i < count { seen[0][i] } else { 0.0 }).abs());
            }
            if seen.iter().flatten().all(|value| value.is_finite()) {
                measured.push((trial, peaks));
            }
        }
        // A quantity that one trial barely moves is judged by how far its kind of trial can move it.
        let widest = |i: usize, input: bool| {
            measured
                .iter()
                .filter(|(trial, _)| i < 2 * count || trial.is_input_column == input)
                .map(|(_, peaks)| peaks[i])
                .fold(0.0, f64::max)
        };
        let widest: [Vec<f64>; 2] = [false, true].map(|input| (0..3 * count).map(|i| widest(i, input)).collect());
        let weighted = measured.iter().map(|(trial, peaks)| {
            let weight = |i: usize| {
                let own = scales.get(i).copied().unwrap_or(0.0).max(peaks[i]);
                // A quantity that hardly feels a column would otherwise be judged on rounding.
                let size = scales
                    .iter()
                    .chain(reach)
                    .nth(i % count)
                    .map_or(0.0, |size| size * if i / count == 1 { bandwidth } else { 1.0 });
                let floor = ANY_KIND * widest[0][i].max(widest[1][i]).max(ANY_KIND * size);
                let slack = if i % count < scales.len() { 1.0 } else { STATE_SLACK };
                1.0 / (slack * own.max(OWN_KIND * widest[usize::from(trial.is_input_column)][i]).max(floor))
            };
            let of_kind = |wanted: bool| {
                let is_wanted = |i: usize| curved.get(i % count).copied().unwrap_or(false) == wanted;
                (0..3 * count).map(|i| if is_wanted(i) { weight(i) } else { 0.0 }).collect()
            };
            (trial.clone(), [false, true].map(of_kind))
        });
        Self { integrator, trials: weighted.collect(), horizon: pilot.last().copied().unwrap_or(0.0), bandwidth }
    }

    /// The error of one step's end, and of the cubic that the runtime puts through its middle.
    /// `exact` is carried along in half steps. Returns the step's end as well.
    fn compare(&mut self, trial: usize, from: &[f64], exact: &mut Vec<f64>, h: f64) -> ([f64; 2], Vec<f64>) {
        let (integrator, weights) = (&mut self.integrator, &self.trials[trial].1);
        let (end, middle) = (integrator.step(from, h), integrator.step(exact, 0.5 * h));
        *exact = integrator.step(&middle, 0.5 * h);
        let [mut cubic, after, middle, truth] = [from, &end, &middle, exact].map(|at| integrator.observe(at));
        let count = integrator.observed;
        for i in (0..count).chain(2 * count..3 * count) {
            cubic[i] = 0.5 * (cubic[i] + after[i]) + 0.125 * h * (cubic[i + count] - after[i + count]);
        }
        cubic[count..2 * count].copy_from_slice(&middle[count..2 * count]);
        // Half steps have a sixteenth of the error themselves.
        let [affine, curved] = weights
            .each_ref()
            .map(|weights| [gap(&after, &truth, weights) * 16.0 / 15.0, gap(&cubic, &middle, weights)]);
        let most = MOST_FOR_CURVES * affine[0].max(affine[1]);
        ([0, 1].map(|k| affine[k].max(curved[k].min(most))), end)
    }

    /// The worst error along `nodes`, with what earlier steps left behind.
    pub fn error(&mut self, nodes: &[f64]) -> f64 {
        let mut worst: f64 = 0.0;
        for trial in 0..self.trials.len() {
            self.integrator.select(&self.trials[trial].0);
            let (mut at, mut exact) = (self.trials[trial].0.start.clone(), self.trials[trial].0.start.clone());
            for span in nodes.windows(2) {
                let ([at_end, at_middle], end) = self.compare(trial, &at, &mut exact, span[1] - span[0]);
                (at, worst) = (end, worst.max(at_end).max(at_middle));
            }
        }
        worst
    }

    /// Takes the longest steps whose own error is within `local`.
    fn march(&mut self, local: f64) -> Option<Vec<f64>> {
        let mut states: Vec<Vec<f64>> = self.trials.iter().map(|(trial, _)| trial.start.clone()).collect();
        let (mut nodes, mut tau, mut h) = (vec![0.0], 0.0, FIRST_STEP / self.bandwidth);
        while tau < self.horizon * (1.0 - 1e-9) {
            if nodes.len() > limits::STEPS || self.integrator.work() > limits::GRID_WORK {
                return None;
            }
            h = h.min(STABLE_STEP / self.bandwidth).min(self.horizon / FEWEST_STEPS);
            let (mut excess, mut ends) = (0.0_f64, Vec::new());
            for (trial, from) in states.iter().enumerate() {
                self.integrator.select(&self.trials[trial].0);
                let ([at_end, at_middle], end) = self.compare(trial, from, &mut from.clone(), h);
                excess = excess.max(at_end / local).max(at_middle / (2.0 * local).min(TOLERANCE));
                ends.push(end);
            }
            // At a kink the error never falls with h⁵, so there is a shortest step.
            if excess <= PASSING || h <= SHORTEST_STEP / self.bandwidth {
                (states, tau) = (ends, tau + h);
                nodes.push(tau);
            }
            h = (h * libm::pow(excess, -0.2).clamp(STEP_CHANGES[0], STEP_CHANGES[1]))
                .max(SHORTEST_STEP / self.bandwidth);
        }
        // Five digits keep the table readable.
        let round = |node: f64| format!("{:.4e}", node * self.horizon / tau).parse().unwrap_or(node);
        let mut nodes: Vec<f64> = nodes.into_iter().map(round).collect();
        *nodes.last_mut()? = self.horizon;
        nodes.dedup();
        Some(nodes)
    }

    /// The shortest grid found within [`TOLERANCE`], or else the most accurate one.
    pub fn choose(&mut self) -> Option<Grid> {
        let (mut local, mut found) = (FIRST_LOCAL * TOLERANCE, Vec::<Grid>::new());
        for _ in 0..MARCHES {
            let Some(nodes) = self.march(local) else { break };
            let error = self.error(&nodes);
            found.push(Grid::new(nodes, error));
            if (GOOD[0] * TOLERANCE..=TOLERANCE).contains(&error) {
                break;
            }
            local *= (GOOD[1] * TOLERANCE / error).clamp(LOCAL_CHANGES[0], LOCAL_CHANGES[1]);
        }
        found.into_iter().min_by(|a, b| {
            a.error.max(TOLERANCE).total_cmp(&b.error.max(TOLERANCE)).then(a.nodes.len().cmp(&b.nodes.len()))
        })
    }
}

/// `steps` steps, spaced like those of `nodes`.
pub(crate) fn resampled(nodes: &[f64], steps: usize) -> Vec<f64> {
    let at = |k: usize| {
        let (whole, part) = (k * (nodes.len() - 1) / steps, k * (nodes.len() - 1) % steps);
        nodes[whole] + nodes.get(whole + 1).map_or(0.0, |next| (next - nodes[whole]) * part as f64 / steps as f64)
    };
    (0..=steps).map(at).collect()
}
