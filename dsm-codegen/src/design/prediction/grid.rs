//! The τ grids that the runtime follows.

use super::stiffness::Stiffness;
use crate::design::numerics::exponentials::Exponentials;
use crate::design::numerics::sampling::largest;
use dsm_kernel::numbers::ROUNDING;

/// The most that a cubic is off by for an error in the slope at one end, in units of the step.
pub(super) const SLOPE_EFFECT: f64 = 4.0 / 27.0;

/// The nodes of a rollout, and how it gets to each.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Grid {
    pub nodes: Vec<f64>,
    /// For each node, the table of the exponential step that leads there, or none for a Runge–Kutta step.
    pub table_to: Vec<Option<usize>>,
}

impl Grid {
    /// Of no steps.
    pub fn at(node: f64) -> Self {
        Self::explicit(vec![node])
    }

    /// By Runge–Kutta steps alone.
    pub fn explicit(nodes: Vec<f64>) -> Self {
        Self { table_to: vec![None; nodes.len()], nodes }
    }

    /// The size and the table of each step.
    pub fn steps(&self) -> impl Iterator<Item = (f64, Option<usize>)> {
        (1..self.nodes.len()).map(|k| (self.nodes[k] - self.nodes[k - 1], self.table_to[k]))
    }

    /// The tables that it reads, in order.
    pub fn tables(&self) -> Vec<usize> {
        let mut tables: Vec<usize> = self.table_to.iter().flatten().copied().collect();
        tables.sort_unstable();
        tables.dedup();
        tables
    }

    /// Starts at an earlier `node`, from which a step with this `table` leads on.
    pub fn prepend(&mut self, node: f64, table: Option<usize>) {
        self.nodes.insert(0, node);
        self.table_to.insert(1, table);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Grids {
    /// The grid of `solve` and `margin`, and that of `step`.
    pub fine: Grid,
    pub step: Grid,
    pub exponentials: Exponentials,
    /// The worst error of the fine grid on the trials, as a share of scale.
    pub error: f64,
    /// The most turning points that the calibration has seen: of each output, and of all in one rollout.
    pub extremes: (Vec<usize>, usize),
    /// The fastest pole at rest, and how the time scale lengthens from there.
    pub bandwidth: f64,
    pub stiffness: Stiffness,
}

impl Grids {
    /// The factor on the runtime's allowance for rounding. A fast pole turns the state's rounding into an error of the
    /// slope, which the cubic carries across a long step.
    pub fn magnification(&self) -> f64 {
        let longest = largest(self.fine.steps().chain(self.step.steps()).map(|(h, _)| h));
        (SLOPE_EFFECT * longest * self.bandwidth / ROUNDING).ceil().max(1.0)
    }
}

/// Keeps those of `all` tables that the `grids` read, and renumbers them there.
pub(super) fn needed(all: &Exponentials, mut grids: [&mut Grid; 2]) -> Exponentials {
    let mut kept = Vec::new();
    for table in grids.iter_mut().flat_map(|grid| grid.table_to.iter_mut().flatten()) {
        if !kept.contains(table) {
            kept.push(*table);
        }
        *table = kept.iter().take_while(|&known| known != table).count();
    }
    let tables: Vec<_> = kept.iter().map(|&table| all.tables[table].clone()).collect();
    if tables.is_empty() {
        return Exponentials::default();
    }
    Exponentials { tables, ..all.clone() }
}
