//! What the backup action loses against the backup flow, because its input is held.
//!
//! The gap goes with the square of the period, so one hold of many periods can stand for them all. That is true up to
//! the fastest time constant. Beyond it, in a stiff loop, one such hold stands for a run of like ones.

use super::calibration::Calibration;
use super::grid::Grid;
use super::starts::Start;
use crate::design::numerics::sampling::{between, largest};
use crate::design::rest::system::System;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Model, Subject};

/// A step is this share of a time constant and of τ, up to the second share of a time constant.
const STEP_SIZES: [f64; 2] = [0.2, 1.0];
/// A hold of several periods stands for them while it changes the state by less than this many scales.
const ASYMPTOTIC: f64 = 2e-3;
/// The most steps from one start, and the operations that the rates of all starts may take.
const MOST_STEPS: usize = 4000;
const DRIFT_WORK: usize = 250_000_000;
/// The drift has stopped growing once the flow is this many scales from rest.
const SETTLED: f64 = 3e-3;
/// The terminal margins are compared after these numbers of half periods.
const HALF_PERIODS: [usize; 3] = [1, 2, 8];
/// On a limit a terminal set shrinks to a point. Below this share of its largest margin, a loss is only rounding.
const POINT_SET: f64 = 1e-16;
/// A horizon is held in at most this many parts, unless those would be longer than the first step.
const MOST_HOLDS: f64 = 400.0;

/// A run of `holds` holds of length `span` that starts at `tau`. Only the one in its middle is played out.
#[derive(Clone, Copy)]
struct Run {
    tau: f64,
    span: f64,
    holds: f64,
}

impl Run {
    /// The longest that the loop allows. Powers of two need few tables.
    fn new(calibration: &Calibration<'_>, tau: f64, span: f64) -> Self {
        let stretch = calibration.flow.steps.stiffness.stretch(tau);
        let longest = (STEP_SIZES[0] * tau).min(STEP_SIZES[1] * stretch / calibration.rates[0]);
        let holds = if stretch > 1.0 { libm::exp2(libm::floor(libm::log2(longest / span))).max(1.0) } else { 1.0 };
        Self { tau, span, holds }
    }

    /// The backup flow from `x` over the holds before the middle one, or those after it.
    fn flank(self, calibration: &mut Calibration<'_>, x: &[f64]) -> Vec<f64> {
        if self.holds == 1.0 {
            return x.to_vec();
        }
        let [end] = calibration.flowing(x, 0.5 * (self.holds - 1.0) * self.span, self.tau);
        end
    }

    /// The plant at the end, if the middle hold took it to `held` where the flow leads to `flowing`.
    fn end(self, calibration: &mut Calibration<'_>, flowing: &[f64], held: &[f64]) -> Vec<f64> {
        between(&self.flank(calibration, flowing), &self.flank(calibration, held), self.holds)
    }
}

/// For each output that reads the state and the inputs together: how far an input takes it from π's.
pub(super) fn lags(model: &Model, graph: &mut Graph, system: &System) -> Option<Tape> {
    let lags = System::outputs(model).into_iter().map(|i| match &model.constraints[i] {
        each if each.subject == Subject::Mixed => graph.sub(each.value, system.bounded[i]),
        _ => Id::ZERO,
    });
    let lags: Vec<Id> = lags.collect();
    lags.iter().any(|&lag| lag != Id::ZERO).then(|| Tape::new(graph, &lags))
}

