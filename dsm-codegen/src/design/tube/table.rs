//! Runs the trials, and keeps the most that any of them needs.

use super::actual::{Actual, Foresight, Path, Step, partials};
use super::back_off::back_off;
use super::nominal::{Nominal, limited};
use super::response::{Response, Signals};
use crate::design::boundary::Slopes;
use crate::design::numerics::linear::Matrix;
use crate::design::numerics::sampling::{Sampler, between, largest, norm, rough};
use crate::design::prediction::grid::Grids;
use crate::design::prediction::starts::Start;
use crate::design::rest::system::System;
use crate::design::tuning::{TAIL, TUBE_CAUTION, TUBE_CAUTION_AT_REST};
use crate::diagnostic::Diagnostic;
use crate::graph::{Id, Kind, Tape};
use crate::model::{Model, Sizes, Subject};

/// A step is at most this many of the fastest time constants.
const STEP: f64 = 0.35;
/// One stiff corner of the safe set may shorten them only until the horizon has this many. If that is too few, the
/// trial runs away, and the model is refused.
const HORIZON_STEPS: f64 = 1000.0;
/// The most steps after the horizon, and the times among them that are looked at.
const TAIL_STEPS: f64 = 2000.0;
const TAIL_LOOKS: usize = 6;
/// The most times that are looked at within the horizon.
const LOOKS: usize = 128;
/// The trials: as many as this much work allows, within these bounds.
const TRIAL_WORK: usize = 150_000_000;
const TRIALS: [usize; 2] = [16, 96];
const TRIALS_AT_REST: usize = 4;
/// A trial may start this many times as far out as the runtime would accept.
const OVERREACH: f64 = 1.1;
/// The first order in a constant is read from this share of its range.
const NUDGE: f64 = 1e-5;

/// Below and above.
type Both = [f64; 2];

#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    /// For each node and then for all later time: each output, then each state.
    pub rows: Vec<Vec<Both>>,
    /// For each output, how far two measurements' errors can move its prediction.
    pub jitter: Vec<f64>,
    /// How far inside the terminal set the rows aim, in units of √V.
    pub back_off: f64,
    /// H at the centre, which the runtime's columns use everywhere.
    pub missed: Matrix,
    /// For each entry of c: the most that the whole tube takes, and the least that it takes at rest.
    pub widest: Vec<f64>,
    pub at_rest: Vec<f64>,
}

/// A time at which the tube is measured: after `count` steps, which is `halves` half spans of the grid.
struct Look {
    count: usize,
    halves: usize,
}

type Schedule = (Vec<Step>, Vec<Look>);

pub(super) struct Trials<'a> {
    model: &'a Model,
    design: &'a Nominal<'a>,
    actual: Actual,
    /// The outputs and the states, and their gradients.
    observed: Tape,
    gradients: Tape,
    /// The entries of c for the true constants.
    margins: Tape,
    /// For an output that the runtime bounds over the states' box: its steepness at the limit, in
    /// reaches, and the states that it reads.
    boxed: Vec<Option<(f64, Vec<usize>)>>,
    /// For each of the observed: whether the law computes it, whether it never rests, and whether it is needed.
    is_seen: Vec<bool>,
    moves: Vec<bool>,
    is_needed: Vec<bool>,
    /// Each output and side that has a limit, with its entry of c.
    limited: Vec<(usize, usize, usize)>,
    /// That of the table which is being measured.
    missed: Matrix,
}

/// What one trial finds at each look, for each of the observed.
struct Findings {
    /// How far the plant may lie from the prediction, and what the runtime's columns allow for.
    deviation: Vec<Vec<Both>>,
    columns: Vec<Vec<Both>>,
    of_measurement: Vec<f64>,
    /// What the true constants in each entry of c take from it.
    in_limits: Vec<f64>,
    back_off: f64,
}

/// Corners of so many ranges, as −1 or 1 for each. Opposite ones take turns, so that each end is tried.
fn corners(ranges: usize) -> impl Iterator<Item = Vec<f64>> {
    let mut sampler = Sampler::new();
    std::iter::repeat_with(move || (0..ranges).map(|_| 1.0_f64.copysign(sampler.signed())).collect::<Vec<f64>>())
        .flat_map(|corner| [corner.iter().map(|end| -end).collect(), corner])
}

