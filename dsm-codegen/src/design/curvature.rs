//! How far the runtime may trust its linear rows without a second rollout.

use super::trial::{Integrator, Trial};

/// For one quantity: C, for a move of the inputs and for a move of the reference. A move that shifts
/// no quantity by more than s of its scale leaves this one within C·s² of its linear prediction.
pub(crate) type Curvature = [f64; 2];

/// For a model that is not measured.
pub(super) const UNMEASURED: Curvature = [2.0; 2];
/// Trials move one column at a time, and so cannot see products of two.
const LEAST: f64 = 0.2;
/// The sampled curvature is raised by this factor, for what the samples missed.
const CAUTION: f64 = 4.0;
/// The share of a scale by which a trial moves the quantity that it moves most.
const PROBE: f64 = 0.1;

pub(super) fn measure(integrator: &mut Integrator, trials: &[Trial], nodes: &[f64], scales: &[f64]) -> Vec<Curvature> {
    let (mut curvature, rows) = (vec![[LEAST; 2]; scales.len()], 2 * integrator.observed);
    for (k, trial) in trials.iter().enumerate() {
        let base = integrator.follow(trial, nodes);
        let moves = base.iter().flat_map(|seen| scales.iter().zip(&seen[rows..]).map(|(scale, row)| row.abs() / scale));
        let step = if k % 2 == 0 { PROBE } else { -PROBE } / moves.fold(0.0, f64::max);
        for (before, after) in base.iter().zip(integrator.follow(&trial.moved(step), nodes)) {
            for (i, scale) in scales.iter().enumerate() {
                // NaN, from a trial that moves nothing or leaves a function's domain, is passed over.
                let remainder = (after[i] - before[i] - step * before[rows + i]).abs() / scale;
                let known = &mut curvature[i][usize::from(!trial.is_input_column)];
                *known = known.max(CAUTION * remainder / (PROBE * PROBE)).min(1e6);
            }
        }
    }
    curvature
}
