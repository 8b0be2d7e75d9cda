//! `settings`, and class-K functions wherever they stand.

use super::Lowering;
use super::value::Value;
use crate::diagnostic::{Loc, brief};
use crate::graph::{Id, Kind, Tape};
use crate::limits;
use crate::model::{At, Caps, Chosen, Settings, pipeline};
use crate::syntax::{Block, Entry, ExprKind};
use std::ops::RangeInclusive;

/// Wide enough for any plant, and narrow enough that squares and quotients fit in f32.
const SENSIBLE: RangeInclusive<f64> = 1e-12..=1e12;
/// η is the square of a quotient of two units.
const SENSIBLE_SQUARE: RangeInclusive<f64> = 1e-48..=1e48;
/// Further apart, f32 would lose the dearer input in the cheaper one's rounding.
const WEIGHTS: RangeInclusive<f64> = 0.001..=1000.0;

impl Lowering<'_> {
    /// Also returns the weight of each input.
    pub(super) fn settings(&mut self, block: Option<&Block<Entry>>) -> Option<(Settings, Vec<f64>)> {
        let block = self.required(block, "settings", "settings { period = 0.01; }")?;
        let keys = [
            "horizon",
            "period",
            "alpha",
            "eta",
            "weights",
            "steps",
            "tightening",
            "delay",
            "method",
            "recovery",
            "rollouts",
            "iterations",
            "halvings",
            "near",
        ];
        let [
            horizon,
            period,
            alpha,
            eta,
            weights,
            steps,
            tightening,
            delay,
            method,
            recovery,
            rollouts,
            iterations,
            halvings,
            near,
        ] = self.keyed(&block.items, keys, "`settings`");
        if period.is_none() {
            self.fail::<()>(
                block.loc,
                "`settings` needs `period`",
                "add `period = …;`: the time between calls, in seconds",
            );
        }
        let chooses = Chosen { horizon: horizon.is_none(), alpha: alpha.is_none() };
        let [horizon, delay] = [horizon, delay].map(|entry| entry.and_then(|entry| self.duration(entry)));
        let period = period.and_then(|entry| self.positive(entry));
        let horizon = horizon.or(chooses.horizon.then_some(At { value: 0.0, loc: block.loc }));
        let alpha = alpha.and_then(|entry| self.class_k(entry)).unwrap_or(Id::ZERO);
        let eta = eta.and_then(|entry| self.checked(entry, "positive", |eta| SENSIBLE_SQUARE.contains(&eta)));
        let weights = weights.and_then(|entry| self.weights(entry)).unwrap_or_else(|| vec![1.0; self.inputs.len()]);
        let steps = steps.and_then(|entry| self.count(entry, 1..=limits::STEPS));
        let most = usize::from(u16::MAX);
        let caps = [
            (rollouts, 1..=u8::MAX.into()),
            (iterations, 1..=most),
            (halvings, 0..=most),
            (near, 1..=limits::CONSTRAINTS),
        ];
        let [rollouts, iterations, halvings, near] = caps.map(|(entry, range)| Some(self.count(entry?, range)?.value));
        let governor = method.and_then(|entry| self.governor(entry));
        let is_passive = recovery.and_then(|entry| self.is_passive(entry)).unwrap_or(false);
        let tightening = tightening
            .and_then(|entry| self.checked(entry, "a share from 0 to 0.5", |share| (0.0..=0.5).contains(&share)));
        let (horizon, period) = horizon.zip(period)?;
        if horizon.value > 0.0 && horizon.value < period.value {
            return self.fail(
                horizon.loc,
                "the horizon is shorter than the period",
                "both are in seconds; `horizon = 0` turns the prediction off",
            );
        }
        if let Some(delay) = delay.filter(|delay| pipeline(delay.value, period.value).0 > limits::DELAY_PERIODS) {
            let message = format!("the delay is over the limit of {} periods", limits::DELAY_PERIODS);
            return self.fail(delay.loc, message, "it is in seconds; a plant that is this late allows a longer period");
        }
        let settings = Settings {
            chooses,
            quick_alpha: alpha,
            winning_back: 1.0,
            gain: 0.0,
            delay,
            horizon,
            period,
            alpha,
            eta: eta.map(|eta| eta.value),
            steps,
            governor,
            is_passive,
            without: None,
            is_trial: false,
            caps: Caps { rollouts, iterations, halvings, near },
            tightening: tightening.unwrap_or(At { value: Settings::DEFAULT_TIGHTENING, loc: period.loc }),
        };
        Some((settings, weights))
    }

    fn count(&mut self, entry: &Entry, range: RangeInclusive<usize>) -> Option<At<usize>> {
        let rule = format!("a whole number from {} to {}", range.start(), range.end());
        let At { value, loc } =
            self.checked(entry, &rule, |n| n.fract() == 0.0 && n >= 0.0 && range.contains(&(n as usize)))?;
        Some(At { value: value as usize, loc })
    }

    fn governor(&mut self, Entry { value, .. }: &Entry) -> Option<Loc> {
        match &value.kind {
            ExprKind::Name(name) if name == "barrier" => None,
            ExprKind::Name(name) if name == "governor" && self.references.is_empty() => self.fail(
                value.loc,
                "a governor only moves the reference, and this model has none",
                "declare a `reference`, or leave `method` out",
            ),
            ExprKind::Name(name) if name == "governor" => Some(value.loc),
            _ => self.fail(
                value.loc,
                "this is not a method",
                "write `method = governor;`, or `method = barrier;` for the default",
            ),
        }
    }

    fn is_passive(&mut self, Entry { value, .. }: &Entry) -> Option<bool> {
        match &value.kind {
            ExprKind::Name(name) if name == "active" || name == "passive" => Some(name == "passive"),
            _ => self.fail(
                value.loc,
                "this is not a kind of recovery",
                "write `recovery = passive;`, or `recovery = active;` for the default",
            ),
        }
    }

    fn weights(&mut self, entry: &Entry) -> Option<Vec<f64>> {
        let weights = self.numbers(&entry.value, "`weights`", Kind::Input)?;
        match weights.iter().find(|weight| !WEIGHTS.contains(weight)) {
            Some(&bad) => {
                let help =
                    format!("keep it between {} and {}; 1 is an input's default cost", WEIGHTS.start(), WEIGHTS.end());
                self.fail(entry.value.loc, format!("a weight cannot be {}", brief(bad)), help)
            }
            None => Some(weights),
        }
    }

    fn checked(&mut self, entry: &Entry, rule: &str, holds: impl Fn(f64) -> bool) -> Option<At<f64>> {
        let (key, loc) = (format!("`{}`", entry.key.text), entry.value.loc);
        let value = self.number(&entry.value, &key)?;
        if holds(value) {
            return Some(At { value, loc });
        }
        let help = if value > 0.0 && !SENSIBLE.contains(&value) {
            "keep it between 1e-12 and 1e12".into()
        } else {
            format!("it must be {rule}")
        };
        self.fail(loc, format!("{key} cannot be {}", brief(value)), help)
    }

    pub(super) fn duration(&mut self, entry: &Entry) -> Option<At<f64>> {
        self.checked(entry, "zero or positive", |time| time == 0.0 || SENSIBLE.contains(&time))
    }

    pub(super) fn positive(&mut self, entry: &Entry) -> Option<At<f64>> {
        self.checked(entry, "positive", |value| SENSIBLE.contains(&value))
    }

    fn linear(&mut self, gain: f64) -> Id {
        let margin = self.graph.var(Kind::Margin, 0);
        self.graph.scale(gain, margin)
    }

    /// `alpha = gain` or `alpha(c) = expression`, as a function of the `Margin` variable.
    pub(super) fn class_k(&mut self, entry: &Entry) -> Option<Id> {
        let Some(argument) = &entry.argument else {
            return self.positive(entry).map(|gain| self.linear(gain.value));
        };
        self.locals.insert(argument.text.clone(), Value::scalar(self.graph.var(Kind::Margin, 0)));
        let alpha = self.scalar_of(&entry.value, "α", &[]);
        self.locals.clear();
        let mut tape = Tape::new(&self.graph, &[alpha?]);
        let mut before = 0.0;
        for c in [0.0].into_iter().chain((-60..=20).map(|k| libm::exp10(f64::from(k) / 10.0))) {
            let value = tape.set(Kind::Margin, &[c]).run()[0];
            if !(if c == 0.0 { value == 0.0 } else { value > 0.0 && value >= before }) {
                let message = format!("this is not a class-K function: α({}) = {}", brief(c), brief(value));
                return self.fail(entry.value.loc, message, "α must be zero at zero, and rise from there");
            }
            before = value;
        }
        alpha
    }
}
