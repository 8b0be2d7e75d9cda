//! Trial rollouts for choosing the grid, each with one sensitivity column.

use super::grid::Grid;
use super::starts::Start;
use crate::design::numerics::exponentials::Exponentials;
use crate::design::numerics::integrator::{Integrator, Variational};
use crate::design::rest::region::Point;
use crate::design::rest::system::System;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::Model;

/// A start, and one sensitivity column.
#[derive(Clone)]
pub(super) struct Trial {
    point: Point,
    dv: Vec<f64>,
    /// Φ, then the column.
    pub start: Vec<f64>,
    pub is_input_column: bool,
}

/// The backup flow with one column.
pub(super) struct Rollout {
    pub flow: Integrator<Variational>,
    observe: Tape,
    /// The number of observed quantities: the constraints' own, then the states.
    pub observed: usize,
}

impl Rollout {
    pub fn new(graph: &mut Graph, system: &System, watched: &[Id]) -> Self {
        let (n, moving) = (system.f_pi.len(), [Kind::State, Kind::Reference]);
        let field = [system.f_pi.clone(), graph.tangents(&system.f_pi, &moving)].concat();
        let values = [watched, &graph.vars(Kind::State, n)].concat();
        let slopes = graph.slopes(&values);
        let both = [values.clone(), graph.substitute(&slopes, Kind::Rate, &system.f_pi)].concat();
        let observations = [both.clone(), graph.tangents(&both, &moving)].concat();
        let flow = Integrator::new(Variational(Tape::new(graph, &field)), 2 * n);
        Self { flow, observe: Tape::new(graph, &observations), observed: values.len() }
    }

    pub fn work(&self) -> usize {
        self.flow.field.0.work + self.observe.work
    }

    pub fn select(&mut self, trial: &Trial) {
        for tape in [&mut self.flow.field.0, &mut self.observe] {
            trial.point.load(tape).set(Kind::DReference, &trial.dv);
        }
    }

    /// What is observed at each node of `grid`.
    pub fn follow(&mut self, trial: &Trial, grid: &Grid, linear: &Exponentials) -> Vec<Vec<f64>> {
        self.select(trial);
        self.flow.start(&trial.start);
        let mut seen = vec![self.observe()];
        for (h, table) in grid.steps() {
            self.flow.step(h, table, linear);
            seen.push(self.observe());
        }
        seen
    }

    /// Four blocks of `observed`: values, their slopes, rows, and their slopes.
    pub fn observe(&mut self) -> Vec<f64> {
        let at = self.flow.x();
        self.observe.set(Kind::State, at).set(Kind::DState, &at[at.len() / 2..]).run().to_vec()
    }
}

/// A trial from each of `starts`. The columns of the inputs and of the references take turns.
pub(super) fn trials(model: &Model, graph: &mut Graph, starts: &[Start], units: &[f64]) -> Vec<Trial> {
    let (n, m, l) = (model.states.len(), model.inputs.len(), model.references.len());
    let g: Vec<Id> = (0..m).flat_map(|j| graph.partials(&model.dynamics, Kind::Input, j)).collect();
    let mut g = Tape::new(graph, &g);
    let each = starts.iter().enumerate().map(|(k, Start { point, x })| {
        let column = k / 3 % (m + l);
        let dx = if column < m {
            point.load(&mut g).set(Kind::State, x).run()[column * n..][..n].iter().map(|g| g * units[column]).collect()
        } else {
            vec![0.0; n]
        };
        let dv = (0..l).map(|j| if m + j == column { units[column] } else { 0.0 }).collect();
        Trial { point: point.clone(), dv, start: [x.clone(), dx].concat(), is_input_column: column < m }
    });
    each.collect()
}
