//! Plays the backup action out from the edge of the safe set, and measures how far each limit's
//! quantity strays from its prediction.

use super::flow::{Course, Flow, cubic};
use super::starts::Start;
use crate::design::boundary::Slopes;
use crate::design::numerics::sampling::{largest, norm};
use crate::design::rest::reach::Reach;
use crate::design::rest::stability::mean_terms;
use crate::design::rest::system::System;
use crate::design::scales::Scales;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Model, Subject};

/// A stride is this share of a time constant and of τ, up to the second share of a time constant.
const STRIDES: [f64; 2] = [0.2, 1.0];
/// A stride of several periods stands for them while holding it changes the state by less than this many reaches.
const ASYMPTOTIC: f64 = 2e-3;
/// The longest Runge–Kutta step that counts as exact, in time constants, and the most of them in a stride.
const EXACT_STEP: f64 = 0.5;
const MOST_STEPS: f64 = 64.0;
/// The most strides from one start, and the operations that those of all starts may take.
const MOST_STRIDES: usize = 4000;
const DRIFT_WORK: usize = 200_000_000;
/// The drift has stopped growing once the flow is this many reaches from rest.
const SETTLED: f64 = 3e-3;
/// The terminal margins are compared after these numbers of half periods.
const HALF_PERIODS: [usize; 3] = [1, 2, 8];
/// A horizon is held in at most this many parts, unless those would be longer than a stride.
const MOST_HOLDS: f64 = 400.0;
/// An error of the state can shift an event by about its own size over the speed. This many such shifts are allowed.
const SHIFTS: f64 = 2.0;
/// An error that is carried over to the bound grows by at most this factor.
const STEEPENING: f64 = 4.0;

/// The largest error seen in each output.
struct Gauge {
    /// The outputs, then their slopes along the backup flow.
    tape: Tape,
    curved: Vec<bool>,
    /// Whether an output's features stay where they are.
    stays: Vec<bool>,
    /// For a curved output with one bound: its gradient, and the length that this has at the bound.
    steepness: Vec<Option<(Slopes, f64)>>,
    errors: Vec<f64>,
    /// For an output that reads the state and the inputs together: how far the held input takes it from π's.
    lags: Option<Tape>,
}

pub(crate) struct Rehearsal<'a> {
    pub flow: Flow,
    pub starts: Vec<Start>,
    /// The fastest rates at the starts: of the closed loop, and of the plant.
    pub rates: [f64; 2],
    /// The fastest pole at rest.
    pub bandwidth: f64,
    pub reach: &'a Reach,
    gauge: Gauge,
}

