//! Safe starts for random runs, across the whole safe set.

use crate::hostile::nudged;
use crate::world::normal;
use crate::{SafetyFilter, Simulation};
use dsm_codegen::{Formula, Instant, Plant};
use fastrand::Rng;

/// The references that are tried for one start.
const TRIES: usize = 1000;
/// The moves of a walk through the safe set. One ray from rest would miss its corners.
const MOVES: usize = 3;
/// The safe set may have no edge, so a move is at most its size times a power of two within these.
const FARTHEST: std::ops::RangeInclusive<i32> = 2..=5;
/// The edge is found by this many halvings of that.
const HALVINGS: i32 = 18;
/// The Newton steps that bring a start onto the invariants' surface.
const PROJECTIONS: usize = 20;

/// Where a run starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// Anywhere in the safe set.
    Inside,
    /// On its edge.
    Edge,
    /// At an equilibrium, where a limit on a square has no gradient.
    Rest,
    /// Where the scenario starts.
    Scenario,
}

/// A safe pair (x, v).
#[derive(Clone, Debug)]
pub(crate) struct Start {
    pub x: Vec<f64>,
    pub v: Vec<f64>,
}

/// Draws starts that a filter accepts at the params `p`.
pub(crate) struct Starts<'a> {
    pub filter: &'a mut dyn SafetyFilter,
    pub rng: &'a mut Rng,
    pub p: &'a [f64],
    /// The plant's own limits, which an accepted start may miss by the filter's rounding.
    margins: Formula,
    /// What the plant keeps at zero.
    invariants: Formula,
}

impl<'a> Starts<'a> {
    pub fn new(filter: &'a mut dyn SafetyFilter, rng: &'a mut Rng, p: &'a [f64], plant: &Plant) -> Self {
        Self { filter, rng, p, margins: plant.margins.clone(), invariants: plant.invariants.clone() }
    }

    /// A start at `place`. If the filter refuses the scenario's, one inside stands in for it.
    pub fn draw(&mut self, simulation: &mut Simulation, place: Place) -> Option<Start> {
        let own = self.of_scenario(simulation);
        if place == Place::Scenario && own.is_some() {
            return own;
        }
        let Simulation { plant, scenario, report, .. } = simulation;
        let has_reference = self.filter.dimensions()[2] > 0;
        let known = if has_reference { plant.admissible.clone() } else { Vec::from_iter(scenario.reference.clone()) };
        let found = (0..TRIES).find_map(|_| {
            let [a, b] = [(); 2].map(|()| self.rng.choice(&known).unwrap_or(&report.design_reference));
            // The known references include the edges of what is admissible.
            let v = between(a, b, (2.0 * self.rng.f64() - 1.0).max(0.0));
            let [rest, elsewhere] =
                [&v, b].map(|v| plant.equilibrium.at(Instant { v, p: self.p, ..Instant::default() }).to_vec());
            let mut start = Start { x: self.held(&rest), v };
            self.is_safe(&start.x, &start.v).then_some(())?;
            // As after a change of target, the plant may rest away from its reference.
            if self.rng.bool() {
                start.x = self.edge(&start, &elsewhere, 1.0);
            }
            Some((start, rest))
        });
        // A plant that moves may be far from any equilibrium, so some walks begin at the scenario's start.
        let own = own.filter(|_| found.is_none() || place != Place::Rest && self.rng.usize(..4) == 0);
        let (mut start, rest) = own.map(|start| (start.x.clone(), start)).map(|(x, start)| (start, x)).or(found)?;
        for left in (0..if place == Place::Rest { 0 } else { MOVES }).rev() {
            start = self.step(plant, start, &rest, None, if left == 0 { place } else { Place::Inside });
        }
        Some(start)
    }

    /// `start` after a move in a random direction, of at most `length` times the safe set's size, to a `place`.
    pub fn moved(&mut self, plant: &Plant, start: Start, length: Option<f64>, place: Place) -> Start {
        let rest = plant.equilibrium.clone().at(Instant { v: &start.v, p: self.p, ..Instant::default() }).to_vec();
        self.step(plant, start, &rest, length, place)
    }

