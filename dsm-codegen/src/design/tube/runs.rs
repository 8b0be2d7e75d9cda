//! Chooses the plants and the starts of the trials, and runs them.

use super::actual::Signals;
use super::extremes::{Plant, moved, values};
use super::quantities::Both;
use super::schedule::Schedule;
use super::slowest::Slowest;
use super::switching::QUARTER;
use super::table::{Summary, Table};
use super::trial::{Findings, Resize, Trials, lead};
use crate::design::numerics::parallel;
use crate::design::numerics::sampling::{Sampler, between, largest, rough};
use crate::design::prediction::starts::Start;
use crate::design::prediction::tipping::Neighbours;
use crate::design::tuning::NEIGHBOURS;
use crate::model::Sizes;

/// The trials that move: as many as this much work allows, within these bounds.
const TRIAL_WORK: usize = 150_000_000;
const TRIALS: [usize; 2] = [16, 96];
/// Those at rest, beside one for each extreme plant.
const TRIALS_AT_REST: usize = 4;
/// Disturbances that switch are tried in this many phases, so that some look falls on the crest of what they pump.
const PHASES: usize = 3;
/// A trial may start this many times as far out as the runtime would accept.
const OVERREACH: f64 = 1.1;

/// A `plant`, with each unknown that it leaves open at an end of its range, or else `anywhere`.
fn completed(sampler: &mut Sampler, plant: &Plant, anywhere: bool) -> Plant {
    let place = |share: f64| if anywhere { share } else { share.round() };
    plant.iter().map(|share| share.or_else(|| Some(place(sampler.share())))).collect()
}

