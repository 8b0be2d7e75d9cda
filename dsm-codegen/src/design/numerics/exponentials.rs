//! The matrices of the kernel's exponential step, for one linear part A and any step size.

use super::linear::{Matrix, Times};
use super::sampling::largest;

/// An entry that is this share of A's norm is the rounding of a zero.
const NEGLIGIBLE: f64 = 1e-12;
/// Step sizes that agree to this share have one table.
const SAME_SIZE: f64 = 1e-9;
/// Terms of the series for φ₃, which give twelve digits at a norm of one half.
const SERIES_TERMS: u8 = 10;

/// What an exponential step reads.
#[derive(Clone, Debug, Default)]
pub(crate) struct Exponentials {
    /// The row and column of each entry of A that is not zero, by rows.
    pub jacobian: Vec<([usize; 2], f64)>,
    /// Those that a function of A can have, by rows.
    pub pattern: Vec<[usize; 2]>,
    /// For each row, whether the field can differ from its linear part there. In the others, a remainder is zero.
    pub is_nonlinear: Vec<bool>,
    /// For each step size, the matrices of [`dsm_kernel::ode::exponential_step`] on the pattern.
    pub tables: Vec<[Vec<f32>; 4]>,
}

impl Exponentials {
    pub fn is_linear(&self) -> bool {
        !self.is_nonlinear.contains(&true)
    }

    /// The multiplications of one step, for the values or for one column.
    pub fn products(&self) -> usize {
        let corrected = self.pattern.iter().filter(|&&[_, column]| self.is_nonlinear[column]).count();
        let missed = self.jacobian.iter().filter(|&&([row, _], _)| self.is_nonlinear[row]).count();
        if self.is_linear() { self.pattern.len() } else { 2 * self.pattern.len() + 4 * corrected + 3 * missed }
    }
}

/// Makes each table when its step size is first asked for.
#[derive(Clone)]
pub(crate) struct Tables {
    pub made: Exponentials,
    sizes: Vec<f64>,
    a: Matrix,
    norm: f64,
}

/// The largest row sum of `a`, with each state in units of its `scale`.
pub(crate) fn scaled_norm(a: &Matrix, scale: &[f64]) -> f64 {
    let (n, entries) = (scale.len(), a.as_slice());
    largest((0..n).map(|i| (0..n).map(|j| entries[j * n + i].abs() * scale[j]).sum::<f64>() / scale[i]))
}

impl Tables {
    /// `scale` has the size of each state.
    pub fn new(a: &Matrix, scale: &[f64], is_nonlinear: Vec<bool>) -> Self {
        let (n, norm) = (a.nrows(), scaled_norm(a, scale));
        let is_zero = |i: usize, j: usize| a[(i, j)].abs() * scale[j] <= NEGLIGIBLE * norm * scale[i];
        let mut reaches: Vec<Vec<bool>> = (0..n).map(|i| (0..n).map(|j| i == j || !is_zero(i, j)).collect()).collect();
        for via in 0..n {
            let onwards = reaches[via].clone();
            for row in reaches.iter_mut().filter(|row| row[via]) {
                row.iter_mut().zip(&onwards).for_each(|(own, &further)| *own |= further);
            }
        }
        let pattern: Vec<_> =
            (0..n).flat_map(|i| (0..n).map(move |j| [i, j])).filter(|&[i, j]| reaches[i][j]).collect();
        let jacobian = pattern.iter().filter(|&&[i, j]| !is_zero(i, j)).map(|&[i, j]| ([i, j], a[(i, j)])).collect();
        let a = a.map_with_location(|i, j, entry| if is_zero(i, j) { 0.0 } else { entry });
        Self { made: Exponentials { jacobian, pattern, is_nonlinear, tables: Vec::new() }, sizes: Vec::new(), a, norm }
    }

    /// The place of the table for steps of size `h`, if it has been made.
    pub fn find(&self, h: f64) -> Option<usize> {
        self.sizes.iter().position(|known| (known - h).abs() <= SAME_SIZE * h)
    }

