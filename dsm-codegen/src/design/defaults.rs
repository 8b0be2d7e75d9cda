//! The horizon and α, where the model leaves them out.

use super::numerics::linear::{self, Times};
use super::numerics::sampling::{largest, rough};
use super::rest::scaling::{Basis, Scaling, flows};
use super::rest::stability::Local;
use super::terminal::certificate::Certificate;
use super::tuning::{FASTEST_SPENDING, MOST_SPENT};
use crate::diagnostic::Diagnostic;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{At, Problem, Settings, Subject};
use nalgebra::Complex;

/// The horizon, in the slowest time constants. A pole below this share of the fastest is at zero.
const HORIZON: f64 = 6.0;
const DRIFTING: f64 = 1e-6;
/// It is longer by the first of these factors at which the flow ends within the following share of the terminal set's radius.
const LONGER: [f64; 4] = [1.0, 1.3, 1.6, 2.0];
const WELL_INSIDE: f64 = 0.5;
/// The error of one measurement may move an input by this share of its scale.
const NOISE_IN_INPUT: f64 = 0.125;
/// A row inside its tightening asks for margin back up to this many times as fast as it may be spent, so that a small
/// loss in each step cannot add up to the error margin. Noise lowers that to one.
const WINNING_BACK: f64 = 4.0;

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

/// `model` with a longer horizon, if the generator has chosen one at whose end the linear flow from the edge of the safe set
/// is not yet well inside the terminal set. That set would then bind, and not the limits. It can be small beside the safe
/// set where the modes are far apart, or an input has little room at rest.
pub(super) fn lengthened(model: Problem, basis: Basis<'_>, local: &Local, certificate: &Certificate) -> Problem {
    let Basis { system, centre, scaling, .. } = basis;
    let is_isolated = model.free.is_empty() && model.exogenous.is_empty() && model.second.is_none();
    let Some(level) = certificate.level.filter(|_| model.settings.chooses.horizon && is_isolated) else { return model };
    let steepness = &certificate.ellipsoid.steepness(std::slice::from_ref(centre))[0];
    let lasting = (0..steepness.len()).filter(|&i| system.entries[i].is_lasting());
    let radius = lasting.map(|i| centre.c[i] / steepness[i].sqrt()).fold(level.sqrt(), f64::min);
    let is_inside = |horizon: f64| {
        linear::exponential(&(&local.a * horizon)).is_none_or(|flow| {
            let ends = flow.times(&scaling.shape);
            ends.transpose().times(&certificate.p).times(&ends).trace().sqrt() <= WELL_INSIDE * radius
        })
    };
    let At { value, loc } = model.settings.horizon;
    let factor = LONGER.into_iter().find(|factor| is_inside(factor * value)).unwrap_or(LONGER[LONGER.len() - 1]);
    let horizon = At { value: if factor > 1.0 { rough(factor * value) } else { value }, loc };
    Problem { settings: Settings { horizon, ..model.settings }, ..model }
}

/// The greatest α that keeps the sensors' errors from shaking the input. A row turns an error of a prediction into α times
/// the input that would move it as far in a second.
fn calm_alpha(graph: &Graph, model: &Problem, local: &Local, scaling: &Scaling) -> f64 {
    let limited: Vec<Id> =
        model.constraints.iter().filter(|each| each.subject == Subject::State).map(|each| each.value).collect();
    let flows = flows(local, scaling.bandwidth, model.settings.horizon.value);
    let pushes: Vec<_> = flows.iter().map(|flow| flow.times(&local.input)).collect();
    let reach = |all: &[linear::Matrix], i: usize, sizes: &[f64]| {
        largest(all.iter().map(|matrix| matrix.row(i).iter().zip(sizes).map(|(slope, size)| slope.abs() * size).sum()))
    };
    let states = graph.variables(&limited, Kind::State).into_iter().chain(model.surroundings.states(graph));
    let each =
        states.map(|i| reach(&pushes, i, &scaling.inputs) / reach(&flows, i, &model.imperfections.sizes.sensors));
    NOISE_IN_INPUT * each.filter(|&rate| rate > 0.0).fold(f64::INFINITY, f64::min)
}

/// `model` with its final α, and γ. Both follow the fastest pole, `bandwidth`. Where the backup has none, they follow
/// how fast the inputs can move the plant, and a given α acts as far as the period allows. Noisy sensors lower α.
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
    let (calm, margin, given) =
        (calm_alpha(graph, &model, local, scaling), graph.var(Kind::Margin, 0), model.settings.alpha);
    let ([alpha, quick_alpha], gamma) = match model.settings.chooses.alpha {
        true => (
            [calm, (calm * gamma / period).sqrt()]
                .map(|gain| gain.min(gamma / period))
                .map(|gain| graph.scale(rough(gain), margin)),
            gamma,
        ),
        false => ([given; 2], if has_poles { gamma } else { MOST_SPENT }),
    };
    let slope = graph.partials(&[alpha], Kind::Margin, 0);
    let gain = Tape::new(graph, &slope).run()[0];
    let winning_back = rough((calm / gain.min(gamma / period)).clamp(1.0, WINNING_BACK));
    (Problem { settings: Settings { alpha, quick_alpha, winning_back, gain, ..model.settings }, ..model }, gamma)
}
