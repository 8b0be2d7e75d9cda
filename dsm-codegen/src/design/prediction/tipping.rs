//! Finds whether the backup flow can tip: whether two states that all but touch can lead to different places.
//!
//! A saddle or an unstable cycle inside the limits does that. The runtime then follows each plan's neighbours too.

use super::closed::Loop;
use super::flow::Flow;
use super::grid::Grid;
use super::starts::Start;
use crate::design::numerics::exponentials::Exponentials;
use crate::design::numerics::integrator::Integrator;
use crate::design::numerics::sampling::{between, extent, largest, rough};
use crate::design::rest::scaling::Scaling;
use crate::design::rest::system::System;
use crate::design::tuning::{ALLOWED_BEND, NEIGHBOURS};
use crate::graph::{Graph, Tape};
use crate::model::Model;
use crate::safeguard::Safeguard;

/// The search begins between these shares of a start's distance from rest.
const BRACKET: [f64; 2] = [0.8, 1.2];
/// It tips if states that are the first share of a scale apart have means that are the second apart.
const APART: [f64; 2] = [1e-3, 0.05];
const MOST_HALVINGS: usize = 24;
/// A start is moved to within 2 to the minus this of the last state that is clear.
const HALVINGS: u8 = 5;

#[derive(Clone, Debug)]
pub(crate) struct Neighbours {
    /// For each state: how far its two neighbours lie, and how far their means may miss that of the flow itself. Both
    /// are zero for a state that is not drawn to a rest.
    pub sizes: Vec<[f64; 2]>,
    /// A neighbour is moved as far again at this rate, which makes up for the loop's decay.
    pub rate: f64,
}

/// The backup flow on a grid.
pub(crate) struct Means<'a> {
    pub closed: &'a mut Integrator<Tape>,
    pub grid: &'a Grid,
    pub tables: &'a Exponentials,
}

impl Means<'_> {
    /// Its mean over the horizon from `x`, with state `k` moved by `offset` at first and then at this `rate`.
    fn of(&mut self, x: &[f64], (k, offset, rate): (usize, f64, f64)) -> Vec<f64> {
        let (mut x, mut mean, horizon) = (x.to_vec(), vec![0.0; x.len()], self.grid.nodes[self.grid.nodes.len() - 1]);
        x[k] += offset;
        for (h, table) in self.grid.steps() {
            let end = self.closed.start(&x).step(h, table, self.tables).x();
            (0..x.len()).for_each(|j| mean[j] += 0.5 * h / horizon * (x[j] + end[j]));
            x.copy_from_slice(end);
            x[k] += offset * (rate * h).min(1.0);
        }
        mean
    }

    fn own(&mut self, x: &[f64]) -> Vec<f64> {
        self.of(x, (0, 0.0, 0.0))
    }
}

impl Neighbours {
    /// For a loop with this `decay`, whose plant can lie these `shares` of the `scales` from its prediction.
    pub fn new<G>(model: &Model<G>, scales: &[f64], decay: f64, shares: impl Fn(usize) -> f64) -> Self {
        let rests = |k: &usize| !model.free.contains(k) && !model.exogenous.contains(k);
        let share = |k: usize| NEIGHBOURS[0].max(NEIGHBOURS[1] * shares(k));
        let allowed = ALLOWED_BEND * largest((0..scales.len()).filter(rests).map(share));
        let each = scales.iter().enumerate().map(|(k, scale)| match rests(&k) {
            true => [share(k), allowed].map(|share| rough(share * scale)),
            false => [0.0; 2],
        });
        Self { sizes: each.collect(), rate: rough(if decay.is_finite() { decay.max(0.0) } else { 0.0 }) }
    }

    /// The states that have neighbours.
    pub fn states(&self) -> impl Iterator<Item = usize> {
        (0..self.sizes.len()).filter(|&k| self.sizes[k][0] != 0.0)
    }

