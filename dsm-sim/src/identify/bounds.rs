//! Splits what the best guess leaves unexplained into the sensors' errors and the disturbances.
//!
//! A sensor's error shows in two surprises in a row, with opposite signs. A disturbance keeps its
//! sign, so it shows in their sums.

use super::replay::{Guess, Matrix, Replay, Stretch, Vector};
use crate::log::LogError;

/// Derivatives are read from this share of a state's scale, and of an unknown's range.
const NUDGE: f64 = 1e-6;
/// A sensor's variance is raised by this many of its standard errors.
const CONFIDENCE: f64 = 2.0;
/// Its bound is this many standard deviations: √3 for a uniform error, and a tenth more.
const DEVIATIONS: f64 = 1.9;
/// It is also this many times the least that any one surprise needs, which covers rare large errors.
const PEAK_CAUTION: f64 = 1.4;
/// The surprises are summed over 1, 2, 4, … rows, up to so many lengths.
const LENGTHS: u8 = 9;
/// A sum may be this many standard deviations from the truth. To be called unexplained, it must be this many.
const DOUBT: [f64; 2] = [3.0, 6.0];
/// A disturbance's range is widened by this share of itself at each end, for the peaks that sums flatten.
const WIDENING: f64 = 0.1;
/// The constants are likely to be off by this share of their ranges, which could hide part of a disturbance.
const LIKELY: f64 = 0.4;
/// The replay's own error, as a share of the motion and of a scale.
const OWN_ERROR: [f64; 2] = [1e-4, 1e-8];

/// The least and the greatest of some estimates.
#[derive(Clone, Copy)]
struct Extent {
    /// What each end surely reaches, and the doubt of the estimate that showed it.
    low: (f64, f64),
    high: (f64, f64),
}

impl Extent {
    const EMPTY: Self = Self { low: (f64::INFINITY, 0.0), high: (f64::NEG_INFINITY, 0.0) };

    fn include(&mut self, value: f64, doubt: f64) {
        if value + doubt < self.low.0 {
            self.low = (value + doubt, doubt);
        }
        if value - doubt > self.high.0 {
            self.high = (value - doubt, doubt);
        }
    }

    fn range(self) -> [f64; 2] {
        let [low, high] = [self.low.0 - self.low.1, self.high.0 + self.high.1];
        let (low, high) = (low.min(self.high.0), high.max(self.low.0));
        [low - WIDENING * (high - low), high + WIDENING * (high - low)]
    }
}

pub(super) struct Bounds {
    pub sensors: Vec<f64>,
    pub disturbances: Vec<[f64; 2]>,
    /// For each state, what must be added to its rate beyond all that is declared.
    pub unexplained: Vec<Option<[f64; 2]>>,
}

/// The variance of each sensor's error.
fn sensor_variances(replay: &Replay<'_>, guess: &Guess) -> Result<Vector, LogError> {
    let zeros = Vector::zeros(replay.plant.state_reach.len());
    let (mut past, mut sums, mut count) = (Vec::<Vector>::new(), [zeros.clone(), zeros], 0.0_f64);
    replay.run(guess.delay, |stretch| {
        past.truncate(if stretch.is_first { 0 } else { 3 });
        past.insert(0, -stretch.expected(guess) + &stretch.to);
        if let [newest, second, third, oldest] = &past[..] {
            // Its mean is the variance. Taken of differences, it is blind to a steady or a slow push.
            let product = (newest - second).component_mul(&(third - oldest));
            (sums[0], sums[1], count) = (&sums[0] + &product, &sums[1] + product.component_mul(&product), count + 1.0);
        }
    })?;
    Ok(sums[0].zip_map(&sums[1], |sum, squares| (sum.max(0.0) + CONFIDENCE * squares.sqrt()) / count.max(1.0)))
}

/// One stretch to first order.
struct Slopes {
    surprise: Vector,
    by_state: Matrix,
    by_unknown: Matrix,
    /// The replay's own error.
    error: Vector,
}

