//! The fine grid, by error control on trial rollouts.

use super::grid::{Grid, SLOPE_EFFECT};
use super::steps::{STABILITY_LIMIT, Steps};
use super::trial::{Rollout, Trial};
use crate::design::numerics::sampling::largest;
use crate::design::tuning::FASTEST_SPENDING;
use crate::limits;
use dsm_kernel::numbers::Cubic;

/// The error allowed in a constraint's value, slope or row, as a share of its scale.
const TOLERANCE: f64 = 6e-4;
/// The states matter only through the terminal margins, so they get a looser tolerance.
const STATE_SLACK: f64 = 20.0;
/// A curved quantity may multiply a step's error by this, which halves the step. At a kink or a
/// narrow bump no step would do, and the runtime bounds those between the nodes.
const MOST_FOR_CURVES: f64 = 32.0;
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

pub(super) struct Mesher<'a> {
    rollout: Rollout,
    steps: &'a mut Steps,
    /// Each trial with the reciprocal scale of each observation: of the affine ones, and of the curved.
    trials: Vec<(Trial, [Vec<f64>; 2])>,
    horizon: f64,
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

impl<'a> Mesher<'a> {
    /// `scales` has the size of each watched quantity, and `curved` tells which of them are.
    pub fn new(
        mut rollout: Rollout,
        trials: Vec<Trial>,
        (scales, curved): (&[f64], &[bool]),
        scaling: &[f64],
        pilot: &Grid,
        steps: &'a mut Steps,
    ) -> Self {
        let (count, bandwidth) = (rollout.observed, steps.bandwidth);
        let mut measured: Vec<(Trial, Vec<f64>)> = Vec::new();
        for trial in trials {
            let (seen, mut peaks) = (rollout.follow(&trial, pilot, &steps.tables.made), vec![0.0_f64; 4 * count]);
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
                    .chain(scaling)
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
        Self { rollout, steps, trials: weighted.collect(), horizon: pilot.nodes[pilot.nodes.len() - 1] }
    }

    /// The error of one step's end, and of the cubic that the runtime puts through its middle.
    /// `at` takes the step, and `exact` is carried along in half steps.
    fn compare(&mut self, trial: usize, [at, exact]: [&mut Vec<f64>; 2], (h, table): (f64, Option<usize>)) -> [f64; 2] {
        let half = table.map(|_| self.steps.tables.of_size(0.5 * h));
        let (rollout, (trial, weights), linear) = (&mut self.rollout, &self.trials[trial], &self.steps.tables.made);
        rollout.select(trial);
        rollout.flow.start(at);
        let mut cubic = rollout.observe();
        at.copy_from_slice(rollout.flow.step(h, table, linear).x());
        let after = rollout.observe();
        rollout.flow.start(exact).step(0.5 * h, half, linear);
        let middle = rollout.observe();
        exact.copy_from_slice(rollout.flow.step(0.5 * h, half, linear).x());
        let (truth, count) = (rollout.observe(), rollout.observed);
        for i in (0..count).chain(2 * count..3 * count) {
            let (start_slope, end_slope) = (h * cubic[i + count], h * after[i + count]);
            cubic[i] = Cubic { start: cubic[i], start_slope, end: after[i], end_slope }.at(0.5);
            // A fast pole magnifies the errors of an exponential step's slopes, and in the middle those of its ends cancel.
            let of_slope = SLOPE_EFFECT * (end_slope - h * truth[i + count]);
            if table.is_some() && of_slope.abs() > (cubic[i] - middle[i]).abs() {
                cubic[i] = middle[i] + of_slope;
            }
        }
        cubic[count..2 * count].copy_from_slice(&middle[count..2 * count]);
        // Half steps have a sixteenth of the error themselves.
        let [affine, curved] = weights
            .each_ref()
            .map(|weights| [gap(&after, &truth, weights) * 16.0 / 15.0, gap(&cubic, &middle, weights)]);
        let most = MOST_FOR_CURVES * affine[0].max(affine[1]);
        [0, 1].map(|k| affine[k].max(curved[k].min(most)))
    }

    /// The worst error along `grid`, with what earlier steps left behind.
    pub fn error(&mut self, grid: &Grid) -> f64 {
        largest((0..self.trials.len()).map(|trial| {
            let [mut at, mut exact] = [(); 2].map(|()| self.trials[trial].0.start.clone());
            largest(grid.steps().flat_map(|step| self.compare(trial, [&mut at, &mut exact], step)))
        }))
    }

    /// Takes the longest steps whose own error is within `local`.
    fn march(&mut self, local: f64) -> Option<Grid> {
        let mut states: Vec<Vec<f64>> = self.trials.iter().map(|(trial, _)| trial.start.clone()).collect();
        let [mut most, shortest] = [FIRST_STEP, SHORTEST_STEP].map(|size| size / self.steps.bandwidth);
        let (mut nodes, mut tau) = (vec![0.0], 0.0);
        while tau < self.horizon * (1.0 - 1e-9) {
            if nodes.len() > limits::STEPS || self.rollout.work() > limits::GRID_WORK {
                return None;
            }
            let (h, table) = self.steps.up_to(most.min(self.horizon / FEWEST_STEPS), *nodes.get(1).unwrap_or(&most));
            let (mut excess, mut ends) = (0.0_f64, states.clone());
            for (trial, end) in ends.iter_mut().enumerate() {
                let [at_end, at_middle] = self.compare(trial, [end, &mut states[trial].clone()], (h, table));
                excess = excess.max(at_end / local).max(at_middle / (2.0 * local).min(TOLERANCE));
            }
            // At a kink the error never falls with h⁵, so there is a shortest step.
            if excess <= PASSING || h <= shortest {
                (states, tau) = (ends, tau + h);
                nodes.push(tau);
            }
            // A step that has passed is no reason to go down a whole rung of the ladder.
            let least = if table.is_some() && excess <= PASSING { 1.0 } else { STEP_CHANGES[0] };
            most = (h * libm::pow(excess, -0.2).clamp(least, STEP_CHANGES[1])).max(shortest);
        }
        // Five digits keep the table readable, but would part steps that share their matrices.
        let round = |node: f64| format!("{node:.4e}").parse().ok().filter(|_| !self.steps.is_stiff()).unwrap_or(node);
        let mut nodes: Vec<f64> = nodes.into_iter().map(|node| round(node * self.horizon / tau)).collect();
        *nodes.last_mut()? = self.horizon;
        nodes.dedup();
        if self.steps.is_stiff() { self.steps.through(nodes) } else { Some(Grid::explicit(nodes)) }
    }

    /// The shortest grid found within [`TOLERANCE`], or else the most accurate one, and its error.
    pub fn choose(&mut self) -> Option<(Grid, f64)> {
        let (mut local, mut found) = (FIRST_LOCAL * TOLERANCE, Vec::new());
        for _ in 0..MARCHES {
            let Some(grid) = self.march(local) else { break };
            let error = self.error(&grid);
            found.push((grid, error));
            if (GOOD[0] * TOLERANCE..=TOLERANCE).contains(&error) {
                break;
            }
            local *= (GOOD[1] * TOLERANCE / error).clamp(LOCAL_CHANGES[0], LOCAL_CHANGES[1]);
        }
        found.into_iter().min_by(|(a, of_a), (b, of_b)| {
            of_a.max(TOLERANCE).total_cmp(&of_b.max(TOLERANCE)).then(a.nodes.len().cmp(&b.nodes.len()))
        })
    }

    /// The grid of `count` steps that is spaced like `chosen`, and its error, unless so few would be unstable.
    pub fn of_length(&mut self, chosen: &Grid, count: usize) -> Option<(Grid, f64)> {
        let mut nodes = resampled(&chosen.nodes, count);
        let grid = self.steps.through(nodes.clone()).or_else(|| {
            let (longest, mut later) = (STABILITY_LIMIT / self.steps.bandwidth, self.horizon);
            for node in nodes.iter_mut().rev().skip(1) {
                *node = node.max(later - longest);
                later = *node;
            }
            (later <= 0.0).then(|| Grid::explicit(nodes))
        })?;
        let error = self.error(&grid);
        Some((grid, error))
    }
}

/// `steps` steps, spaced like those of `nodes`.
pub(super) fn resampled(nodes: &[f64], steps: usize) -> Vec<f64> {
    let at = |k: usize| {
        let (whole, part) = (k * (nodes.len() - 1) / steps, k * (nodes.len() - 1) % steps);
        nodes[whole] + nodes.get(whole + 1).map_or(0.0, |next| (next - nodes[whole]) * part as f64 / steps as f64)
    };
    (0..=steps).map(at).collect()
}
