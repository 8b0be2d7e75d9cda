//! Puts the grid and the error margins together for one model, and judges the horizon.

pub(crate) use super::closed::Loop;

use super::calibration::Calibration;
use super::drift::lags;
use super::error_margins::{self, ErrorMargins};
use super::fine::Mesher;
use super::flow::Flow;
use super::grid::{Grid, Grids};
use super::narrow;
use super::starts::{Start, on_the_edge};
use super::steps::Steps;
use super::tipping::{self, Neighbours};
use super::trial::{Rollout, trials};
use crate::design::features::Narrow;
use crate::design::numerics::sampling::largest;
use crate::design::rest::region::listing;
use crate::design::rest::system::System;
use crate::diagnostic::{Diagnostic, Offer, Severity, brief};
use crate::graph::{Graph, Id, Kind, Tape};
use crate::limits;
use crate::model::{At, Model, Subject, Terminal};

/// The starts of the calibration: as many as this much work a rollout allows, within these bounds.
const START_WORK: usize = 3_000_000;
const STARTS: [usize; 2] = [24, 144];
/// Those of them that also choose the grid, likewise. Three for each column are worth ten times the work.
const TRIAL_WORK: usize = 2_000_000;
const TRIALS: [usize; 2] = [6, 36];
/// With more than this share of the slowest mode left at the horizon, the filter is slow.
const UNSETTLED: f64 = 0.1;
/// The horizon that is advised, in the slowest time constants.
const ADVISED: f64 = 5.0;
/// A grid whose error is above this share of a scale is warned of.
const UNFOLLOWED: f64 = 0.25;
/// Without a terminal set of its own, the build follows the flow for this many more horizons, in
/// at most this many steps.
const AFTERMATH: f64 = 8.0;
const AFTERMATH_STEPS: f64 = 400.0;
/// A limit counts as broken there by this share of its scale, which the default tightening would not absorb.
const BROKEN: f64 = 0.01;
/// A limit that the plant rests on is tried from these shares of each start's distance, and crossed by this share of its scale.
const NEARNESS: [f64; 4] = [0.0, 1e-3, 0.05, 1.0];
const CROSSED: f64 = 1e-12;

/// What the calibration has settled.
pub(crate) struct Prediction {
    pub grids: Grids,
    pub error_margins: ErrorMargins,
    /// The fastest rates over the safe set, of the closed loop and of the plant.
    pub rates: [f64; 2],
    pub starts: Vec<Start>,
    pub narrow: Narrow,
    pub neighbours: Option<Neighbours>,
}

/// The least that the flow leaves of each terminal margin, from starts on the edge of the safe set.
pub(crate) fn ends(model: &Model, closed: &Loop<'_>) -> Option<Vec<f64>> {
    let mut graph = model.graph.clone();
    let mut steps = Steps::new(model, &mut graph, closed);
    let pilot = steps.pilot()?;
    let mut flow = Flow::new(model, &mut graph, closed, steps);
    let cost = flow.cost() * pilot.nodes.len();
    (cost <= limits::GRID_WORK / 1000).then_some(())?;
    let starts = on_the_edge(
        &mut flow,
        closed.points,
        closed.scaling,
        &pilot,
        (START_WORK / cost).clamp(STARTS[0], 2 * STARTS[0]),
    );
    Some(starts.iter().fold(vec![f64::INFINITY; closed.terminal.len()], |least, Start { point, x }| {
        flow.select(point);
        let end = flow.end(x, &pilot);
        least.into_iter().zip(flow.terminal(&end)).map(|(least, own)| least.min(own)).collect()
    }))
}

pub(crate) fn predict(model: &Model, closed: &Loop<'_>, notes: &mut Vec<Diagnostic>) -> Result<Prediction, Diagnostic> {
    let mut graph = model.graph.clone();
    let steps = Steps::new(model, &mut graph, closed);
    // Far from rest, a stiff loop's fast poles may move more than an exponential step can bear.
    let explicit = steps.is_stiff().then(|| steps.explicit());
    let first = with_steps(model, &mut graph, closed, steps, notes);
    first.or_else(|error| {
        explicit.and_then(|steps| with_steps(model, &mut graph, closed, steps, notes).ok()).ok_or(error)
    })
}

