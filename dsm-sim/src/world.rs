//! The plant's side of the loop: its true constants, disturbances, sensors and delay.

use crate::Hostile;
use crate::hostile::Aim;
use dsm_codegen::{Formula, Instant, Plant, SAME_TIME, Scenario};
use fastrand::Rng;
use std::collections::VecDeque;

/// The plant takes steps of this many time constants, within these numbers to a period.
const PLANT_STEP: f64 = 0.01;
const PLANT_STEPS: [f64; 2] = [4.0, 2000.0];
/// A step is poor if its rates at the middle would lead this share of a state's reach apart. It is tried this often in all.
const MOST_GAP: f64 = 1e-3;
const MOST_TRIES: usize = 400;
/// A random disturbance keeps its value for a power of ten within these, of the backup's time constant.
const STEADINESS: [f64; 2] = [-1.0, 1.0];

/// How a run chooses what its scenario leaves open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Chance {
    /// Each unknown has its stated value.
    #[default]
    Stated,
    /// Each is anywhere in its range, or for most hostile runs at an end of it.
    Drawn,
}

pub(crate) struct World {
    /// The true state, and the true value of each unknown.
    pub x: Vec<f64>,
    pub unknowns: Vec<f64>,
    /// Whether the plant has so far been one that the model declares.
    pub is_declared: bool,
    rng: Rng,
    chance: Chance,
    hostile: Option<Hostile>,
    next_change: f64,
    /// The sensors' bounds at the default params, for which a scenario gives its own.
    usual_bounds: Vec<f64>,
    /// The inputs that have been sent, each with the time from which it acts. The first acts now.
    inputs: VecDeque<(f64, Vec<f64>)>,
}

impl World {
    /// `declared_delay` is the model's.
    pub fn new(
        plant: &Plant,
        scenario: &Scenario,
        declared_delay: f64,
        (chance, hostile): (Chance, Option<Hostile>),
        rng: Rng,
    ) -> Self {
        let is_exact = scenario.noise.iter().all(|&deviation| deviation == 0.0);
        let fits = scenario.sensors.iter().zip(&plant.sensors).all(|(own, declared)| own <= declared);
        let mut this = Self {
            x: scenario.start.clone(),
            unknowns: plant.unknowns.iter().map(|unknown| unknown.stated).collect(),
            is_declared: is_exact && fits && scenario.delay == declared_delay,
            next_change: 0.0,
            usual_bounds: plant.sensors.clone(),
            inputs: VecDeque::new(),
            rng,
            chance,
            hostile,
        };
        this.draw(plant, true);
        this
    }

    /// Moves the declared bounds to those of the params `p`. A drawn disturbance stays inside its own.
    pub fn set_params(&mut self, plant: &mut Plant, p: &[f64]) {
        plant.set_params(p);
        for (value, unknown) in self.unknowns.iter_mut().zip(&plant.unknowns) {
            *value = value.max(unknown.range[0]).min(unknown.range[1]);
        }
    }

    /// New values for the constants, or else for the disturbances.
    fn draw(&mut self, plant: &Plant, constants: bool) {
        let own = self.unknowns.iter_mut().zip(&plant.unknowns).filter(|(_, unknown)| unknown.is_constant == constants);
        for (value, unknown) in own.filter(|_| self.chance == Chance::Drawn) {
            let ([low, high], share) = (unknown.range, self.rng.f64());
            // The worst constant may lie inside its range.
            *value = if self.hostile.is_some_and(|kind| kind != Hostile::Random || !constants) {
                unknown.range[usize::from(share >= 0.5)]
            } else {
                low + share * (high - low)
            };
        }
    }

    /// Chooses the disturbances of the period from `now`, and returns the state as it is measured then.
    pub fn measure(&mut self, plant: &Plant, scenario: &mut Scenario, now: Instant<'_>, aim: Option<&Aim>) -> Vec<f64> {
        let (t, given) = (now.t, scenario.errors.as_mut().map(|errors| errors.at(now).to_vec()));
        self.is_declared &= given.iter().flatten().zip(&plant.sensors).all(|(error, &bound)| error.abs() <= bound);
        let follows = given.is_none() && scenario.noise.iter().all(|&deviation| deviation == 0.0);
        if let Some(aim) = aim {
            let each = self.unknowns.iter_mut().zip(&plant.unknowns).zip(&aim.unknowns);
            for ((value, unknown), &sign) in each.filter(|&((_, unknown), &sign)| !unknown.is_constant && sign != 0.0) {
                *value = unknown.range[usize::from(sign > 0.0)];
            }
        } else if t >= self.next_change && plant.unknowns.iter().any(|unknown| !unknown.is_constant) {
            let [low, high] = STEADINESS;
            self.next_change = t + 10_f64.powf(low + (high - low) * self.rng.f64()) / plant.backup_bandwidth;
            self.draw(plant, false);
        }
        let error = |i: usize| {
            let is_usual = follows && scenario.sensors[i] == self.usual_bounds[i];
            let bound = if is_usual { plant.sensors[i] } else { scenario.sensors[i] };
            let (deviation, rng) = (scenario.noise[i], &mut self.rng);
            let gaussian = if deviation > 0.0 { deviation * normal(rng) } else { 0.0 };
            gaussian
                + given.as_ref().map_or(0.0, |errors| errors[i])
                + bound
                    * match aim.map(|aim| aim.states[i]).filter(|&sign| sign != 0.0) {
                        // The plant looks further from the limit than it is.
                        Some(sign) => -sign,
                        None if bound == 0.0 => 0.0,
                        None if self.hostile.is_some() => 1.0_f64.copysign(rng.f64() - 0.5),
                        None => 2.0 * rng.f64() - 1.0,
                    }
        };
        (0..self.x.len()).map(error).zip(&self.x).map(|(error, x)| x + error).collect()
    }

