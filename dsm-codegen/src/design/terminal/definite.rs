//! Proves that V falls on a level set, by showing that the flow's matrix of slopes is definite all over it.
//!
//! Write f_π(x) = f_π(x̄) + A(x)·(x − x̄), with the [`secants`](Graph::secants) A. With x = x̄ + Wz and V = |z|², that gives
//! V̇ = 2zᵀ·W⁻¹AW·z. So V falls if W⁻¹A(x)W has a negative definite symmetric part all over the set. Affine arithmetic
//! bounds that matrix over a cell of (z, v, p), and a cell is halved while the bound is in doubt. The argument also needs
//! the plant to rest at x̄ and the flow to have no jump, so both are bounded with it.

use super::affine::Affine;
use super::cover::{Budget, Domain, Failure, SPARE, Variables};
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::norm;
use crate::graph::{Graph, Id, Kind, Node, RangeTape, Tape, Var};
use crate::model::Interval;
use std::collections::VecDeque;

/// Each entry of A is taken to be off by this share, which covers the rounding of the products with it.
const ROUNDING: f64 = 1e-13;

/// Rounding keeps the rate at x̄ from being zero, so V is proved to fall outside this share of the sampled radius.
const INNERMOST: f64 = 1e-4;
/// The directions of z are chosen from changes over this share of it.
const NEAR: f64 = 0.01;
/// The most functions whose errors get symbols of their own.
const SYMBOLS: usize = 8;
/// An angle whose range is wider than this may have crossed its cut.
const NEARLY_A_TURN: f64 = 6.0;

/// What is bounded for a part. Each reads z as the `Rate` variables.
pub(super) struct Roots {
    /// The matrix between the part's `left` and `right`, by columns.
    pub matrix: Vec<Id>,
    /// The rate at x̄, which `left` takes to z.
    pub at_rest: Vec<Id>,
    /// The slopes in z of the speed of a centre that drifts.
    pub speeds: Vec<Id>,
    /// Each `atan2` of the flow.
    pub angles: Vec<Id>,
    pub caps: Vec<Id>,
}

pub(super) struct Definite {
    /// The [`Roots`] but for the caps, in their order.
    tape: RangeTape,
    /// The places in it whose errors get symbols of their own.
    shared: Vec<usize>,
    angles: usize,
    /// The sampled radius.
    radius: f64,
    left: Matrix,
    right: Matrix,
    /// Its columns are the directions in z, those in which the matrix bends most first.
    rotation: Matrix,
    pub variables: Variables,
}

/// Ranges of the first directions of z, whose others fill the ball, and of the variables that are read.
#[derive(Clone)]
struct Cell {
    z: Vec<Interval>,
    variables: Vec<Interval>,
}

impl Cell {
    /// Its range number `k`. The one after the last takes a further direction out of the ball.
    fn range(&mut self, k: usize, radius: f64) -> &mut Interval {
        let Some(k) = k.checked_sub(self.variables.len()) else { return &mut self.variables[k] };
        if k == self.z.len() {
            self.z.push(Interval { low: -radius, high: radius });
        }
        &mut self.z[k]
    }

    fn narrowed(&self, k: usize, radius: f64, [from, to]: [f64; 2]) -> Self {
        let mut cell = self.clone();
        let range = cell.range(k, radius);
        *range = Interval { low: range.at(from), high: range.at(to) };
        cell
    }
}

/// The directions of z, by how much the operands of the nonlinear operations under `roots` change along them.
fn rotation(graph: &Graph, roots: &[Id], n: usize, load: impl Fn(&mut Tape), radius: f64) -> Matrix {
    let moves = |id: &Id| graph.reads(*id, &[Kind::Rate]);
    let operands = graph.reachable(roots).into_iter().flat_map(|id| match graph.node(id) {
        Node::Neg(_) | Node::Add(..) | Node::Sub(..) => Vec::new(),
        Node::Mul(a, b) if !(moves(&a) && moves(&b)) => Vec::new(),
        node => node.operands().filter(moves).collect(),
    });
    let mut tape = Tape::new(graph, &operands.collect::<Vec<Id>>());
    load(&mut tape);
    let along = |k: usize| {
        let [ahead, behind] = [radius, -radius].map(|step| {
            tape.set(Kind::Rate, &(0..n).map(|j| if j == k { step } else { 0.0 }).collect::<Vec<f64>>()).run().to_vec()
        });
        ahead.iter().zip(behind).map(|(ahead, behind)| ahead - behind).collect::<Vec<f64>>()
    };
    let (changes, mut sum): (Vec<Vec<f64>>, _) = ((0..n).map(along).collect(), Matrix::zeros(n, n));
    for operand in 0..changes[0].len() {
        let gradient: Vec<f64> = changes.iter().map(|change| change[operand]).collect();
        let unit = Matrix::from_column_slice(n, 1, &gradient) / norm(&gradient);
        sum += Some(unit.times(&unit.transpose())).filter(linear::is_finite).unwrap_or_else(|| Matrix::zeros(n, n));
    }
    linear::principal_axes(&sum).unwrap_or_else(|| Matrix::identity(n, n))
}

