//! Trial rollouts for choosing the grid: they start on the edge of the safe set, where the
//! rows matter and the flow is least linear.

use super::ellipsoid::Ellipsoid;
use super::region::Point;
use super::sampling::{Sampler, between, extent, scaled};
use super::system::System;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Model, Subject};

/// A start, and one sensitivity column.
#[derive(Clone)]
pub(super) struct Trial {
    point: Point,
    dv: Vec<f64>,
    /// Φ, then the column.
    pub start: Vec<f64>,
    pub is_input_column: bool,
}

impl Trial {
    /// The same trial, started `step` along its own column.
    pub fn moved(&self, step: f64) -> Self {
        let (mut moved, column) = (self.clone(), &self.start[self.start.len() / 2..]);
        moved.start.iter_mut().zip(column).for_each(|(x, dx)| *x += step * dx);
        moved.point.v.iter_mut().zip(&self.dv).for_each(|(v, dv)| *v += step * dv);
        moved
    }
}

/// The runtime's arithmetic, on tapes.
pub(super) struct Integrator {
    step: Tape,
    observe: Tape,
    n: usize,
    /// The number of observed quantities: the constraints' own, then the states.
    pub observed: usize,
}

/// One Runge–Kutta step of length `Time`, of the variables of `kinds` in a row.
fn rk4(graph: &mut Graph, field: &[Id], kinds: &[Kind]) -> Vec<Id> {
    let n = field.len() / kinds.len();
    let start: Vec<Id> = kinds.iter().flat_map(|&kind| graph.vars(kind, n)).collect();
    let h = graph.var(Kind::Time, 0);
    let advance = |graph: &mut Graph, from: &[Id], share: f64, rate: &[Id]| -> Vec<Id> {
        let length = graph.scale(share, h);
        from.iter().zip(rate).map(|(&from, &rate)| graph.dot(&[Id::ONE, length], &[from, rate])).collect()
    };
    let (mut rate, mut end) = (field.to_vec(), advance(graph, &start, 1.0 / 6.0, field));
    for (reach, weight) in [(0.5, 1.0 / 3.0), (0.5, 1.0 / 3.0), (1.0, 1.0 / 6.0)] {
        let stage = advance(graph, &start, reach, &rate);
        rate = kinds
            .iter()
            .zip(stage.chunks(n))
            .fold(field.to_vec(), |rate, (&kind, values)| graph.substitute(&rate, kind, values));
        end = advance(graph, &end, weight, &rate);
    }
    end
}

impl Integrator {
    /// `graph` is a scratch copy: four stages of the closed loop would crowd the model's own.
    pub fn new(graph: &mut Graph, system: &System, watched: &[Id]) -> Self {
        let (n, moving) = (system.f_pi.len(), [Kind::State, Kind::Reference]);
        let field = [system.f_pi.clone(), graph.tangents(&system.f_pi, &moving)].concat();
        let values = [watched, &graph.vars(Kind::State, n)].concat();
        let slopes = graph.slopes(&values);
        let both = [values.clone(), graph.substitute(&slopes, Kind::Rate, &system.f_pi)].concat();
        let observations = [both.clone(), graph.tangents(&both, &moving)].concat();
        let step = rk4(graph, &field, &[Kind::State, Kind::DState]);
        Self { step: Tape::new(graph, &step), observe: Tape::new(graph, &observations), n, observed: values.len() }
    }

    pub fn work(&self) -> usize {
        self.step.work + self.observe.work
    }

    pub fn select(&mut self, trial: &Trial) {
        for tape in [&mut self.step, &mut self.observe] {
            trial.point.load(tape).set(Kind::DReference, &trial.dv);
        }
    }

    pub fn step(&mut self, from: &[f64], h: f64) -> Vec<f64> {
        self.step.set(Kind::State, from).set(Kind::DState, &from[self.n..]).set(Kind::Time, &[h]).run().to_vec()
    }

    /// What is observed at each of `nodes`.
    pub fn follow(&mut self, trial: &Trial, nodes: &[f64]) -> Vec<Vec<f64>> {
        self.select(trial);
        let (mut at, mut seen) = (trial.start.clone(), vec![self.observe(&trial.start)]);
        for span in nodes.windows(2) {
            at = self.step(&at, span[1] - span[0]);
            seen.push(self.observe(&at));
        }
        seen
    }

    /// Four blocks of `observed`: values, their slopes, rows, and their slopes.
    pub fn observe(&mut self, at: &[f64]) -> Vec<f64> {
        self.observe.set(Kind::State, at).set(Kind::DState, &at[self.n..]).run().to_vec()
    }
}

/// What bounds the search for the edge of the safe set.
pub(super) struct SafeSet<'a> {
    pub points: &'a [Point],
    pub terminal: &'a [Id],
    pub radius: f64,
    /// A grid that is fine enough to tell safe from unsafe.
    pub pilot: &'a [f64],
}

pub(super) fn trials(
    model: &Model,
    graph: &mut Graph,
    system: &System,
    ellipsoid: &mut Ellipsoid,
    set: &SafeSet<'_>,
    count: usize,
) -> Vec<Trial> {
    let (n, m, l) = (model.states.len(), model.inputs.len(), model.references.len());
    let path: Vec<Id> =
        system.entries.iter().filter(|entry| entry.subject != Subject::Reference).map(|entry| entry.margin).collect();
    let step = rk4(graph, &system.f_pi, &[Kind::State]);
    let g: Vec<Id> = (0..m).flat_map(|j| graph.partials(&model.dynamics, Kind::Input, j)).collect();
    let (mut step, mut terminal, mut g) =
        (Tape::new(graph, &[step, path].concat()), Tape::new(graph, set.terminal), Tape::new(graph, &g));
    let mut is_safe = |point: &Point, mut x: Vec<f64>| {
        point.load(&mut step);
        for span in set.pilot.windows(2) {
            let values = step.set(Kind::State, &x).set(Kind::Time, &[span[1] - span[0]]).run();
            if !values[n..].iter().all(|&c| c >= 0.0) {
                return false;
            }
            x.copy_from_slice(&values[..n]);
        }
        x.iter().all(|x| x.is_finite())
            && point.load(&mut terminal).set(Kind::State, &x).run().iter().all(|&margin| margin >= 0.0)
    };
    let mut sampler = Sampler::new();
    let each = (0..count).map(|k| {
        let point = &set.points[if k % 4 == 0 { 0 } else { sampler.index(set.points.len()) }];
        // A third start at rest elsewhere, as after a move of the reference.
        let other = &set.points[sampler.index(set.points.len())];
        let at_rest = k % 3 == 0 && other.x != point.x;
        let goal =
            if at_rest { other.x.clone() } else { ellipsoid.state(point, &scaled(&sampler.direction(n), set.radius)) };
        let share =
            extent(1.0, if at_rest { 1.0 } else { 16.0 }, 3, |share| is_safe(point, between(&point.x, &goal, share)));
        let (x, column) = (between(&point.x, &goal, share), k / 3 % (m + l));
        let dx = if column < m {
            point.load(&mut g).set(Kind::State, &x).run()[column * n..][..n].to_vec()
        } else {
            vec![0.0; n]
        };
        let dv = (0..l).map(|j| if m + j == column { 1.0 } else { 0.0 }).collect();
        Trial { point: point.clone(), dv, start: [x, dx].concat(), is_input_column: column < m }
    });
    each.collect()
}
