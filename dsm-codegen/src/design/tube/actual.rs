//! The real plant under the backup law, on numbers.
//!
//! The law acts on the filter's prediction through the delay, which is off by what the unknowns did
//! meanwhile and by the sensors' errors: x̂ = x − H·(f_real − f) + G·n, with G = e^{A₀L} and H = ∫G.

use super::nominal::Nominal;
use crate::design::numerics::exponentials::Tables;
use crate::design::numerics::integrator::{Integrator, Rates, Watch};
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::between;
use crate::design::prediction::grid::Grids;
use crate::design::prediction::starts::Start;
use crate::design::prediction::tipping::{Means, Neighbours};
use crate::design::rest::region::Point;
use crate::design::tuning::CHORD;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::Model;

/// As a share of a scale.
const LEAST_MOVE: f64 = 1e-6;

/// One step of a trial.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub h: f64,
    /// The time at its middle.
    pub time: f64,
    /// Whether the law acts. Before that, the inputs were chosen from the first measurement.
    pub is_closed: bool,
    /// It spans 2 to this power of the shortest steps, and is exponential unless that is one.
    pub doublings: u32,
}

/// The values of the unknowns in time. Each entry of the `cycle` lasts `h` seconds, and then it repeats.
#[derive(Clone, Debug)]
pub(super) struct Signals {
    pub h: f64,
    pub cycle: Vec<Vec<f64>>,
}

impl Signals {
    pub fn constant(values: Vec<f64>) -> Self {
        Self { h: f64::INFINITY, cycle: vec![values] }
    }

    pub fn during(&self, step: &Step) -> &[f64] {
        &self.cycle[(step.time / self.h) as usize % self.cycle.len()]
    }
}

/// G and H.
pub(super) struct Foresight {
    pub lead: f64,
    pub of_error: Matrix,
    pub of_rate: Matrix,
}

/// A plant, and the law's view of it, at the end of each step and before the first.
pub(super) struct Path {
    pub x: Vec<Vec<f64>>,
    pub seen: Vec<Vec<f64>>,
}

/// The derivatives of the plant and of π.
pub(super) struct Slopes {
    pub by_state: Matrix,
    pub by_input: Matrix,
    pub feedback: Matrix,
}

#[derive(Clone)]
pub(super) struct Actual {
    /// The stated plant under π, the real plant, and π.
    stated_loop: Tape,
    plant: Tape,
    pi: Tape,
    plant_slopes: Tape,
    pi_slopes: Tape,
    watch: Option<Watch>,
    stated: Vec<f64>,
    /// For each state, how far a chord reaches to either side.
    chords: Vec<f64>,
    /// The states that narrow features read, each with the least move over which a chord is more than rounding.
    narrow: Vec<(usize, f64)>,
    /// The input until the law acts, and the model's rate under it at the start. That rate is taken away
    /// meanwhile: the errors then grow as they would, and the law still takes over at the edge of the safe set.
    held: Vec<f64>,
    standstill: Vec<f64>,
}

/// The derivatives of `roots` by each of these variables of `kind`, one variable after another.
pub(super) fn partials(graph: &mut Graph, roots: &[Id], kind: Kind, indices: std::ops::Range<usize>) -> Vec<Id> {
    indices.flat_map(|index| graph.partials(roots, kind, index)).collect()
}

/// A share of the safe set's size in each state. A scale is only what the limits are like at the centre. In the
/// `located` states the exposure looks all over the tube, which may reach as far as the limits.
fn chords(Nominal { starts, scaling, .. }: &Nominal<'_>, located: &[usize]) -> Vec<f64> {
    let each = scaling.states.iter().enumerate().map(|(i, &scale)| {
        let mut offsets: Vec<f64> = starts.iter().map(|start| (start.x[i] - start.point.x[i]).abs()).collect();
        offsets.sort_by(f64::total_cmp);
        let size = offsets.get(3 * offsets.len() / 4).copied().filter(|&offset| offset > 0.0).unwrap_or(scale);
        if located.contains(&i) { size.max(scale) } else { CHORD * size }
    });
    each.collect()
}

