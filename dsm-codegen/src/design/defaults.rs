//! The horizon and α, where the model leaves them out.

use super::numerics::linear;
use super::numerics::sampling::{largest, rough};
use super::rest::scaling::Scaling;
use super::rest::stability::Local;
use super::tuning::{FASTEST_SPENDING, MOST_SPENT};
use crate::diagnostic::Diagnostic;
use crate::graph::{Graph, Kind};
use crate::model::{At, Problem, Settings};
use nalgebra::Complex;

/// The horizon, in the slowest time constants. A pole below this share of the fastest is at zero.
const HORIZON: f64 = 6.0;
const DRIFTING: f64 = 1e-6;

/// `model` with its final horizon. One that is left out is long enough for the slowest of `poles` that decays.
pub(super) fn with_horizon(model: &Problem, poles: &[Complex<f64>]) -> Result<Problem, Diagnostic> {
    let (At { value: given, loc }, period) = (model.settings.horizon, model.settings.period.value);
    let slowest = poles.iter().map(|pole| -pole.re).find(|&decay| decay > DRIFTING * linear::spectral_radius(poles));
    let horizon = match slowest {
        _ if !model.settings.chooses.horizon => given,
        Some(decay) if !model.is_manoeuvre => rough(HORIZON / decay).max(period),
        _ => {
            let message = "`settings` needs `horizon`, since this backup has no time in which it settles";
            let help = "add `horizon = …;`: how far ahead the filter looks, in seconds";
            return Err(Diagnostic::error(loc, message).help(help));
        }
    };
    // A second law can only take over at a sample.
    let value = if model.second.is_some() { (horizon / period).round() * period } else { horizon };
    Ok(Problem { settings: Settings { horizon: At { value, loc }, ..model.settings }, ..model.clone() })
}

/// `model` with its final α, and γ. Both follow the fastest pole, `bandwidth`. Where the backup has none, they follow
/// how fast the inputs can move the plant, and a given α acts as far as the period allows.
pub(super) fn with_alpha(
    graph: &mut Graph,
    model: Problem,
    local: &Local,
    scaling: &Scaling,
    bandwidth: f64,
) -> (Problem, f64) {
    let (period, has_poles) = (model.settings.period.value, local.bandwidth() >= scaling.bandwidth);
    let effects = local.input.map_with_location(|i, j, slope| slope.abs() * scaling.inputs[j] / scaling.states[i]);
    let rate = if has_poles { bandwidth } else { largest(effects.iter().copied()).max(bandwidth) };
    let gamma = (FASTEST_SPENDING * rate * period).min(MOST_SPENT);
    if !model.settings.chooses.alpha {
        return (model, if has_poles { gamma } else { MOST_SPENT });
    }
    let margin = graph.var(Kind::Margin, 0);
    let alpha = graph.scale(rough(gamma / period), margin);
    (Problem { settings: Settings { alpha, ..model.settings }, ..model }, gamma)
}