impl<'a> Trials<'a> {
    pub fn new(model: &'a Model, design: &'a Nominal<'a>) -> Result<Self, Diagnostic> {
        let (mut graph, system, n) = (model.graph.clone(), design.system, model.states.len());
        let outputs = System::outputs(model);
        let is_plant = |&i: &usize| model.constraints[i].subject == Subject::State;
        let boxed = outputs.iter().map(|i| {
            (is_plant(i) && graph.is_curved(system.bounded[*i])).then_some(())?;
            let margin = system.entries[system.entries_of(*i).next()?].margin;
            let (mut slopes, centre) = (Slopes::new(&mut graph, margin, design.scaling), &design.points[0]);
            let at_rest = norm(&slopes.at(&centre.p, &[&centre.x[..], &centre.v].concat()).1);
            let steepness = slopes.boundary(centre).map_or(at_rest, |boundary| boundary.steepness);
            Some((steepness, graph.variables(&[margin], Kind::State)))
        });
        let boxed: Vec<Option<(f64, Vec<usize>)>> = boxed.collect();
        let observed: Vec<Id> = outputs.iter().map(|&i| system.bounded[i]).chain(graph.vars(Kind::State, n)).collect();
        let gradients = partials(&mut graph, &observed, Kind::State, 0..n);
        let actual = Actual::new(model, &mut graph, system);
        model.check_size(&graph)?;
        let is_in_box = |k: usize| boxed.iter().flatten().any(|(_, read)| read.contains(&k));
        Ok(Self {
            is_seen: outputs.iter().map(|i| !is_plant(i)).chain(vec![false; n]).collect(),
            moves: observed.iter().map(|&id| model.moves(id)).collect(),
            is_needed: boxed.iter().map(Option::is_none).chain((0..n).map(is_in_box)).collect(),
            observed: Tape::new(&graph, &observed),
            gradients: Tape::new(&graph, &gradients),
            margins: Tape::new(&graph, &model.imperfections.margins),
            limited: limited(model, system),
            missed: Matrix::default(),
            model,
            design,
            actual,
            boxed,
        })
    }

    /// The runtime's rollout begins after the delay, the action and one period of the backup input.
    fn schedule(&self, delay: f64) -> Schedule {
        let (Grids { fine, bandwidth, stiffness, .. }, fastest) = (self.design.grids, self.design.fastest);
        let whole = self.model.settings.horizon.value + delay + 2.0 * self.model.settings.period.value;
        let longest = (whole / HORIZON_STEPS).min(STEP / bandwidth).max(STEP / fastest);
        let (nodes, mut steps, mut looks, mut tau) = (&fine.nodes, Vec::new(), Vec::new(), 0.0);
        let mut add = |span: f64, is_closed: bool, halves: Option<usize>| {
            let count = (span / (longest * stiffness.stretch(tau))).ceil().max(1.0);
            let doublings = libm::ceil(libm::log2(span / count / longest) - 1e-9).max(0.0) as u32;
            steps.extend(vec![Step { h: span / count, is_closed, doublings }; count as usize]);
            looks.extend(halves.map(|halves| Look { count: steps.len(), halves }));
            tau += if is_closed { span } else { 0.0 };
        };
        add(delay + 2.0 * self.model.settings.period.value, false, Some(0));
        let (last, spacing) = (2 * (nodes.len() - 1), (2 * nodes.len()).div_ceil(LOOKS));
        for halves in 1..=last {
            let span = nodes[halves.div_ceil(2)] - nodes[halves.div_ceil(2) - 1];
            add(0.5 * span, true, (halves % spacing == 0 || halves == last).then_some(halves));
        }
        if self.design.level.is_some() {
            let tail = (TAIL / self.design.decay).min(TAIL_STEPS * longest * stiffness.stretch(nodes[nodes.len() - 1]));
            (0..TAIL_LOOKS).for_each(|_| add(tail / TAIL_LOOKS as f64, true, Some(last + 2)));
        }
        (steps, looks)
    }