impl Slopes {
    fn new(replay: &Replay<'_>, stretch: &mut Stretch<'_>, guess: &Guess) -> Self {
        let (expected, scale) = (stretch.expected(guess), Vector::from_column_slice(&replay.plant.state_reach));
        let (mut by_state, mut by_unknown) =
            (Matrix::zeros(scale.len(), scale.len()), Matrix::zeros(scale.len(), guess.unknowns.len()));
        for (j, scale) in scale.iter().enumerate() {
            let mut x = stretch.from.clone();
            x[j] += NUDGE * scale;
            by_state.set_column(j, &((stretch.end(&x, guess) - &expected) / (NUDGE * scale)));
        }
        for (j, unknown) in replay.plant.unknowns.iter().enumerate() {
            let (mut other, nudge) = (guess.clone(), NUDGE * (unknown.range[1] - unknown.range[0]));
            other.unknowns[j] += nudge;
            by_unknown.set_column(j, &((stretch.expected(&other) - &expected) / nudge));
        }
        let motion = (&expected - &stretch.from).component_div(&scale).amax();
        Self {
            surprise: &stretch.to - expected,
            by_state,
            by_unknown,
            error: scale * (OWN_ERROR[0] * motion + OWN_ERROR[1]),
        }
    }
}

/// Sums that keep this share of their past in each row.
struct Sums {
    kept: f64,
    surprise: Vector,
    by_unknown: Matrix,
    time: f64,
    /// What the earlier errors of the sensors add to the variance of `surprise`, and the replay to its size.
    variance: Vector,
    error: Vector,
}

impl Sums {
    fn add(&mut self, slopes: &Slopes, stretch: &Stretch<'_>, sensors: &Vector) {
        let kept = if stretch.is_first { 0.0 } else { self.kept };
        let left = slopes.by_state.map_with_location(|i, j, slope| (slope - kept * f64::from(i == j)).powi(2));
        self.surprise = &self.surprise * kept + &slopes.surprise;
        self.by_unknown = &self.by_unknown * kept + &slopes.by_unknown;
        self.time = self.time * kept + stretch.times[1] - stretch.times[0];
        self.variance = &self.variance * (kept * kept) + left * sensors;
        self.error = &self.error * kept + &slopes.error;
    }

    /// What turns a sum into the steady disturbances that explain it best.
    fn estimator(&self, variance: &Vector, constants: usize, ranges: &Vector) -> Option<Matrix> {
        let weighed = self.by_unknown.columns(constants, ranges.len());
        let weighed = weighed.map_with_location(|i, j, slope| slope * ranges[j] / variance[i].sqrt());
        // Two disturbances that act alike share the blame.
        let inverse =
            (weighed.tr_mul(&weighed) + Matrix::identity(ranges.len(), ranges.len()) * NUDGE).try_inverse()?;
        Some((inverse * weighed.transpose()).map_with_location(|j, i, gain| gain * ranges[j] / variance[i].sqrt()))
    }
}