impl<'a> Rehearsal<'a> {
    pub fn new(
        model: &Model,
        graph: &mut Graph,
        system: &System,
        (scales, reach): (&Scales, &'a Reach),
        mut flow: Flow,
        starts: Vec<Start>,
        mut rates: [f64; 2],
    ) -> Self {
        let (outputs, bandwidth) = (System::outputs(model), rates[0]);
        let values: Vec<Id> = outputs.iter().map(|&i| system.bounded[i]).collect();
        let curved: Vec<bool> = values.iter().map(|&value| graph.is_curved(value)).collect();
        let stays = values.iter().map(|&value| !model.moves(value)).collect();
        let slopes = graph.slopes(&values);
        let slopes = graph.substitute(&slopes, Kind::Rate, &system.f_pi);
        let steepness = outputs.iter().zip(&curved).map(|(&i, &curved)| {
            let boundary = scales.boundaries[i].filter(|_| curved && model.constraints[i].subject == Subject::State)?;
            Some((Slopes::new(graph, system.bounded[i], reach), boundary.steepness))
        });
        let steepness = steepness.collect();
        let lags = outputs.iter().map(|&i| match &model.constraints[i] {
            each if each.subject == Subject::Mixed => graph.sub(each.value, system.bounded[i]),
            _ => Id::ZERO,
        });
        let lags = Some(lags.collect::<Vec<Id>>()).filter(|lags| lags.iter().any(|&lag| lag != Id::ZERO));
        let lags = lags.map(|lags| Tape::new(graph, &lags));
        for Start { point, x } in &starts {
            flow.select(point);
            let here = flow.fastest_rates(x, &reach.states);
            rates = [0, 1].map(|k| rates[k].max(here[k]));
        }
        let gauge = Gauge {
            tape: Tape::new(graph, &[values, slopes].concat()),
            curved,
            stays,
            steepness,
            lags,
            errors: Vec::new(),
        };
        Self { flow, starts, rates, bandwidth, reach, gauge }
    }

    /// Runs `play` from each start, and returns the largest error that it noted in each output.
    fn measure(&mut self, mut play: impl FnMut(&mut Self, &Start)) -> Vec<f64> {
        self.restart(vec![0.0; self.gauge.curved.len()]);
        for start in self.starts.clone() {
            self.select(&start);
            play(self, &start);
        }
        self.errors().to_vec()
    }

    /// The operations of one [`note`](Self::note).
    pub fn note_cost(&self) -> usize {
        2 * self.gauge.tape.len()
    }

    /// From now on, only errors above these are noted.
    pub fn restart(&mut self, errors: Vec<f64>) {
        self.gauge.errors = errors;
    }

    pub fn errors(&self) -> &[f64] {
        &self.gauge.errors
    }

    pub fn select(&mut self, start: &Start) {
        self.flow.select(&start.point);
        start.point.load(&mut self.gauge.tape);
    }

    pub fn note(&mut self, start: &Start, predicted: &[f64], actual: &[f64]) {
        let Gauge { tape, curved, stays, steepness, errors, .. } = &mut self.gauge;
        let seen = tape.set(Kind::State, actual).run().to_vec();
        let expected = tape.set(Kind::State, predicted).run();
        let mut pace = None;
        for (i, known) in errors.iter_mut().enumerate() {
            let mut error = (seen[i] - expected[i]).abs();
            if curved[i] && STEEPENING * error > *known {
                // A feature that is met a little early or late is passed at the same distance.
                let [speed, gap] = *pace.get_or_insert_with(|| {
                    let speed = self.reach.of_change(&self.flow.rate(predicted), &vec![0.0; predicted.len()]);
                    [speed, self.reach.of_change(predicted, actual)]
                });
                let slope = [&seen[..], expected].map(|values| values[curved.len() + i].abs());
                let shifted = SHIFTS * slope[0].max(slope[1]) * gap / speed;
                error -= if shifted.is_finite() && stays[i] { shifted } else { 0.0 };
                // What counts is the same error at the bound, where the output may be steeper or flatter.
                if let Some((slopes, at_bound)) = steepness[i].as_mut().filter(|_| STEEPENING * error > *known) {
                    let gradient = slopes.at(&start.point.p, &[predicted, &start.point.v].concat()).1;
                    error *= (*at_bound / norm(&gradient)).min(STEEPENING);
                }
            }
            *known = largest([*known, error]);
        }
    }

    pub fn mean_terms(&self, period: f64) -> u8 {
        mean_terms(self.bandwidth * period)
    }

    fn steps(&self, span: f64, which: usize) -> usize {
        (span * self.rates[which] / EXACT_STEP).ceil().clamp(1.0, MOST_STEPS) as usize
    }

    /// The backup flow from `x` at the middle and the end of `span`.
    fn flowing(&mut self, x: &[f64], span: f64) -> [Vec<f64>; 2] {
        let steps = self.steps(0.5 * span, 0);
        let middle = self.flow.follow(x, 0.5 * span, steps);
        let end = self.flow.follow(&middle, 0.5 * span, steps);
        [middle, end]
    }

    /// The same with the backup input held for `span`, which stands for one `period` or more.
    pub fn holding(&mut self, x: &[f64], span: f64, period: f64) -> [Vec<f64>; 2] {
        let steps = self.steps(0.5 * span, 1);
        self.flow.hold_backup(x, span, self.mean_terms(period));
        let middle = self.flow.coast(x, 0.5 * span, steps);
        let end = self.flow.coast(&middle, 0.5 * span, steps);
        [middle, end]
    }

    /// The error of the runtime's rollout on `nodes`, at them and halfway between, and its largest defect.
    pub fn grid_errors(&mut self, nodes: &[f64]) -> (Vec<f64>, f64) {
        let mut defect = 0.0;
        let errors = self.measure(|this, start| {
            let (mut exact, mut rough, mut rate) = (start.x.clone(), start.x.clone(), this.flow.rate(&start.x));
            for h in nodes.windows(2).map(|span| span[1] - span[0]) {
                let (end, middle) = (this.flow.follow(&rough, h, 1), this.flow.follow(&exact, 0.5 * h, 2));
                exact = this.flow.follow(&middle, 0.5 * h, 2);
                let end_rate = this.flow.rate(&end);
                this.note(start, &cubic([&rough, &rate, &end, &end_rate], h, 0.5), &middle);
                this.note(start, &end, &exact);
                defect = largest([defect, this.defect(&rough, &end, h)]);
                (rough, rate) = (end, end_rate);
            }
        });
        (errors, defect)
    }

    /// The runtime's error estimate of a Runge–Kutta step from `x` to `end`.
    pub fn defect(&mut self, x: &[f64], end: &[f64], h: f64) -> f64 {
        let last_stage = [0.5, 0.5, 1.0].iter().fold(self.flow.rate(x), |stage, share| {
            self.flow.rate(&x.iter().zip(stage).map(|(x, rate)| x + share * h * rate).collect::<Vec<_>>())
        });
        h * self.reach.sum_of_change(&last_stage, &self.flow.rate(end))
    }

    /// The most turning points on `nodes` from any start: of each output, and then of all together.
    pub fn extremes(&mut self, nodes: &[f64]) -> (Vec<usize>, usize) {
        let (mut most, mut in_all) = (vec![0; self.gauge.curved.len()], 0);
        self.measure(|this, start| {
            let (mut x, mut counts) = (start.x.clone(), vec![0; most.len()]);
            let mut before = this.gauge.tape.set(Kind::State, &x).run()[most.len()..].to_vec();
            for span in nodes.windows(2) {
                x = this.flow.follow(&x, span[1] - span[0], 1);
                let slopes = &this.gauge.tape.set(Kind::State, &x).run()[most.len()..];
                (0..most.len()).for_each(|i| counts[i] += usize::from(before[i] * slopes[i] < 0.0));
                before.copy_from_slice(slopes);
            }
            in_all = counts.iter().sum::<usize>().max(in_all);
            most.iter_mut().zip(counts).for_each(|(most, count)| *most = count.max(*most));
        });
        (most, in_all)
    }

    /// How far the backup action strays from the backup flow within `duration`, when it is held for `period`.
    ///
    /// That gap goes with the square of the period, so one stride of many periods can stand for them all.
    /// It gives up once an output has strayed by its entry of `hopeless`.
    pub fn drift(&mut self, period: f64, duration: f64, hopeless: &[f64]) -> Vec<f64> {
        let mut lags = vec![0.0; self.gauge.curved.len()];
        let errors = self.measure(|this, start| {
            let budget = this.flow.work() + DRIFT_WORK / this.starts.len();
            let (mut exact, mut held, mut tau, mut most) = (start.x.clone(), start.x.clone(), 0.0, f64::INFINITY);
            for _ in 0..MOST_STRIDES {
                if this.flow.work() > budget || this.gauge.errors.iter().zip(hopeless).any(|(error, most)| error > most)
                {
                    break;
                }
                this.note_lags(start, &held, period, &mut lags);
                let longest = (STRIDES[0] * (this.rates[0].recip() + tau)).min(STRIDES[1] / this.rates[0]);
                let periods = (longest / period).min(most).floor().max(1.0);
                let (flowing, holding) =
                    (this.flowing(&held, periods * period), this.holding(&held, periods * period, period));
                let gap = largest([0, 1].map(|k| this.reach.of_change(&flowing[k], &holding[k])));
                if periods > 1.0 && gap > ASYMPTOTIC {
                    most = 0.5 * periods;
                    continue;
                }
                for (k, predicted) in this.flowing(&exact, periods * period).into_iter().enumerate() {
                    let blend = |(flowing, holding): (&f64, &f64)| flowing + (holding - flowing) / (periods * periods);
                    (exact, held) = (predicted, flowing[k].iter().zip(&holding[k]).map(blend).collect());
                    this.note(start, &exact, &held);
                }
                (tau, most) = (tau + periods * period, periods + (0.25 * periods).max(1.0));
                let left = largest([&exact, &held].map(|x| this.reach.of_change(x, &start.point.x)));
                if tau >= duration || !gap.is_finite() || left < SETTLED {
                    break;
                }
            }
        });
        errors.into_iter().zip(lags).map(|(error, lag)| error + lag).collect()
    }

    /// Raises `most` to the lags at both ends of a `period` from `x`.
    fn note_lags(&mut self, start: &Start, x: &[f64], period: f64, most: &mut [f64]) {
        let Some(mut tape) = self.gauge.lags.take() else { return };
        let (u, [_, end]) =
            (self.flow.hold_backup(x, period, self.mean_terms(period)), self.holding(x, period, period));
        for x in [x, &end] {
            let lags = start.point.load(&mut tape).set(Kind::State, x).set(Kind::Input, &u).run();
            most.iter_mut().zip(lags).for_each(|(most, lag)| *most = largest([*most, lag.abs()]));
        }
        self.gauge.lags = Some(tape);
    }

    /// The most that a terminal margin falls in the first periods, as a share of its value at rest. Where π only
    /// hands over, or the set drifts, the flow itself may lower it. It is then how much less the held π leaves.
    pub fn terminal_loss(&mut self, model: &Model, period: f64, course: &Course) -> f64 {
        let (mut loss, hands_over, drifts) = (0.0, model.second.is_some(), !model.drifts.is_empty());
        self.measure(|this, start| {
            let (end, mut rest) = (this.flow.end(&start.x, course), start.point.x.clone());
            model.drifts.iter().for_each(|&(i, _)| rest[i] = end[i]);
            let at_rest = this.flow.terminal(&rest);
            let (mut first, mut states) = (this.flow.terminal(&end), vec![start.x.clone()]);
            let later = if hands_over {
                // Longer holds stand in for many periods, and only lose more.
                let horizon = course.nodes[course.nodes.len() - 1];
                let holds = (horizon / period).round().min(MOST_HOLDS.max(horizon * this.rates[0] / STRIDES[0]).ceil());
                vec![
                    (0..holds as usize)
                        .fold(start.x.clone(), |x, _| this.holding(&x, horizon / holds, period)[1].clone()),
                ]
            } else {
                while states.len() <= HALF_PERIODS[HALF_PERIODS.len() - 1] {
                    states.extend(this.holding(&states[states.len() - 1], period, period));
                }
                HALF_PERIODS.map(|half| this.flow.end(&states[half], course)).to_vec()
            };
            for (later, half) in later.iter().zip(HALF_PERIODS) {
                if drifts {
                    let [_, flown] = this.flowing(&start.x, 0.5 * half as f64 * period);
                    let end = this.flow.end(&flown, course);
                    first = this.flow.terminal(&end);
                }
                let later = this.flow.terminal(later);
                let shares = (0..first.len()).filter(|&i| at_rest[i] > 0.0).map(|i| (first[i] - later[i]) / at_rest[i]);
                loss = largest(shares.chain([loss]));
            }
        });
        loss
    }
}
