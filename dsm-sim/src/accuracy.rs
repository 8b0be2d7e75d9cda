//! How far the rows of a QP are from those of a tight integration.

use dsm_kernel::model::{LimitId, Output, Outputs, Tuning};
use dsm_kernel::numbers::Size;
use dsm_runtime::model::{Reference, State};
use dsm_runtime::{Dim, Filter, Model};

/// One entry of c at one τ: δ, and the terms of δ̇ = `drift` + `a_u`·u + `a_w`·w.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ExactRow {
    /// δ(τ).
    pub delta: f64,
    /// c_x Sx f.
    pub drift: f64,
    /// c_x Sx g.
    pub a_u: Vec<f64>,
    /// c_x Sv + c_v.
    pub a_w: Vec<f64>,
}

/// The row of each entry of c at `tau`, from the full error-controlled Φ/Sx/Sv system.
pub fn exact_rows<M: Model>(
    filter: &Filter<M, f64>,
    x: &State<M, f64>,
    v: &Reference<M, f64>,
    tau: f64,
) -> Vec<ExactRow> {
    let (flow, n) = (filter.sensitivities(x, v, tau), M::States::LEN);
    let (start, end, delta) =
        (filter.jacobians(x, v), filter.jacobians(&flow.phi, v), filter.constraints(&flow.phi, v));
    let row = |i: usize| {
        let by_start: Vec<f64> = (0..n).map(|j| (0..n).map(|k| end.dc_dx[i][k] * flow.sx[k][j]).sum()).collect();
        ExactRow {
            delta: delta[i],
            drift: (0..n).map(|k| by_start[k] * start.f[k]).sum(),
            a_u: (0..M::Inputs::LEN).map(|j| (0..n).map(|k| by_start[k] * start.g[k][j]).sum()).collect(),
            a_w: (0..M::References::LEN)
                .map(|j| end.dc_dv[i][j] + (0..n).map(|k| end.dc_dx[i][k] * flow.sv[k][j]).sum::<f64>())
                .collect(),
        }
    };
    (0..M::Constraints::LEN).map(row).collect()
}

/// A row under test: `a_u`·u + `a_w`·w ≥ `bound`, for entry `constraint` of c at `tau`.
#[derive(Clone, Debug, PartialEq)]
pub struct TestedRow {
    /// The entry of c.
    pub constraint: usize,
    /// Its τ.
    pub tau: f64,
    /// `a_u`, `a_w` and `bound`.
    pub parts: [Vec<f64>; 3],
}

/// The rows that `filter` builds for the entries of c at (`x`, `v`).
pub fn own_rows<M: Model, T: dsm_runtime::Real>(filter: &mut Filter<M, T>, x: &[f64], v: &[f64]) -> Vec<TestedRow> {
    use crate::filter::{narrow, widen};
    let names = filter.constraint_names();
    let rows = filter.rows(&narrow(x), &narrow(v)).filter(|row| !row.is_input_bound);
    // A reference's range has one row, among the terminal ones and under its own name.
    let tested = rows.filter_map(|row| {
        Some(TestedRow {
            constraint: names.iter().position(|&name| name == row.limit.name)?,
            tau: row.limit.tau.into(),
            parts: [widen(row.a_u), widen(row.a_w), vec![row.bound.into()]],
        })
    });
    tested.collect()
}

/// α of the entry `constraint` of c, extended to negative margins as an odd function.
fn alpha<M: Model>(constraint: usize, delta: f64) -> f64 {
    let has_it = |Output { sides, .. }: &Output| [sides.lower, sides.upper].contains(&Some(LimitId(constraint as u16)));
    // The outputs come first. A reference's range has the gain of the terminal margin of its name.
    let terminal = || M::LIMITS[M::Constraints::LEN..].iter().position(|&name| name == M::LIMITS[constraint]);
    let outputs = <M::Kernel as Outputs>::Outputs::len(M::KERNEL);
    let row = M::KERNEL.output_table().iter().position(has_it).or_else(|| Some(outputs + terminal()?));
    row.map_or(f64::NAN, |row| M::KERNEL.alpha(row, delta.abs()).copysign(delta))
}

/// The worst error of `rows` at (`x`, `v`). Each constraint's `a_u`, `a_w`
/// and `bound` is measured against its own largest size along the horizon.
pub fn row_error<M: Model>(filter: &Filter<M, f64>, x: &[f64], v: &[f64], rows: &[TestedRow]) -> f64 {
    let (x, v) = (crate::filter::narrow(x), crate::filter::narrow(v));
    let mut measures = vec![[(0.0_f64, 1e-9_f64); 3]; M::Constraints::LEN];
    for at_tau in rows.chunk_by(|a, b| a.tau == b.tau) {
        let exact = exact_rows(filter, &x, &v, at_tau[0].tau);
        for TestedRow { constraint, parts, .. } in at_tau {
            let ExactRow { delta, drift, a_u, a_w } = &exact[*constraint];
            for ((error, scale), (actual, exact)) in measures[*constraint].iter_mut().zip(parts.iter().zip([
                a_u,
                a_w,
                &vec![-alpha::<M>(*constraint, *delta) - drift],
            ])) {
                for (actual, exact) in actual.iter().zip(exact) {
                    *error = if (actual - exact).is_nan() { f64::INFINITY } else { error.max((actual - exact).abs()) };
                    *scale = scale.max(exact.abs());
                }
            }
        }
    }
    // A constraint that u or w does not move at all is judged by the other.
    let each = measures
        .iter()
        .flat_map(|parts| parts.map(|(error, scale)| error / scale.max(1e-3 * parts[0].1.max(parts[1].1))));
    each.fold(0.0, f64::max)
}
