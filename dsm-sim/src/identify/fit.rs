//! Finds the delay and the uncertain constants that explain a log best.
//!
//! The surprises are filtered first. Summing them cancels the sensors' errors, and taking their slow
//! part away removes most of a disturbance, which a controller's answer to it would otherwise mimic.

use super::replay::{Guess, Matrix, Replay, Stretch, Vector};
use crate::log::LogError;

/// The sum forgets over each of these numbers of rows, and the slow part follows over twice as many.
const MEMORIES: [f64; 3] = [3.0, 12.0, 48.0];
/// The delays that are tried first reach this many rows, and this many of the backup's time constants.
const FARTHEST: [f64; 2] = [12.0, 2.0];
/// They lie half a row apart, or this share of themselves.
const SPACING: f64 = 0.25;
/// Under a periodic input several delays fit. The shortest wins if it gains this share of what the best does.
const NEARLY: f64 = 0.8;
/// The most Gauss–Newton steps. They end once a step is this share of the error that is left anyway.
const STEPS: usize = 12;
const SETTLED: f64 = 0.1;
/// Derivatives are read from this share of a constant's range, and of a row's interval.
const NUDGE: f64 = 1e-4;
/// Rows in a block of this many may share their errors.
const BLOCK: usize = 96;
/// A state's surprises count as no less than this share of its scale.
const RESOLUTION: f64 = 1e-7;
/// Before the log is seen, a constant is known to within this many of its ranges.
const PRIOR: f64 = 4.0;

/// The best guess, and the standard error of each constant and then of the delay.
pub(super) struct Fit {
    pub guess: Guess,
    pub errors: Vec<f64>,
    /// The longest delay that was looked at.
    pub longest: f64,
}

/// The filters for the columns of a matrix, with one block of rows for each memory.
struct Bands {
    sum: Matrix,
    slow: Matrix,
}

impl Bands {
    fn new(states: usize, columns: usize) -> Self {
        let zeros = Matrix::zeros(MEMORIES.len() * states, columns);
        Self { sum: zeros.clone(), slow: zeros }
    }

    fn pass(&mut self, next: &Matrix, is_first: bool) -> Matrix {
        let n = next.nrows();
        Matrix::from_fn(self.sum.nrows(), next.ncols(), |i, j| {
            let kept = [1.0, 2.0].map(|times| if is_first { 0.0 } else { 1.0 - (times * MEMORIES[i / n]).recip() });
            let (sum, slow) = (&mut self.sum[(i, j)], &mut self.slow[(i, j)]);
            *sum = kept[0] * *sum + next[(i % n, j)];
            *slow = kept[1] * *slow + (1.0 - kept[1]) * *sum;
            *sum - *slow
        })
    }
}

/// The mean square of each filtered surprise.
fn variances(replay: &Replay<'_>, squares: &Matrix, count: usize) -> Matrix {
    let scale = &replay.plant.state_reach;
    squares.map_with_location(|i, _, sum| sum / count as f64 + (RESOLUTION * scale[i % scale.len()]).powi(2))
}

/// The best of some delays up to `longest`, and the variances that it leaves.
fn survey(replay: &Replay<'_>, stated: &Guess, longest: f64) -> Result<(Guess, Vector), LogError> {
    let delays = std::iter::successors(Some(0.0), |&delay| Some(delay + (0.5 * replay.interval).max(SPACING * delay)));
    let guesses = delays.take_while(|&delay| delay < longest).map(|delay| Guess { delay, ..stated.clone() });
    let (guesses, n) = (guesses.collect::<Vec<Guess>>(), replay.plant.state_reach.len());
    let (mut bands, mut squares) = (Bands::new(n, guesses.len()), Matrix::zeros(MEMORIES.len() * n, guesses.len()));
    let count = replay.run(longest, |stretch| {
        let surprises: Vec<Vector> = guesses.iter().map(|guess| -stretch.expected(guess) + &stretch.to).collect();
        squares += bands.pass(&Matrix::from_columns(&surprises), stretch.is_first).map(|surprise| surprise * surprise);
    })?;
    if count < 2 * BLOCK {
        let need = format!("it takes {} after the first {longest:.2e} s of a run", 2 * BLOCK);
        return Err(LogError(format!("it has too few rows in a row, only {count}; {need}")));
    }
    let variances = variances(replay, &squares, count);
    let misfits: Vec<f64> =
        variances.column_iter().map(|all| all.iter().take(n).map(|variance| variance.ln()).sum()).collect();
    let [least, most] = [f64::min, f64::max].map(|pick| misfits.iter().copied().fold(f64::NAN, pick));
    let is_dip = |k: usize| misfits.get(k + 1).is_none_or(|&next| misfits[k] <= next);
    let best = (0..guesses.len()).find(|&k| is_dip(k) && most - misfits[k] >= NEARLY * (most - least));
    let best = best.ok_or_else(|| LogError("the model's dynamics are not finite at some of its rows".into()))?;
    Ok((guesses[best].clone(), variances.column(best).into()))
}