    fn observe(&mut self, path: &Path, count: usize) -> Vec<f64> {
        let seen = self.observed.set(Kind::State, &path.seen[count]).run().to_vec();
        let plain = self.observed.set(Kind::State, &path.x[count]).run();
        (0..seen.len()).map(|i| if self.is_seen[i] { seen[i] } else { plain[i] }).collect()
    }

    /// From a measurement to its input's effect. On average, a held input is half a period older than the delay.
    fn lead(&self, sizes: &Sizes) -> f64 {
        sizes.delay + 0.5 * self.model.settings.period.value
    }

    fn select(&mut self, Start { point, x }: &Start) {
        for tape in [&mut self.observed, &mut self.gradients, &mut self.margins] {
            point.load(tape);
        }
        self.actual.select(point, x);
    }

    /// What the runtime predicts from `start` at each look, and what its columns allow for there.
    fn predict(&mut self, start: &Start, sizes: &Sizes, (steps, looks): &Schedule) -> (Vec<Vec<f64>>, Vec<Vec<Both>>) {
        let (constants, x) = (self.model.imperfections.constants(), &start.x);
        self.select(start);
        let columns_foresight = Foresight { lead: 0.0, of_error: Matrix::default(), of_rate: self.missed.clone() };
        let mut columns = vec![vec![[0.0; 2]; self.is_seen.len()]; looks.len()];
        let mut tables = self.actual.tables(&start.point.x, &sizes.stated, &self.design.scaling.states);
        let mut predict = |nudged: Option<usize>| -> Vec<Vec<f64>> {
            let mut values = sizes.stated.clone();
            nudged.iter().for_each(|&j| values[j] += NUDGE * (sizes.ranges[j].high - sizes.ranges[j].low));
            let x = self
                .actual
                .follow(x, &values, (steps, &mut tables), Some(&columns_foresight).filter(|_| nudged.is_some()))
                .x;
            let path = Path { seen: x.clone(), x };
            looks.iter().map(|look| self.observe(&path, look.count)).collect()
        };
        let predicted = predict(None);
        for (j, range) in sizes.ranges[..constants].iter().enumerate().filter(|(_, range)| range.high > range.low) {
            let shares =
                [range.low, range.high].map(|end| (end - sizes.stated[j]) / (NUDGE * (range.high - range.low)));
            let changes = predict(Some(j)).concat().into_iter().zip(predicted.concat()).map(|(new, old)| new - old);
            for ([below, above], change) in columns.iter_mut().flatten().zip(changes) {
                *below += largest(shares.map(|share| -share * change));
                *above += largest(shares.map(|share| share * change));
            }
        }
        (predicted, columns)
    }

    /// `start`, or a state nearer to rest where the runtime would refuse it even with the `least` table.
    fn acceptable(&mut self, start: &Start, sizes: &Sizes, schedule: &Schedule, least: &[Vec<Both>]) -> Start {
        let ((predicted, columns), point) = (self.predict(start, sizes, schedule), &start.point);
        let (at_rest, mut excess) = (self.observed.set(Kind::State, &point.x).run(), 1.0_f64);
        let limited = self.limited.iter().filter(|&&(i, ..)| self.boxed[i].is_none() && !self.moves[i]);
        for (&(i, side, entry), k) in limited.flat_map(|each| (0..predicted.len()).map(move |k| (each, k))) {
            let towards = [-1.0, 1.0][side] * (predicted[k][i] - at_rest[i]);
            let room = point.c[entry] - least[schedule.1[k].halves / 2][i][side];
            if room > 0.0 {
                excess = excess.max((towards + columns[k][i][side]) / (OVERREACH * room));
            }
        }
        Start { point: point.clone(), x: between(&point.x, &start.x, excess.recip()) }
    }

