//! The declared plant that comes to rest most slowly, if at all.
//!
//! The trials end, so they show a tube for all time only if they last until this plant has settled.

use super::actual::Signals;
use super::extremes::{Plant, values};
use super::linearised::decay;
use super::switching::{self, Cycle, SLIGHT};
use super::trial::{Resize, Trials, lead};
use crate::design::numerics::linear;
use crate::design::prediction::starts::Start;
use crate::design::tuning::LEAST_SWITCHED_DECAY;
use crate::safeguard::Safeguard;
use nalgebra::Complex;

/// A round of the search tries as many plants or operating points as this much work allows, within these bounds.
const WORK: usize = 400_000;
const TRIES: [usize; 2] = [8, 32];
/// The disturbances switch among at most this many values.
const CHOICES: usize = 8;
/// An unknown is tried at its ends, and this share of its range to either side.
const STRIDE: f64 = 0.125;

#[derive(Clone, Debug)]
pub(super) struct Slowest {
    pub start: Start,
    pub plant: Plant,
    /// The values of its unknowns, and its slowest pole while they stay so.
    pub unknown: Vec<f64>,
    pub pole: Complex<f64>,
    /// Disturbances under which it decays less than that, and the least of the two decays.
    pub switched: Option<Signals>,
    pub decay: f64,
}

impl Slowest {
    pub fn is_stable(&self) -> bool {
        self.decay > LEAST_SWITCHED_DECAY * -self.pole.re && self.decay > 0.0
    }
}

impl Trials<'_> {
    /// `plant` at the rest of `start`. Its disturbances may switch among those of the `others`.
    fn judge(&mut self, start: &Start, plant: Plant, others: &[Plant], resize: Resize<'_>) -> Option<Slowest> {
        let (sizes, constants) = (resize(self.sizes(start)), self.model.imperfections.constants());
        let (rest, lead, unknown) = (&start.point.x, lead(self.model, &sizes), values(&plant, &sizes));
        self.select(start, &sizes);
        let states: Vec<usize> = (0..rest.len()).collect();
        let mut loops = |unknowns: &[Vec<f64>]| self.linearised.at(&mut self.actual, (rest, &states), unknowns, lead);
        let poles = linear::eigenvalues(&loops(std::slice::from_ref(&unknown))[0])?;
        let with_own_constants = |other: &Plant| [&unknown[..constants], &values(other, &sizes)[constants..]].concat();
        let choices: Vec<Vec<f64>> = others.iter().map(with_own_constants).collect();
        let cycle = (choices.len() > 1 && decay(&poles) > 0.0)
            .then(|| switching::least_decay(&loops(&choices), &poles))
            .flatten()
            .filter(|cycle| cycle.decay < (1.0 - SLIGHT) * decay(&poles));
        Some(Slowest {
            decay: cycle.as_ref().map_or(decay(&poles), |cycle| cycle.decay),
            switched: cycle.map(|Cycle { h, loops, .. }| Signals {
                h,
                cycle: loops.into_iter().map(|k| choices[k].clone()).collect(),
            }),
            pole: *poles.first()?,
            start: start.clone(),
            unknown,
            plant,
        })
    }

    /// Those of `plants` that differ in a disturbance which changes the loop. The ends of the ranges come first.
    fn choices(&self, plants: &[Plant]) -> Vec<Plant> {
        let read = || self.linearised.unknowns.iter().copied().filter(|&j| j >= self.model.imperfections.constants());
        let is_corner = |plant: &&Plant| read().all(|j| matches!(plant[j], Some(0.0 | 1.0)));
        let mut choices: Vec<Plant> = Vec::new();
        for plant in plants.iter().filter(is_corner).chain(plants) {
            if choices.len() < CHOICES && !choices.iter().any(|known| read().all(|j| known[j] == plant[j])) {
                choices.push(plant.clone());
            }
        }
        choices
    }

    /// It tries the first `plants`, then each operating point, and then each unknown alone. `None` if there is no rest.
    pub fn slowest(
        &mut self,
        plants: impl Iterator<Item = Plant>,
        resize: Resize<'_>,
        parts: usize,
    ) -> Option<Slowest> {
        let (design, plants): (_, Vec<Plant>) = (self.design, plants.take(2 * TRIES[1]).collect());
        design.level.filter(|_| self.model.settings.without != Some(Safeguard::Slowest))?;
        let tries = (WORK / self.model.states.len().pow(3)).clamp(TRIES[0], TRIES[1]).div_ceil(parts);
        let (choices, starts) = (self.choices(&plants), design.starts.iter().rev().take(tries));
        let keep = |this: &mut Self, least: &mut Option<Slowest>, start: &Start, plant: Plant| {
            let own = this.judge(start, plant, &choices, resize);
            if own.as_ref().is_some_and(|own| least.as_ref().is_none_or(|least| own.decay < least.decay)) {
                *least = own;
            }
        };
        let mut least = None;
        starts.clone().zip(plants.clone()).for_each(|(start, plant)| keep(self, &mut least, start, plant));
        let plant = least.as_ref()?.plant.clone();
        starts.for_each(|start| keep(self, &mut least, start, plant.clone()));
        for j in self.linearised.unknowns.clone().into_iter().take(tries) {
            let Slowest { start, mut plant, .. } = least.clone()?;
            let share = plant[j]?;
            for other in [0.0, 1.0, share - STRIDE, share + STRIDE] {
                if other != share && (0.0..=1.0).contains(&other) {
                    plant[j] = Some(other);
                    keep(self, &mut least, &start, plant.clone());
                }
            }
        }
        least
    }
}