impl Definite {
    /// `load` sets a tape to the design point, and `radius` is the largest that samples allow.
    pub fn new(
        graph: &mut Graph,
        [left, right]: [Matrix; 2],
        own: &Roots,
        load: impl Fn(&mut Tape),
        radius: f64,
    ) -> Self {
        let (roots, caps) = ([&own.matrix[..], &own.at_rest, &own.speeds, &own.angles].concat(), &own.caps);
        let tape = RangeTape::new(graph, &roots);
        let shared = tape.shared_functions();
        Self {
            shared: shared[shared.len().saturating_sub(SYMBOLS)..].to_vec(),
            rotation: rotation(graph, &roots, left.nrows(), load, NEAR * radius),
            angles: own.angles.len(),
            radius,
            variables: Variables::new(graph, &roots, caps),
            tape,
            left,
            right,
        }
    }

    /// The operations of one [`doubt`](Self::doubt).
    fn cost(&self) -> usize {
        let n = self.left.nrows();
        (self.tape.len() + self.variables.cost() + 2 * n * n) * (n + self.variables.read.len() + 20)
    }

    /// The share of the fall at the centre of `cell` that the bound cannot show to be kept. Below one, V falls there.
    /// With the ball `collapsed`, it is for the ranges of `cell` alone. `None` if no state of the set lies in it.
    fn doubt(&self, cell: &Cell, domain: &Domain, radius: f64, is_collapsed: bool) -> Option<f64> {
        let (n, ball) = (self.left.nrows(), self.left.nrows() - cell.z.len());
        let variable = self.variables.forms(domain, &cell.variables, [ball, n]);
        let radius = self.variables.capped(domain, &cell.variables, radius);
        let z = cell.z.iter().map(|z| Interval { low: z.low.max(-radius), high: z.high.min(radius) });
        let z: Vec<Interval> = z.collect();
        let left = radius * radius - z.iter().map(|z| z.low.max(-z.high).max(0.0).powi(2)).sum::<f64>();
        (radius >= 0.0 && left >= 0.0).then_some(())?;
        let left = if is_collapsed { 0.0 } else { left.sqrt() * (1.0 + SPARE) };
        let variable = |var: Var| {
            let (Kind::Rate, row) = (var.kind, self.rotation.row(var.index.min(n - 1))) else { return variable(var) };
            let of_ball = (z.len()..n).map(|k| row[k] * left);
            let slopes = of_ball.chain(z.iter().enumerate().map(|(k, z)| row[k] * 0.5 * (z.high - z.low))).collect();
            Affine::linear(z.iter().enumerate().map(|(k, z)| row[k] * z.at(0.5)).sum(), slopes, ball)
        };
        let first = n + cell.variables.len();
        let entries = self.tape.run_with(variable, |place, form| match self.shared.binary_search(&place) {
            Ok(k) => form.with_symbol(first + k),
            Err(_) => form,
        });
        let (entries, angles) = entries.split_at(entries.len() - self.angles);
        let is_smooth = angles.iter().all(|angle| angle.range.high - angle.range.low < NEARLY_A_TURN);
        let is_bounded = is_smooth && entries.iter().all(Affine::is_finite);
        Some(is_bounded.then(|| self.bound(entries, ball)).flatten().unwrap_or(f64::INFINITY))
    }

