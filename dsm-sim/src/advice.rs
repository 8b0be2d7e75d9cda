//! Why a filtered run disappoints.

use crate::{Run, Sample};
use dsm_codegen::{Signal, brief};
use dsm_runtime::Status;
use std::collections::BTreeMap;
use std::f64::consts::TAU;

/// More than these shares of steps are many, and most.
const MANY: f64 = 0.02;
const MOST: f64 = 0.5;
/// An input chatters if it turns back by over this share of its own span, in this share of steps.
const SWING: f64 = 0.02;
const CHATTER: f64 = 0.1;
/// A change of this share of an input is the rounding of f32.
const ROUNDING: f64 = 1e-5;
/// A state has wrapped if one step changes it by a whole turn and its neighbours by none, to within this share of one.
const WRAP: f64 = 0.05;

impl Run {
    /// The causes of needless changes, frequent fallbacks, chatter and wrapped angles in this filtered run, each with
    /// a remedy. `alone` is the same scenario without a filter.
    pub fn advice(&self, alone: &Self) -> Vec<String> {
        let (report, steps) = (&self.report, self.samples.len() as f64);
        let is_changed = |Sample { decision, kappa, .. }: &Sample| {
            let differs = |(u, kappa): (&f64, &f64)| (u - kappa).abs() > ROUNDING * kappa.abs();
            decision.status == Status::Modified && decision.u.iter().zip(kappa).any(differs)
        };
        let is_fallback = |sample: &Sample| sample.decision.status == Status::Fallback;
        let mut advice = Vec::new();
        let share = |wanted: &dyn Fn(&Sample) -> bool| {
            self.samples.iter().filter(|sample| wanted(sample)).count() as f64 / steps
        };
        let is_outside = |sample: &Sample| sample.decision.status == Status::Recovering;
        if self.samples.first().is_some_and(is_outside) {
            let inside = self.samples.iter().find(|sample| !is_outside(sample));
            let when = inside.map_or("stays there".into(), |first| format!("enters it at {} s", brief(first.t)));
            advice.push(format!("the run begins outside the safe set, and {when}"));
        }
        let lower_alpha = format!("lower `alpha` from {} or shorten the `period`", brief(report.alpha));
        let is_held_back = |sample: &Sample| {
            is_changed(sample) && sample.decision.limit.is_some_and(|(limit, _)| self.is_terminal(limit))
        };
        if share(&is_held_back) > MOST && share(&is_fallback) <= MANY && !alone.summary.is_safe() {
            let cause = self.cause(&is_held_back, "");
            advice.push(format!(
                "{:.0}% of the inputs are changed short of any limit{cause}",
                100.0 * share(&is_held_back)
            ));
        }
        if alone.summary.is_safe() && share(&is_changed) > MANY {
            let what = format!(
                "the nominal controller is safe alone, yet {:.0}% of its inputs are changed",
                100.0 * share(&is_changed)
            );
            advice.push(format!(
                "{what}{}",
                self.cause(&is_changed, "the filter brakes early, so raise `alpha` or lower the `tightening`")
            ));
        }
        if share(&is_fallback) > MANY {
            let cause = self.cause(&is_fallback, &format!("the QP's linear rows misjudge it, so {lower_alpha}"));
            let cause = match (report.iterations, report.rollouts) {
                (Some(_), _) => "; first try more `iterations`, since the model caps them".into(),
                _ if self.can_tip => ": the backup flow can tip over, and the QP does not see that edge".into(),
                (None, 1) => format!("{cause}; with more `rollouts`, a refused action would get a second try"),
                (None, _) => cause,
            };
            advice.push(format!("{:.0}% of the steps fall back{cause}", 100.0 * share(&is_fallback)));
        }
        if let Some(first) = self.samples.iter().find(|sample| sample.decision.status == Status::BadInput) {
            advice.push(format!(
                "at {} s the state or the nominal action is first absurd or not a number",
                brief(first.t)
            ));
        }
        for (j, name) in report.inputs.iter().enumerate().filter(|&(j, _)| self.chatters(|sample| sample.decision.u[j]))
        {
            advice.push(if self.chatters(|sample| sample.kappa[j]) && alone.chatters(|sample| sample.kappa[j]) {
                format!("`{name}` chatters because the nominal controller does, at this period and with these sensors")
            } else if (0..report.states.len()).any(|i| self.is_noisy(i)) {
                format!(
                    "`{name}` chatters with the sensors' noise; lower `alpha` from {}, or filter the state",
                    brief(report.alpha)
                )
            } else {
                let turns = self.turns(|sample| sample.decision.u[j]);
                let is_turning = |sample: &Sample| turns.binary_search_by(|t| t.total_cmp(&sample.t)).is_ok();
                format!(
                    "`{name}` chatters{}",
                    self.cause(&is_turning, &format!("each step overshoots it, so {lower_alpha}"))
                )
            });
        }
        let wraps = |i: usize| {
            let is_near =
                |pair: &[Sample], turns: f64| ((pair[1].x[i] - pair[0].x[i]).abs() / TAU - turns).abs() < WRAP;
            let is_jump =
                |four: &[Sample]| four.windows(2).zip([0.0, 1.0, 0.0]).all(|(pair, turns)| is_near(pair, turns));
            self.samples.windows(4).any(is_jump)
        };
        for (_, name) in report.states.iter().enumerate().filter(|&(i, _)| !self.angles.contains(&i) && wraps(i)) {
            advice.push(format!(
                "`{name}` jumps by a whole turn; if it is an angle, name it and its reference in `angle {name}, …;`"
            ));
        }
        advice
    }