impl Trials<'_> {
    /// The extreme plants take turns with pairs of opposite corners, and with plants from inside the ranges.
    fn plants(&self, resize: Resize<'_>) -> impl Iterator<Item = Plant> + use<> {
        let (mut sampler, open) = (Sampler::new(), vec![None; self.model.imperfections.unknowns.len()]);
        let declared = &self.model.imperfections.sizes;
        let resized = resize(declared.clone());
        let extremes: Vec<Plant> =
            self.channels.plants.iter().map(|plant| moved(plant, [declared, &resized])).collect();
        let first: Vec<Plant> = extremes.iter().map(|plant| completed(&mut sampler, plant, false)).collect();
        let rounds = (0..).flat_map(move |round: usize| {
            let corner = completed(&mut sampler, &open, round % 3 == 2);
            let opposite = corner.iter().map(|share| share.map(|share| 1.0 - share)).collect();
            let turn = (0..extremes.len().min(3)).map(|k| &extremes[(3 * round + k) % extremes.len()]);
            [corner, opposite]
                .into_iter()
                .chain(turn.map(|plant| completed(&mut sampler, plant, false)))
                .collect::<Vec<_>>()
        });
        first.into_iter().chain(rounds)
    }

    /// `start`, or a state nearer to rest where the runtime would refuse it even with the `least` table.
    fn acceptable(&mut self, start: &Start, sizes: &Sizes, schedule: &Schedule, least: &[Vec<Both>]) -> Start {
        let ((_, predicted, columns), point) = (self.predict(start, sizes, schedule), &start.point);
        let (at_rest, own, mut excess) = (self.quantities.at(&point.x, &point.x), &self.quantities, 1.0_f64);
        let limited = own.limited.iter().filter(|&&(i, ..)| own.is_needed[i] && own.rests[i]);
        for (&(i, side, entry), k) in limited.flat_map(|each| (0..predicted.len()).map(move |k| (each, k))) {
            let towards = [-1.0, 1.0][side] * (predicted[k][i] - at_rest[i]);
            let room = point.c[entry] - least[k][i][side];
            if room > 0.0 && !self.design.system.entries[entry].rests {
                excess = excess.max((towards + columns[k][i][side]) / (OVERREACH * room));
            }
        }
        Start { point: point.clone(), x: between(&point.x, &start.x, excess.recip()) }
    }

    /// The design's neighbours, as far out as the trials `at_rest` ask.
    pub fn neighbours(&self, at_rest: &[Findings]) -> Option<Neighbours> {
        let (least, scales, first) =
            (self.design.neighbours?, &self.design.scaling.states, self.quantities.boxed.len());
        let reach = |k: usize| {
            let each = at_rest
                .iter()
                .flat_map(|trial| (0..trial.looks.len()).flat_map(move |look| trial.lasting(look, first + k)));
            largest(each.chain([least.sizes[k][0] / NEIGHBOURS[1]])) / scales[k]
        };
        Some(Neighbours::new(self.model, scales, self.design.decay, reach))
    }

    /// The trials of the `slowest` plant's switching disturbances. The exposure carries them over to a plant that moves.
    fn run_switched(
        &mut self,
        slowest: &Slowest,
        resize: Resize<'_>,
        schedule: &Schedule,
        parts: usize,
    ) -> Vec<Findings> {
        let (Some(mut signals), point) = (slowest.switched.clone(), &slowest.start.point) else { return Vec::new() };
        let resting = Start { point: point.clone(), x: point.x.clone() };
        let (sizes, shift) = (resize(self.sizes(&resting)), 2 * QUARTER / PHASES % signals.cycle.len());
        let each = (0..PHASES.div_ceil(parts)).map(|_| {
            signals.cycle.rotate_left(shift);
            self.run(&resting, (&signals, Some(slowest.decay)), &sizes, schedule)
        });
        each.collect()
    }

    /// The trials that move and those at rest. There are about `parts` times fewer than usual.
    fn run_all(
        &mut self,
        resize: Resize<'_>,
        (schedule, slowest): (&Schedule, Option<&Slowest>),
        parts: usize,
    ) -> [Vec<Findings>; 2] {
        let (design, n, unknowns) = (self.design, self.model.states.len(), self.model.imperfections.unknowns.len());
        let ([of_path, of_slopes], needed) = (self.actual.cost(), self.quantities.needed().count());
        let sweeps = schedule.looks.iter().map(|look| look.count).sum::<usize>() * needed * n * (n + 2 * unknowns);
        let work = schedule.steps.len() * ((5 + 2 * unknowns) * of_path + of_slopes + 8 * n.pow(3)) + sweeps;
        let resting = Start { point: design.points[0].clone(), x: design.points[0].x.clone() };
        let (sizes, mut plants) = (resize(self.sizes(&resting)), self.plants(resize));
        self.select(&resting, &sizes);
        self.missed = self.actual.foresight(&resting.x, lead(self.model, &sizes)).of_rate.map(rough);
        let steady = |plant: &Plant, sizes: &Sizes| Signals::constant(values(plant, sizes));
        let at_rest = plants.by_ref().take((self.channels.plants.len() + TRIALS_AT_REST).div_ceil(parts));
        let at_rest = parallel::map(self, &at_rest.collect::<Vec<Plant>>(), |own, plant| {
            own.run(&resting, (&steady(plant, &sizes), None), &sizes, schedule)
        });
        let least: Vec<Vec<Both>> =
            at_rest[0].looks.iter().map(|row| row.iter().map(|finding| finding.fixed).collect()).collect();
        let count = (TRIAL_WORK / work).clamp(TRIALS[0], TRIALS[1]) / parts;
        let moving = design.starts.iter().rev().cycle().zip(plants).take(count);
        let moving: Vec<_> = moving.chain(slowest.map(|slowest| (&slowest.start, slowest.plant.clone()))).collect();
        let neighbours = self.neighbours(&at_rest);
        let moving = parallel::map(self, &moving, |own, (start, plant)| {
            let sizes = resize(own.sizes(start));
            let mut start = own.acceptable(start, &sizes, schedule, &least);
            if let Some(neighbours) = &neighbours {
                start = own.actual.cleared(&start, design.grids, neighbours)?;
            }
            Some(own.run(&start, (&steady(plant, &sizes), None), &sizes, schedule))
        });
        let mut moving: Vec<Findings> = moving.into_iter().flatten().collect();
        moving.extend(slowest.into_iter().flat_map(|slowest| self.run_switched(slowest, resize, schedule, parts)));
        [moving, at_rest]
    }

    /// The tube for the declared sizes after `resize`, from about `parts` times fewer trials and looks than usual.
    /// There is none if some plant is unstable.
    pub fn measure(&mut self, resize: Resize<'_>, parts: usize) -> Result<Table, Box<Slowest>> {
        let mut slowest = self.slowest(self.plants(resize), resize, parts);
        if let Some(unstable) = slowest.take_if(|slowest| !slowest.is_stable()) {
            return Err(unstable.into());
        }
        let delay = resize(self.model.imperfections.sizes.clone()).delay;
        let decay = slowest.as_ref().map_or(self.design.decay, |slowest| slowest.decay);
        let schedule = Schedule::new(self.model.settings, self.design, [delay, decay], parts);
        let [mut trials, at_rest] = self.run_all(resize, (&schedule, slowest.as_ref()), parts);
        let moving = trials.len();
        trials.extend(at_rest);
        let summary = Summary { of: self, schedule: &schedule, trials: &trials, at_rest: &trials[moving..] };
        Ok(summary.table())
    }
}