impl Actual {
    pub fn new(model: &Model, graph: &mut Graph, design: &Nominal<'_>, located: &[usize]) -> Self {
        let Nominal { system, narrow, scaling, .. } = design;
        let (real, n, m) = (&model.imperfections, model.states.len(), model.inputs.len());
        let ranges = [(Kind::State, 0..n), (Kind::Input, 0..m)];
        let plant_slopes = ranges.map(|(kind, indices)| partials(graph, &real.dynamics, kind, indices)).concat();
        let pi_slopes = partials(graph, &system.pi, Kind::State, 0..n);
        let [plant, pi, plant_slopes, pi_slopes] =
            [&real.dynamics, &system.pi, &plant_slopes, &pi_slopes].map(|roots| Tape::new(graph, roots));
        let [features, _] = narrow.watched(graph, model, system, &scaling.states);
        Self {
            watch: Watch::new(graph, &features, &scaling.states),
            stated_loop: Tape::new(graph, &system.f_pi),
            plant,
            pi,
            plant_slopes,
            pi_slopes,
            stated: real.sizes.stated.clone(),
            chords: chords(design, located),
            narrow: narrow.states(graph).into_iter().map(|k| (k, LEAST_MOVE * scaling.states[k])).collect(),
            held: Vec::new(),
            standstill: Vec::new(),
        }
    }

    /// The operations of one step of one path, and of its slopes.
    pub fn cost(&self) -> [usize; 2] {
        [4 * (self.plant.len() + self.pi.len()), self.plant_slopes.len() + self.pi_slopes.len()]
    }

    pub fn select(&mut self, point: &Point, x: &[f64]) {
        for tape in [&mut self.plant, &mut self.pi, &mut self.plant_slopes, &mut self.pi_slopes] {
            point.load(tape);
        }
        self.watch.iter_mut().for_each(|watch| (watch.p, watch.v) = (point.p.clone(), point.v.clone()));
        self.held = self.pi.set(Kind::State, x).run().to_vec();
        self.standstill = self.rate(x, &self.held.clone(), &self.stated.clone());
    }

    /// `start`, or a state nearer to rest where the runtime would refuse it for its `neighbours`.
    pub fn cleared(&self, start: &Start, grids: &Grids, neighbours: &Neighbours) -> Option<Start> {
        let (mut closed, point) = (Integrator::new(self.stated_loop.clone(), start.x.len()), &start.point);
        point.load(&mut closed.field);
        closed.watch = self.watch.clone();
        closed.watch.iter_mut().for_each(|watch| (watch.p, watch.v) = (point.p.clone(), point.v.clone()));
        neighbours.cleared(start, &mut Means { closed: &mut closed, grid: &grids.fine, tables: &grids.exponentials })
    }

    pub fn input(&mut self, seen: &[f64], is_closed: bool) -> Vec<f64> {
        if is_closed { self.pi.set(Kind::State, seen).run().to_vec() } else { self.held.clone() }
    }

    fn rate(&mut self, x: &[f64], u: &[f64], unknown: &[f64]) -> Vec<f64> {
        self.plant.set(Kind::State, x).set(Kind::Input, u).set(Kind::Unknown, unknown).run().to_vec()
    }

    /// f_real − f at `x`, which the law has `seen` so.
    fn surprise(&mut self, [x, seen]: [&[f64]; 2], unknown: &[f64], is_closed: bool) -> Vec<f64> {
        let (u, stated) = (self.input(seen, is_closed), self.stated.clone());
        self.rate(x, &u, unknown).iter().zip(self.rate(x, &u, &stated)).map(|(real, model)| real - model).collect()
    }

    /// Lets the unknowns change the `slopes` by each of these `states` only as far as they also change its chord. The
    /// plant slides off a slope that is steeper and narrower, and the exposure has what acts there.
    pub fn flatten(
        &mut self,
        slopes: &mut Slopes,
        [x, seen]: [&[f64]; 2],
        (unknown, is_closed): (&[f64], bool),
        states: &[usize],
    ) {
        if states.is_empty() {
            return;
        }
        let (u, stated) = (self.input(seen, is_closed), self.stated.clone());
        let own = self.slopes(x, seen, &stated, is_closed).by_state;
        for &k in states {
            let length = self.chords[k];
            let [before, after] = [-length, length].map(|offset| {
                let mut end = x.to_vec();
                end[k] += offset;
                let both = self.rate(&end, &u, unknown).into_iter().zip(self.rate(&end, &u, &stated));
                both.map(|(real, model)| real - model).collect::<Vec<f64>>()
            });
            for i in 0..x.len() {
                let (slope, chord) = (slopes.by_state[(i, k)] - own[(i, k)], 0.5 * (after[i] - before[i]) / length);
                let lesser = if slope > 0.0 { slope.min(chord).max(0.0) } else { slope.max(chord).min(0.0) };
                slopes.by_state[(i, k)] = own[(i, k)] + lesser;
            }
        }
    }

