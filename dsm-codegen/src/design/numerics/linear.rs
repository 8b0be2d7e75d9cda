//! Linear algebra for the design: poles, Riccati and Lyapunov equations, sampled loops.

pub(crate) use super::balance::power_of_two;
use super::balance::{balance, congruent, inverse, similar};
use nalgebra::{Complex, DMatrix, Schur, SymmetricEigen};

pub(crate) type Matrix = DMatrix<f64>;

const ITERATIONS: usize = 100;
/// The sign iteration ends at this relative change, or once rounding stops it from falling below the next.
const CONVERGED: [f64; 2] = [1e-13, 1e-6];
/// Below this change it converges quadratically, and scaling would only slow it.
const UNSCALED: f64 = 1e-2;
/// An entry this small beside the terms that make it is rounding.
const NOISE: f64 = 1e-11;
/// A pole this near the axis, beside the fastest one, is on it.
const MARGINAL: f64 = 1e-7;
/// A matrix is definite only with this share of its diagonal to spare.
const DEFINITE: f64 = 1e-9;
/// A pivot this small, once rows and columns are scaled to one, is zero.
const SINGULAR: f64 = 1e-12;
/// Terms of the exponential's series, which give full precision at a norm of one half.
const SERIES_TERMS: u8 = 14;

/// The matrix product. nalgebra's `*` picks fused operations by the processor that it runs on, and
/// generated code must not depend on that.
pub(crate) trait Times {
    fn times(&self, other: &Matrix) -> Matrix;
}

impl Times for Matrix {
    fn times(&self, other: &Matrix) -> Matrix {
        let (rows, inner, (a, b)) = (self.nrows(), self.ncols(), (self.as_slice(), other.as_slice()));
        let mut product = vec![0.0; rows * other.ncols()];
        for (index, &factor) in b.iter().enumerate().filter(|&(_, &factor)| factor != 0.0) {
            let (from, to, mut i) = (index % inner * rows, index / inner * rows, 0);
            // A macro runs unoptimised, so this loop is kept plain.
            while i < rows {
                product[to + i] += a[from + i] * factor;
                i += 1;
            }
        }
        Matrix::from_vec(rows, other.ncols(), product)
    }
}

/// e^A, by scaling and squaring. `None` if it is not finite.
pub(crate) fn exponential(a: &Matrix) -> Option<Matrix> {
    let (d, identity) = (balance(a), Matrix::identity(a.nrows(), a.nrows()));
    let a = Some(similar(a, &d)).filter(is_finite)?;
    let squarings = libm::ceil(libm::log2(2.0 * a.abs().row_sum().max())).clamp(0.0, 64.0);
    let small = a / libm::exp2(squarings);
    let series = (1..=SERIES_TERMS).rev().fold(identity.clone(), |sum, k| &identity + small.times(&sum) / f64::from(k));
    Some(similar(&(0..squarings as u8).fold(series, |flow, _| flow.times(&flow)), &inverse(&d))).filter(is_finite)
}

/// L⁻¹, where `p` = LLᵀ, and L.
pub(crate) fn whitening(p: &Matrix) -> Option<(Matrix, Matrix)> {
    let factor = p.clone().cholesky()?.l();
    Some((factor.solve_lower_triangular(&Matrix::identity(p.nrows(), p.nrows()))?, factor))
}

pub(crate) fn is_finite(matrix: &Matrix) -> bool {
    matrix.iter().all(|entry| entry.is_finite())
}

pub(crate) fn eigenvalues(a: &Matrix) -> Option<Vec<Complex<f64>>> {
    let a = &similar(a, &balance(a));
    let (n, size) = (a.nrows(), a.amax());
    if !is_finite(a) {
        return None;
    } else if size == 0.0 {
        return Some(vec![Complex::default(); n]);
    }
    // The QR iteration can stall on exact symmetries. A reflection and a shift break them.
    (0..4_u8).find_map(|attempt| {
        let normal = Matrix::from_fn(n, 1, |i, _| f64::from(attempt) * libm::sin((i + 1) as f64 * f64::from(attempt)));
        let mirror = Matrix::identity(n, n)
            - normal.times(&normal.transpose()) * (2.0 / normal.norm_squared().max(f64::MIN_POSITIVE));
        let shift = 0.37 * f64::from(attempt) * size;
        let moved =
            if attempt == 0 { a.clone() } else { mirror.times(a).times(&mirror) + Matrix::identity(n, n) * shift };
        let values = Schur::try_new(moved, f64::EPSILON * f64::from(1_u8 << (2 * attempt)), ITERATIONS * n)?
            .complex_eigenvalues();
        let mut values: Vec<Complex<f64>> = values.iter().map(|value| value - shift).collect();
        values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
        values.iter().all(|value| value.re.is_finite() && value.im.is_finite()).then_some(values)
    })
}

