//! The switching among some linear loops that makes them decay least.
//!
//! Each loop may be stable and the switching not, as when a swing is pumped. Three sequences are tried: a square wave,
//! the one that adds most energy at each step, and that one improved by Pontryagin's principle. Their cycles are judged
//! by their eigenvalues, so what is found is real.

use crate::design::numerics::linear::{self, Matrix, Times};
use nalgebra::Complex;
use std::f64::consts::FRAC_PI_2;

/// A quarter of a mode's period has this many steps, and a sequence has this many.
pub(super) const QUARTER: usize = 6;
const STEPS: usize = 16 * QUARTER;
const SWEEPS: usize = 3;
/// The least damped modes that set the size of a step, and the factor within which two modes are one.
const MODES: usize = 3;
const ALIKE: f64 = 1.3;
/// A change of this share of the decay is not worth a search, or a trial.
pub(super) const SLIGHT: f64 = 0.02;

/// For each step of length `h`, the loop that acts. It then repeats.
pub(super) struct Cycle {
    pub h: f64,
    pub loops: Vec<usize>,
    pub decay: f64,
}

fn unit(vector: Matrix) -> Matrix {
    let size = vector.amax();
    vector / size
}

/// The place of the largest of `values`.
fn best(values: impl Iterator<Item = f64>) -> usize {
    values.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(k, _)| k)
}

/// The sequence in which each step raises the energy xᵀ`p`x most.
fn greedy(flows: &[Matrix], p: &Matrix, mut state: Matrix) -> Vec<usize> {
    let each = (0..STEPS).map(|_| {
        let next: Vec<Matrix> = flows.iter().map(|flow| flow.times(&state)).collect();
        let chosen = best(next.iter().map(|x| x.transpose().times(&p.times(x))[0]));
        state = unit(next[chosen].clone());
        chosen
    });
    each.collect()
}

/// Changes each step of `sequence` to the flow that stretches most, with the later steps as they are.
fn sweep(flows: &[Matrix], sequence: &mut [usize], end: Matrix) -> Matrix {
    let mut adjoints = vec![end.transpose()];
    for &flow in sequence.iter().rev() {
        adjoints.push(unit(adjoints[adjoints.len() - 1].times(&flows[flow])));
    }
    let mut state = adjoints[sequence.len()].transpose();
    for (chosen, adjoint) in sequence.iter_mut().zip(adjoints.iter().rev().skip(1)) {
        *chosen = best(flows.iter().map(|flow| adjoint.times(&flow.times(&state))[0]));
        state = unit(flows[*chosen].times(&state));
    }
    state
}

/// The parts of `sequence` that begin and end with the same switch. Its ends are left out, since they suit no repetition.
fn cycles(flows: &[Matrix], sequence: &[usize], h: f64) -> Vec<Cycle> {
    let first = (2 * QUARTER..STEPS).find(|&k| sequence[k - 1] != sequence[k]).unwrap_or(STEPS);
    let (mut product, mut all) = (Matrix::identity(flows[0].nrows(), flows[0].nrows()), Vec::new());
    for k in first + 1..STEPS - 2 * QUARTER {
        product = flows[sequence[k - 1]].times(&product);
        if sequence[k - 1..=k] == sequence[first - 1..=first]
            && let Some(multipliers) = linear::eigenvalues(&product)
        {
            let decay = -libm::log(linear::spectral_radius(&multipliers)) / (h * (k - first) as f64);
            all.push(Cycle { h, loops: sequence[first..k].to_vec(), decay });
        }
    }
    all
}

/// The sizes of the least damped `poles`, and of the slowest.
fn rates(poles: &[Complex<f64>]) -> Vec<f64> {
    let mut sorted = poles.to_vec();
    sorted.sort_by(|a, b| (b.re / linear::magnitude(b)).total_cmp(&(a.re / linear::magnitude(a))));
    let mut rates: Vec<f64> = Vec::new();
    for rate in poles.iter().take(1).chain(&sorted).map(linear::magnitude) {
        if rates.len() <= MODES && rates.iter().all(|known| !(known / ALIKE..known * ALIKE).contains(&rate)) {
            rates.push(rate);
        }
    }
    rates
}

/// The cycle of `loops` that decays least, of those found. Their states have one scale, and their modes lie near `poles`.
pub(super) fn least_decay(loops: &[Matrix], poles: &[Complex<f64>]) -> Option<Cycle> {
    let furthest = |from: usize| best(loops.iter().map(|a| (a - &loops[from]).abs().sum()));
    let pair = [furthest(0), furthest(furthest(0))];
    if (&loops[pair[0]] - &loops[pair[1]]).abs().sum() <= SLIGHT * -poles.first()?.re {
        return None;
    }
    let n = loops[0].nrows();
    let p = linear::lyapunov(&((&loops[pair[0]] + &loops[pair[1]]) * 0.5), &Matrix::identity(n, n));
    let found = rates(poles).into_iter().filter_map(|rate| {
        let h = FRAC_PI_2 / (rate * QUARTER as f64);
        let flows: Vec<Matrix> = loops.iter().map(|a| linear::exponential(&(a * h))).collect::<Option<_>>()?;
        // A square wave at twice a mode's frequency is what pumps it.
        let square: Vec<usize> = (0..STEPS).map(|k| pair[k / QUARTER % 2]).collect();
        let anywhere = Matrix::from_fn(n, 1, |i, _| libm::sin((i + 1) as f64));
        let greedy = p.as_ref().map_or(square.clone(), |p| greedy(&flows, p, anywhere.clone()));
        let mut swept = greedy.clone();
        (0..SWEEPS).fold(anywhere, |end, _| sweep(&flows, &mut swept, end));
        Some([square, greedy, swept].map(|sequence| cycles(&flows, &sequence, h)).into_iter().flatten())
    });
    found.flatten().min_by(|a, b| a.decay.total_cmp(&b.decay))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn switched(loops: &[[f64; 2]]) -> f64 {
        let matrix = |[stiffness, damping]: [f64; 2]| Matrix::from_row_slice(2, 2, &[0.0, 1.0, -stiffness, -damping]);
        let poles = linear::eigenvalues(&matrix([4.0, 0.1])).unwrap();
        least_decay(&loops.iter().copied().map(matrix).collect::<Vec<_>>(), &poles).unwrap().decay
    }

    /// By averaging, a square wave of ±Δ in the stiffness takes Δ/(πω) from the decay. The damping should stay at its least.
    #[test]
    fn it_finds_the_decay_of_a_pumped_oscillator() {
        let taken = 0.4 / (2.0 * std::f64::consts::PI);
        assert!((switched(&[[4.0, 0.1], [3.6, 0.1], [4.4, 0.1]]) - (0.05 - taken)).abs() < 0.02 * taken);
        let corners = [[3.6, 0.1], [4.4, 0.3], [3.6, 0.3], [4.4, 0.1]];
        assert!((switched(&corners) - (0.05 - taken)).abs() < 0.03 * taken);
    }
}