    /// One trial, with each unknown at the end of its range that `corner` gives as −1 or 1.
    fn run(&mut self, start: &Start, corner: &[f64], sizes: &Sizes, schedule: &Schedule) -> Findings {
        let constants = self.model.imperfections.constants();
        let ((predicted, columns), (steps, looks), x) = (self.predict(start, sizes, schedule), schedule, &start.x);
        let unknown: Vec<f64> = sizes.ranges.iter().zip(corner).map(|(range, end)| range.at(0.5 + 0.5 * end)).collect();
        let foresight = self.actual.foresight(x, self.lead(sizes));
        let mut tables = self.actual.tables(&start.point.x, &unknown, &self.design.scaling.states);
        let path = self.actual.follow(x, &unknown, (steps, &mut tables), Some(&foresight));
        let halves = sizes.ranges[constants..].iter().map(|range| 0.5 * (range.high - range.low)).collect();
        let signals = Signals { halves, places: corner[constants..].to_vec(), sensors: &sizes.sensors };
        let response = Response::new(
            &mut self.actual,
            &path,
            (steps, &self.design.grids.stiffness),
            &unknown,
            &foresight,
            &signals,
        );
        let mut found = Findings {
            deviation: Vec::new(),
            columns,
            of_measurement: vec![0.0; self.is_seen.len()],
            in_limits: Vec::new(),
            back_off: self.design.level.map_or(0.0, |_| {
                back_off(self.design, &mut self.actual, (&path, &response), &start.point.x, &sizes.sensors)
            }),
        };
        for (look, predicted) in looks.iter().zip(&predicted) {
            let (actual, at) = (self.observe(&path, look.count), &path.x[look.count]);
            let gradients = self.gradients.set(Kind::State, at).run();
            let deviation = (0..actual.len()).map(|i| {
                if !self.is_needed[i] {
                    return [0.0; 2];
                }
                let gradient: Vec<f64> = gradients.iter().skip(i).step_by(actual.len()).copied().collect();
                let reaction = response.at(look.count, &gradient, self.is_seen[i]);
                found.of_measurement[i] = largest([found.of_measurement[i], reaction.of_measurement]);
                [reaction.below + predicted[i] - actual[i], reaction.above + actual[i] - predicted[i]]
            });
            let deviation = deviation.collect();
            found.deviation.push(deviation);
            let stated = self.margins.set(Kind::State, at).set(Kind::Unknown, &sizes.stated).run().to_vec();
            let real = self.margins.set(Kind::Unknown, &unknown).run();
            found.in_limits.resize(stated.len(), 0.0);
            (0..stated.len()).for_each(|e| found.in_limits[e] = largest([found.in_limits[e], stated[e] - real[e]]));
        }
        found
    }

    /// What `row` takes from the lower and the upper side of output `i`, in its own units.
    fn taken(&self, row: &[Both], i: usize) -> Both {
        let Some((steepness, read)) = &self.boxed[i] else { return row[i] };
        let reaches = read.iter().map(|&k| largest(row[self.boxed.len() + k]) / self.design.scaling.states[k]);
        let length = norm(&reaches.collect::<Vec<_>>());
        row[i].map(|own| own + steepness * length)
    }

