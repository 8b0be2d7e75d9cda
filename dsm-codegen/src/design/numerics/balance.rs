//! Diagonal scalings that take the units out of a matrix. Powers of two, so they round nothing.

use nalgebra::DMatrix;

const SWEEPS: usize = 64;
/// A rescaling must shrink a row and its column to this share, or the sweeps could go on for ever.
const WORTHWHILE: f64 = 0.9;
/// No unit is further from one than this. A diagonal that is nearly zero would else draw a scale to overflow.
const WIDEST: f64 = (1_u128 << 127) as f64;

pub(crate) fn power_of_two(value: f64) -> f64 {
    if value.is_normal() { libm::exp2(libm::round(libm::log2(value))) } else { 1.0 }
}

/// D⁻¹AD.
pub(crate) fn similar(a: &DMatrix<f64>, d: &[f64]) -> DMatrix<f64> {
    a.map_with_location(|i, j, entry| entry * d[j] / d[i])
}

/// DQD.
pub(crate) fn congruent(q: &DMatrix<f64>, d: &[f64]) -> DMatrix<f64> {
    q.map_with_location(|i, j, entry| entry * d[i] * d[j])
}

pub(crate) fn inverse(d: &[f64]) -> Vec<f64> {
    d.iter().map(|d| d.recip()).collect()
}

/// D for which each row of D⁻¹AD is about as large as its column, by Osborne's iteration. A coupling
/// that goes one way only is brought down to the size of the diagonal.
pub(crate) fn balance(a: &DMatrix<f64>) -> Vec<f64> {
    let (n, mut a) = (a.nrows(), a.abs());
    let (mut d, floor) = (vec![1.0; n], a.diagonal().max());
    a.fill_diagonal(0.0);
    for _ in 0..SWEEPS {
        let mut changed = false;
        for (i, d) in d.iter_mut().enumerate() {
            let (row, column) = (a.row(i).sum(), a.column(i).sum());
            let factor =
                power_of_two(((row + floor) / (column + floor)).sqrt()).clamp(WIDEST.recip() / *d, WIDEST / *d);
            if row / factor + column * factor < WORTHWHILE * (row + column) {
                a.row_mut(i).unscale_mut(factor);
                a.column_mut(i).scale_mut(factor);
                (*d, changed) = (*d * factor, true);
            }
        }
        if !changed {
            break;
        }
    }
    d
}