    /// Gives the `slopes` in the middle of a step the stated loop's mean slope by each state that a narrow feature reads.
    /// The middle alone would miss the feature, or take its flank for the whole step.
    pub fn average(&mut self, slopes: &mut Slopes, path: &Path, step: usize, is_closed: bool) {
        let moves = self.narrow.iter().map(|&(k, least)| (k, 0.5 * (path.x[step + 1][k] - path.x[step][k]), least));
        let moves: Vec<(usize, f64, f64)> = moves.filter(|&(_, half, least)| half.abs() > least).collect();
        if moves.is_empty() {
            return;
        }
        let (x, stated) = (between(&path.x[step], &path.x[step + 1], 0.5), self.stated.clone());
        let local = self.jacobian(&x, &stated, is_closed);
        for (k, half, _) in moves {
            let [before, after] = [-half, half].map(|offset| {
                let mut end = x.clone();
                end[k] += offset;
                let u = self.input(&end, is_closed);
                self.rate(&end, &u, &stated)
            });
            (0..x.len()).for_each(|i| slopes.by_state[(i, k)] += 0.5 * (after[i] - before[i]) / half - local[(i, k)]);
        }
    }

    pub fn slopes(&mut self, x: &[f64], seen: &[f64], unknown: &[f64], is_closed: bool) -> Slopes {
        let (n, u) = (x.len(), self.input(seen, is_closed));
        let all = self.plant_slopes.set(Kind::State, x).set(Kind::Input, &u).set(Kind::Unknown, unknown).run();
        let block = |from: usize, to: usize| Matrix::from_column_slice(n, to - from, &all[from * n..to * n]);
        let (by_state, by_input) = (block(0, n), block(n, n + u.len()));
        let feedback = match is_closed {
            true => Matrix::from_column_slice(u.len(), n, self.pi_slopes.set(Kind::State, seen).run()),
            false => Matrix::zeros(u.len(), n),
        };
        Slopes { by_state, by_input, feedback }
    }

    pub fn stated_slopes(&mut self, x: &[f64]) -> Slopes {
        self.slopes(x, x, &self.stated.clone(), true)
    }

    /// A = ∂f_π/∂x of the model.
    pub fn closed_loop(&mut self, x: &[f64]) -> Matrix {
        self.jacobian(x, &self.stated.clone(), true)
    }

    fn jacobian(&mut self, x: &[f64], unknown: &[f64], is_closed: bool) -> Matrix {
        let slopes = self.slopes(x, x, unknown, is_closed);
        slopes.by_state + slopes.by_input.times(&slopes.feedback)
    }

    /// For a prediction over `lead` seconds, from near `x`.
    pub fn foresight(&mut self, x: &[f64], lead: f64) -> Foresight {
        let (n, stated) = (x.len(), self.stated.clone());
        let mut block = Matrix::zeros(2 * n, 2 * n);
        block.view_mut((0, 0), (n, n)).copy_from(&(self.slopes(x, x, &stated, false).by_state * lead));
        block.view_mut((0, n), (n, n)).fill_with_identity();
        let both = linear::exponential(&block).unwrap_or_else(|| block.map(|_| f64::NAN));
        Foresight { lead, of_error: both.view((0, 0), (n, n)).into(), of_rate: both.view((0, n), (n, n)) * lead }
    }

    /// For exponential steps of a plant with the constant `unknown` that comes to `rest`: under a held input, and under
    /// the law. The last state is the time.
    pub fn tables(&mut self, rest: &[f64], unknown: &[f64], scale: &[f64]) -> [Tables; 2] {
        let (count, scale) = (rest.len() + 1, [scale, &[1.0]].concat());
        [false, true].map(|is_closed| {
            Tables::new(&self.jacobian(rest, unknown, is_closed).resize(count, count, 0.0), &scale, vec![true; count])
        })
    }

