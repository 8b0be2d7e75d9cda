//! From the calibration's errors to the error margins, or to an error that names the remedy.

use super::accuracy::{Errors, Reference};
use super::calibration::Calibration;
use super::closed::Loop;
use super::coarse::Coarsener;
use super::fine::resampled;
use super::grid::{Grid, Grids, needed};
use crate::design::numerics::sampling::{largest, rough};
use crate::design::rest::system::System;
use crate::design::scales::Scales;
use crate::design::tuning::{
    DEFECT_CAUTION, DRIFT_CAUTION, GRID_CAUTION, LEAST_DEFECT, LEAST_ERROR_MARGIN, LEAST_ROOM,
    LEAST_TERMINAL_ERROR_MARGIN, NEGLIGIBLE_DEFECT, ROOM_BESIDE_ERROR_MARGIN, STEP_ERROR, STEP_ERROR_MARGIN,
    STEP_TERMINAL_ERROR, WIDEST_ERROR_MARGIN,
};
use crate::diagnostic::{Diagnostic, Offer, Severity, brief, round_down};
use crate::graph::{Graph, Id, Kind, Tape};
use crate::limits;
use crate::model::{Model, Problem, Settings};

/// A grid whose part of an error margin is above this share of scale gets more steps: this many times as
/// many, up to this many times. Each round should take four fifths of the error away.
const COARSE: f64 = 0.6 * Settings::DEFAULT_TIGHTENING;
const REFINEMENT: f64 = 1.5;
const REFINEMENTS: usize = 3;
/// A round must leave no more than this share of the error, or it only costs time.
const WORTHWHILE: f64 = 0.7;
/// The drift is followed for the horizon, and for at least this many of the slowest time constants,
/// unless those are more than this many of the fastest.
const SETTLING: [f64; 2] = [3.0, 100.0];
/// A period that is offered as a remedy leaves error margins of this share of the room, and is sought this many halvings down.
const OFFERED_ERROR_MARGIN: f64 = 0.03;
const HALVINGS: usize = 12;
/// A period is split into steps of this many time constants, to see the plant between samples. Past
/// this many, more are taken only to keep each within the next share of the plant's own time constant.
const HOLD_STEP: f64 = 0.08;
const HOLD_STEPS: f64 = 8.0;
const LONGEST_HOLD_STEP: f64 = 1.0;
/// A period of this many of the plant's time constants leaves enough steps for each.
const OFFERED_HOLD: f64 = 64.0;
/// An error of this many times a limit's room has run away.
const RUNAWAY: f64 = 10.0;
/// Beside an error margin that is wide already, the grid of `step` may add this share of it.
const WIDENING: f64 = 0.05;
/// A grid that is built on some starts may pass its terminal error by this factor on the others.
const OVERSHOOT: f64 = 1.5;
/// The runtime's estimate for a Runge–Kutta step is this many times the gap to a method of lower order.
const DEFECT_FACTOR: f64 = 6.0;
/// The operations that a node costs for each output, beside the output's own.
const NODE_WORK: usize = 30;
/// A tightening that is raised by this factor is worth a note.
const NOTABLE: f64 = 1.5;

/// What the runtime's check must allow for. Shares are of each output's scale.
#[derive(Clone, Debug)]
pub(crate) struct ErrorMargins {
    pub outputs: Vec<f64>,
    pub least_tightening: Vec<f64>,
    /// What each state may be off by, in its own units. Limits on the surroundings may lie anywhere, so they need these.
    pub states: Vec<f64>,
    /// Whether the grid makes more of each than the held input does.
    pub is_from_grid: Vec<bool>,
    pub terminal: f64,
    /// The largest error estimate of a step that was sampled, and the largest that the check accepts.
    pub sampled_defect: f64,
    pub defect: f64,
    /// What puts an exponential step's estimate on that scale.
    pub exponential_defect: f64,
    /// The Runge–Kutta steps across one period.
    pub hold_steps: u8,
    /// The terms of the flow's mean over one.
    pub mean_terms: u8,
}