    /// The place of the table for steps of size `h`. Where the exponential overflows, so does every step with it.
    pub fn of_size(&mut self, h: f64) -> usize {
        self.find(h).unwrap_or_else(|| {
            let half = self.functions(0.5 * h);
            let [_, first, second, third] = doubled(&half);
            let matrices = [&half[1] * 0.5, first, &second * 2.0 - &third * 4.0, third * 4.0 - second];
            let on_pattern = |all: Matrix| self.made.pattern.iter().map(|&[i, j]| (h * all[(i, j)]) as f32).collect();
            self.made.tables.push(matrices.map(on_pattern));
            self.sizes.push(h);
            self.sizes.len() - 1
        })
    }

    /// e^(hA), and φ₁ to φ₃ of hA, by a series for a short step that is then doubled.
    fn functions(&self, h: f64) -> [Matrix; 4] {
        let doublings = libm::ceil(libm::log2(2.0 * h * self.norm)).clamp(0.0, 64.0);
        let (z, n) = (&self.a * (h / libm::exp2(doublings)), self.a.nrows());
        // φₖ = 1/k! + z·φₖ₊₁
        let below = |k: u8, above: &Matrix| {
            let (mut sum, first) = (above.times(&z), (1..=k).map(f64::from).product::<f64>().recip());
            (0..n).for_each(|i| sum[(i, i)] += first);
            sum
        };
        let third = (3..3 + SERIES_TERMS).rev().fold(Matrix::zeros(n, n), |above, k| below(k, &above));
        let second = below(2, &third);
        let first = below(1, &second);
        (0..doublings as u8).fold([below(0, &first), first, second, third], |functions, _| doubled(&functions))
    }
}

/// The same functions of twice the argument.
fn doubled([flow, first, second, third]: &[Matrix; 4]) -> [Matrix; 4] {
    [
        flow.times(flow),
        (flow.times(first) + first) * 0.5,
        (flow.times(second) + first + second) * 0.25,
        (flow.times(third) + first * 0.5 + second + third) * 0.125,
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A slow mode that a fast one drives, and a state apart from both.
    #[test]
    fn the_tables_are_the_functions_of_a_stiff_matrix() {
        let (slow, fast, h) = (-0.5, -2e4, 0.8);
        let a = Matrix::from_row_slice(3, 3, &[slow, 7.0, 0.0, 0.0, fast, 0.0, 0.0, 0.0, 0.0]);
        let mut tables = Tables::new(&a, &[1.0, 30.0, 1e-3], vec![true; 3]);
        assert_eq!([tables.of_size(0.1), tables.of_size(h), tables.of_size(0.1)], [0, 1, 0]);
        assert_eq!(tables.made.pattern, [[0, 0], [0, 1], [1, 1], [2, 2]]);
        assert_eq!(tables.made.jacobian, [([0, 0], slow), ([0, 1], 7.0), ([1, 1], fast)]);
        let phi = |k: usize, z: f64| [1.0, 1.0, 0.5][..k].iter().fold(z.exp(), |below, first| (below - first) / z);
        let of =
            |z: f64| [0.5 * phi(1, 0.5 * z), phi(1, z), 2.0 * phi(2, z) - 4.0 * phi(3, z), 4.0 * phi(3, z) - phi(2, z)];
        for (k, table) in tables.made.tables[1].iter().enumerate() {
            let [of_slow, of_fast] = [slow, fast].map(|pole| h * of(h * pole)[k]);
            let at_zero = h * [0.5, 1.0, 1.0 / 3.0, 1.0 / 6.0][k];
            let exact = [of_slow, 7.0 * (of_slow - of_fast) / (slow - fast), of_fast, at_zero];
            let is_near = |(&entry, exact): (&f32, f64)| (f64::from(entry) / exact - 1.0).abs() < 1e-6;
            assert!(table.iter().zip(exact).all(is_near), "{table:?} {exact:?}");
        }
    }
}
