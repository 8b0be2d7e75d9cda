//! A signal of the search, as a share of its range from −1 to 1.

use crate::world::normal;
use dsm_codegen::Wave;
use fastrand::Rng;
use std::f64::consts::{PI, TAU};

/// A sine of this amplitude is a square wave once it is cut off.
const SQUARE: f64 = 50.0;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Signal {
    bias: f64,
    gain: f64,
    rate: f64,
    phase: f64,
}

/// The length of a run and its period, in seconds, between which the signals' own periods lie.
pub(super) type Times = [f64; 2];

/// A share that is at an end of its range as often as inside.
pub(super) fn share(rng: &mut Rng) -> f64 {
    (4.0 * rng.f64() - 2.0).clamp(-1.0, 1.0)
}

/// A change of any size from a thousandth to one.
pub(super) fn change(rng: &mut Rng) -> f64 {
    normal(rng) * 10_f64.powf(-3.0 * rng.f64().powi(2))
}

impl Signal {
    pub fn constant(bias: f64) -> Self {
        Self { bias, ..Self::default() }
    }

    /// A constant, a single switch, a square wave or a sine.
    pub fn random(rng: &mut Rng, [duration, period]: Times) -> Self {
        let slowest = PI / duration;
        let (rate, phase) = (slowest * (duration / period).powf(rng.f64().powf(1.5)), TAU * rng.f64());
        match rng.usize(..8) {
            0..3 => Self::constant(share(rng)),
            3..5 => Self { bias: 0.0, gain: SQUARE * duration / period, rate: slowest, phase },
            5..7 => Self { bias: 0.0, gain: SQUARE, rate, phase },
            _ => Self { bias: share(rng), gain: rng.f64(), rate, phase },
        }
    }

    /// A square wave that drives a mode of this `frequency`, or at twice that pumps it.
    pub fn resonant(rng: &mut Rng, frequency: f64) -> Self {
        Self { bias: 0.0, gain: SQUARE, rate: frequency * f64::from(rng.u8(1..=2)), phase: TAU * rng.f64() }
    }

    /// A little changed, reversed, or drawn again.
    pub fn mutated(self, rng: &mut Rng, times: Times) -> Self {
        match rng.usize(..6) {
            0 => Self::random(rng, times),
            1 => Self { bias: -self.bias, phase: (self.phase + PI) % TAU, ..self },
            _ if self.gain == 0.0 => self.shifted(rng),
            2 => Self { bias: self.bias + self.gain * change(rng), ..self },
            3 => Self { rate: self.rate * change(rng).exp(), ..self },
            _ => Self { phase: (self.phase + change(rng)).rem_euclid(TAU), ..self },
        }
    }

    /// A constant near this one.
    pub fn shifted(self, rng: &mut Rng) -> Self {
        Self::constant((self.bias + change(rng)).clamp(-1.0, 1.0))
    }

    pub fn over(self, range: [f64; 2]) -> Wave {
        let (middle, half) = (0.5 * (range[0] + range[1]), 0.5 * (range[1] - range[0]));
        Wave { range, bias: middle + half * self.bias, gain: half * self.gain, rate: self.rate, phase: self.phase }
    }
}