impl Calibration<'_> {
    /// How far each output deviates from the backup flow's within `duration`, when the input is held for `period`.
    /// It gives up once an output has deviated by its entry of `hopeless`.
    pub fn drift(&mut self, lags: &mut Option<Tape>, period: f64, duration: f64, hopeless: &[f64]) -> Vec<f64> {
        let [mut errors, mut most_lags] = [(); 2].map(|()| vec![0.0; hopeless.len()]);
        for Start { point, x } in &self.starts.clone() {
            self.select(point);
            lags.iter_mut().for_each(|tape| _ = point.load(tape));
            let budget = self.flow.work() + DRIFT_WORK / self.starts.len();
            let (mut exact, mut held, mut tau, mut most) = (x.clone(), x.clone(), 0.0, f64::INFINITY);
            for _ in 0..MOST_STEPS {
                if self.flow.work() > budget || errors.iter().zip(hopeless).any(|(error, most)| error > most) {
                    break;
                }
                lags.iter_mut().for_each(|tape| self.note_lags(tape, &held, period, &mut most_lags));
                let longest = (STEP_SIZES[0] * (self.rates[0].recip() + tau)).min(STEP_SIZES[1] / self.rates[0]);
                let periods = (longest / period).min(most).floor().max(1.0);
                let run = Run::new(self, tau, periods * period);
                let from = run.flank(self, &held);
                let (flowing, holding) =
                    (self.flowing::<2>(&from, run.span, tau), self.holding(&from, run.span, period));
                let gap = largest([0, 1].map(|k| self.scaling.of_change(&flowing[k], &holding[k])));
                if periods > 1.0 && gap > ASYMPTOTIC {
                    most = 0.5 * periods;
                    continue;
                }
                let from = run.flank(self, &exact);
                let predicted = self.flowing::<2>(&from, run.span, tau);
                let actual = [0, 1].map(|k| between(&flowing[k], &holding[k], (periods * periods).recip()));
                (0..2).for_each(|k| self.note(point, &predicted[k], &actual[k], &mut errors));
                if run.holds == 1.0 {
                    ([_, exact], [_, held]) = (predicted, actual);
                } else {
                    (exact, held) = (run.flank(self, &predicted[1]), run.end(self, &flowing[1], &actual[1]));
                    self.note(point, &exact, &held, &mut errors);
                }
                (tau, most) = (tau + run.holds * run.span, periods + (0.25 * periods).max(1.0));
                let left = largest([&exact, &held].map(|x| self.scaling.of_change(x, &point.x)));
                if tau >= duration || !gap.is_finite() || left < SETTLED {
                    break;
                }
            }
        }
        errors.into_iter().zip(most_lags).map(|(error, lag)| error + lag).collect()
    }

    /// Raises `most` to the `lags` at both ends of a `period` from `x`.
    fn note_lags(&mut self, lags: &mut Tape, x: &[f64], period: f64, most: &mut [f64]) {
        let (u, [_, end]) =
            (self.flow.hold_backup(x, period, self.mean_terms(period)), self.holding(x, period, period));
        for x in [x, &end] {
            let lags = lags.set(Kind::State, x).set(Kind::Input, &u).run();
            most.iter_mut().zip(lags).for_each(|(most, lag)| *most = largest([*most, lag.abs()]));
        }
    }

    /// The plant from `x` after the backup action has acted for `horizon`. Longer holds stand in for many periods, and only lose more.
    fn held_throughout(&mut self, x: &[f64], horizon: f64, period: f64) -> Vec<f64> {
        let holds = (horizon / period).round().min(MOST_HOLDS.max(horizon * self.rates[0] / STEP_SIZES[0]).ceil());
        let (span, mut x, mut done) = (horizon / holds, x.to_vec(), 0.0);
        while done < holds {
            let run = Run::new(self, done * span, span);
            let run = Run { holds: run.holds.min(holds - done), ..run };
            let from = run.flank(self, &x);
            [_, x] = self.holding(&from, span, period);
            if run.holds > 1.0 {
                let [flowing] = self.flowing(&from, span, run.tau);
                x = run.end(self, &flowing, &x);
            }
            done += run.holds;
        }
        x
    }

    /// The most that a terminal margin falls in the first periods, as a share of its value at rest. Where π only
    /// hands over, or the set drifts, the flow itself may lower it. It is then how much less the held π leaves.
    pub fn terminal_loss(&mut self, model: &Model, period: f64, grid: &Grid) -> f64 {
        let (mut loss, mut floors) = (0.0, Vec::new());
        for Start { point, .. } in &self.starts {
            self.flow.select(point);
            let at_rest = self.flow.terminal(&point.x);
            floors.resize(at_rest.len(), 0.0_f64);
            floors.iter_mut().zip(at_rest).for_each(|(floor, margin)| *floor = floor.max(POINT_SET * margin));
        }
        for Start { point, x } in &self.starts.clone() {
            self.select(point);
            let (end, mut rest) = (self.flow.end(x, grid), point.x.clone());
            model.drifts.iter().for_each(|&(i, _)| rest[i] = end[i]);
            let at_rest = self.flow.terminal(&rest);
            let (mut first, mut states) = (self.flow.terminal(&end), vec![x.clone()]);
            let later = if model.second.is_some() {
                vec![self.held_throughout(x, grid.nodes[grid.nodes.len() - 1], period)]
            } else {
                while states.len() <= HALF_PERIODS[HALF_PERIODS.len() - 1] {
                    states.extend(self.holding(&states[states.len() - 1], period, period));
                }
                HALF_PERIODS.map(|half| self.flow.end(&states[half], grid)).to_vec()
            };
            for (later, half) in later.iter().zip(HALF_PERIODS) {
                if !model.drifts.is_empty() {
                    let [_, flown] = self.flowing(x, 0.5 * half as f64 * period, 0.0);
                    let end = self.flow.end(&flown, grid);
                    first = self.flow.terminal(&end);
                }
                let later = self.flow.terminal(later);
                let shares = (0..first.len())
                    .filter(|&i| at_rest[i] > 0.0)
                    .map(|i| (first[i] - later[i]) / at_rest[i].max(floors[i]));
                loss = largest(shares.chain([loss]));
            }
        }
        loss
    }
}
