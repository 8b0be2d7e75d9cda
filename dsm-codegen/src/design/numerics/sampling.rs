//! Seeded random search. The seeds are fixed, so the same model gives the same filter.

use fastrand::Rng;

/// Points nearer the centre than this share of the radius are left to the linearisation.
const INNERMOST: f64 = 0.02;
const CLIMBERS: usize = 10;
/// The share of a search's first probes that lie on the ball's surface, where the worst cases mostly are.
const ON_SURFACE: f64 = 0.6;
/// How often a climber tries another operating point.
const HOPPING: f64 = 0.15;
/// A climber's first stride, its least and its greatest, as shares of the radius.
const STRIDES: [f64; 3] = [0.3, 0.005, 0.6];
/// What a success and a failure do to the stride. They balance at about one success in five.
const STRIDE_CHANGES: [f64; 2] = [1.4, 0.93];
/// The operations that one search may spend, and its least and greatest number of evaluations.
const SEARCH_WORK: usize = 6_000_000;
const EVALUATIONS: [usize; 2] = [900, 7500];

#[derive(Clone)]
pub(crate) struct Sampler(Rng);

/// A point of the unit ball at one operating point, and the objective there.
#[derive(Clone, Debug)]
pub(crate) struct Probe {
    pub point: usize,
    pub z: Vec<f64>,
    pub value: f64,
}

pub(crate) fn norm(z: &[f64]) -> f64 {
    z.iter().map(|z| z * z).sum::<f64>().sqrt()
}

pub(crate) fn scaled(z: &[f64], factor: f64) -> Vec<f64> {
    z.iter().map(|z| z * factor).collect()
}

/// `from` + `share`·(`to` − `from`).
pub(crate) fn between(from: &[f64], to: &[f64], share: f64) -> Vec<f64> {
    from.iter().zip(to).map(|(from, to)| from + share * (to - from)).collect()
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}

