//! The runtime's exponential step, which is exact for the closed loop's linearisation at rest.

use crate::design::numerics::linear::{Matrix, eigenvalues, exponential, spectral_radius};
use crate::design::numerics::sampling::largest;

/// Entries that are this share of a reach for each reach are rounding of zeros.
const NEGLIGIBLE: f64 = 1e-9;

/// The share c of a leap at which it looks at the loop. With this one, its quadrature is of third order.
const STAGE: f64 = 2.0 / 3.0;

/// What the Jacobian elsewhere adds to A is stepped explicitly, so a leap spans at most this many of its time constants.
const EXPLICIT_STEP: f64 = 1.5;

/// The Jacobian at rest, and the row and column of each entry that its exponential can have.
pub(crate) struct Linearised {
    a: Matrix,
    pub pattern: Vec<[usize; 2]>,
    /// The longest leap that is stable at every operating point.
    longest: f64,
}

/// A step of one length: ch·φ₁(chA), −e^(chA), h·φ₁(hA) and h/c·φ₂(hA), on the pattern.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Leap(pub [Vec<f32>; 4]);

impl Linearised {
    /// `others` are the Jacobians at the other operating points.
    pub fn new(mut a: Matrix, others: impl Iterator<Item = Matrix>, reach: &[f64], bandwidth: f64) -> Self {
        let n = a.nrows();
        let rate = |gap: Matrix| eigenvalues(&gap).map_or(f64::INFINITY, |poles| spectral_radius(&poles));
        let gaps = others.map(|other| other - &a).filter(|gap| gap.iter().any(|&entry| entry != 0.0));
        let longest = EXPLICIT_STEP / largest(gaps.map(rate));
        let mut reaches = vec![vec![false; n]; n];
        for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
            if a[(i, j)].abs() * reach[j] <= NEGLIGIBLE * bandwidth * reach[i] {
                a[(i, j)] = 0.0;
            }
            reaches[i][j] = i == j || a[(i, j)] != 0.0;
        }
        for via in 0..n {
            let onwards = reaches[via].clone();
            for row in reaches.iter_mut().filter(|row| row[via]) {
                row.iter_mut().zip(&onwards).for_each(|(own, &further)| *own |= further);
            }
        }
        let pattern = (0..n).flat_map(|i| (0..n).map(move |j| [i, j])).filter(|&[i, j]| reaches[i][j]).collect();
        Self { a, pattern, longest }
    }

    /// The exponential of [hA 1 0; 0 0 1; 0 0 0] has e^(hA), φ₁ and φ₂ in its first rows.
    pub fn leap(&self, h: f64) -> Option<Leap> {
        if h > self.longest {
            return None;
        }
        let n = self.a.nrows();
        let over = |h: f64| {
            let entry = |i: usize, j: usize| if i < n && j < n { h * self.a[(i, j)] } else { f64::from(j == i + n) };
            exponential(&Matrix::from_fn(3 * n, 3 * n, entry))
        };
        let (part, whole) = (over(STAGE * h)?, over(h)?);
        let block = |all: &Matrix, k: usize, factor: f64| {
            self.pattern.iter().map(|&[i, j]| (factor * all[(i, k * n + j)]) as f32).collect()
        };
        let leap =
            Leap([block(&part, 1, STAGE * h), block(&part, 0, -1.0), block(&whole, 1, h), block(&whole, 2, h / STAGE)]);
        Some(leap).filter(|leap| leap.0.iter().flatten().all(|entry| entry.is_finite()))
    }
}

impl Leap {
    /// The step from `x`, which has the `first` rate: its end to first order, and to second.
    pub fn from(
        &self,
        pattern: &[[usize; 2]],
        x: &[f64],
        first: &[f64],
        mut rate: impl FnMut(&[f64]) -> Vec<f64>,
    ) -> [Vec<f64>; 2] {
        let product = |k: usize, mut sum: Vec<f64>, rate: &[f64]| {
            let (weights, mut entry) = (&self.0[k][..], 0);
            while entry < pattern.len() {
                sum[pattern[entry][0]] += weights[entry] as f64 * rate[pattern[entry][1]];
                entry += 1;
            }
            sum
        };
        let surprise = product(1, rate(&product(0, x.to_vec(), first)), first);
        let rough = product(2, x.to_vec(), first);
        [rough.clone(), product(3, rough, &surprise)]
    }
}
