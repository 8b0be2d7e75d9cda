//! `solve(A, B)` and `det(A)` as straight-line code.

use super::Lowering;
use super::value::Value;
use crate::diagnostic::Loc;
use crate::graph::{Func, Graph, Id};
use crate::model::{At, Linear};

/// Up to this size, cofactors need one division and no choice of pivot.
const CRAMER_SIZE: usize = 3;

impl Lowering<'_> {
    pub(super) fn solve(&mut self, matrix: &Value, right: &Value, loc: Loc) -> Option<Value> {
        let solution = solved(&mut self.graph, matrix, right);
        self.check_size(loc)?;
        self.provenance.solves.push(At { value: matrix.entries.clone(), loc });
        if let Some(solution) = solution.as_ref().filter(|_| right.columns == 1) {
            let [matrix, vector, result] = [matrix, right, solution].map(|value| value.entries.clone());
            self.provenance.solutions.push(Linear { matrix, vector, result });
        }
        solution.or_else(|| self.fail(loc, "the matrix of this `solve` is singular", "its rows must be independent"))
    }
}

/// a⁻¹b, unless `a` is singular whatever its variables are.
pub(super) fn solved(graph: &mut Graph, a: &Value, b: &Value) -> Option<Value> {
    if a.rows <= CRAMER_SIZE { by_cofactors(graph, a, b) } else { by_elimination(graph, a, b) }
}

fn cofactor(graph: &mut Graph, a: &Value, row: usize, column: usize) -> Id {
    let rest =
        Value::from_fn(a.rows - 1, a.rows - 1, |i, j| a.at(i + usize::from(i >= row), j + usize::from(j >= column)));
    let minor = determinant(graph, &rest);
    if (row + column).is_multiple_of(2) { minor } else { graph.neg(minor) }
}

/// The determinant as a polynomial, which stays smooth where the matrix is singular. Each set of columns has one minor, on as many of the first rows.
pub(super) fn determinant(graph: &mut Graph, a: &Value) -> Id {
    let mut minors = vec![Id::ONE];
    for set in 1_usize..1 << a.rows {
        let (row, columns) = (set.count_ones() as usize - 1, (0..a.rows).rev().filter(|j| set >> j & 1 == 1));
        let minor = columns.enumerate().fold(Id::ZERO, |sum, (from_last, j)| {
            let term = graph.mul(a.at(row, j), minors[set ^ 1 << j]);
            if from_last.is_multiple_of(2) { graph.add(sum, term) } else { graph.sub(sum, term) }
        });
        minors.push(minor);
    }
    minors[minors.len() - 1]
}

fn by_cofactors(graph: &mut Graph, a: &Value, b: &Value) -> Option<Value> {
    let first: Vec<Id> = (0..a.rows).map(|j| cofactor(graph, a, 0, j)).collect();
    let determinant = Some(graph.dot(a.row(0), &first)).filter(|&determinant| determinant != Id::ZERO)?;
    let adjugate = Value::from_fn(a.rows, a.rows, |i, j| cofactor(graph, a, j, i));
    Some(adjugate.times(b, graph).map(|entry| graph.div(entry, determinant)))
}

fn by_elimination(graph: &mut Graph, a: &Value, b: &Value) -> Option<Value> {
    let n = a.rows;
    // A symmetric matrix with a full diagonal is taken for a mass matrix, which needs no pivoting.
    let definite = (0..n).all(|i| a.at(i, i) != Id::ZERO && (0..i).all(|j| a.at(i, j) == a.at(j, i)));
    let mut rows: Vec<Vec<Id>> = (0..n).map(|i| [a.row(i), b.row(i)].concat()).collect();
    for k in 0..n {
        graph.charge((n - k) * (n + b.columns));
        let sizes: Option<Vec<f64>> = rows[k..].iter().map(|row| graph.value(row[k]).map(f64::abs)).collect();
        match sizes {
            _ if graph.is_exhausted() => return None,
            Some(sizes) => {
                let largest = (0..sizes.len()).rev().max_by(|&i, &j| sizes[i].total_cmp(&sizes[j]))?;
                rows.swap(k, k + largest);
            }
            None if definite && rows[k][k] != Id::ZERO => {}
            None => (k + 1..n).for_each(|i| lift_larger(graph, &mut rows, k, i)),
        }
        let pivot = Some(rows[k].clone()).filter(|pivot| pivot[k] != Id::ZERO)?;
        for row in &mut rows[k + 1..] {
            let factor = graph.div(row[k], pivot[k]);
            subtract(graph, &mut row[k + 1..], factor, &pivot[k + 1..]);
        }
    }
    for k in (0..n).rev() {
        let solved: Vec<Id> = rows[k][n..].iter().map(|&entry| graph.div(entry, rows[k][k])).collect();
        for row in &mut rows[..k] {
            let factor = row[k];
            subtract(graph, &mut row[n..], factor, &solved);
        }
        rows[k][n..].copy_from_slice(&solved);
    }
    Some(Value::from_fn(n, b.columns, |i, j| rows[i][n + j]))
}

fn subtract(graph: &mut Graph, row: &mut [Id], factor: Id, other: &[Id]) {
    for (entry, &other) in row.iter_mut().zip(other) {
        let product = graph.mul(factor, other);
        *entry = graph.sub(*entry, product);
    }
}

/// Partial pivoting at run time: swaps rows `k` and `i` where row `i` has the larger pivot.
fn lift_larger(graph: &mut Graph, rows: &mut [Vec<Id>], k: usize, i: usize) {
    if rows[k][k] == Id::ZERO {
        rows.swap(k, i);
    }
    if rows[i][k] == Id::ZERO {
        return;
    }
    let [own, other] = [rows[k][k], rows[i][k]].map(|entry| graph.apply(Func::Abs, entry));
    for j in k..rows[k].len() {
        let (top, bottom) = (rows[k][j], rows[i][j]);
        (rows[k][j], rows[i][j]) = (graph.select([own, other, top, bottom]), graph.select([own, other, bottom, top]));
    }
}