    /// The tube for imperfections of these `sizes`.
    pub fn measure(&mut self, sizes: &Sizes) -> Table {
        let (schedule, design) = (self.schedule(sizes.delay), self.design);
        let (steps, looks, n) = (schedule.0.len(), &schedule.1, self.model.states.len());
        let ([of_path, of_slopes], needed) = (self.actual.cost(), self.is_needed.iter().filter(|&&is| is).count());
        let sweeps = looks.iter().map(|look| look.count).sum::<usize>() * needed * n * (n + 2 * sizes.ranges.len());
        let work = steps * ((5 + 2 * sizes.ranges.len()) * of_path + of_slopes + 8 * n.pow(3)) + sweeps;
        let count = (TRIAL_WORK / work).clamp(TRIALS[0], TRIALS[1]);
        let (mut corners, centre) = (corners(sizes.ranges.len()), &design.points[0]);
        let resting = Start { point: centre.clone(), x: centre.x.clone() };
        self.select(&resting);
        self.missed = self.actual.foresight(&resting.x, self.lead(sizes)).of_rate.map(rough);
        let at_rest = corners.by_ref().take(TRIALS_AT_REST).map(|corner| self.run(&resting, &corner, sizes, &schedule));
        let mut trials: Vec<Findings> = at_rest.collect();
        let least = self.rows(&trials, looks);
        for (start, corner) in design.starts.iter().rev().cycle().zip(corners).take(count) {
            let start = self.acceptable(start, sizes, &schedule, &least);
            trials.push(self.run(&start, &corner, sizes, &schedule));
        }
        let mut rows = self.rows(&trials, looks);
        for &(i, side, entry) in &self.limited {
            let own = largest(trials.iter().map(|trial| trial.in_limits[entry]));
            rows.iter_mut().for_each(|row| row[i][side] += own);
        }
        for (width, least) in rows.iter_mut().flatten().flatten().zip(least.iter().flatten().flatten()) {
            *width = rough(TUBE_CAUTION_AT_REST * least + TUBE_CAUTION * (*width - least).max(0.0));
        }

        let of_measurement = |i: usize| [largest(trials.iter().map(|trial| 2.0 * trial.of_measurement[i])); 2];
        let twice: Vec<Both> = (0..self.is_seen.len()).map(of_measurement).collect();
        let jitter = (0..self.boxed.len()).map(|i| rough(self.taken(&twice, i)[0])).collect();
        let (entries, end) = (design.system.entries.len(), self.end(looks));
        let (mut widest, mut at_rest) = (vec![0.0; entries], vec![0.0; entries]);
        for &(i, side, entry) in &self.limited {
            let whole = |trial: &Findings, look: usize, row: usize| {
                let sum = rows[row].iter().zip(&trial.columns[look]).map(|(a, b)| [a[0] + b[0], a[1] + b[1]]);
                self.taken(&sum.collect::<Vec<_>>(), i)[side]
            };
            let last: Vec<f64> = trials.iter().map(|trial| whole(trial, end, rows.len() - 1)).collect();
            let along =
                trials.iter().flat_map(|trial| (0..=end).map(|look| whole(trial, look, looks[look].halves / 2)));
            widest[entry] = largest(along.chain(last.iter().copied()));
            at_rest[entry] = last.into_iter().fold(f64::INFINITY, f64::min);
        }
        let back_off = rough(largest(trials.iter().map(|trial| trial.back_off)));
        Table { rows, jitter, back_off, missed: self.missed.clone(), widest, at_rest }
    }

    /// The look at the end of the horizon.
    fn end(&self, looks: &[Look]) -> usize {
        looks.partition_point(|look| look.halves < 2 * self.design.grids.fine.nodes.len()) - 1
    }

    /// What the `trials` need beyond the runtime's columns. It never falls, and is a line between two nodes.
    fn rows(&self, trials: &[Findings], looks: &[Look]) -> Vec<Vec<Both>> {
        let (last, end) = (self.design.grids.fine.nodes.len(), self.end(looks));
        let mut rows = vec![vec![[0.0; 2]; self.is_seen.len()]; last + 1];
        for (i, side) in (0..self.is_seen.len()).filter(|&i| self.is_needed[i]).flat_map(|i| [(i, 0), (i, 1)]) {
            let (mut done, mut width) = (0, 0.0);
            for (k, &Look { halves, .. }) in looks.iter().enumerate().filter(|&(k, _)| k <= end || !self.moves[i]) {
                let is_between = halves % 2 == 1 && looks[k - 1].halves + 2 == looks[k + 1].halves;
                let need = largest(trials.iter().map(|trial| {
                    let columns = |look: usize| trial.columns[look.min(end)][i][side];
                    trial.deviation[k][i][side]
                        - if is_between { 0.5 * (columns(k - 1) + columns(k + 1)) } else { columns(k) }
                }));
                let first = if is_between { halves.div_ceil(2) } else { done.min(halves / 2) };
                width = largest([width, if is_between { 2.0 * need - width } else { need }]);
                rows[first..].iter_mut().for_each(|row| row[i][side] = width);
                done = halves / 2
                    + usize::from(k == end || looks.get(k + 1).is_some_and(|next| next.halves == halves + 1));
            }
        }
        rows
    }
}
