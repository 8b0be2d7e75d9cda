//! Puts the grid together for one model, and judges the horizon.

use super::curvature::{self, Curvature};
use super::ellipsoid::Ellipsoid;
use super::grid::{self, Grid, Mesher, STABILITY_LIMIT, STABLE_STEP, TOLERANCE};
use super::region::Point;
use super::system::System;
use super::trial::{Integrator, SafeSet, trials};
use crate::diagnostic::{Diagnostic, Severity, brief};
use crate::graph::{Id, Kind, Tape};
use crate::limits;
use crate::model::{Model, Subject};

/// The closed loop, as far as the grid depends on it.
pub(super) struct Loop<'a> {
    pub system: &'a System,
    pub points: &'a [Point],
    pub terminal: Vec<Id>,
    pub scales: &'a [Id],
    pub radius: f64,
    pub bandwidth: f64,
}

pub(super) fn grid(
    model: &Model,
    ellipsoid: &mut Ellipsoid,
    closed: &Loop<'_>,
    notes: &mut Vec<Diagnostic>,
) -> Result<(Grid, Vec<Curvature>), Diagnostic> {
    let (horizon, bandwidth) = (model.settings.horizon, closed.bandwidth);
    let on_path = || (0..model.constraints.len()).filter(|&i| model.constraints[i].subject != Subject::Reference);
    if horizon.value == 0.0 {
        return Ok((Grid { nodes: vec![0.0], error: 0.0 }, on_path().map(|_| curvature::UNMEASURED).collect()));
    }
    let too_long = || {
        let message = format!(
            "the horizon is too long for a closed loop with a pole at {} rad/s: the grid would pass the limit of {} steps, or take too long to find",
            brief(bandwidth),
            limits::STEPS
        );
        Diagnostic::error(horizon.loc, message)
            .help("shorten the horizon, slow the prestabilizer, or leave the fastest dynamics out of the model")
    };
    if horizon.value * bandwidth > STABLE_STEP * limits::STEPS as f64 {
        return Err(too_long());
    }
    let (watched, scales): (Vec<Id>, Vec<Id>) = on_path().map(|i| (closed.system.bounded[i], closed.scales[i])).unzip();
    let scales = Tape::new(&model.graph, &scales).set(Kind::Param, &model.defaults).run().to_vec();

    let (mut graph, pilot) = (model.graph.clone(), grid::pilot(horizon.value, bandwidth));
    let mut integrator = Integrator::new(&mut graph, closed.system, &watched);
    let cost = graph.reachable(&closed.system.f_pi).len() * pilot.len();
    if cost > limits::GRID_WORK / 1000 {
        return Err(too_long());
    }
    let count =
        (2_000_000 / cost).clamp(6, 36).max(3 * (model.inputs.len() + model.references.len()).min(20_000_000 / cost));
    let set = SafeSet { points: closed.points, terminal: &closed.terminal, radius: closed.radius, pilot: &pilot };
    let trials = trials(model, &mut graph, closed.system, ellipsoid, &set, count);
    super::check_size(model, &graph)?;
    let curvature = curvature::measure(&mut integrator, &trials, &pilot, &scales);
    let mut mesher = Mesher::new(integrator, trials, &scales, &pilot, bandwidth);
    let mut grid = mesher.choose().ok_or_else(too_long)?;

    let (chosen, mut loc) = (grid.nodes.len() - 1, horizon.loc);
    let mut help =
        "the flow has a kink or a very fast stretch; smooth it, or keep `tightening` above this error".into();
    if let Some(steps) = model.settings.steps {
        let mut nodes = grid::resampled(&grid.nodes, steps.value);
        // Fewer steps than the chosen ones must still keep RK4 stable.
        let (longest, mut later) = (STABILITY_LIMIT / bandwidth, horizon.value);
        for node in nodes.iter_mut().rev().skip(1) {
            *node = node.max(later - longest);
            later = *node;
        }
        (help, loc) = (format!("without `steps`, the generator takes {chosen}"), steps.loc);
        if nodes[0] > 0.0 {
            let message = format!(
                "{} steps are too few: the prediction would be unstable for the pole at {} rad/s",
                steps.value,
                brief(bandwidth)
            );
            return Err(Diagnostic::error(loc, message).help(help));
        }
        grid = Grid { error: mesher.error(&nodes), nodes };
    }
    if grid.error > 20.0 * TOLERANCE {
        notes.push(
            Diagnostic::warning(
                loc,
                format!(
                    "on this grid, the prediction is off by up to {}% of a constraint's scale",
                    brief(100.0 * grid.error)
                ),
            )
            .help(help),
        );
    }
    Ok((grid, curvature))
}

/// Advice if the flow has not settled by T, so that the terminal set, not the constraints, limits the filter.
pub(super) fn judge(model: &Model, decay: f64) -> Option<Diagnostic> {
    let horizon = model.settings.horizon;
    let left = libm::exp(-decay * horizon.value);
    (left > 0.1).then(|| Diagnostic {
        severity: Severity::Advice,
        message: format!("the horizon is short: {:.0}% of the slowest mode is left at its end, so the terminal set will make the filter slow", 100.0 * left),
        help: Some(format!("try `horizon = {}`", brief(format!("{:.1e}", 5.0 / decay).parse().unwrap_or(0.0)))),
        loc: horizon.loc,
    })
}
