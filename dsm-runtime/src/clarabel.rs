//! The same QP through Clarabel: a host-side solver, and the reference for the built-in one.

extern crate std;

use crate::qp::{Failure, Optimum, Qp, Side, Solution};
use crate::{Array, Dim, Real, Vector};
use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus};
use std::vec::Vec;

/// Solves `qp` in f64 by an interior-point method. Unlike the rest of the crate, it allocates.
///
/// Pass it to [`Filter::solve_by`](crate::Filter::solve_by).
pub fn solve<D: Dim, B: Dim, T: Real>(qp: &mut Qp<D, B, T>, target: &Vector<D, T>) -> Solution<D, T> {
    let mut iterations = 0;
    let outcome = half_spaces(qp).and_then(|rows| project::<D, T>(&rows, target, &mut iterations));
    Solution { outcome, iterations }
}

/// `a`·y ≤ `b`, with |a| = 1.
struct HalfSpace {
    a: Vec<f64>,
    b: f64,
    source: (usize, Side),
}

fn half_spaces<D: Dim, B: Dim, T: Real>(qp: &Qp<D, B, T>) -> Result<Vec<HalfSpace>, Failure> {
    if qp.rows().count() != qp.len() {
        return Err(Failure::Invalid);
    }
    let mut rows = Vec::new();
    for (index, row) in qp.rows().enumerate() {
        let a: Vec<f64> = row.a.as_ref().iter().map(|&a| a.into()).collect();
        let norm = a.iter().map(|a| a * a).sum::<f64>().sqrt();
        for (side, sign, bound) in [(Side::Lower, -1.0, row.lower), (Side::Upper, 1.0, row.upper)] {
            let b = sign * bound.into();
            if b.is_nan() || !norm.is_finite() {
                return Err(Failure::Invalid);
            } else if b == f64::NEG_INFINITY || (norm == 0.0 && b < 0.0) {
                return Err(Failure::Infeasible);
            } else if norm > 0.0 && b.is_finite() {
                rows.push(HalfSpace {
                    a: a.iter().map(|a| sign * a / norm).collect(),
                    b: b / norm,
                    source: (index, side),
                });
            }
        }
    }
    Ok(rows)
}

fn project<D: Dim, T: Real>(
    rows: &[HalfSpace],
    target: &Vector<D, T>,
    iterations: &mut u16,
) -> Result<Optimum<D, T>, Failure> {
    let goal: Vec<f64> = target.as_ref().iter().map(|&t| t.into()).collect();
    if goal.iter().any(|t| !t.is_finite()) {
        return Err(Failure::Invalid);
    }
    let slack = |row: &HalfSpace, y: &[f64]| row.b - row.a.iter().zip(y).map(|(a, y)| a * y).sum::<f64>();
    let worst = rows.iter().map(|row| -slack(row, &goal)).fold(0.0, f64::max);
    if worst == 0.0 {
        return Ok(Optimum { y: *target, binding: None });
    }
    // Solve for the move from the target, in units of the worst violation. Very distant rows
    // ruin an interior-point method's scaling, so they are left out and checked afterwards.
    let near: Vec<&HalfSpace> = rows.iter().filter(|row| slack(row, &goal) < 1e6 * worst).collect();
    let b: Vec<f64> = near.iter().map(|row| slack(row, &goal) / worst).collect();
    let a = CscMatrix::from(near.iter().map(|row| &row.a));
    let settings = DefaultSettings {
        verbose: false,
        tol_gap_abs: 1e-11,
        tol_gap_rel: 1e-11,
        tol_feas: 1e-11,
        ..DefaultSettings::default()
    };
    let q = std::vec![0.0; D::LEN];
    let mut solver =
        DefaultSolver::new(&CscMatrix::identity(D::LEN), &q, &a, &b, &[NonnegativeConeT(b.len())], settings)
            .map_err(|_| Failure::Invalid)?;
    solver.solve();
    let solution = &solver.solution;
    *iterations = u16::try_from(solution.iterations).unwrap_or(u16::MAX);
    let y: Vec<f64> = goal.iter().zip(&solution.x).map(|(goal, step)| goal + worst * step).collect();
    let size = y.iter().fold(worst, |size, y| size.max(y.abs()));
    match solution.status {
        SolverStatus::Solved | SolverStatus::AlmostSolved if rows.iter().all(|row| slack(row, &y) >= -1e-7 * size) => {
            let strongest = near.iter().zip(&solution.z).max_by(|a, b| a.1.total_cmp(b.1));
            Ok(Optimum { y: Array::from_fn(|j| T::of(y[j])), binding: strongest.map(|(row, _)| row.source) })
        }
        SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => Err(Failure::Infeasible),
        _ => Err(Failure::Stalled),
    }
}
