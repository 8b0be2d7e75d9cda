//! A P that varies with the references and the params, where no single one serves.
//!
//! Both stay the same along the backup flow, so V need only fall at each by itself. P = LLᵀ, and L is the design
//! point's, plus a polyline's change for each variable that has a range.

use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::{largest, rough};
use crate::design::rest::region::{Point, Region};
use crate::design::rest::stability::Lineariser;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Interval, Problem, Symbol};

/// The pieces of each polyline that are tried.
const PIECES: [u8; 5] = [1, 2, 4, 8, 16];
/// Factors that agree to this share are one.
const SAME: f64 = 1e-9;
/// The sampled stretch is raised by this factor.
const CAUTION: f64 = 1.1;

/// L by rows, without what lies above its diagonal.
pub(crate) struct Schedule {
    rows: Vec<Vec<Id>>,
    /// Each sublevel set lies in this many times that of the design point's P through the same state.
    pub stretch: f64,
}

impl Schedule {
    /// Lᵀ·`e`.
    pub fn whiten(&self, graph: &mut Graph, e: &[Id]) -> Vec<Id> {
        (0..e.len()).map(|j| graph.dot(&self.column(j), &e[j..])).collect()
    }

    fn column(&self, j: usize) -> Vec<Id> {
        self.rows[j..].iter().map(|row| row[j]).collect()
    }

    /// L⁻¹·`h`.
    pub fn solve(&self, graph: &mut Graph, h: &[Id]) -> Vec<Id> {
        let mut y = Vec::new();
        for (i, row) in self.rows.iter().enumerate() {
            let known = graph.dot(&row[..i], &y);
            let left = graph.sub(h[i], known);
            y.push(graph.div(left, row[i]));
        }
        y
    }

    /// L⁻ᵀ·`z`.
    pub fn unwhiten(&self, graph: &mut Graph, z: &[Id]) -> Vec<Id> {
        let mut e = z.to_vec();
        for j in (0..z.len()).rev() {
            let known = graph.dot(&self.column(j)[1..], &e[j + 1..]);
            let left = graph.sub(z[j], known);
            e[j] = graph.div(left, self.rows[j][j]);
        }
        e
    }
}

/// The largest factor by which `matrix` lengthens a vector.
fn gain(matrix: &Matrix) -> f64 {
    (-linear::least_eigenvalue(&-matrix.transpose().times(matrix))).sqrt()
}

/// The first schedule that certifies the loop at all `points`, and its P at the first of them.
pub(crate) fn find(
    graph: &mut Graph,
    model: &Problem,
    lineariser: &mut Lineariser<'_>,
    points: &[Point],
    scaling: &[f64],
) -> Option<(Matrix, Schedule)> {
    let (n, centre, mut region) = (scaling.len(), &points[0], Region::new(graph, model));
    let weights = Matrix::from_fn(n, n, |i, j| f64::from(i == j) / (scaling[i] * scaling[i]));
    let mut loop_at = |graph: &Graph, point: &Point| lineariser.check(graph, point).ok().map(|local| local.a.clone());
    let factor_of = |a: Matrix| Some(linear::whitening(&linear::without_noise(&linear::lyapunov(&a, &weights)?))?.1);
    let own = factor_of(loop_at(graph, centre)?)?;
    let ranged = |kind: Kind, symbols: &[Symbol]| -> Vec<(Kind, usize, Interval)> {
        symbols.iter().enumerate().filter_map(|(k, symbol)| Some((kind, k, symbol.range?))).collect()
    };
    let variables = [ranged(Kind::Reference, &model.references), ranged(Kind::Param, &model.params)].concat();
    PIECES.into_iter().find_map(|pieces| {
        let mut rows: Vec<Vec<Id>> = (0..n).map(|i| (0..=i).map(|j| graph.constant(own[(i, j)])).collect()).collect();
        for &(kind, k, range) in &variables {
            let nodes = (0..=pieces).map(|piece| range.at(f64::from(piece) / f64::from(pieces))).filter_map(|value| {
                let (mut v, mut p) = (centre.v.clone(), centre.p.clone());
                (if kind == Kind::Param { &mut p } else { &mut v })[k] = value;
                Some((value, factor_of(loop_at(graph, &region.point(v, p))?)? - &own))
            });
            let nodes: Vec<(f64, Matrix)> = nodes.collect();
            if nodes.iter().any(|(_, change)| change.amax() > SAME * own.amax()) {
                let variable = graph.var(kind, k);
                add_polyline(graph, &mut rows, variable, &nodes);
            }
        }
        let (mut tape, mut stretches) = (Tape::new(graph, &rows.concat()), [1.0; 2]);
        for point in points {
            let entries = point.load(&mut tape).run();
            let factor = Matrix::from_fn(n, n, |i, j| if j <= i { entries[i * (i + 1) / 2 + j] } else { 0.0 });
            let is_sound = factor.diagonal().min() > 0.0
                && linear::certifies(&factor.times(&factor.transpose()), &loop_at(graph, point)?);
            let ratios =
                [factor.solve_lower_triangular(&own).filter(|_| is_sound)?, own.solve_lower_triangular(&factor)?];
            stretches = [0, 1].map(|k| largest([stretches[k], gain(&ratios[k])]));
        }
        Some((own.times(&own.transpose()), Schedule { rows, stretch: rough(CAUTION * stretches[0] * stretches[1]) }))
    })
}

/// Adds to `rows` the line through `nodes`, which is flat beyond them.
fn add_polyline(graph: &mut Graph, rows: &mut [Vec<Id>], variable: Id, nodes: &[(f64, Matrix)]) {
    let mut terms = vec![(Id::ONE, nodes[0].1.clone())];
    for pair in nodes.windows(2) {
        let [from, to] = [pair[0].0, pair[1].0].map(|place| graph.constant(place));
        let above = graph.max(variable, from);
        let within = graph.min(to, above);
        terms.push((graph.sub(within, from), (&pair[1].1 - &pair[0].1) / (pair[1].0 - pair[0].0)));
    }
    for (i, row) in rows.iter_mut().enumerate() {
        for (j, entry) in row.iter_mut().enumerate() {
            let changes: Vec<Id> =
                terms.iter().map(|(distance, slope)| graph.scale(slope[(i, j)], *distance)).collect();
            *entry = graph.sum(changes.into_iter().chain([*entry]));
        }
    }
}