pub(crate) fn magnitude(pole: &Complex<f64>) -> f64 {
    libm::hypot(pole.re, pole.im)
}

pub(crate) fn spectral_radius(poles: &[Complex<f64>]) -> f64 {
    poles.iter().map(magnitude).fold(0.0, f64::max)
}

fn symmetric_eigen(matrix: &Matrix) -> Option<SymmetricEigen<f64, nalgebra::Dyn>> {
    is_finite(matrix).then(|| SymmetricEigen::try_new(matrix.clone(), f64::EPSILON, ITERATIONS * matrix.nrows()))?
}

/// Of a symmetric matrix. NaN if it cannot be found.
pub(crate) fn least_eigenvalue(matrix: &Matrix) -> f64 {
    symmetric_eigen(matrix).map_or(f64::NAN, |eigen| eigen.eigenvalues.min())
}

/// A symmetric matrix with a `function` of each eigenvalue in its place.
pub(crate) fn mapped(matrix: &Matrix, function: impl Fn(f64) -> f64) -> Option<Matrix> {
    let SymmetricEigen { eigenvectors, eigenvalues } = symmetric_eigen(matrix)?;
    Some(
        eigenvectors.map_with_location(|_, j, entry| entry * function(eigenvalues[j])).times(&eigenvectors.transpose()),
    )
}

/// The eigenvectors of a symmetric matrix as columns, that of the largest eigenvalue first.
pub(crate) fn principal_axes(matrix: &Matrix) -> Option<Matrix> {
    let (eigen, mut order) = (symmetric_eigen(matrix)?, (0..matrix.nrows()).collect::<Vec<usize>>());
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    Some(eigen.eigenvectors.select_columns(&order))
}

/// The least eigenvalue once the diagonal is scaled to one, which tells definiteness in any units.
pub(crate) fn least_relative_eigenvalue(matrix: &Matrix) -> f64 {
    let d: Vec<f64> = matrix.diagonal().iter().map(|entry| power_of_two(entry.abs().sqrt().recip())).collect();
    least_eigenvalue(&congruent(matrix, &d))
}

/// The matrix sign function by Newton's iteration. `None` for an eigenvalue on the imaginary axis.
fn sign(z: Matrix) -> Option<Matrix> {
    let d = balance(&z);
    Some(similar(&balanced_sign(similar(&z, &d))?, &inverse(&d)))
}

fn balanced_sign(mut z: Matrix) -> Option<Matrix> {
    let mut before = f64::INFINITY;
    for _ in 0..ITERATIONS {
        let inverse = z.clone().lu().try_inverse().filter(is_finite)?;
        let scale = if before < UNSCALED { 1.0 } else { (inverse.norm() / z.norm()).sqrt() };
        let next = (&z * scale + inverse / scale) * 0.5;
        let change = (&next - &z).norm() / next.norm();
        z = next;
        if change < CONVERGED[0] || (change < CONVERGED[1] && change >= before) {
            return Some(z);
        }
        before = change;
    }
    None
}

fn blocks(top_left: &Matrix, top_right: &Matrix, bottom_left: &Matrix, bottom_right: &Matrix) -> Matrix {
    let (n, m) = (top_left.nrows(), bottom_right.nrows());
    Matrix::from_fn(n + m, n + m, |i, j| match (i.checked_sub(n), j.checked_sub(n)) {
        (None, None) => top_left[(i, j)],
        (None, Some(j)) => top_right[(i, j)],
        (Some(i), None) => bottom_left[(i, j)],
        (Some(i), Some(j)) => bottom_right[(i, j)],
    })
}

fn symmetrised(p: &Matrix) -> Matrix {
    (p + p.transpose()) * 0.5
}

/// P with AᵀP + PA = −Q, for a Hurwitz A: sign [[Aᵀ, Q], [0, −A]] = [[−I, 2P], [0, I]].
pub(crate) fn lyapunov(a: &Matrix, q: &Matrix) -> Option<Matrix> {
    let d = balance(a);
    let (a, q) = (&similar(a, &d), &congruent(q, &d));
    let (n, size) = (a.nrows(), q.amax() / a.amax());
    let sign = sign(blocks(&a.transpose(), &(q / size), &Matrix::zeros(n, n), &-a))?;
    let p = symmetrised(&sign.view((0, n), (n, n)).into_owned()) * (0.5 * size);
    Some(congruent(&p, &inverse(&d))).filter(is_finite)
}