/// `graph` is a scratch copy.
fn with_steps(
    model: &Model,
    graph: &mut Graph,
    closed: &Loop<'_>,
    mut steps: Steps,
    notes: &mut Vec<Diagnostic>,
) -> Result<Prediction, Diagnostic> {
    let pilot = steps.pilot().ok_or_else(|| too_long(model, steps.bandwidth))?;
    let cost = graph.reachable(&closed.system.f_pi).len() * pilot.nodes.len();
    if cost > limits::GRID_WORK / 1000 {
        return Err(too_long(model, steps.bandwidth));
    }
    let columns = model.inputs.len() + model.references.len();
    let trials = (TRIAL_WORK / cost).clamp(TRIALS[0], TRIALS[1]).max(3 * columns.min(10 * TRIAL_WORK / cost));
    let mut flow = Flow::new(model, graph, closed, steps);
    let count = (START_WORK / (flow.cost() * pilot.nodes.len())).clamp(STARTS[0], STARTS[1]).max(trials);
    let mut starts = on_the_edge(&mut flow, closed.points, closed.scaling, &pilot, count);
    let fine = fine_grid(model, graph, closed, &mut flow.steps, &starts[..trials], &pilot)?;
    let (narrow, at_features) = narrow::find(graph, closed, &mut flow, (&starts, &pilot), model.settings.period.value);
    let watched = narrow.watched(graph, model, closed.system, &closed.scaling.states);
    flow.watch(graph, &watched, &closed.scaling.states);
    starts.extend(at_features);
    let tips = tipping::is_possible(graph, model, closed.system)
        && tipping::find(model, closed, &mut flow, &fine.0, &mut starts);

    let (mut calibration, lags) =
        (Calibration::new(model, graph, closed, flow, starts), lags(model, graph, closed.system));
    model.check_size(graph)?;
    let (grids, error_margins, fine) = error_margins::measure(model, closed, &mut calibration, lags, fine)?;
    check_resting(model, graph, closed, &mut calibration)?;
    if grids.error > UNFOLLOWED && model.settings.steps.is_none() {
        let error = if grids.error.is_finite() {
            format!("was off by {} of a scale", brief(grids.error))
        } else {
            "met a pole or left a function's domain".into()
        };
        let message = format!("no grid follows this flow well: a trial rollout {error}");
        let help = "the filter may fall back or leave its safe set; smooth the sharpest feature of the dynamics, and run `dsm verify`";
        notes.push(Diagnostic::warning(model.settings.horizon.loc, message).help(help));
    }
    match (&model.terminal, aftermath(model, closed, &mut calibration, &fine)) {
        (Terminal::Margins(_), Some(broken)) => return Err(Diagnostic { severity: Severity::Error, ..broken }),
        (_, broken) => notes.extend(broken),
    }
    notes.extend(coasting(model, &mut calibration, &fine));
    let Calibration { starts, rates, .. } = calibration;
    let error = largest(error_margins.outputs.iter().copied());
    let neighbours = tips.then(|| Neighbours::new(model, &closed.scaling.states, closed.decay, |_| error));
    Ok(Prediction { grids, error_margins, rates, starts, narrow, neighbours })
}

fn too_long(model: &Model, bandwidth: f64) -> Diagnostic {
    let message = format!(
        "the horizon is too long for a closed loop with a pole at {} rad/s: the grid would pass the limit of {} steps, or take too long to find",
        brief(bandwidth),
        limits::STEPS
    );
    Diagnostic::error(model.settings.horizon.loc, message)
        .help("shorten the horizon, slow the prestabilizer, or leave the fastest dynamics out of the model")
}

