//! Changes to a model that a message may offer.

use super::{brief, round_down};
use crate::limits::DELAY_PERIODS;

/// An estimate that does not do is changed by these factors in turn.
const FURTHER: [f64; 3] = [1.0, 0.5, 0.2];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Change {
    /// This entry of `settings` gets this value.
    Setting(&'static str, f64),
    /// So does the level of the terminal set.
    Level(f64),
    /// The range of an unknown shrinks to a share of itself, round its stated value.
    Unknown { name: String, stated: f64, share: f64 },
    /// So does the error of this state's sensor.
    Sensor(String, f64),
}

/// None of its numbers is NaN.
impl Eq for Change {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Offer {
    pub changes: Vec<Change>,
    /// What the message says of them.
    pub text: String,
}

impl Offer {
    /// One for each distinct usable number among `values`.
    fn each(key: &str, values: impl IntoIterator<Item = f64>, change: impl Fn(f64) -> Change) -> Vec<Self> {
        let mut values: Vec<f64> = values.into_iter().filter(|value| value.is_normal() && *value > 0.0).collect();
        values.dedup();
        let each = values.into_iter();
        each.map(|value| Self { changes: vec![change(value)], text: format!("`{key} = {}` would do", brief(value)) })
            .collect()
    }

    /// Periods from this `estimate` down, as far as the `delay` allows, and then the estimate with a shorter delay.
    pub fn periods(estimate: f64, delay: f64) -> Vec<Self> {
        let (estimate, most) = (round_down(estimate, 1), DELAY_PERIODS as f64);
        let shortest = if delay > 0.0 { round_up(delay / most) } else { 0.0 };
        let periods = FURTHER.map(|factor| round_down(factor * estimate, 1).max(shortest));
        let mut all = Self::each("period", periods, |period| Change::Setting("period", period));
        let shorter = round_down(0.5 * delay.min(most * estimate), 1);
        if shorter.is_normal() {
            let text = format!(
                "the delay is too long: `period = {}` and `delay = {}` would do",
                brief(estimate),
                brief(shorter)
            );
            all.push(Self {
                changes: vec![Change::Setting("period", estimate), Change::Setting("delay", shorter)],
                text,
            });
        }
        all
    }

    /// Horizons from this `estimate` up.
    pub fn horizons(estimate: f64) -> Vec<Self> {
        let horizons = FURTHER.map(|factor| format!("{:.1e}", estimate / factor).parse().unwrap_or(0.0));
        Self::each("horizon", horizons, |horizon| Change::Setting("horizon", horizon))
    }

    /// Levels from this `estimate` down.
    pub fn levels(estimate: f64) -> Vec<Self> {
        Self::each("level", FURTHER.map(|factor| round_down(factor * estimate, 3)), Change::Level)
    }

    /// Shares of a size from this `estimate` down.
    pub fn shares(estimate: f64) -> [f64; 3] {
        FURTHER.map(|factor| round_down(factor * estimate, 2))
    }
}

/// To two digits.
fn round_up(value: f64) -> f64 {
    round_down(value + libm::exp10(libm::log10(value).floor() - 1.0), 2)
}
