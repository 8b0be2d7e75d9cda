//! Starts at the sharp features of a model's dynamics.

use crate::hostile::nudged;
use crate::starts::{Start, Starts, between};
use dsm_codegen::{Instant, Plant};

/// Newton's method takes this many steps, each halved this often, with slopes from this share of a scale.
const STEPS: usize = 40;
const HALVINGS: i32 = 12;
const NUDGE: f64 = 1e-7;

/// From `at`, as near to where `function` is zero as it comes.
fn approach(mut at: Vec<f64>, scales: &[f64], mut function: impl FnMut(&[f64]) -> f64) -> Vec<f64> {
    for _ in 0..STEPS {
        let value = function(&at);
        let slopes: Vec<f64> =
            (0..at.len()).map(|i| (function(&nudged(&at, i, NUDGE * scales[i])) - value) / NUDGE).collect();
        let share = value / slopes.iter().map(|slope| slope * slope).sum::<f64>();
        let goal: Vec<f64> = (0..at.len()).map(|i| at[i] - share * slopes[i] * scales[i]).collect();
        let mut tries = (0..HALVINGS).map(|k| between(&at, &goal, 0.5_f64.powi(k)));
        let Some(nearer) = tries.find(|next| function(next).abs() < value.abs()) else { break };
        at = nearer;
    }
    at
}

/// A safe start that is as near to landmark `k` as `from` can be moved: at rest there if the reference can do that.
pub(super) fn visit(starts: &mut Starts<'_>, plant: &mut Plant, from: Start, k: usize) -> Start {
    let (Plant { landmarks, equilibrium, reference_reaches, state_reach, .. }, p) = (&mut *plant, starts.p);
    let mut rest = |v: &[f64]| equilibrium.at(Instant { v, p, ..Instant::default() }).to_vec();
    let mut distance = |x: &[f64], v: &[f64]| landmarks.at(Instant { x, v, p, ..Instant::default() })[k];
    let v = approach(from.v.clone(), reference_reaches, |v| distance(&rest(v), v));
    let v: Vec<f64> = v.into_iter().map(|v| starts.filter.rounded(v)).collect();
    let x = starts.held(&rest(&v));
    let start = if v != from.v && starts.is_safe(&x, &v) { Start { x, v } } else { from };
    let goal = approach(start.x.clone(), state_reach, |x| distance(x, &start.v));
    Start { x: starts.edge(&start, &goal, 1.0), ..start }
}
