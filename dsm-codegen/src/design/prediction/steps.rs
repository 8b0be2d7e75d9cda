//! Which steps a closed loop may take, and their tables.

use super::closed::Loop;
use super::grid::Grid;
use super::stiffness::Stiffness;
use crate::design::numerics::exponentials::{Tables, scaled_norm};
use crate::design::numerics::integrator::Integrator;
use crate::design::numerics::linear::{Matrix, eigenvalues, spectral_radius};
use crate::design::numerics::sampling::largest;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::limits;
use crate::model::Model;
use nalgebra::Complex;

/// RK4 is stable for h·|λ| up to this in every direction.
pub(super) const STABILITY_LIMIT: f64 = 2.6;
/// The longest h·|λ| that is chosen for it.
pub(super) const STABLE_STEP: f64 = 2.5;
/// The longest h·|λ| of an exponential step. The cubic between two nodes magnifies the state's rounding by up to
/// 0.15·h·|λ|, which in f32 is then a fifth of the least error margin.
const LONGEST_STEP: f64 = 2048.0;
/// A loop is stiff if stability alone would take more Runge–Kutta steps than this, and its fast modes die out.
const STIFF_STEPS: f64 = 40.0;
/// Its fine grid takes exponential steps from this h·|λ| on.
const SHORTEST_EXPONENTIAL: f64 = 1.0;
/// A step's stability is tested at up to this many operating points, whose Jacobians differ by more than this share.
const PROBES: usize = 8;
const SAME: f64 = 1e-9;
/// The growth in a step that the tables' rounding can feign for a mode that does not decay.
const ROUNDING: f64 = 1e-3;
/// Step sizes lie on a ladder with this many rungs to a doubling, so that they can share their tables.
pub(super) const RUNGS: f64 = 3.0;
/// The most tables of a fine grid. The runtime numbers all in a byte.
const MOST_TABLES: usize = 200;
/// The pilot's steps are this share of a time constant and of τ, and it has at least this many.
const PILOT_GROWTH: f64 = 0.15;
const PILOT_STEPS: f64 = 8.0;

#[derive(Clone)]
pub(super) struct Steps {
    /// The linear part lies midway between the Jacobians at rest, so that the most which it misses is least.
    pub tables: Tables,
    pub stiffness: Stiffness,
    /// The fastest pole at rest.
    pub bandwidth: f64,
    horizon: f64,
    /// The Jacobians that differ most, each with its poles.
    probes: Vec<(Matrix, Vec<Complex<f64>>)>,
    /// The tables that have been tested, and whether each is stable.
    tested: Vec<(usize, bool)>,
}

/// The middle of each entry's range.
fn midrange(all: &[Matrix]) -> Matrix {
    all[0].map_with_location(|i, j, first| {
        let [low, high] = all.iter().fold([first; 2], |[low, high], a| [low.min(a[(i, j)]), high.max(a[(i, j)])]);
        0.5 * (low + high)
    })
}

/// The first of `all`, and then in turn the one that is farthest from those before it.
fn most_different(all: &[Matrix], scale: &[f64]) -> Vec<Matrix> {
    let (mut chosen, mut distances) = (vec![all[0].clone()], vec![f64::INFINITY; all.len()]);
    while chosen.len() < PROBES {
        let (last, mut farthest) = (&chosen[chosen.len() - 1], 0);
        for k in 0..all.len() {
            distances[k] = distances[k].min(scaled_norm(&(&all[k] - last), scale));
            farthest = if distances[k] > distances[farthest] { k } else { farthest };
        }
        if distances[farthest] <= SAME * scaled_norm(&all[0], scale) {
            break;
        }
        chosen.push(all[farthest].clone());
    }
    chosen
}

impl Steps {
    pub fn new(model: &Model, graph: &mut Graph, closed: &Loop<'_>) -> Self {
        let (n, bandwidth, horizon) = (closed.system.f_pi.len(), closed.rates[0], model.settings.horizon.value);
        let entries: Vec<Id> = (0..n).flat_map(|j| graph.partials(&closed.system.f_pi, Kind::State, j)).collect();
        let mut tape = Tape::new(graph, &entries);
        let mut all: Vec<Matrix> = (closed.points.iter())
            .map(|rest| Matrix::from_column_slice(n, n, rest.load(&mut tape).set(Kind::State, &rest.x).run()))
            .collect();
        all.dedup();
        // Poles that cannot be found are taken to be fast and to last.
        let poles = |a: &Matrix| eigenvalues(a).unwrap_or_else(|| vec![Complex::new(0.0, bandwidth)]);
        let probes = most_different(&all, &closed.scaling.states).into_iter().map(|a| (a.clone(), poles(&a))).collect();
        // The column of an uncertain constant is driven by the state, even in a linear row.
        let is_linear = |i: usize| {
            let is_affine = graph.degree(closed.system.f_pi[i], Kind::State).is_some_and(|degree| degree <= 1);
            is_affine
                && model.imperfections.constants() == 0
                && (0..n).all(|j| graph.value(entries[j * n + i]).is_some())
        };
        let is_nonlinear = (0..n).map(|i| !is_linear(i)).collect();
        let (tables, stiffness) =
            (Tables::new(&midrange(&all), &closed.scaling.states, is_nonlinear), Stiffness::default());
        let mut this = Self { tables, stiffness, bandwidth, horizon, probes, tested: Vec::new() };
        if horizon * bandwidth > STIFF_STEPS * STABLE_STEP {
            let mut most = 1.0;
            while most < horizon * bandwidth && this.stable_table(2.0 * most / bandwidth).is_some() {
                most *= 2.0;
            }
            let poles: Vec<_> = this.probes.iter().flat_map(|(_, poles)| poles).copied().collect();
            let stiffness = Stiffness::new(&poles, bandwidth, most);
            this.stiffness = if stiffness.stretch(0.5 * horizon) > 1.0 { stiffness } else { this.stiffness };
        }
        this
    }