/// The LQR gain K and the Riccati solution P, from the Hamiltonian's stable subspace.
pub(crate) fn lqr(a: &Matrix, b: &Matrix, q: &Matrix, r: &Matrix) -> Option<(Matrix, Matrix)> {
    let n = a.nrows();
    let gain_of = r.clone().cholesky()?.solve(&b.transpose());
    let hamiltonian = blocks(a, &-b.times(&gain_of), &-q, &-a.transpose());
    // Scaling the states by D scales the costates by D⁻¹.
    let both = balance(&hamiltonian);
    let d: Vec<f64> = (0..n).map(|i| power_of_two((both[i] / both[n + i]).sqrt())).collect();
    let stable = sign(similar(&hamiltonian, &[d.clone(), inverse(&d)].concat()))? + Matrix::identity(2 * n, 2 * n);
    // (sign + I)·[I; P] = 0.
    let factors = stable.columns(n, n).into_owned().qr();
    let right = -factors.q().transpose().times(&stable.columns(0, n).into_owned());
    let mut p = congruent(&symmetrised(&factors.r().solve_upper_triangular(&right)?), &inverse(&d));
    // Newton steps on the Riccati equation recover the digits that the subspace lost.
    for _ in 0..2 {
        let k = gain_of.times(&p);
        let closed = a - b.times(&k);
        is_hurwitz(&eigenvalues(&closed)?).then_some(())?;
        p = lyapunov(&closed, &(q + k.transpose().times(r).times(&k))).unwrap_or(p);
    }
    let p = without_noise(&p);
    let terms = gain_of.abs().times(&p.abs());
    let k = gain_of
        .times(&p)
        .zip_map(&terms, |entry, terms| if entry.abs() < NOISE * terms { 0.0 } else { rounded(entry) });
    Some((k, p))
}

/// Thirteen digits: all that the solvers get right, and the same on every host.
fn rounded(value: f64) -> f64 {
    format!("{value:.12e}").parse().unwrap_or(value)
}

/// Makes entries that are zero but for rounding exactly zero, which saves their operations.
pub(crate) fn without_noise(p: &Matrix) -> Matrix {
    p.map_with_location(
        |i, j, entry| if entry.abs() < NOISE * (p[(i, i)] * p[(j, j)]).sqrt() { 0.0 } else { rounded(entry) },
    )
}

pub(crate) fn is_hurwitz(poles: &[Complex<f64>]) -> bool {
    poles.iter().all(|pole| pole.re < -MARGINAL * spectral_radius(poles))
}

/// Whether xᵀPx is positive and falls along ẋ = Ax, by more than rounding.
pub(crate) fn certifies(p: &Matrix, a: &Matrix) -> bool {
    let fall = -symmetrised(&p.times(a));
    let shaved = |matrix: &Matrix| matrix - Matrix::from_diagonal(&matrix.diagonal()) * DEFINITE;
    shaved(p).cholesky().is_some() && shaved(&fall).cholesky().is_some()
}

/// A P that [`certifies`] every matrix, by subgradient steps from `start`.
pub(crate) fn common_lyapunov(start: &Matrix, all: &[&Matrix]) -> Option<Matrix> {
    /// A step goes this much further than would just stop V from growing, within these shares of P.
    const OVERSHOOT: f64 = 1.5;
    const STRIDES: [f64; 2] = [0.02, 0.3];
    /// The rounds, as far as the work allows.
    const ROUNDS: [usize; 2] = [20, 400];
    const WORK: usize = 400_000;
    let (mut p, n) = (start.clone(), start.nrows());
    for round in 0..(WORK / n.pow(3)).clamp(ROUNDS[0], ROUNDS[1]) {
        let Some(a) = all.iter().cycle().skip(round % all.len()).take(all.len()).find(|a| !certifies(&p, a)) else {
            return Some(without_noise(&p));
        };
        // In coordinates where P = I, push down the direction in which V grows fastest.
        let (inverse, factor) = whitening(&p)?;
        let whitened = factor.transpose().times(a).times(&inverse.transpose());
        let eigen = symmetric_eigen(&symmetrised(&whitened))?;
        let z = eigen.eigenvectors.columns(eigen.eigenvalues.imax(), 1).into_owned();
        let gradient = symmetrised(&(whitened.times(&z).times(&z.transpose())));
        let step =
            (OVERSHOOT * eigen.eigenvalues.max() / gradient.norm() + STRIDES[0]).min(STRIDES[1]) / gradient.norm();
        p = symmetrised(&(factor.times(&(Matrix::identity(n, n) - gradient * step)).times(&factor.transpose())));
    }
    None
}