/// The largest of `errors` as a share of `sizes`, which are by constraint, and that constraint.
fn worst(model: &Model, errors: &[f64], sizes: &[f64]) -> (f64, usize) {
    let shares = System::outputs(model).into_iter().zip(errors).map(|(i, error)| (largest([error / sizes[i]]), i));
    shares.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

/// The `fine` grid with its `error` on the trials, refined where the whole safe set needs it, and what it is off by there.
fn refined(
    model: &Model,
    scales: &Scales,
    calibration: &mut Calibration<'_>,
    (mut fine, mut error): (Grid, f64),
) -> ((Grid, f64), Reference, Errors) {
    let mut reference = Reference::new(calibration, &fine);
    let mut errors = reference.errors(calibration, &fine);
    for _ in 0..if model.settings.steps.is_none() { REFINEMENTS } else { 0 } {
        let share = worst(model, &errors.outputs, &scales.values).0;
        let count = (REFINEMENT * (fine.nodes.len() - 1) as f64).ceil() as usize;
        if GRID_CAUTION * share <= COARSE || count > limits::STEPS {
            break;
        }
        let Some(finer) = calibration.flow.steps.through(resampled(&fine.nodes, count)) else { break };
        let its_reference = Reference::new(calibration, &finer);
        let its_errors = its_reference.errors(calibration, &finer);
        let left = worst(model, &its_errors.outputs, &scales.values).0 / share;
        if left > WORTHWHILE {
            break;
        }
        (fine, error, reference, errors) = (finer, error * left.max(0.0), its_reference, its_errors);
    }
    ((fine, error), reference, errors)
}

/// Settles both grids and their error margins. It also returns the fine one as `calibration` numbers its tables.
pub(super) fn measure(
    model: &Model,
    closed: &Loop<'_>,
    calibration: &mut Calibration<'_>,
    mut lags: Option<Tape>,
    fine: (Grid, f64),
) -> Result<(Grids, ErrorMargins, Grid), Diagnostic> {
    let &Loop { scales, decay, .. } = closed;
    let Settings { period, horizon, steps, tightening, .. } = model.settings;
    let ((fine, error), mut reference, of_fine) = refined(model, scales, calibration, fine);
    let (mut of_grid, mut defects) = (of_fine.outputs.clone(), of_fine.defects);
    let widest = WIDEST_ERROR_MARGIN.max(tightening.value / (1.0 + ROOM_BESIDE_ERROR_MARGIN));
    let (share, constraint) = worst(model, &of_grid, &scales.rooms);
    if GRID_CAUTION * share > widest {
        let message =
            format!("on this grid, the prediction of `{}` {}", model.constraints[constraint].name, off_by(share));
        let help = if steps.is_some() {
            "raise `steps`, or leave it out"
        } else {
            "the flow or the limit has a jump, a pole or a very fast stretch; smooth it, or add a limit that keeps the plant away"
        };
        return Err(Diagnostic::error(steps.map_or(horizon.loc, |steps| steps.loc), message).help(help));
    }

    let stiffness = calibration.flow.steps.stiffness.clone();
    let fastest = calibration.rates[0] / stiffness.stretch(horizon.value);
    let duration = horizon.value.max((SETTLING[0] / decay).min(SETTLING[1] / fastest));
    let of_rooms =
        |share: f64| -> Vec<f64> { System::outputs(model).into_iter().map(|i| share * scales.rooms[i]).collect() };
    calibration.gauge.take_states();
    let drift = calibration.drift(&mut lags, period.value, duration, &of_rooms(RUNAWAY));
    let states = calibration.gauge.take_states().into_iter().zip(&of_fine.states);
    let states: Vec<f64> = states.map(|(drift, grid)| rough(DRIFT_CAUTION * drift + GRID_CAUTION * grid)).collect();
    let mut loss = DRIFT_CAUTION * calibration.terminal_loss(model, period.value, &fine);
    let (share, constraint) = worst(model, &drift, &scales.rooms);
    if DRIFT_CAUTION * share > widest || loss > widest {
        let what = if DRIFT_CAUTION * share > widest {
            format!("`{}` {}", model.constraints[constraint].name, off_by(share))
        } else {
            "the terminal set is left".into()
        };
        let message = format!(
            "the period is too long: with the prestabilizer held for {} s at the edge of the safe set, {what}",
            brief(period.value)
        );
        let mut shorter = std::iter::successors(Some(period.value), |period| Some(round_down(0.5 * period, 1)))
            .skip(1)
            .take(if model.settings.is_trial { 0 } else { HALVINGS });
        let enough = shorter.find(|&period| {
            DRIFT_CAUTION
                * worst(
                    model,
                    &calibration.drift(&mut lags, period, duration, &of_rooms(OFFERED_ERROR_MARGIN)),
                    &scales.rooms,
                )
                .0
                <= OFFERED_ERROR_MARGIN
                && DRIFT_CAUTION * calibration.terminal_loss(model, period, &fine) <= OFFERED_ERROR_MARGIN
        });
        let help = "shorten it, make the prestabilizer gentler or smoother, or add a limit that keeps the plant where it is slow";
        let offers = enough.map(|period| Offer::periods(period, model.imperfections.sizes.delay));
        return Err(Diagnostic::error(period.loc, message).help(help).offering(offers.unwrap_or_default()));
    }

    let (extremes, mut step) = (calibration.extremes(&fine), fine.clone());
    let coarse = coarse(model, closed, calibration, &mut reference, (&fine, &of_fine), &drift)
        .map(|(grid, errors)| (DRIFT_CAUTION * calibration.terminal_loss(model, period.value, &grid), grid, errors));
    if let Some((own, grid, errors)) = coarse.filter(|&(own, ..)| own <= loss + Settings::DEFAULT_TIGHTENING) {
        of_grid.iter_mut().zip(errors.outputs).for_each(|(fine, own)| *fine = fine.max(own));
        loss = loss.max(own) + GRID_CAUTION * errors.terminal;
        (step, defects) = (grid, [0, 1].map(|kind| defects[kind].max(errors.defects[kind])));
    }
    let (hold_steps, of_hold) = hold_steps(calibration, period.value, defects[0].max(LEAST_DEFECT / DEFECT_CAUTION));
    let defect = defects[0].max(of_hold.min(LEAST_DEFECT / DEFECT_CAUTION)).max(NEGLIGIBLE_DEFECT);
    let error_margin =
        |(k, i): (usize, usize)| (DRIFT_CAUTION * drift[k] + GRID_CAUTION * of_grid[k]) / scales.values[i];
    let outputs: Vec<f64> = System::outputs(model)
        .into_iter()
        .enumerate()
        .map(|both| rough(error_margin(both).max(LEAST_ERROR_MARGIN)))
        .collect();
    let error_margins = ErrorMargins {
        least_tightening: outputs
            .iter()
            .map(|error_margin| rough(error_margin + (ROOM_BESIDE_ERROR_MARGIN * error_margin).max(LEAST_ROOM)))
            .collect(),
        outputs,
        states,
        is_from_grid: of_grid
            .iter()
            .zip(&drift)
            .map(|(grid, drift)| GRID_CAUTION * grid > DRIFT_CAUTION * drift)
            .collect(),
        terminal: rough(loss.max(LEAST_TERMINAL_ERROR_MARGIN)),
        sampled_defect: rough(defect),
        defect: rough((DEFECT_CAUTION * defect).max(LEAST_DEFECT)),
        exponential_defect: rough(DEFECT_FACTOR.min(defect / defects[1])),
        mean_terms: calibration.mean_terms(period.value),
        hold_steps,
    };
    if calibration.flow.steps.is_stiff() && of_hold > error_margins.defect {
        let (period, rate) = (model.settings.period, calibration.rates[1]);
        let message = format!("the period is too long to follow the plant's pole at {} rad/s across it", brief(rate));
        let offers = Offer::periods(OFFERED_HOLD / rate, model.imperfections.sizes.delay);
        return Err(Diagnostic::error(period.loc, message)
            .help("shorten it, or leave the fastest dynamics out of the model")
            .offering(offers));
    }
    let mut renumbered = fine.clone();
    let exponentials = needed(&calibration.flow.steps.tables.made, [&mut renumbered, &mut step]);
    Ok((
        Grids { fine: renumbered, step, exponentials, error, extremes, bandwidth: closed.rates[0], stiffness },
        error_margins,
        fine,
    ))
}

/// The Runge–Kutta steps across one `period`, enough for an error estimate of at `most` so much if any are, and that estimate.
fn hold_steps(calibration: &mut Calibration<'_>, period: f64, most: f64) -> (u8, f64) {
    let [closed, open] = calibration.rates.map(|rate| rate * period);
    let mut count = (closed.max(open) / HOLD_STEP).min(HOLD_STEPS).max(open / LONGEST_HOLD_STEP).ceil().max(1.0) as u8;
    loop {
        let defect = calibration.hold_defect(period, count.into());
        if defect <= most || count == u8::MAX {
            return (count, defect);
        }
        count = count.saturating_add(count.div_ceil(8));
    }
}

/// A cheaper grid for `step`, if there is one whose errors leave the error margins inside the reserve.
/// A tube's table and the states' errors belong to the fine grid, and `steps` asks for that.
fn coarse(
    model: &Model,
    &Loop { system, scales, .. }: &Loop<'_>,
    calibration: &mut Calibration<'_>,
    reference: &mut Reference,
    (fine, of_fine): (&Grid, &Errors),
    drift: &[f64],
) -> Option<(Grid, Errors)> {
    let (graph, settings, of_grid) = (&model.graph, model.settings, &of_fine.outputs);
    if fine.nodes.len() < 3
        || settings.steps.is_some()
        || model.imperfections.has_tube()
        || !model.surroundings.limits.is_empty()
    {
        return None;
    }
    let kind = usize::from(calibration.flow.steps.is_stiff());
    let share = settings.tightening.value.min(Settings::DEFAULT_TIGHTENING);
    let allowed = System::outputs(model).into_iter().enumerate().map(|(k, i)| {
        let own = model.constraints[i]
            .tightening
            .map(|own| Tape::new(graph, &[own]).set(Kind::Param, &model.defaults).run()[0]);
        let tightening =
            own.map_or(share * scales.values[i], |own| own.min(Settings::DEFAULT_TIGHTENING * scales.values[i]));
        let left = (STEP_ERROR_MARGIN[kind] * tightening - DRIFT_CAUTION * drift[k]) / GRID_CAUTION;
        let known =
            of_grid[k] + (WIDENING * (of_grid[k] + drift[k])).max(WIDENING * LEAST_ERROR_MARGIN * scales.values[i]);
        (left.min(STEP_ERROR[kind] * tightening).max(known), left.max(known))
    });
    let (wanted, allowed): (Vec<f64>, Vec<f64>) = allowed.unzip();

    let (n, rate, linear) =
        (model.states.len(), graph.operation_counts(&system.f_pi).0, &calibration.flow.steps.tables.made);
    let node = graph.operation_counts(&system.bounded).0 + NODE_WORK * of_grid.len();
    let exponential = linear.products() + if linear.is_linear() { rate + n } else { 4 * rate + 7 * n };
    let costs = [4 * rate + 12 * n, exponential].map(|operations| (operations + node) as f64);
    // What the fine grid is off by at its end is no reason to refuse another.
    let [own, most] = [1.0, OVERSHOOT].map(|factor| factor * STEP_TERMINAL_ERROR[kind] * share);
    let [wanted, allowed] = [(wanted, own), (allowed, most)].map(|(outputs, terminal)| Errors {
        outputs,
        terminal: terminal.max(of_fine.terminal),
        ..of_fine.clone()
    });
    let (grid, errors) = Coarsener { calibration, reference, fine, costs }.choose(&wanted, &allowed)?;
    Some((grid, Errors { terminal: errors.terminal.min(most), ..errors }))
}

fn off_by(share: f64) -> String {
    if share.is_finite() && share < RUNAWAY {
        format!("is off by {:.0}% of its room", 100.0 * share)
    } else {
        "runs away".into()
    }
}

/// The tightening of each entry of c: what the model asks for, or the least that leaves room beside
/// the error margin. A note says where that is much more.
pub(crate) fn tightening(
    graph: &mut Graph,
    model: &Problem,
    system: &System,
    scales: &Scales,
    error_margins: &ErrorMargins,
    notes: &mut Vec<Diagnostic>,
) -> Vec<Id> {
    let (outputs, settings) = (System::outputs(model), model.settings);
    let (mut amounts, mut raised) = (Vec::new(), Vec::new());
    for (i, constraint) in model.constraints.iter().enumerate() {
        let least = outputs.binary_search(&i).map_or(LEAST_ROOM, |output| error_margins.least_tightening[output]);
        let asked =
            constraint.tightening.unwrap_or_else(|| graph.scale(settings.tightening.value, scales.constraints[i]));
        let floor = graph.scale(least, scales.constraints[i]);
        let amount = match constraint.tightening {
            Some(asked) => graph.max(asked, floor),
            None if least > settings.tightening.value => floor,
            None => asked,
        };
        amounts.extend(system.entries_of(i).map(|_| amount));
        let (asked, least) =
            (Tape::new(graph, &[asked]).set(Kind::Param, &model.defaults).run()[0], least * scales.values[i]);
        if least > NOTABLE * asked {
            let loc = if constraint.tightening.is_some() { constraint.loc } else { settings.tightening.loc };
            raised.push((least / asked, loc, i, format!("from {} to {}", brief(asked), brief(least))));
        }
    }
    raised.sort_by(|a, b| b.0.total_cmp(&a.0));
    if let [(factor, loc, i, change), others @ ..] = &raised[..] {
        let name = |i: usize| format!("`{}`", model.constraints[i].name);
        let others = match others {
            [] => String::new(),
            [(.., next, _)] => format!("; it also raises that of {}", name(*next)),
            [(.., next, _), rest @ ..] => format!("; it also raises those of {} and {} more", name(*next), rest.len()),
        };
        let message =
            format!("to cover its own errors, the filter raises the tightening of {} {change}{others}", name(*i));
        notes.push(if factor.is_finite() {
            let help = if outputs.binary_search(i).is_ok_and(|output| error_margins.is_from_grid[output]) {
                "most of that error is the grid's: more `steps` would let it come nearer"
            } else if model.provenance.is_discrete {
                "most of that error comes from holding the input: to come nearer, write `next` anew for a shorter period"
            } else {
                "most of that error comes from holding the input: a shorter period would let it come nearer"
            };
            Diagnostic { severity: Severity::Advice, ..Diagnostic::warning(*loc, message).help(help) }
        } else {
            Diagnostic::warning(*loc, message)
                .help("with none, rounding alone would break a limit; ask for at least that much")
        });
    }
    amounts
}
