//! How a loop's time scale lengthens as its fast modes die out.
//!
//! Each part of the design sizes its steps by the fastest time constant, times the [`stretch`](Stiffness::stretch).
//! Where that is above one, the steps are exponential.

use crate::design::numerics::linear::magnitude;
use nalgebra::Complex;

/// A mode has died out after this many of its time constants of decay.
const LIFETIME: f64 = 12.0;
/// An exponential step costs more than a Runge–Kutta step, so a smaller stretch is not taken.
const LEAST_STRETCH: f64 = 4.0;

/// The default is a loop that is not stiff.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stiffness {
    /// From each time on, a stretch. Both rise.
    stages: Vec<(f64, f64)>,
}

impl Stiffness {
    /// For a loop that has these `poles`, none faster than `bandwidth`, and a stretch of at `most` so much.
    pub fn new(poles: &[Complex<f64>], bandwidth: f64, most: f64) -> Self {
        // Powers of two need few tables.
        let stretches = std::iter::successors(Some(LEAST_STRETCH), |stretch| Some(2.0 * stretch));
        // A nonlinear flow may come near rest late, so the slowest mode is never taken to have died.
        let leaves_one = |stretch: f64| poles.iter().any(|pole| magnitude(pole) * stretch <= bandwidth);
        let stages = stretches.take_while(|&stretch| stretch <= most && leaves_one(stretch)).map(|stretch| {
            let faster = poles.iter().filter(|pole| magnitude(pole) * stretch > bandwidth);
            let slowest_decay = faster.fold(bandwidth, |least, pole| least.min(-pole.re));
            (if slowest_decay > 0.0 { LIFETIME / slowest_decay } else { f64::INFINITY }, stretch)
        });
        Self { stages: stages.collect() }
    }

    /// The times before `end` at which the stretch grows, and then `end`.
    pub fn changes(&self, end: f64) -> Vec<f64> {
        let mut times: Vec<f64> = self.stages.iter().map(|&(from, _)| from).filter(|&from| from < end).collect();
        times.dedup();
        [times, vec![end]].concat()
    }

    /// The time constant of the fastest mode that is left after `tau`, in those of the fastest of all.
    pub fn stretch(&self, tau: f64) -> f64 {
        self.stages.iter().rev().find(|&&(from, _)| from <= tau).map_or(1.0, |&(_, stretch)| stretch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stretches(poles: &[(f64, f64)], most: f64) -> [f64; 4] {
        let poles: Vec<_> = poles.iter().map(|&(re, im)| Complex::new(re, im)).collect();
        let stiffness = Stiffness::new(&poles, 1024.0, most);
        [0.01, 0.02, 2.0, 1e6].map(|tau| stiffness.stretch(tau))
    }

    #[test]
    fn steps_grow_only_as_modes_die_and_never_past_the_slowest() {
        assert_eq!(stretches(&[(-1024.0, 0.0), (-8.0, 0.0), (-1.0, 0.0)], 1e9), [1.0, 128.0, 1024.0, 1024.0]);
        assert_eq!(stretches(&[(-1024.0, 0.0), (-1.0, 0.0)], 20.0), [1.0, 16.0, 16.0, 16.0]);
        assert_eq!(stretches(&[(-1024.0, 0.0), (-400.0, 0.0)], 1e9), [1.0; 4]);
    }

    #[test]
    fn a_fast_mode_that_rings_keeps_the_steps_short() {
        assert_eq!(stretches(&[(-1.0, 1023.0), (-1.0, 0.0)], 1e9), [1.0, 1.0, 1.0, 1024.0]);
        assert_eq!(stretches(&[(0.0, 1024.0), (-1.0, 0.0)], 1e9), [1.0; 4]);
    }
}