/// `guess` with each constant and then the delay moved by its `change`.
fn moved(guess: &Guess, change: &Vector) -> Guess {
    let (mut guess, constants) = (guess.clone(), change.len() - 1);
    guess.unknowns.iter_mut().zip(&change.as_slice()[..constants]).for_each(|(value, change)| *value += change);
    guess.delay += change[constants];
    guess
}

/// The derivatives of the expected state by each of the fitted, per unit of their `sizes`, and then the surprise.
fn columns(stretch: &mut Stretch<'_>, guess: &Guess, sizes: &Vector) -> Matrix {
    let expected = stretch.expected(guess);
    let nudged =
        |j: usize| moved(guess, &sizes.map_with_location(|k, _, size| if k == j { NUDGE * size } else { 0.0 }));
    let mut columns: Vec<Vector> =
        (0..sizes.len()).map(|j| (stretch.expected(&nudged(j)) - &expected) / NUDGE).collect();
    columns.push(&stretch.to - expected);
    Matrix::from_columns(&columns)
}

pub(super) fn fit(replay: &Replay<'_>) -> Result<Fit, LogError> {
    let (plant, n) = (replay.plant, replay.plant.state_reach.len());
    let stated = Guess { unknowns: plant.unknowns.iter().map(|unknown| unknown.stated).collect(), delay: 0.0 };
    let longest = (FARTHEST[0] * replay.interval).max(FARTHEST[1] / plant.backup_bandwidth);
    let (mut guess, mut variance) = survey(replay, &stated, longest)?;
    let ranges = plant.unknowns.iter().filter(|unknown| unknown.is_constant).map(|each| each.range[1] - each.range[0]);
    let sizes = Vector::from_vec(ranges.chain([replay.interval.max(SPACING * guess.delay)]).collect());
    let (count, mut errors) = (sizes.len(), Vector::zeros(sizes.len()));
    let prior = Matrix::from_fn(count, count, |i, j| {
        f64::from(i == j) * if i + 1 < count { PRIOR } else { longest / sizes[i] }.powi(-2)
    });
    for _ in 0..STEPS {
        let (mut bands, mut squares) = (Bands::new(n, count + 1), Matrix::zeros(variance.len(), 1));
        let (mut normal, mut scatter, mut rows) = (prior.clone(), prior.clone(), 0);
        let (mut gradient, mut of_block) = (Vector::zeros(count), Vector::zeros(count));
        replay.run(guess.delay + replay.interval, |stretch| {
            let columns = bands.pass(&columns(stretch, &guess, &sizes), stretch.is_first);
            squares += columns.column(count).map(|surprise| surprise * surprise);
            let weighed = columns.map_with_location(|i, _, entry| {
                // A longer memory has fewer independent rows. A rare large surprise is a jump of a disturbance.
                let outlying = (columns[(i, count)].powi(2) / variance[i]).max(1.0);
                entry / (variance[i] * outlying * MEMORIES[i / n] / MEMORIES[0]).sqrt()
            });
            let products = weighed.tr_mul(&weighed);
            normal += products.view((0, 0), (count, count));
            of_block += products.view((0, count), (count, 1));
            gradient += products.view((0, count), (count, 1));
            rows += 1;
            if rows % BLOCK == 0 {
                scatter += &of_block * of_block.transpose();
                of_block.fill(0.0);
            }
        })?;
        let inverse = normal.try_inverse().filter(|inverse| inverse.iter().all(|entry| entry.is_finite()));
        let inverse = inverse
            .ok_or_else(|| LogError("no values of the uncertain constants come near to explaining it".into()))?;
        // A step goes no further than a whole range, or the next delay tried, where the derivatives still hold.
        let (step, spread) = (&inverse * gradient, (&inverse * scatter * &inverse).diagonal().map(f64::sqrt));
        let mut next = moved(&guess, &(&step / step.amax().max(1.0)).component_mul(&sizes));
        next.delay = next.delay.clamp(0.0, longest);
        let is_pinned = next.delay == guess.delay;
        (guess, errors) = (next, spread.component_mul(&sizes));
        variance = variances(replay, &squares, rows).column(0).into();
        if (0..count - usize::from(is_pinned)).all(|j| step[j].abs() <= SETTLED * spread[j]) {
            break;
        }
    }
    Ok(Fit { guess, errors: errors.as_slice().into(), longest })
}
