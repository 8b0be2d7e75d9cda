//! Inputs whose rate is limited. A state s remembers the last value of each, and the backup moves it towards what the
//! model's law asks for, at a rate a that is bent into its bounds.
//!
//! A step sets the input to s + T·a, and holds it. Over that period the flow ṡ = a has the mean s + T·a/2, so π is half a
//! period's change ahead of s. Since s only ever moves towards the law, it keeps an input's range if the law does.

use super::fault::Fault;
use super::numerics::sampling::rough;
use super::rest::stability::ClosedLoop;
use super::rest::system::{DesignPoint, System, bent};
use super::stationary::Stationary;
use crate::graph::{Graph, Id, Kind};
use crate::model::{Policy, Problem, Slews, Subject, Symbol, rate_bounds};

/// An input closes in on the law this many times as fast as the loop's fastest pole, so that its lag leaves the loop
/// much as it is. A backup that is slower than its horizon counts as having this many time constants in it.
const TRACKING: f64 = 6.0;
const SLOWEST: f64 = 4.0;
/// In one period it covers at most this share of the way.
const MOST_OF_THE_WAY: f64 = 0.7;

/// The inputs whose rate a constraint of `model` limits.
pub(super) fn limited(model: &Problem) -> Vec<usize> {
    (0..model.inputs.len()).filter(|&j| model.constraints.iter().any(|each| each.subject == Subject::Rate(j))).collect()
}

/// The `given` model with a state for each of those, and with the law that moves them. Its own law is designed `at` a point.
pub(super) fn remembered(
    graph: &mut Graph,
    given: &Problem,
    rest: &Stationary,
    at: &DesignPoint,
) -> Result<Problem, Fault> {
    let system = System::close(graph, &rest.model, at)?;
    let poles = super::exogenous::own_poles(&rest.model, &ClosedLoop::new(graph, &rest.model, &system, at)?.origin);
    let (settings, inputs, aims) = (given.settings, limited(given), rest.in_states(graph, &system.pi));
    let slowest = if settings.chooses.horizon { 0.0 } else { SLOWEST / settings.first_look() };
    let (period, fastest) = (settings.period.value, super::numerics::linear::spectral_radius(&poles));
    let gain = rough((TRACKING * fastest.max(slowest)).min(MOST_OF_THE_WAY / period));

    let (mut model, mut pi) = (given.clone(), aims.clone());
    for &j in &inputs {
        let (last, input) = (graph.var(Kind::State, model.states.len()), graph.var(Kind::Input, j));
        let (gap, change) = (graph.sub(aims[j], last), graph.sub(input, last));
        let (wanted, bounds) = (graph.scale(gain, gap), rate_bounds(graph, &given.constraints, j));
        let rate = bent(graph, wanted, bounds, Id::ZERO);
        let (ahead, moving) = (graph.scale(0.5 * period, rate), graph.scale(2.0 / period, change));
        pi[j] = graph.add(last, ahead);
        model.states.push(Symbol { name: format!("last_{}", given.inputs[j].name), ..given.inputs[j].clone() });
        model.x_bar.push(if given.is_manoeuvre { aims[j] } else { given.u_bar[j] });
        model.dynamics.push(moving);
        let real = &mut model.imperfections;
        real.dynamics.push(moving);
        real.ends.push(Id::ZERO);
        real.sizes.sensors.push(0.0);
        real.sensor_locs.push(given.inputs[j].loc);
    }
    let bounded = rest.in_states(graph, &system.bounded).into_iter().enumerate();
    let ranges = bounded.filter(|&(i, _)| matches!(given.constraints[i].subject, Subject::Input(_))).collect();
    let slews = Slews { inputs, aims, written: given.policy.written().to_vec(), ranges };
    Ok(Problem { policy: Policy::Explicit(pi), is_saturated: false, slews, ..model })
}