    fn is_terminal(&self, limit: usize) -> bool {
        limit.checked_sub(self.report.constraints.len()).is_some_and(|k| k < self.report.terminal_margins.len())
    }

    /// Whether the error of the measured state `i` changes by more than rounding.
    fn is_noisy(&self, i: usize) -> bool {
        let error = |sample: &Sample| sample.measured[i] - sample.x[i];
        self.samples.windows(2).any(|pair| (error(&pair[1]) - error(&pair[0])).abs() > ROUNDING * error(&pair[0]).abs())
    }

    fn chatters(&self, signal: impl Fn(&Sample) -> f64) -> bool {
        self.turns(signal).len() as f64 > CHATTER * self.samples.len() as f64
    }

    /// The times at which a `signal` turns back sharply.
    fn turns(&self, signal: impl Fn(&Sample) -> f64) -> Vec<f64> {
        let values: Vec<f64> = self.samples.iter().map(signal).collect();
        let [least, most] = [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick));
        let swing = (SWING * (most - least)).max(ROUNDING * most.abs());
        let turns = values.windows(3).map(|three| [three[1] - three[0], three[1] - three[2]]);
        let turns = turns.zip(self.samples.iter().skip(1));
        turns.filter(|([a, b], _)| a * b > 0.0 && a.abs().min(b.abs()) > swing).map(|(_, sample)| sample.t).collect()
    }

    /// The limit that most of the `wanted` samples name, and what would help. `otherwise` is for one on the state.
    fn cause(&self, wanted: &dyn Fn(&Sample) -> bool, otherwise: &str) -> String {
        let mut times: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
        let limits = self.samples.iter().filter(|sample| wanted(sample)).filter_map(|sample| sample.decision.limit);
        limits.for_each(|(limit, tau)| times.entry(limit).or_default().push(tau));
        let Some((limit, times)) = times.into_iter().max_by_key(|(_, times)| times.len()) else { return String::new() };
        let (report, tau) = (&self.report, times.iter().sum::<f64>() / times.len() as f64);
        let name = report.limit_name(limit);
        let is_range = |signal: &Signal| matches!(signal, &Signal::Input(j) if name.rsplit_once('.').is_some_and(|(own, _)| own == report.inputs[j]));
        let lengthen = format!("the terminal set binds, so lengthen the `horizon` from {} s", brief(report.horizon));
        let remedy = if self.is_terminal(limit) {
            &lengthen
        } else if !self.signals.iter().any(is_range) {
            otherwise
        } else if tau > 0.0 {
            "the prestabilizer would leave that range, so lower its gains or write `prestabilizer saturated`"
        } else {
            "the nominal input is outside that range"
        };
        format!(", mostly for `{name}` at τ ≈ {} s: {remedy}", brief(format!("{tau:.1e}").parse().unwrap_or(tau)))
    }
}