/// The grid of `solve`, and its error.
fn fine_grid(
    model: &Model,
    graph: &mut Graph,
    closed: &Loop<'_>,
    steps: &mut Steps,
    starts: &[Start],
    pilot: &Grid,
) -> Result<(Grid, f64), Diagnostic> {
    let (&Loop { system, scales, scaling, rates: [bandwidth, _], .. }, horizon) =
        (closed, model.settings.horizon.value);
    if horizon == 0.0 {
        return Ok((Grid::at(0.0), 0.0));
    }
    // A state that the surroundings read is judged by how far it moves.
    let states: Vec<(Id, f64)> =
        model.surroundings.states(graph).into_iter().map(|i| (graph.var(Kind::State, i), 0.0)).collect();
    let outputs = System::outputs(model).into_iter().map(|i| (system.bounded[i], scales.values[i]));
    let (watched, scales): (Vec<Id>, Vec<f64>) = outputs.chain(states).unzip();
    let curved: Vec<bool> = watched.iter().map(|&value| graph.is_curved(value)).collect();
    // An input's column is a rate, so it is taken over a time constant.
    let units: Vec<f64> =
        scaling.inputs.iter().map(|scaling| scaling / bandwidth).chain(scaling.references.iter().copied()).collect();
    let (rollout, trials) = (Rollout::new(graph, system, &watched), trials(model, graph, starts, &units));
    model.check_size(graph)?;
    let mut mesher = Mesher::new(rollout, trials, (&scales, &curved), &scaling.states, pilot, steps);
    let chosen = mesher.choose().ok_or_else(|| too_long(model, bandwidth))?;
    let Some(At { value: steps, loc }) = model.settings.steps else { return Ok(chosen) };
    mesher.of_length(&chosen.0, steps).ok_or_else(|| {
        let message = format!(
            "{steps} steps are too few: the prediction would be unstable for the pole at {} rad/s",
            brief(bandwidth)
        );
        Diagnostic::error(loc, message)
            .help(format!("without `steps`, the generator takes {}", chosen.0.nodes.len() - 1))
    })
}

/// The rollout does not watch a limit that the plant rests on, so the held backup input must keep it from any state.
fn check_resting(
    model: &Model,
    graph: &mut Graph,
    closed: &Loop<'_>,
    calibration: &mut Calibration<'_>,
) -> Result<(), Diagnostic> {
    let (n, period) = (model.states.len(), model.settings.period.value);
    for entry in closed.system.entries.iter().filter(|entry| entry.rests && entry.subject == Subject::State) {
        let mut roots: Vec<Id> = (0..n).flat_map(|i| graph.partials(&[entry.margin], Kind::State, i)).collect();
        roots.push(entry.margin);
        let (mut tape, scale) = (Tape::new(graph, &roots), closed.scales.values[entry.constraint]);
        for (Start { point, x }, nearness) in
            calibration.starts.clone().iter().flat_map(|start| NEARNESS.map(|share| (start, share)))
        {
            let values = point.load(&mut tape).set(Kind::State, x).run().to_vec();
            let along: Vec<f64> =
                values.iter().zip(&closed.scaling.states).map(|(slope, scaling)| slope * scaling * scaling).collect();
            let length =
                (1.0 - nearness) * values[n] / along.iter().zip(&values).map(|(step, slope)| step * slope).sum::<f64>();
            let x: Vec<f64> = x.iter().zip(along).map(|(x, step)| x - length * step).collect();
            calibration.flow.select(point);
            if calibration
                .holding(&x, period, period)
                .iter()
                .any(|x| tape.set(Kind::State, x).run()[n] < -CROSSED * scale)
            {
                let message = format!(
                    "the plant rests on `{}`, but the prestabilizer crosses it from {}",
                    entry.name,
                    listing(&model.states, &x)
                );
                return Err(Diagnostic::error(model.constraints[entry.constraint].loc, message)
                    .help("from any state on that limit it must stay or move inside; else rest a little inside"));
            }
        }
    }
    Ok(())
}

