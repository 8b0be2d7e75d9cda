//! Searches the unknowns' ranges, interiors included, for a few plants that span the rest.

use crate::design::numerics::sampling::Sampler;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::{Interval, Sizes};

/// A search sweeps each unknown's range at this many places, and then near the best in this many halvings.
const PLACES: u8 = 8;
const HALVINGS: i32 = 5;
/// It has this many starts, and this many sweeps from each.
const STARTS: usize = 3;
const SWEEPS: usize = 2;
/// The operations that all searches may take, and the fewest instants that they try.
const WORK: usize = 20_000_000;
const FEWEST_INSTANTS: usize = 4;
const MOST_PLANTS: usize = 32;

/// A place in the range of each unknown, as a share of it. `None` where any will do.
pub(crate) type Plant = Vec<Option<f64>>;

/// Where the unknowns' effects are compared.
pub(super) struct Instant {
    pub x: Vec<f64>,
    pub u: Vec<f64>,
    pub p: Vec<f64>,
    pub sizes: Sizes,
}

/// What is to be made large, and the size below which it is nothing.
pub(super) type Objective = (Id, f64);

pub(super) struct Extremes {
    pub plants: Vec<Plant>,
    /// For each objective, the most that was found at each of the first instants.
    pub most: Vec<Vec<f64>>,
}

/// The unknowns of `plant`, each as stated where it has no place.
pub(super) fn values(plant: &Plant, sizes: &Sizes) -> Vec<f64> {
    let each = plant.iter().zip(&sizes.ranges).zip(&sizes.stated);
    each.map(|((share, range), &stated)| share.map_or(stated, |share| Interval::at(*range, share))).collect()
}

impl Instant {
    pub fn load<'t>(&self, tape: &'t mut Tape) -> &'t mut Tape {
        tape.set(Kind::State, &self.x).set(Kind::Input, &self.u).set(Kind::Param, &self.p);
        tape.set(Kind::Width, &self.sizes.ends())
    }
}

/// The best `value` over the unknowns that are `read`, one at a time. Of equal places it takes an end.
fn maximise(sampler: &mut Sampler, read: &[usize], count: usize, mut value: impl FnMut(&Plant) -> f64) -> (f64, Plant) {
    let each = (0..if read.len() > 1 { STARTS } else { 1 }).map(|start| {
        let (mut plant, mut best): (Plant, _) = (vec![None; count], f64::NEG_INFINITY);
        read.iter().for_each(|&j| plant[j] = Some(sampler.share()));
        for j in (0..SWEEPS * read.len()).map(|turn| read[(turn + start) % read.len()]) {
            let mut place = 0.0;
            best = f64::NEG_INFINITY;
            let coarse = [0, PLACES].into_iter().chain(1..PLACES).map(|k| (false, f64::from(k) / f64::from(PLACES)));
            let fine =
                (1..=HALVINGS).flat_map(|k| [-1.0, 1.0].map(|sign| (true, libm::ldexp(sign, -k) / f64::from(PLACES))));
            for (is_relative, share) in coarse.chain(fine) {
                let share = if is_relative { (place + share).clamp(0.0, 1.0) } else { share };
                plant[j] = Some(share);
                let own = value(&plant);
                if own > best {
                    (best, place) = (own, share);
                }
            }
            plant[j] = Some(place);
        }
        (if read.is_empty() { value(&plant) } else { best }, plant)
    });
    each.reduce(|a, b| if b.0 > a.0 { b } else { a }).unwrap_or_default()
}

/// Plants among which each of `objectives` has at least `share` of its most, at each of `instants`.
pub(super) fn search(graph: &Graph, objectives: &[Objective], instants: &[Instant], share: f64) -> Extremes {
    let each = objectives.iter().map(|&(root, _)| (Tape::new(graph, &[root]), graph.variables(&[root], Kind::Unknown)));
    let mut tapes: Vec<(Tape, Vec<usize>)> = each.collect();
    let tries = STARTS * SWEEPS * (usize::from(PLACES) + 2 * HALVINGS as usize);
    let work: usize = tapes.iter().map(|(tape, read)| (tape.len() + read.len() + 1) * read.len() * tries).sum();
    let (mut sampler, mut found) =
        (Sampler::new(), Extremes { plants: Vec::new(), most: vec![Vec::new(); objectives.len()] });
    for instant in instants.iter().take((WORK / work.max(1)).max(FEWEST_INSTANTS)) {
        for (((tape, read), &(_, nothing)), most) in tapes.iter_mut().zip(objectives).zip(&mut found.most) {
            instant.load(tape);
            let mut value = |plant: &Plant| tape.set(Kind::Unknown, &values(plant, &instant.sizes)).run()[0];
            let (best, plant) = maximise(&mut sampler, read, instant.sizes.stated.len(), &mut value);
            most.push(best);
            let has_all = |known: &Plant| read.iter().all(|&j| known[j].is_some());
            if best <= nothing || found.plants.iter().any(|known| has_all(known) && value(known) >= share * best) {
                continue;
            }
            let agrees = |known: &Plant| read.iter().all(|&j| known[j].is_none() || known[j] == plant[j]);
            match found.plants.iter().position(agrees) {
                Some(k) => read.iter().for_each(|&j| found.plants[k][j] = plant[j]),
                None if found.plants.len() < MOST_PLANTS => found.plants.push(plant),
                None => {}
            }
        }
    }
    found
}