    /// The plant from `start`. Without `foresight` the law sees it as it is.
    pub fn follow(
        &mut self,
        start: &[f64],
        signals: &Signals,
        (steps, tables): (&[Step], &mut [Tables; 2]),
        foresight: Option<&Foresight>,
    ) -> Path {
        let (n, mut path) = (start.len(), Path { x: vec![start.to_vec()], seen: vec![start.to_vec()] });
        let watch = self.watch.take();
        let field = Delayed { actual: self, unknown: &[], foresight, is_closed: false, past: Vec::new() };
        let (mut flow, mut at) = (Integrator::new(field, n + 1), [start, &[0.0]].concat());
        flow.watch = watch;
        for step @ &Step { h, is_closed, doublings, .. } in steps {
            let unknown = signals.during(step);
            let has_changed = path.x.len() == 1 || (flow.field.is_closed, flow.field.unknown) != (is_closed, unknown);
            (flow.field.is_closed, flow.field.unknown) = (is_closed, unknown);
            if foresight.is_some() {
                flow.field.begin_step([&at[..n], &path.seen[path.seen.len() - 1]], at[n]);
            }
            if has_changed {
                flow.start(&at);
            }
            let tables = &mut tables[usize::from(is_closed)];
            let table = (doublings > 0).then(|| tables.of_size(h));
            at.copy_from_slice(flow.step(h, table, &tables.made).x());
            path.seen.push(flow.field.seen(&at[..n], at[n]));
            path.x.push(at[..n].to_vec());
        }
        flow.field.actual.watch = flow.watch;
        path
    }
}

/// The plant under a law that sees it late. Its last state is the time.
struct Delayed<'a> {
    actual: &'a mut Actual,
    unknown: &'a [f64],
    foresight: Option<&'a Foresight>,
    is_closed: bool,
    /// At the start of each step: the time, the surprise, and its integral until then.
    past: Vec<(f64, Vec<f64>, Vec<f64>)>,
}

impl Delayed<'_> {
    /// The integral of the surprise until `time`, by trapezoids. After the last step it goes on to the `latest` one.
    fn integral(&self, time: f64, latest: (f64, &[f64])) -> Vec<f64> {
        let index = self.past.partition_point(|past| past.0 <= time).max(1) - 1;
        let (from, first, sum) = &self.past[index];
        let (to, next) = self.past.get(index + 1).map_or(latest, |next| (next.0, &next.1));
        let share = if to > *from { (time - from).max(0.0) / (to - from) } else { 0.0 };
        sum.iter().zip(between(first, next, 0.5 * share)).map(|(sum, mean)| sum + (time - from) * mean).collect()
    }

    /// The law's view of `x`. Its prediction has missed the mean of the surprise over its length.
    fn seen(&mut self, x: &[f64], now: f64) -> Vec<f64> {
        let Some(&Foresight { lead, ref of_rate, .. }) = self.foresight else { return x.to_vec() };
        let mut mean = self.actual.surprise([x, x], self.unknown, self.is_closed);
        if lead > 0.0 && !self.past.is_empty() {
            let [before, after] = [now - lead, now].map(|time| self.integral(time, (now, &mean)));
            mean = after.iter().zip(before).map(|(after, before)| (after - before) / lead).collect();
        }
        let missed = of_rate.times(&Matrix::from_vec(x.len(), 1, mean));
        x.iter().zip(missed.as_slice()).map(|(x, missed)| x - missed).collect()
    }

    fn begin_step(&mut self, [x, seen]: [&[f64]; 2], now: f64) {
        let surprise = self.actual.surprise([x, seen], self.unknown, self.is_closed);
        let sum = if self.past.is_empty() { vec![0.0; x.len()] } else { self.integral(now, (now, &surprise)) };
        self.past.push((now, surprise, sum));
    }
}

impl Rates for Delayed<'_> {
    fn rates(&mut self, at: &[f64], rates: &mut [f64]) {
        let n = at.len() - 1;
        let view = self.seen(&at[..n], at[n]);
        let u = self.actual.input(&view, self.is_closed);
        rates[..n].copy_from_slice(&self.actual.rate(&at[..n], &u, self.unknown));
        rates[n] = 1.0;
        if !self.is_closed {
            rates.iter_mut().zip(&self.actual.standstill).for_each(|(rate, standstill)| *rate -= standstill);
        }
    }
}
