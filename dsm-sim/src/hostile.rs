//! Nominal controllers that try to break the limits.

use crate::world::{advance, normal};
use dsm_codegen::{Instant, Plant};
use fastrand::Rng;

/// The time between changes is within these powers of ten of the backup's time constant.
const PATIENCE: [f64; 2] = [-2.5, 1.0];
/// The reference is driven at a scale in a time constant, times a power of ten within these.
const HASTE: [f64; 2] = [-1.5, 0.5];
/// Each input is asked to change by a scale times a power of ten within these: by all of its range, or far more.
const SHOVE: [f64; 2] = [0.3, 2.0];
/// The aim is taken again after this many time constants, from changes of this share of a scale.
const AIM_TIME: f64 = 0.2;
const NUDGE: f64 = 1e-3;

/// A nominal controller, with a nominal rate of the reference, that works against the filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hostile {
    /// Random inputs, held for a random time down to one period.
    Random,
    /// Inputs far outside their ranges, with random signs and switching times.
    BangBang,
    /// Whatever closes in fastest on the nearest limit.
    Aimed,
}

impl Hostile {
    /// Every kind.
    pub const ALL: [Self; 3] = [Self::Random, Self::BangBang, Self::Aimed];
}

pub(crate) struct Adversary {
    kind: Hostile,
    rng: Rng,
    /// The typical time between changes.
    patience: f64,
    /// The rate of the reference, in scales a second.
    haste: f64,
    shove: f64,
    next_change: f64,
    pub kappa: Vec<f64>,
    pub rho: Vec<f64>,
    /// Where the disturbances and the sensors' errors are aimed, and when that is taken again.
    pub aim: Option<Aim>,
    next_aim: f64,
}

/// For each variable, the sign of the change that lowers the margin nearest to zero.
pub(crate) struct Aim {
    /// The inputs, then the references.
    action: Vec<f64>,
    pub unknowns: Vec<f64>,
    pub states: Vec<f64>,
    /// That entry of c.
    pub limit: usize,
}

impl Adversary {
    pub fn new(kind: Hostile, mut rng: Rng, plant: &Plant, inputs: usize) -> Self {
        let [patience, haste, shove] =
            [PATIENCE, HASTE, SHOVE].map(|[low, high]| 10_f64.powf(low + (high - low) * rng.f64()));
        let (patience, haste) = (patience / plant.backup_bandwidth, haste * plant.backup_bandwidth);
        let (kappa, rho) = (vec![0.0; inputs], Vec::new());
        Self { kind, rng, patience, haste, shove, next_change: 0.0, kappa, rho, aim: None, next_aim: 0.0 }
    }

    /// Aims from the true state of `now`. A random controller leaves the world random too.
    pub fn take_aim(&mut self, plant: &mut Plant, now: Instant<'_>, unknowns: &[f64]) {
        let is_imperfect = !unknowns.is_empty() || plant.sensors.iter().any(|&bound| bound > 0.0);
        if now.t >= self.next_aim && (self.kind == Hostile::Aimed || self.kind == Hostile::BangBang && is_imperfect) {
            (self.aim, self.next_aim) = (Some(aim(plant, now, unknowns)), now.t + AIM_TIME / plant.bandwidth);
        }
    }

    /// `now.u` is the input applied last.
    pub fn update(&mut self, plant: &Plant, now: Instant<'_>) {
        if now.t < self.next_change {
            return;
        }
        let rng = &mut self.rng;
        self.next_change = now.t
            + if self.kind == Hostile::Aimed { AIM_TIME / plant.bandwidth } else { 2.0 * self.patience * rng.f64() };
        let (inputs, references) = (self.kappa.len(), now.v.len());
        let shares: Vec<f64> = match self.kind {
            Hostile::Random => (0..inputs + references).map(|_| normal(rng)).collect(),
            Hostile::BangBang => (0..inputs + references).map(|_| if rng.bool() { 1.0 } else { -1.0 }).collect(),
            Hostile::Aimed => self.aim.as_ref().map_or(vec![0.0; inputs + references], |aim| aim.action.clone()),
        };
        self.kappa = (0..inputs).map(|j| now.u[j] + shares[j] * self.shove * plant.input_reaches[j]).collect();
        self.rho = (0..references).map(|k| shares[inputs + k] * self.haste * plant.reference_reaches[k]).collect();
    }
}

fn aim(plant: &mut Plant, now: Instant<'_>, unknowns: &[f64]) -> Aim {
    let margins = plant.margins.at(now).to_vec();
    // A margin's size is judged by how much the states can change it.
    let mut sizes = vec![0.0; margins.len()];
    for (i, scale) in plant.state_reach.iter().enumerate() {
        let moved = plant.margins.at(Instant { x: &nudged(now.x, i, *scale), ..now });
        sizes.iter_mut().zip(moved.iter().zip(&margins)).for_each(|(size, (a, b))| *size += (a - b).abs());
    }
    let distance = |i: usize| margins[i] / sizes[i];
    let nearest = (0..margins.len())
        .filter(|&i| sizes[i] > 0.0)
        .min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(0);
    let mut later = |x: &[f64], u: &[f64], unknowns: &[f64]| {
        let dynamics = plant.dynamics.set_unknowns(unknowns);
        let x = (0..4).fold(x.to_vec(), |x, _| advance(dynamics, Instant { x: &x, u, ..now }, 0.25 / plant.bandwidth));
        plant.margins.at(Instant { x: &x, ..now })[nearest]
    };
    let mut action = gains(now.u, plant.input_reaches.iter().map(|scale| NUDGE * scale), |u| later(now.x, u, unknowns));
    let ranges = plant.unknowns.iter().map(|each| if each.is_constant { 0.0 } else { each.range[1] - each.range[0] });
    let of_unknowns = gains(unknowns, ranges.map(|range| NUDGE * range), |unknowns| later(now.x, now.u, unknowns));
    let states = gains(now.x, plant.sensors.iter().copied(), |x| later(x, now.u, unknowns));
    let at_rest =
        |v: &[f64]| plant.margins.at(Instant { x: plant.equilibrium.at(Instant { v, ..now }), ..now })[nearest];
    action.extend(gains(now.v, plant.reference_reaches.iter().map(|scale| NUDGE * scale), at_rest));
    Aim { action, unknowns: of_unknowns, states, limit: nearest }
}

/// For each of `values`, the sign of the one of its `steps` that lowers `margin`.
fn gains(values: &[f64], steps: impl Iterator<Item = f64>, mut margin: impl FnMut(&[f64]) -> f64) -> Vec<f64> {
    let each = steps.enumerate().map(|(k, step)| {
        let gain = if step > 0.0 { margin(&nudged(values, k, -step)) - margin(&nudged(values, k, step)) } else { 0.0 };
        f64::from(i8::from(gain > 0.0) - i8::from(gain < 0.0))
    });
    each.collect()
}

pub(crate) fn nudged(values: &[f64], index: usize, by: f64) -> Vec<f64> {
    values.iter().enumerate().map(|(i, value)| if i == index { value + by } else { *value }).collect()
}