/// `halves` is how far each uncertain constant may be from `guess`.
pub(super) fn bounds(replay: &Replay<'_>, guess: &Guess, halves: &[f64]) -> Result<Bounds, LogError> {
    let (unknowns, constants) = (&replay.plant.unknowns, halves.len());
    let (sensors, halves) = (sensor_variances(replay, guess)?, Vector::from_column_slice(halves));
    let ranges = Vector::from_vec(unknowns[constants..].iter().map(|each| each.range[1] - each.range[0]).collect());
    let (n, zeros) = (sensors.len(), Vector::zeros(sensors.len()));
    let new_sums = |length: u8| Sums {
        kept: 1.0 - 0.5_f64.powi(length.into()),
        surprise: zeros.clone(),
        by_unknown: Matrix::zeros(n, unknowns.len()),
        time: 0.0,
        variance: zeros.clone(),
        error: zeros.clone(),
    };
    let mut all: Vec<Sums> = (0..LENGTHS).map(new_sums).collect();
    let (mut pushes, mut rates) = (vec![Extent::EMPTY; ranges.len()], vec![Extent::EMPTY; n]);
    replay.run(guess.delay, |stretch| {
        let slopes = Slopes::new(replay, stretch, guess);
        for sums in &mut all {
            sums.add(&slopes, stretch, &sensors);
            let variance = &sensors + &sums.variance + sums.error.component_mul(&sums.error);
            let Some(estimator) = sums.estimator(&variance, constants, &ranges) else { continue };
            let (by_constant, by_push) =
                (sums.by_unknown.columns(0, constants), sums.by_unknown.columns(constants, ranges.len()));
            let (steady, variances) = (&estimator * &sums.surprise, estimator.map(|gain| gain * gain) * &variance);
            let mistaken = (&estimator * by_constant).abs() * &halves * LIKELY;
            for (j, side) in (0..ranges.len()).flat_map(|j| [(j, -1.0), (j, 1.0)]) {
                let value = guess.unknowns[constants + j] + steady[j] + side * mistaken[j];
                pushes[j].include(value, DOUBT[0] * variances[j].sqrt());
            }
            let widths = Vector::from_vec(pushes.iter().map(|push| (push.high.0 - push.low.0).max(0.0)).collect());
            let doubt =
                variance.map(f64::sqrt) * DOUBT[1] + by_constant.abs() * &halves + by_push.abs() * widths * WIDENING;
            let left = &sums.surprise - by_push * steady;
            (0..n).for_each(|i| rates[i].include(left[i] / sums.time, doubt[i] / sums.time));
        }
    })?;
    let disturbances: Vec<[f64; 2]> = pushes.into_iter().map(Extent::range).collect();
    let is_unexplained = |rate: &Extent| rate.low.0 < 0.0 || rate.high.0 > 0.0;
    let unexplained = rates.iter().map(|rate| is_unexplained(rate).then(|| rate.range())).collect();
    let mut found = Bounds {
        sensors: sensors.iter().map(|variance| DEVIATIONS * variance.sqrt()).collect(),
        disturbances,
        unexplained,
    };
    found.cover_peaks(replay, guess, halves.as_slice())?;
    Ok(found)
}

impl Bounds {
    /// Raises each sensor's bound until it explains what the other bounds leave of any one surprise.
    fn cover_peaks(&mut self, replay: &Replay<'_>, guess: &Guess, halves: &[f64]) -> Result<(), LogError> {
        let offsets = self
            .disturbances
            .iter()
            .zip(&guess.unknowns[halves.len()..])
            .map(|(range, own)| range.map(|end| end - own));
        let offsets: Vec<[f64; 2]> = halves.iter().map(|half| [-half, *half]).chain(offsets).collect();
        let usual = Vector::from_column_slice(&self.sensors);
        let each = |stretch: &mut Stretch<'_>| {
            let Slopes { surprise, by_state, by_unknown, error } = Slopes::new(replay, stretch, guess);
            for (i, bound) in self.sensors.iter_mut().enumerate() {
                let effects = by_unknown
                    .row(i)
                    .into_iter()
                    .zip(&offsets)
                    .map(|(slope, ends)| ends.map(|end| slope * end))
                    .collect::<Vec<_>>();
                let extra =
                    self.unexplained[i].unwrap_or_default().map(|rate| rate * (stretch.times[1] - stretch.times[0]));
                let [low, high] = effects.iter().fold(extra, |[low, high], &[a, b]| [low + a.min(b), high + a.max(b)]);
                let own = by_state[(i, i)].abs();
                let of_others = by_state.row(i).abs().transpose().dot(&usual) - own * usual[i];
                let left = (surprise[i] - high).max(low - surprise[i]) - of_others - error[i];
                *bound = bound.max(PEAK_CAUTION * left / (1.0 + own));
            }
        };
        replay.run(guess.delay, each).map(drop)
    }
}