    /// `u` acts from `time` on. The first input that is sent acts until then too.
    pub fn send(&mut self, time: f64, u: Vec<f64>) {
        self.inputs.push_back((time, u));
    }

    /// Gives the plant the unknowns of this instant.
    fn settle(&mut self, plant: &mut Plant, scenario: &mut Scenario, now: Instant<'_>) {
        for ((value, truth), unknown) in self.unknowns.iter_mut().zip(&mut scenario.unknowns).zip(&plant.unknowns) {
            *value = truth.as_mut().map_or(*value, |truth| truth.at(Instant { x: &self.x, ..now })[0]);
            self.is_declared &= (unknown.range[0]..=unknown.range[1]).contains(value);
        }
        plant.dynamics.set_unknowns(&self.unknowns);
        plant.margins.set_unknowns(&self.unknowns);
    }

    /// Moves on by a `period` from `now`, and shows `observe` the time and the margins at each step.
    pub fn run(
        &mut self,
        plant: &mut Plant,
        scenario: &mut Scenario,
        now: Instant<'_>,
        period: f64,
        mut observe: impl FnMut(f64, &[f64]),
    ) {
        let steps = (period * plant.bandwidth / PLANT_STEP).ceil().clamp(PLANT_STEPS[0], PLANT_STEPS[1]);
        let mut done = 0.0;
        while done < period {
            let is_due = |(time, _): &(f64, Vec<f64>)| time - now.t <= done + SAME_TIME * period;
            while self.inputs.get(1).is_some_and(is_due) {
                self.inputs.pop_front();
            }
            let next = self.inputs.get(1).map(|(time, _)| time - now.t);
            let end = next.filter(|&next| next < (1.0 - SAME_TIME) * period).unwrap_or(period);
            let (u, count) = (self.inputs[0].1.clone(), (steps * (end - done) / period).round().max(1.0));
            for step in 0..=count as usize {
                let (t, h) = (now.t + done + (end - done) * step as f64 / count, (end - done) / count);
                self.settle(plant, scenario, Instant { t: t + 0.5 * h, ..now });
                let here = Instant { t, x: &self.x, u: &u, ..now };
                observe(t, plant.margins.at(here));
                if step < count as usize {
                    self.x = follow(&mut plant.dynamics, here, h, &plant.state_reach);
                }
            }
            done = end;
        }
    }
}

/// The plant a `span` after `at`. Far from rest it may be far faster than its poles say, so a poor step is halved.
fn follow(dynamics: &mut Formula, at: Instant<'_>, span: f64, reach: &[f64]) -> Vec<f64> {
    let (mut x, mut left, mut h) = (at.x.to_vec(), span, span);
    for _ in 0..MOST_TRIES {
        let (end, gaps) = step(dynamics, Instant { x: &x, ..at }, h);
        if (0..x.len()).all(|i| gaps[i].abs() <= MOST_GAP * reach[i].max(x[i].abs())) {
            (x, left) = (end, left - h);
            h = left.min(2.0 * h);
        } else {
            h *= 0.5;
        }
        if left <= 0.0 {
            return x;
        }
    }
    advance(dynamics, Instant { x: &x, ..at }, left)
}

/// One classical Runge–Kutta step under the input and params of `at`.
pub(crate) fn advance(dynamics: &mut Formula, at: Instant<'_>, h: f64) -> Vec<f64> {
    step(dynamics, at, h).0
}

/// The same with h times the gap between its two rates at the middle, which shows its error.
fn step(dynamics: &mut Formula, at: Instant<'_>, h: f64) -> (Vec<f64>, Vec<f64>) {
    let (mut stage, mut end, mut gaps) = (at.x.to_vec(), at.x.to_vec(), vec![0.0; at.x.len()]);
    for (share, weight, sign) in [(0.5, 1.0, 0.0), (0.5, 2.0, 1.0), (1.0, 2.0, -1.0), (0.0, 1.0, 0.0)] {
        let rate = dynamics.at(Instant { x: &stage, ..at });
        for (i, rate) in rate.iter().enumerate() {
            stage[i] = at.x[i] + share * h * rate;
            end[i] += weight * h * rate / 6.0;
            gaps[i] += sign * h * rate;
        }
    }
    (end, gaps)
}

/// A standard normal number, by Box and Muller's method.
pub(crate) fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}