    /// The same for a loop that is not taken to be stiff.
    pub fn explicit(&self) -> Self {
        Self { stiffness: Stiffness::default(), ..self.clone() }
    }

    pub fn is_stiff(&self) -> bool {
        self.stiffness.stretch(self.horizon) > 1.0
    }

    /// The table for steps of size `h`, if such a step takes at least half as much off a small deviation as the flow does.
    pub fn stable_table(&mut self, h: f64) -> Option<usize> {
        let table = (h * self.bandwidth <= LONGEST_STEP * (1.0 + SAME)).then(|| self.tables.of_size(h))?;
        if self.tested.iter().all(|&(known, _)| known != table) {
            let is_stable = self.probes.iter().all(|(a, poles)| {
                let (n, exact) = (a.nrows(), largest(poles.iter().map(|pole| libm::exp(h * pole.re))));
                let mut linear = Integrator::new(a, n);
                let columns = Matrix::identity(n, n);
                let columns = (columns.as_slice().chunks(n))
                    .flat_map(|unit| linear.start(unit).step(h, Some(table), &self.tables.made).x().to_vec());
                let most = exact.max(0.5 * (1.0 + exact)) + ROUNDING;
                eigenvalues(&Matrix::from_vec(n, n, columns.collect())).is_some_and(|own| spectral_radius(&own) <= most)
            });
            self.tested.push((table, is_stable));
        }
        self.tested.contains(&(table, true)).then_some(table)
    }

    /// The table with which the fine grid takes a step of size `h`.
    fn fine_table(&mut self, h: f64) -> Option<usize> {
        (self.is_stiff() && h * self.bandwidth > SHORTEST_EXPONENTIAL).then(|| self.stable_table(h))?
    }

    /// The longest step of the fine grid up to `most`, and its table. The ladder has a rung at `unit`.
    pub fn up_to(&mut self, most: f64, unit: f64) -> (f64, Option<usize>) {
        let (explicit, top) =
            (most.min(STABLE_STEP / self.bandwidth), libm::floor(RUNGS * libm::log2(most / unit) + SAME));
        let ladder = (0..).map(|down: i32| unit * libm::exp2((top - f64::from(down)) / RUNGS));
        let mut ladder = ladder.take_while(|&h| h > explicit * libm::exp2(-1.0 / RUNGS));
        ladder.find_map(|h| Some((h, Some(self.fine_table(h)?)))).unwrap_or((explicit, None))
    }

    /// The fine grid through `nodes`, unless a step would be unstable.
    pub fn through(&mut self, nodes: Vec<f64>) -> Option<Grid> {
        let (mut table_to, known) = (vec![None], self.tested.len());
        for h in nodes.windows(2).map(|span| span[1] - span[0]) {
            let table = self.fine_table(h);
            let is_stable = table.is_some() || h * self.bandwidth <= STABILITY_LIMIT * (1.0 + ROUNDING);
            table_to.push((is_stable && self.tested.len() <= known + MOST_TABLES).then_some(table)?);
        }
        Some(Grid { nodes, table_to }).filter(|grid| grid.tables().len() <= MOST_TABLES)
    }

    /// Steps that start short, and grow to the time constant of the fastest mode that is left. None if they are too many.
    pub fn pilot(&mut self) -> Option<Grid> {
        let (mut grid, mut tau, shortest) = (Grid::at(0.0), 0.0, self.bandwidth.recip());
        while tau < self.horizon {
            let most = (PILOT_GROWTH * (shortest + tau)).min(self.horizon / PILOT_STEPS);
            let (h, stretch) = (most.min(shortest), self.stiffness.stretch(tau).min(most / shortest));
            let h = if stretch > 1.0 { h * libm::exp2(libm::floor(libm::log2(stretch))) } else { h };
            let next = self.horizon.min(tau + h);
            grid.nodes.push(next);
            grid.table_to.push((h > shortest).then(|| self.tables.of_size(next - tau)));
            tau = next;
            if grid.nodes.len() as f64 > STABLE_STEP * limits::STEPS as f64 + 2.0 * PILOT_STEPS {
                return None;
            }
        }
        Some(grid)
    }
}