    /// As the runtime judges it.
    fn is_clear(&self, x: &[f64], means: &mut Means<'_>) -> bool {
        let own = means.own(x);
        self.states().all(|k| {
            let [below, above] = [-1.0, 1.0].map(|side| means.of(x, (k, side * self.sizes[k][0], self.rate)));
            self.states().all(|j| (below[j] + above[j] - 2.0 * own[j]).abs() <= self.sizes[j][1])
        })
    }

    /// `start`, or a state on the way to its rest that is just clear. The runtime refuses any that is not.
    pub fn cleared(&self, Start { point, x }: &Start, means: &mut Means<'_>) -> Option<Start> {
        let mut is_clear = |share: f64| self.is_clear(&between(&point.x, x, share), means);
        let share = if is_clear(1.0) { 1.0 } else { is_clear(0.0).then(|| extent(0.5, 1.0, HALVINGS, is_clear))? };
        Some(Start { point: point.clone(), x: between(&point.x, x, share) })
    }
}

/// A linear loop cannot tip, and nor can a flow that has no horizon.
pub(crate) fn is_possible<G>(graph: &Graph, model: &Model<G>, system: &System) -> bool {
    model.settings.without != Some(Safeguard::Tipping)
        && model.settings.horizon.value > 0.0
        && system.f_pi.iter().any(|&rate| graph.is_curved(rate))
}

fn means<'a>(flow: &'a mut Flow, grid: &'a Grid) -> Means<'a> {
    Means { closed: &mut flow.closed, grid, tables: &flow.steps.tables.made }
}

/// A state beside a safe one near `start`, from which the flow tips. It halves the gap on the side where the means differ more.
fn edge(
    flow: &mut Flow,
    grid: &Grid,
    scaling: &Scaling,
    neighbours: &Neighbours,
    Start { point, x }: &Start,
) -> Option<Vec<f64>> {
    flow.select(point);
    let gap = |a: &[f64], b: &[f64]| largest(neighbours.states().map(|k| (a[k] - b[k]).abs() / scaling.states[k]));
    let [mut inner, mut outer] =
        BRACKET.map(|share| between(&point.x, x, share)).map(|x| (means(flow, grid).own(&x), x));
    for _ in 0..MOST_HALVINGS {
        if gap(&inner.0, &outer.0) < APART[1] {
            return None;
        }
        // The scale of a state that rests anywhere may be all of its track, so it counts in how far the flow takes it.
        let travel =
            |k: usize| if neighbours.sizes[k][0] == 0.0 { (inner.0[k] - inner.1[k]).abs() } else { f64::INFINITY };
        if (0..x.len()).all(|k| (outer.1[k] - inner.1[k]).abs() <= APART[0] * scaling.states[k].min(travel(k))) {
            break;
        }
        let x = between(&inner.1, &outer.1, 0.5);
        let mean = means(flow, grid).own(&x);
        let is_inner = gap(&inner.0, &mean) < gap(&mean, &outer.0) && flow.is_safe(&x, grid);
        *(if is_inner { &mut inner } else { &mut outer }) = (mean, x);
    }
    flow.is_safe(&inner.1, grid).then_some(outer.1)
}

/// Whether the flow tips near any of the `starts`. If so, they are moved clear.
pub(super) fn find(model: &Model, closed: &Loop<'_>, flow: &mut Flow, grid: &Grid, starts: &mut Vec<Start>) -> bool {
    let neighbours = Neighbours::new(model, &closed.scaling.states, closed.decay, |_| 0.0);
    // Where both sides are safe, as when dry friction breaks away, only a tube is misled.
    let is_found = starts.iter().any(|start| {
        edge(flow, grid, closed.scaling, &neighbours, start)
            .is_some_and(|outer| model.imperfections.has_tube() || !flow.is_safe(&outer, grid))
    });
    let cleared = starts.iter().filter(|_| is_found).filter_map(|start| {
        flow.select(&start.point);
        neighbours.cleared(start, &mut means(flow, grid))
    });
    let cleared: Vec<Start> = cleared.collect();
    if !cleared.is_empty() {
        *starts = cleared;
    }
    is_found
}
