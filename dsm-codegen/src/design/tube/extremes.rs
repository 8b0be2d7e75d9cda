//! Searches the unknowns' ranges, interiors included, for a few plants that span the rest.

use crate::design::numerics::sampling::Sampler;
use crate::graph::{Graph, Id, Kind, RangeTape, Tape, Var};
use crate::model::{Interval, Sizes};
use dsm_kernel::numbers::Interval as Range;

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
/// At this many instants, intervals look for a peak between those places. They halve a range this often at most, while
/// it may hold this share more than the best so far.
const SCANNED_INSTANTS: usize = 12;
const SCAN_HALVINGS: usize = 64;
const SCAN_SLACK: f64 = 0.02;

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

/// `plant` in the ranges `to`, with each unknown as near as it can be to its value in the ranges `from`.
pub(super) fn moved(plant: &Plant, [from, to]: [&Sizes; 2]) -> Plant {
    let each = plant.iter().zip(from.ranges.iter().zip(&to.ranges)).map(|(&share, (from, to))| {
        let is_inner = |share: &f64| from != to && *share > 0.0 && *share < 1.0 && to.high > to.low;
        share.filter(is_inner).map(|share| ((from.at(share) - to.low) / (to.high - to.low)).clamp(0.0, 1.0)).or(share)
    });
    each.collect()
}

impl Instant {
    pub fn load<'t>(&self, tape: &'t mut Tape) -> &'t mut Tape {
        tape.set(Kind::State, &self.x).set(Kind::Input, &self.u).set(Kind::Param, &self.p);
        tape.set(Kind::Width, &self.sizes.ends())
    }
}

/// A place of unknown `j` at which `objective` is well above the `best`, which `plant` has. However narrow a peak is,
/// the interval bound over a range that holds it stays high.
fn scan(
    objective: &RangeTape,
    instant: &Instant,
    (plant, j): (&Plant, usize),
    (mut best, nothing): (f64, f64),
) -> Option<f64> {
    let (ends, unknowns) = (instant.sizes.ends(), values(plant, &instant.sizes));
    let most = |[from, to]: [f64; 2]| {
        let [low, high] = [from, to].map(|share| instant.sizes.ranges[j].at(share));
        let variable = |Var { kind, index }: Var| match kind {
            Kind::Unknown if index == j => Range { low, high },
            Kind::Unknown => Range::of(unknowns[index]),
            Kind::State => Range::of(instant.x[index]),
            Kind::Input => Range::of(instant.u[index]),
            Kind::Param => Range::of(instant.p[index]),
            _ => Range::of(ends[index]),
        };
        Some(objective.run(variable)[0].high).filter(|most| !most.is_nan()).unwrap_or(f64::INFINITY)
    };
    let (mut open, mut place, first) = (vec![(f64::INFINITY, [0.0, 1.0])], None, best);
    let is_above = |own: f64, best: f64| own > best + SCAN_SLACK * best.abs() + nothing;
    for _ in 0..SCAN_HALVINGS {
        open.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, [from, to])) = open.pop().filter(|&(bound, _)| is_above(bound, best)) else { break };
        let middle = 0.5 * (from + to);
        let own = most([middle; 2]);
        if own > best && own.is_finite() {
            (best, place) = (own, Some(middle));
        }
        open.extend([[from, middle], [middle, to]].map(|half| (most(half), half)));
    }
    place.filter(|_| is_above(best, first))
}

/// The best `value` over the unknowns that are `read`, one at a time. Of equal places it takes an end. It also tries
/// the `peaks` that are known of each.
fn maximise(
    sampler: &mut Sampler,
    read: &[usize],
    peaks: &[Vec<f64>],
    mut value: impl FnMut(&Plant) -> f64,
) -> (f64, Plant) {
    let each = (0..if read.len() > 1 { STARTS } else { 1 }).map(|start| {
        let (mut plant, mut best): (Plant, _) = (vec![None; peaks.len()], f64::NEG_INFINITY);
        read.iter().for_each(|&j| plant[j] = Some(sampler.share()));
        for j in (0..SWEEPS * read.len()).map(|turn| read[(turn + start) % read.len()]) {
            let mut place = 0.0;
            best = f64::NEG_INFINITY;
            let coarse = [0, PLACES].into_iter().chain(1..PLACES).map(|k| (false, f64::from(k) / f64::from(PLACES)));
            let coarse = coarse.chain(peaks[j].iter().map(|&share| (false, share)));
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
    let mut peaks = vec![Vec::new(); instants.first().map_or(0, |instant| instant.sizes.stated.len())];
    for (turn, instant) in instants.iter().enumerate().take((WORK / work.max(1)).max(FEWEST_INSTANTS)) {
        for (((tape, read), &(root, nothing)), most) in tapes.iter_mut().zip(objectives).zip(&mut found.most) {
            instant.load(tape);
            let mut value = |plant: &Plant| tape.set(Kind::Unknown, &values(plant, &instant.sizes)).run()[0];
            let (mut best, mut plant) = maximise(&mut sampler, read, &peaks, &mut value);
            if turn < SCANNED_INSTANTS && graph.degree(root, Kind::Unknown).is_none() {
                let objective = RangeTape::new(graph, &[root]);
                for &j in read.iter() {
                    if let Some(share) = scan(&objective, instant, (&plant, j), (best, nothing)) {
                        plant[j] = Some(share);
                        best = value(&plant);
                        peaks[j].push(share);
                    }
                }
            }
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
