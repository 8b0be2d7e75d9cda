//! The plant and the backup flow on numbers, as the runtime integrates them.

use super::closed::Loop;
use super::grid::Grid;
use super::steps::Steps;
use crate::design::numerics::integrator::{Integrator, Watch, mean};
use crate::design::numerics::sampling::{Sampler, norm};
use crate::design::rest::region::Point;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Model, Subject};

/// A fastest rate is read from this many steps of the power method, after as many to settle.
const POWER_STEPS: u8 = 6;
/// The operations of a Runge–Kutta step's own sums, for each state.
const STEP_SUMS: usize = 14;

pub(super) struct Flow {
    pub steps: Steps,
    /// The backup flow, and the plant under the input that is held.
    pub closed: Integrator<Tape>,
    open: Integrator<Tape>,
    pi: Tape,
    /// The entries of c along the horizon, and the terminal margins.
    path: Tape,
    terminal: Tape,
    /// The derivatives of the closed loop and of the plant in one direction.
    tangents: [Tape; 2],
    /// Each input whose rate is limited, after the state that remembers it, and the period.
    pub slews: Vec<(usize, usize)>,
    period: f64,
}

impl Flow {
    pub fn new(model: &Model, graph: &mut Graph, Loop { system, terminal, .. }: &Loop<'_>, steps: Steps) -> Self {
        let path = system.entries.iter().filter(|entry| entry.subject != Subject::Reference);
        let path: Vec<Id> = path.map(|entry| entry.margin).collect();
        let fields = [&system.f_pi, &model.slews.held(&model.dynamics)];
        let [closed, open] = fields.map(|field| Integrator::new(Tape::new(graph, field), field.len()));
        let tangents = fields.map(|field| graph.slopes(field)).map(|roots| Tape::new(graph, &roots));
        let [pi, path, terminal] = [&system.pi, &path, terminal].map(|roots| Tape::new(graph, roots));
        let slews = (model.own_states().len()..).zip(model.slews.inputs.clone()).collect();
        Self { steps, closed, open, pi, path, terminal, tangents, slews, period: model.settings.period.value }
    }

    /// From now on, splits the steps of the backup flow and of a held period at these features.
    pub fn watch(&mut self, graph: &Graph, features: &[Vec<[Id; 3]>; 2], scaling: &[f64]) {
        [self.closed.watch, self.open.watch] = features.each_ref().map(|features| Watch::new(graph, features, scaling));
    }

    /// The operations of one step.
    pub fn cost(&self) -> usize {
        4 * self.closed.field.len() + STEP_SUMS * self.closed.x().len() + self.path.len() + 1
    }

    /// The operations spent on rates so far.
    pub fn work(&self) -> usize {
        self.closed.field.work + self.open.field.work
    }

    pub fn select(&mut self, point: &Point) {
        let Self { closed, open, pi, path, terminal, tangents: [a, b], .. } = self;
        for tape in [&mut closed.field, &mut open.field, pi, path, terminal, a, b] {
            point.load(tape);
        }
        for watch in [&mut closed.watch, &mut open.watch].into_iter().flatten() {
            (watch.p, watch.v) = (point.p.clone(), point.v.clone());
        }
    }

    /// f_π.
    pub fn rate(&mut self, x: &[f64]) -> &[f64] {
        self.closed.field.set(Kind::State, x).run()
    }

    /// The next step of the backup flow.
    pub fn step(&mut self, h: f64, table: Option<usize>) -> &mut Integrator<Tape> {
        self.closed.step(h, table, &self.steps.tables.made)
    }

    /// Follows the backup flow further for `span`, in `count` steps of one kind.
    pub fn advance(&mut self, span: f64, count: usize, is_exponential: bool) -> &[f64] {
        let h = span / count as f64;
        let table = is_exponential.then(|| self.steps.tables.of_size(h));
        for _ in 0..count {
            self.step(h, table);
        }
        self.closed.x()
    }

    /// Where the flow from `x` is at the end of `grid`.
    pub fn end(&mut self, x: &[f64], grid: &Grid) -> Vec<f64> {
        self.closed.start(x);
        for (h, table) in grid.steps() {
            self.step(h, table);
        }
        self.closed.x().to_vec()
    }

    /// Holds and returns the backup input for a `period` that starts at `x`: π of the flow's mean, to so many `terms`.
    pub fn hold_backup(&mut self, x: &[f64], period: f64, terms: u8) -> Vec<f64> {
        let (mean, mut x) = (mean(&mut self.closed.field, x, period, terms), x.to_vec());
        let mut u = self.pi.set(Kind::State, &mean).run().to_vec();
        // These are one value for the model's own period. For a longer hold that stands for several, each follows the flow.
        for &(state, input) in &self.slews {
            let rate = (u[input] - mean[state]) * 2.0 / self.period;
            (u[input], x[state]) = (x[state] + 0.5 * (period + self.period) * rate, x[state] + period * rate);
        }
        self.open.field.set(Kind::Input, &u);
        self.open.watch.iter_mut().for_each(|watch| watch.u.clone_from(&u));
        self.open.start(&x);
        u
    }

    /// Follows the plant under that input further for `span`, in `count` steps.
    pub fn coast(&mut self, span: f64, count: usize) -> &Integrator<Tape> {
        for _ in 0..count {
            self.open.step(span / count as f64, None, &self.steps.tables.made);
        }
        &self.open
    }

    pub fn margins(&mut self, x: &[f64]) -> &[f64] {
        self.path.set(Kind::State, x).run()
    }

    pub fn terminal(&mut self, x: &[f64]) -> Vec<f64> {
        self.terminal.set(Kind::State, x).run().to_vec()
    }

    /// Whether the flow from `x` keeps every limit at the nodes of `grid`, and ends in the terminal set.
    pub fn is_safe(&mut self, x: &[f64], grid: &Grid) -> bool {
        let holds = |tape: &mut Tape, x: &[f64]| tape.set(Kind::State, x).run().iter().all(|&margin| margin >= 0.0);
        let Self { closed, path, terminal, steps, .. } = self;
        holds(path, closed.start(x).x())
            && grid.steps().all(|(h, table)| holds(path, closed.step(h, table, &steps.tables.made).x()))
            && closed.x().iter().all(|x| x.is_finite())
            && holds(terminal, closed.x())
    }

    /// About the fastest rate at `x`: of the closed loop, and of the plant under π.
    pub fn fastest_rates(&mut self, x: &[f64], scaling: &[f64]) -> [f64; 2] {
        self.tangents[1].set(Kind::Input, self.pi.set(Kind::State, x).run());
        self.tangents.each_mut().map(|tape| {
            let (mut z, mut growth) = (Sampler::new().direction(x.len()), 0.0);
            for step in 0..2 * POWER_STEPS {
                let along: Vec<f64> = z.iter().zip(scaling).map(|(z, scaling)| z * scaling).collect();
                let image = tape.set(Kind::State, x).set(Kind::Rate, &along).run().iter().zip(scaling);
                z = image.map(|(image, scaling)| image / scaling).collect();
                let length = norm(&z);
                if !length.is_normal() {
                    return 0.0;
                }
                z.iter_mut().for_each(|z| *z /= length);
                growth += if step < POWER_STEPS { 0.0 } else { libm::log(length) };
            }
            libm::exp(growth / f64::from(POWER_STEPS))
        })
    }
}