/// The largest t up to `limit` at which `holds`, to within 2^−`halvings` of itself. The search
/// doubles or halves from `start`. Zero if it holds nowhere.
pub(crate) fn extent(start: f64, limit: f64, halvings: u8, mut holds: impl FnMut(f64) -> bool) -> f64 {
    let mut low = start.min(limit);
    if holds(low) {
        while low < limit && holds((2.0 * low).min(limit)) {
            low = (2.0 * low).min(limit);
        }
    } else {
        let Some(found) = (1..=60).map(|k| libm::ldexp(low, -k)).find(|&t| holds(t)) else { return 0.0 };
        low = found;
    }
    let mut high = (2.0 * low).min(limit);
    for _ in 0..if low < limit { halvings } else { 0 } {
        let middle = 0.5 * (low + high);
        *(if holds(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}

impl Sampler {
    pub fn new() -> Self {
        Self(Rng::with_seed(0x00d5_3cbf))
    }

    /// In [0, 1).
    pub fn share(&mut self) -> f64 {
        (self.0.u64(..) >> 11) as f64 / (1_u64 << 53) as f64
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.share() < probability
    }

    /// In [−1, 1).
    pub fn signed(&mut self) -> f64 {
        2.0 * self.share() - 1.0
    }

    pub fn index(&mut self, count: usize) -> usize {
        (self.share() * count as f64) as usize
    }

    /// Between 10^`from` and 10^`to`, evenly in the exponent.
    pub fn magnitude(&mut self, from: f64, to: f64) -> f64 {
        libm::exp10(from + (to - from) * self.share())
    }

    /// A unit vector. Half of them favour a few axes, as the worst cases often do.
    pub fn direction(&mut self, n: usize) -> Vec<f64> {
        let sparse = self.chance(0.5);
        let z: Vec<f64> =
            (0..n).map(|_| self.signed()).map(|z| if sparse { z * z * z * z * z } else { z } + f64::EPSILON).collect();
        scaled(&z, 1.0 / norm(&z))
    }

    /// The largest `objective` found over the unit ball at `points` operating points, in about
    /// `effort` evaluations: random ones, then climbs from the best. It stops once above `enough`.
    pub fn maximise(
        &mut self,
        points: usize,
        n: usize,
        effort: usize,
        enough: f64,
        mut objective: impl FnMut(usize, &[f64]) -> f64,
    ) -> Probe {
        let mut probe = |point: usize, z: Vec<f64>| {
            let value = objective(point, &z);
            Probe { point, z, value: if value.is_nan() { f64::INFINITY } else { value } }
        };
        let mut probes: Vec<Probe> = Vec::new();
        for k in 0..(effort / 3).max(CLIMBERS) {
            let radius = if self.chance(ON_SURFACE) { 1.0 } else { INNERMOST.max(self.share()) };
            probes.push(probe(k % points, scaled(&self.direction(n), radius)));
        }
        probes.sort_by(|a, b| b.value.total_cmp(&a.value));
        // Far-flung starts find the hills that the best few would all miss.
        let mut climbers: Vec<Probe> =
            (0..CLIMBERS).map(|k| probes[(k * k * k * probes.len() / 4000).max(k)].clone()).collect();
        for climber in &mut climbers {
            let mut stride = STRIDES[0];
            for _ in 0..effort / 15 {
                let z: Vec<f64> = climber.z.iter().map(|z| z + stride * self.signed()).collect();
                let point = if self.chance(HOPPING) { self.index(points) } else { climber.point };
                let next = probe(point, scaled(&z, norm(&z).clamp(INNERMOST, 1.0) / norm(&z)));
                stride =
                    (stride * STRIDE_CHANGES[usize::from(next.value <= climber.value)]).clamp(STRIDES[1], STRIDES[2]);
                if next.value > climber.value {
                    *climber = next;
                }
            }
            if climber.value > enough {
                break;
            }
        }
        climbers
            .into_iter()
            .reduce(|a, b| if b.value > a.value { b } else { a })
            .unwrap_or_else(|| probes.swap_remove(0))
    }
}

/// How many evaluations of a tape of this length one search may spend.
pub(crate) fn effort(tape_length: usize) -> usize {
    (SEARCH_WORK / tape_length.max(1)).clamp(EVALUATIONS[0], EVALUATIONS[1])
}

/// The largest of `values`, or zero. Infinite if one is NaN.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |most, value| if value.is_nan() { f64::INFINITY } else { most.max(value) })
}

/// `value` to three digits, for a figure whose last digits mean nothing.
pub(crate) fn rough(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extent_ends_just_inside_its_edge_from_either_side() {
        for edge in [3e-7, 0.9, 1.0, 7e5] {
            let found = extent(1.0, 1e9, 10, |t| t <= edge);
            assert!(found <= edge && found >= edge * (1.0 - 1.0 / 1024.0), "{found} for {edge}");
        }
        assert_eq!([true, false].map(|holds| extent(1.0, 5.0, 10, |_| holds)), [5.0, 0.0]);
    }

    #[test]
    fn a_search_finds_the_highest_operating_point_and_stays_in_the_ball() {
        let objective = |point: usize, z: &[f64]| if point == 3 { 1.0 } else { 0.5 } * (0.6 * z[0] - 0.8 * z[3]);
        let best = Sampler::new().maximise(8, 4, EVALUATIONS[0], f64::MAX, objective);
        assert!(best.point == 3 && best.value > 0.98 && norm(&best.z) <= 1.0 + 1e-12, "{best:?}");
    }

    #[test]
    fn a_nan_counts_as_the_worst_value() {
        let objective = |_, z: &[f64]| (z[0] + 0.9).sqrt();
        assert_eq!(Sampler::new().maximise(1, 2, EVALUATIONS[0], f64::MAX, objective).value, f64::INFINITY);
        assert_eq!(largest([1.0, f64::NAN, 2.0]), f64::INFINITY);
    }
}