    /// The same, where it stays plausibly near `rest`.
    fn step(&mut self, plant: &Plant, start: Start, rest: &[f64], length: Option<f64>, place: Place) -> Start {
        let towards: Vec<f64> = start.x.iter().zip(self.direction(plant)).map(|(x, step)| x + step).collect();
        let length = length.unwrap_or_else(|| 2_f64.powi(self.rng.i32(FARTHEST)));
        let edge = self.edge(&start, &towards, plausible_share(plant, rest, &start.x, &towards).min(length));
        let share = if place == Place::Edge { 1.0 } else { self.rng.f64().sqrt() };
        let x = self.held(&between(&start.x, &edge, share));
        Start { x: if self.is_safe(&x, &start.v) { x } else { edge }, ..start }
    }

    fn of_scenario(&mut self, Simulation { scenario, report, .. }: &Simulation) -> Option<Start> {
        self.filter.begin(&scenario.start, scenario.reference.as_deref()).ok()?;
        let found = Some(self.filter.current_reference()).filter(|v| !v.is_empty());
        let v = scenario.reference.clone().or(found).unwrap_or_else(|| report.design_reference.clone());
        Some(Start { x: scenario.start.clone(), v })
    }

    /// A start on the edge must be the very state that the filter has accepted, and one that the plant can have.
    pub fn held(&mut self, x: &[f64]) -> Vec<f64> {
        let (mut x, mut at) =
            (x.to_vec(), |x: &[f64]| self.invariants.at(Instant { x, ..Instant::default() }).to_vec());
        let count = at(&x).len();
        for k in (0..PROJECTIONS).flat_map(|_| 0..count) {
            let (value, step) =
                (at(&x)[k], f64::EPSILON.sqrt() * x.iter().fold(f64::MIN_POSITIVE, |size, x| x.abs().max(size)));
            let slopes: Vec<f64> = (0..x.len()).map(|i| (at(&nudged(&x, i, step))[k] - value) / step).collect();
            let share = value / slopes.iter().map(|slope| slope * slope).sum::<f64>();
            x.iter_mut().zip(slopes).for_each(|(x, slope)| *x -= share * slope);
        }
        x.iter().map(|&x| self.filter.rounded(x)).collect()
    }

    pub fn is_safe(&mut self, x: &[f64], v: &[f64]) -> bool {
        let now = Instant { x, u: &self.filter.prestabilizer_at(x, v), v, p: self.p, t: 0.0 };
        self.margins.at(now).iter().all(|&margin| margin >= 0.0) && self.filter.margin_at(x, v) >= 0.0
    }

    /// A safe state on the line from `start` through `towards`, up to `most` times as far, with an
    /// unsafe one just beyond it. The long first strides can pass an obstacle.
    pub fn edge(&mut self, start: &Start, towards: &[f64], most: f64) -> Vec<f64> {
        let (mut share, mut x) = (0.0, start.x.clone());
        for stride in (0..HALVINGS).map(|k| most * 0.5_f64.powi(k)) {
            let further = self.held(&between(&start.x, towards, share + stride));
            if share + stride <= most && self.is_safe(&further, &start.v) {
                (share, x) = (share + stride, further);
            }
        }
        x
    }

    /// A random step about as long as the safe set: along its shape, across it, or in one state.
    fn direction(&mut self, plant: &Plant) -> Vec<f64> {
        let (n, rng) = (plant.state_reach.len(), &mut *self.rng);
        let (z, only): (Vec<f64>, usize) = ((0..n).map(|_| normal(rng)).collect(), rng.usize(..n));
        let entries = plant.state_reach.iter().enumerate();
        match rng.usize(..4) {
            0 => entries.map(|(i, scale)| if i == only { scale.copysign(z[i]) } else { 0.0 }).collect(),
            1 => entries.map(|(i, scale)| scale * z[i]).collect(),
            _ => (0..n).map(|i| plant.safe_axes.iter().zip(&z).map(|(axis, z)| axis[i] * z).sum()).collect(),
        }
    }
}

pub(crate) fn between(from: &[f64], to: &[f64], share: f64) -> Vec<f64> {
    from.iter().zip(to).map(|(from, to)| from + share * (to - from)).collect()
}

/// How far from `from` through `towards` every state stays plausibly near `rest`.
fn plausible_share(plant: &Plant, rest: &[f64], from: &[f64], towards: &[f64]) -> f64 {
    let shares = plant.plausible.iter().enumerate().map(|(i, most)| {
        let step = towards[i] - from[i];
        (most - (from[i] - rest[i]) * step.signum()).max(0.0) / step.abs()
    });
    shares.fold(f64::INFINITY, f64::min)
}