    /// The same from the matrix's `entries`. It is measured in the coordinates in which the fall at the centre is one.
    fn bound(&self, entries: &[Affine], ball: usize) -> Option<f64> {
        let (n, (entries, others)) = (self.left.nrows(), entries.split_at(self.left.nrows().pow(2)));
        let (at_rest, speeds) = others.split_at(n);
        let matrix = |of: &dyn Fn(&Affine) -> f64| Matrix::from_iterator(n, n, entries.iter().map(of));
        let symmetric = |left: &Matrix, matrix: &Matrix, right: &Matrix| {
            let product = left.times(matrix).times(right);
            (product.transpose() + product) * 0.5
        };
        let speed = norm(&speeds.iter().map(|slope| slope.range.abs().high).collect::<Vec<f64>>());
        let fall = -symmetric(&self.left, &matrix(&|entry| entry.centre), &self.right) - Matrix::identity(n, n) * speed;
        let (whiten, _) = linear::whitening(&fall)?;
        let (left, right) = (whiten.times(&self.left), self.right.times(&whiten.transpose()));
        let (mut squares, mut of_boxes) = (Matrix::zeros(n, n), Matrix::zeros(n, n));
        // For a slope S, εS is at most |S|. Over the ball, their sum is at most the root of ΣS².
        for k in 0..entries.iter().map(|entry| entry.slopes.len()).max()? {
            let slope = matrix(&|entry| entry.slopes.get(k).copied().unwrap_or(0.0));
            if slope.amax() > 0.0 {
                let slope = symmetric(&left, &slope, &right);
                if k < ball { squares += slope.times(&slope) } else { of_boxes += linear::mapped(&slope, f64::abs)? }
            }
        }
        // An error e of entry (i, j) adds at most e·(ppᵀ/|p|² + qqᵀ/|q|²)·|p||q|/2, with column p of `left` and row q of `right`.
        let [p, q] = [&left, &right.transpose()].map(|side| side.as_slice().chunks(n).map(norm).collect::<Vec<f64>>());
        let errors = matrix(&|entry| entry.error + ROUNDING * entry.centre.abs());
        let by_rows =
            left.map_with_location(|_, i, entry| entry * (0..n).map(|j| errors[(i, j)] * q[j]).sum::<f64>() / p[i]);
        let by_columns =
            right.map_with_location(|j, _, entry| entry * (0..n).map(|i| errors[(i, j)] * p[i]).sum::<f64>() / q[j]);
        let of_errors = (by_rows.times(&left.transpose()) + right.transpose().times(&by_columns)) * 0.5;
        let all = linear::mapped(&squares, |square| square.abs().sqrt())? + of_boxes + of_errors;
        let unrest: f64 = at_rest.iter().zip(&p).map(|(rate, p)| rate.range.abs().high * p).sum();
        Some(unrest * whiten.norm() / (INNERMOST * self.radius) - linear::least_eigenvalue(&-all))
            .filter(|doubt| doubt.is_finite())
    }

    /// Shows that V falls inside `radius`, with no more than the operations of `budget`.
    pub fn prove(&self, domain: &Domain, radius: f64, budget: &mut Budget) -> Result<(), Failure> {
        let (whole, n) = (Cell { z: Vec::new(), variables: self.variables.whole(domain) }, self.left.nrows());
        let (mut open, radius) = (VecDeque::from([(whole, 0)]), self.variables.largest(domain, radius));
        let mut doubt = |cell: &Cell, is_collapsed: bool| {
            budget.spend(self.cost())?;
            Ok(self.doubt(cell, domain, radius, is_collapsed))
        };
        while let Some((cell, depth)) = open.pop_front() {
            if doubt(&cell, false)?.is_none_or(|doubt| doubt < 1.0 - SPARE) {
                continue;
            }
            let count = cell.variables.len() + cell.z.len();
            let centre = (0..count).fold(cell.clone(), |cell, k| cell.narrowed(k, radius, [0.5; 2]));
            let choices = count + usize::from(cell.z.len() < n && radius > 0.0);
            if choices == 0 || doubt(&centre, true)?.is_some_and(|doubt| doubt >= 1.0 - SPARE) {
                return Err(Failure::Indefinite(self.variables.values(domain, &centre.variables)));
            }
            // The range whose middle alone leaves least doubt is halved. Where none leaves any bound, they take turns.
            let mut best = (f64::INFINITY, depth % choices);
            for k in (0..choices).filter(|_| choices > 1) {
                let own = doubt(&cell.narrowed(k, radius, [0.5; 2]), false)?;
                // Halving a reference whose middle is not admissible sheds a part of it.
                let own = own.unwrap_or(if k < cell.variables.len() { 0.0 } else { f64::INFINITY });
                best = if own < best.0 { (own, k) } else { best };
            }
            open.extend([[0.0, 0.5], [0.5, 1.0]].map(|half| (cell.narrowed(best.1, radius, half), depth + 1)));
        }
        Ok(())
    }
}
