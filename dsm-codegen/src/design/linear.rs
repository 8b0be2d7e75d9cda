//! Linear algebra for the design: poles, Riccati and Lyapunov equations, sampled loops.

use nalgebra::{Complex, DMatrix, Schur, SymmetricEigen};

pub(crate) type Matrix = DMatrix<f64>;

const ITERATIONS: usize = 100;

pub(super) fn is_finite(matrix: &Matrix) -> bool {
    matrix.iter().all(|entry| entry.is_finite())
}

pub(super) fn eigenvalues(a: &Matrix) -> Option<Vec<Complex<f64>>> {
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
            - &normal * normal.transpose() * (2.0 / normal.norm_squared().max(f64::MIN_POSITIVE));
        let shift = 0.37 * f64::from(attempt) * size;
        let moved = if attempt == 0 { a.clone() } else { &mirror * a * &mirror + Matrix::identity(n, n) * shift };
        let values =
            Schur::try_new(moved, f64::EPSILON * 4_f64.powi(attempt.into()), ITERATIONS * n)?.complex_eigenvalues();
        let mut values: Vec<Complex<f64>> = values.iter().map(|value| value - shift).collect();
        values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
        values.iter().all(|value| value.re.is_finite() && value.im.is_finite()).then_some(values)
    })
}

pub(super) fn magnitude(pole: &Complex<f64>) -> f64 {
    libm::hypot(pole.re, pole.im)
}

pub(super) fn spectral_radius(poles: &[Complex<f64>]) -> f64 {
    poles.iter().map(magnitude).fold(0.0, f64::max)
}

fn symmetric_eigen(matrix: &Matrix) -> Option<SymmetricEigen<f64, nalgebra::Dyn>> {
    is_finite(matrix).then(|| SymmetricEigen::try_new(matrix.clone(), f64::EPSILON, ITERATIONS * matrix.nrows()))?
}

/// Of a symmetric matrix. NaN if it cannot be found.
pub(crate) fn least_eigenvalue(matrix: &Matrix) -> f64 {
    symmetric_eigen(matrix).map_or(f64::NAN, |eigen| eigen.eigenvalues.min())
}