/// Whether ẋ = Ax + Bu stays stable when u = `feedback`·x is held for `period`.
pub(crate) fn is_stable_when_held(a: &Matrix, b: &Matrix, feedback: &Matrix, period: f64) -> bool {
    let (n, m) = (a.nrows(), b.ncols());
    let exponent = blocks(a, b, &Matrix::zeros(m, n), &Matrix::zeros(m, m)) * period;
    let Some(flow) = exponential(&exponent) else { return false };
    let sampled = flow.view((0, 0), (n, n)) + flow.view((0, n), (n, m)).into_owned().times(feedback);
    eigenvalues(&sampled).is_some_and(|poles| spectral_radius(&poles) < 1.0 + MARGINAL)
}

/// Whether a square matrix is singular, whatever the units of its rows and columns.
pub(crate) fn is_singular(mut matrix: Matrix) -> bool {
    for _ in 0..2 {
        let floor = 4.0 * f64::EPSILON * matrix.amax();
        for mut row in matrix.row_iter_mut() {
            row /= if row.amax() > floor { row.amax() } else { f64::INFINITY };
        }
        matrix.transpose_mut();
    }
    is_finite(&matrix) && matrix.full_piv_lu().u().diagonal().amin() < SINGULAR
}

#[cfg(test)]
mod tests {
    use super::*;

    fn square(rows: &[f64]) -> Matrix {
        Matrix::from_row_slice(rows.len().isqrt(), rows.len().isqrt(), rows)
    }

    /// The closed forms are for a double integrator, whose position is measured in units from 1e-6 to 1e6.
    #[test]
    fn riccati_and_lyapunov_solutions_match_their_closed_forms_in_any_units() {
        for unit in [1e-6, 1.0, 1e6] {
            let (d, root) = ([unit, 1.0], 3.0_f64.sqrt());
            let is_near = |found: &Matrix, known| (congruent(found, &inverse(&d)) - square(known)).amax() < 1e-11;
            let (a, b) = (similar(&square(&[0.0, 1.0, 0.0, 0.0]), &d), Matrix::from_vec(2, 1, vec![0.0, 1.0]));
            let q = congruent(&Matrix::identity(2, 2), &d);
            let (k, p) = lqr(&a, &b, &q, &square(&[1.0])).unwrap();
            let riccati = [root, 1.0, 1.0, root];
            assert!(is_near(&p, &riccati) && (k[0] / unit - 1.0).abs() + (k[1] - root).abs() < 1e-11, "{k}{p}");
            let damped = similar(&square(&[0.0, 1.0, -1.0, -2.0]), &d);
            let p = lyapunov(&damped, &q).unwrap();
            assert!(is_near(&p, &[1.5, 0.5, 0.5, 0.5]) && certifies(&p, &damped) && !certifies(&p, &a), "{p}");
        }
    }

    #[test]
    fn an_unstable_mode_that_no_input_reaches_has_no_gain() {
        let (identity, b) = (Matrix::identity(2, 2), Matrix::from_vec(2, 1, vec![0.0, 1.0]));
        assert_eq!(lqr(&square(&[1.0, 0.0, 0.0, -1.0]), &b, &identity, &square(&[1.0])), None);
    }

    #[test]
    fn the_exponential_of_a_rotation_is_its_sine_and_cosine() {
        let (sin, cos) = libm::sincos(40.0);
        let flow = exponential(&square(&[0.0, 40.0, -40.0, 0.0])).unwrap();
        assert!((flow - square(&[cos, sin, -sin, cos])).amax() < 1e-12);
    }

    /// The far tail of a bump gives such a slope.
    #[test]
    fn a_diagonal_that_is_nearly_zero_does_not_overflow_the_exponential() {
        let flow = exponential(&Matrix::from_row_slice(3, 3, &[1e-310, 2.0, 0.0, 0.0, 0.0, 3.0, 0.0, 0.0, 0.0]));
        let known = Matrix::from_row_slice(3, 3, &[1.0, 2.0, 3.0, 0.0, 1.0, 3.0, 0.0, 0.0, 1.0]);
        assert!((flow.unwrap() - known).amax() < 1e-12);
    }

    /// A cyclic permutation stalls the plain QR iteration.
    #[test]
    fn the_poles_of_a_cycle_are_the_roots_of_one() {
        let poles = eigenvalues(&Matrix::from_fn(4, 4, |i, j| f64::from(j == (i + 1) % 4))).unwrap();
        let known = [(1.0, 0.0), (0.0, 1.0), (0.0, -1.0), (-1.0, 0.0)].map(|(re, im)| Complex::new(re, im));
        assert!((0..4).all(|k| magnitude(&(poles[k] - known[k])) < 1e-12), "{poles:?}");
    }

    /// Under u = −4x, a held integrator has the pole 1 − 4·period.
    #[test]
    fn a_held_integrator_is_stable_up_to_its_known_period() {
        let holds = |period| is_stable_when_held(&square(&[0.0]), &square(&[1.0]), &square(&[-4.0]), period);
        assert!(holds(0.499) && !holds(0.501));
    }
}