/// Where the terminal set is the user's promise: a warning if the flow from a safe start breaks a
/// limit after the horizon.
fn aftermath(model: &Model, closed: &Loop<'_>, calibration: &mut Calibration<'_>, fine: &Grid) -> Option<Diagnostic> {
    if matches!(model.terminal, Terminal::Lyapunov { .. }) {
        return None;
    }
    let (horizon, rate, starts) = (model.settings.horizon, calibration.rates[0], calibration.starts.clone());
    let span = AFTERMATH * horizon.value.max(rate.recip());
    let steps = (span * rate).clamp(AFTERMATH * AFTERMATH, AFTERMATH_STEPS);
    let h = span / steps;
    let entries: Vec<_> = closed.system.entries.iter().filter(|entry| entry.subject != Subject::Reference).collect();
    // The breach that comes soonest is the plainest, and the one that lasts longest sets the remedy.
    let (mut soonest, mut latest) = (None::<(f64, &Start, &str)>, 0.0_f64);
    for start in &starts {
        calibration.flow.select(&start.point);
        calibration.flow.end(&start.x, fine);
        let mut least = -BROKEN;
        for tau in (1..=steps as usize).map(|k| horizon.value + k as f64 * h) {
            let x = calibration.advance(h, tau - h, 1.0);
            for (entry, margin) in entries.iter().zip(calibration.flow.margins(&x)) {
                let share = margin / closed.scales.values[entry.constraint];
                if share < least && !entry.moves {
                    (least, latest) = (share - BROKEN, latest.max(tau));
                    soonest = soonest.filter(|&(known, ..)| known <= tau).or(Some((tau, start, &entry.name)));
                }
            }
        }
    }
    let (tau, start, name) = soonest?;
    let message = format!(
        "the horizon is too short: from the safe start {}, the backup flow breaks `{name}` after {} s",
        listing(&model.states, &start.x),
        brief(tau)
    );
    let help = "lengthen the horizon, limit the speed, or use a terminal set that the flow cannot leave";
    Some(Diagnostic::warning(horizon.loc, message).help(help).offering(Offer::horizons(latest + h)))
}

/// An obstacle may stand anywhere. So without a level set, a warning if a state that the surroundings read has not come to rest by T.
fn coasting(model: &Model, calibration: &mut Calibration<'_>, fine: &Grid) -> Option<Diagnostic> {
    let (horizon, read) = (model.settings.horizon, model.surroundings.states(&model.graph));
    if matches!(model.terminal, Terminal::Lyapunov { .. }) || model.is_manoeuvre || read.is_empty() {
        return None;
    }
    let h = horizon.value.max(calibration.rates[0].recip()) / AFTERMATH;
    let mut ways = vec![[0.0_f64; 2]; model.states.len()];
    for Start { point, x } in &calibration.starts.clone() {
        calibration.flow.select(point);
        let end = calibration.flow.end(x, fine);
        for k in 0..(AFTERMATH * AFTERMATH) as usize {
            let later = calibration.advance(h, horizon.value + k as f64 * h, 1.0);
            for (i, [within, after]) in ways.iter_mut().enumerate() {
                (*within, *after) = (within.max((end[i] - x[i]).abs()), after.max((later[i] - end[i]).abs()));
            }
        }
    }
    let i = read.into_iter().find(|&i| ways[i][1] > BROKEN * ways[i][0] && !model.exogenous.contains(&i))?;
    let message = format!(
        "the horizon is too short for the limits on the surroundings: after it, `{}` moves on by up to {}",
        model.states[i].name,
        brief(ways[i][1])
    );
    let offers = Offer::horizons(2.0 * h * AFTERMATH);
    Some(
        Diagnostic::warning(horizon.loc, message)
            .help("nothing checks that motion; lengthen the horizon, or leave out `terminal`")
            .offering(offers),
    )
}

/// Advice if the flow has not settled by T, so that the terminal set, not the constraints, limits the filter.
pub(crate) fn judge<G>(model: &Model<G>, &Loop { decay, rates: [fastest, _], .. }: &Loop<'_>) -> Option<Diagnostic> {
    let horizon = model.settings.horizon;
    let left = libm::exp(-decay * horizon.value);
    (left > UNSETTLED).then(|| {
        let message = format!("the horizon is short: {:.0}% of the slowest mode is left at its end, so the terminal set will make the filter slow", 100.0 * left);
        let (help, offers) = match ADVISED / decay * fastest < limits::STEPS as f64 {
            true => ("lengthen it, or leave it out and the generator chooses one", Offer::horizons(ADVISED / decay)),
            false => ("a horizon long enough may need too many steps, so make the prestabilizer's slowest mode faster", Vec::new()),
        };
        Diagnostic { severity: Severity::Advice, ..Diagnostic::warning(horizon.loc, message).help(help).offering(offers) }
    })
}