/// The matrix sign function by Newton's iteration. `None` for an eigenvalue on the imaginary axis.
fn sign(mut z: Matrix) -> Option<Matrix> {
    let mut before = f64::INFINITY;
    for _ in 0..ITERATIONS {
        let inverse = z.clone().lu().try_inverse().filter(is_finite)?;
        let scale = if before < 1e-2 { 1.0 } else { (inverse.norm() / z.norm()).sqrt() };
        let next = (&z * scale + inverse / scale) * 0.5;
        let change = (&next - &z).norm() / next.norm();
        z = next;
        if change < 1e-13 || (change < 1e-6 && change >= before) {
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
pub(super) fn lyapunov(a: &Matrix, q: &Matrix) -> Option<Matrix> {
    let (n, size) = (a.nrows(), q.amax() / a.amax());
    let sign = sign(blocks(&a.transpose(), &(q / size), &Matrix::zeros(n, n), &-a))?;
    Some(symmetrised(&sign.view((0, n), (n, n)).into_owned()) * (0.5 * size)).filter(is_finite)
}

/// The LQR gain K and the Riccati solution P, from the Hamiltonian's stable subspace.
pub(super) fn lqr(a: &Matrix, b: &Matrix, q: &Matrix, r: &Matrix) -> Option<(Matrix, Matrix)> {
    let n = a.nrows();
    let gain_of = r.clone().cholesky()?.solve(&b.transpose());
    let stable = sign(blocks(a, &-(b * &gain_of), &-q, &-a.transpose()))? + Matrix::identity(2 * n, 2 * n);
    // (sign + I)·[I; P] = 0.
    let factors = stable.columns(n, n).into_owned().qr();
    let mut p = symmetrised(&factors.r().solve_upper_triangular(&-(factors.q().transpose() * stable.columns(0, n)))?);
    // Newton steps on the Riccati equation recover the digits that the subspace lost.
    for _ in 0..2 {
        let k = &gain_of * &p;
        let closed = a - b * &k;
        is_hurwitz(&eigenvalues(&closed)?).then_some(())?;
        p = lyapunov(&closed, &(q + k.transpose() * r * &k)).unwrap_or(p);
    }
    let p = without_noise(&p);
    let mut k = &gain_of * &p;
    for (i, mut row) in k.row_iter_mut().enumerate() {
        let noise = gain_of.row(i).abs() * p.abs() * 1e-12;
        row.zip_apply(&noise, |entry, noise| *entry = if entry.abs() < noise { 0.0 } else { rounded(*entry) });
    }
    Some((k, p))
}

/// Thirteen digits: all that the solvers get right, and the same on every host.
fn rounded(value: f64) -> f64 {
    format!("{value:.12e}").parse().unwrap_or(value)
}

/// Makes entries that are zero but for rounding exactly zero, which saves their operations.
pub(super) fn without_noise(p: &Matrix) -> Matrix {
    p.map_with_location(
        |i, j, entry| if entry.abs() < 1e-11 * (p[(i, i)] * p[(j, j)]).sqrt() { 0.0 } else { rounded(entry) },
    )
}

pub(super) fn is_hurwitz(poles: &[Complex<f64>]) -> bool {
    poles.iter().all(|pole| pole.re < -1e-7 * spectral_radius(poles))
}

/// Whether xᵀPx is positive and falls along ẋ = Ax, by more than rounding.
pub(super) fn certifies(p: &Matrix, a: &Matrix) -> bool {
    let fall = -symmetrised(&(p * a));
    let shaved = |matrix: &Matrix| matrix - Matrix::from_diagonal(&matrix.diagonal()) * 1e-9;
    shaved(p).cholesky().is_some() && shaved(&fall).cholesky().is_some()
}

/// A P that [`certifies`] every matrix, by subgradient steps from `start`.
pub(super) fn common_lyapunov(start: &Matrix, all: &[&Matrix]) -> Option<Matrix> {
    let (mut p, n) = (start.clone(), start.nrows());
    for round in 0..(400_000 / n.pow(3)).clamp(20, 400) {
        let Some(a) = all.iter().cycle().skip(round % all.len()).take(all.len()).find(|a| !certifies(&p, a)) else {
            return Some(without_noise(&p));
        };
        // In coordinates where P = I, push down the direction in which V grows fastest.
        let factor = p.cholesky()?.l();
        let whitened = factor.transpose() * *a * factor.clone().try_inverse()?.transpose();
        let eigen = symmetric_eigen(&symmetrised(&whitened))?;
        let z = eigen.eigenvectors.column(eigen.eigenvalues.imax());
        let gradient = symmetrised(&(&whitened * z * z.transpose()));
        let step = (1.5 * eigen.eigenvalues.max() / gradient.norm() + 0.02).min(0.3) / gradient.norm();
        p = symmetrised(&(&factor * (Matrix::identity(n, n) - gradient * step) * factor.transpose()));
    }
    None
}

/// Whether ẋ = Ax + Bu stays stable when u = `feedback`·x is held for `period`.
pub(super) fn is_stable_when_held(a: &Matrix, b: &Matrix, feedback: &Matrix, period: f64) -> bool {
    let (n, m) = (a.nrows(), b.ncols());
    let exponent = blocks(a, b, &Matrix::zeros(m, n), &Matrix::zeros(m, m)) * period;
    if !(is_finite(&exponent) && exponent.amax() < 1e15) {
        return false;
    }
    let flow = exponent.exp();
    let sampled = flow.view((0, 0), (n, n)) + flow.view((0, n), (n, m)) * feedback;
    eigenvalues(&sampled).is_some_and(|poles| spectral_radius(&poles) < 1.0 + 1e-7)
}

/// Whether a square matrix is singular, whatever the units of its rows and columns.
pub(super) fn is_singular(mut matrix: Matrix) -> bool {
    for _ in 0..2 {
        let floor = 1e-15 * matrix.amax();
        for mut row in matrix.row_iter_mut() {
            row /= if row.amax() > floor { row.amax() } else { f64::INFINITY };
        }
        matrix.transpose_mut();
    }
    is_finite(&matrix) && matrix.full_piv_lu().u().diagonal().amin() < 1e-12
}
