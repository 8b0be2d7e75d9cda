//! How the loop responds along one path to a push in each channel and to each sensor's error, to first order.
//!
//! A signal may take any value in its range at any time, so the worst that it does follows from the integrals of its
//! impulse response. One backward sweep gives those of all sources for one quantity.

use super::actual::{Actual, Foresight, Path, Signals, Step};
use crate::design::numerics::linear::{Matrix, Times};
use crate::design::numerics::sampling::between;
use crate::design::prediction::stiffness::Stiffness;
use std::ops::AddAssign;

/// A [response](dsm_kernel::Exposed::deviation): its integrals above and below zero, its peak, and what is inherited.
pub(crate) type Parts = [f64; 4];

/// The terms of the series for a step's transition matrix.
const SERIES_TERMS: u8 = 4;

/// The sources during one step.
pub(super) struct Pushes {
    /// What one unit of each adds to ẋ.
    pub directions: Matrix,
    /// By how many units each is stronger on this path than on the prediction.
    pub unforeseen: Vec<f64>,
}

/// How one quantity responds.
pub(super) struct Reaction {
    /// For each push and then each sensor. Nothing is inherited in these.
    pub responses: Vec<Parts>,
    /// For each push: the integral of its response through the law's view, while that still misses what happened
    /// before the backup action.
    pub inherited: Vec<f64>,
    /// The most that the unforeseen pushes do.
    pub unforeseen: f64,
    /// What a unit error of each sensor does in one measurement.
    pub of_measurement: Vec<f64>,
}

impl Reaction {
    pub fn times(mut self, factor: f64) -> Self {
        let parts = self.responses.as_flattened_mut().iter_mut().chain(&mut self.inherited);
        parts.chain([&mut self.unforeseen]).for_each(|part| *part *= factor);
        self
    }
}

/// The runs of nonzero entries in the rows of a matrix. A macro runs unoptimised, so the sweep is kept plain.
struct Sparse {
    /// The row of each, its first column and its length.
    runs: Vec<(usize, usize, usize)>,
    entries: Vec<f64>,
}

impl Sparse {
    fn of(matrix: &Matrix) -> Self {
        let (mut runs, mut entries) = (Vec::new(), Vec::new());
        for (k, &entry) in matrix.transpose().as_slice().iter().enumerate().filter(|&(_, &entry)| entry != 0.0) {
            let (i, j) = (k / matrix.ncols(), k % matrix.ncols());
            match runs.last_mut() {
                Some((row, first, length)) if (*row, *first + *length) == (i, j) => *length += 1,
                _ => runs.push((i, j, 1)),
            }
            entries.push(entry);
        }
        Self { runs, entries }
    }

    /// `product` = `row`·self.
    fn left_times(&self, row: &[f64], product: &mut [f64]) {
        product.fill(0.0);
        let (runs, entries, mut run, mut done) = (&*self.runs, &*self.entries, 0, 0);
        while run < runs.len() {
            let (i, first, length) = runs[run];
            let (factor, mut k) = (row[i], 0);
            while k < length {
                product[first + k] += factor * entries[done + k];
                k += 1;
            }
            (run, done) = (run + 1, done + length);
        }
    }
}

/// Its columns are the states, the pushes now, those that the law's prediction has missed, and the sensors.
pub(super) struct Response {
    /// For each step, its shortest part. Then for that part and each doubling of it up to the whole step: the
    /// transition matrix, and what each source adds at the part's end.
    steps: Vec<(f64, Vec<Sparse>)>,
    /// The steps before the law acts.
    held: usize,
    /// The time since the last input that was not the backup's, at the end of each step and before the first. The
    /// backup action has lasted a period when the law takes over.
    times: Vec<f64>,
    period: f64,
    stiffness: Stiffness,
    /// What each source adds to the law's view at each end of a step. The states' columns are zero.
    views: Vec<Sparse>,
    unforeseen: Vec<Vec<f64>>,
    /// The states whose sensors err.
    sensed: Vec<usize>,
    lead: f64,
}

impl Response {
    /// The channels' narrow features lie in the `located` states.
    pub fn new(
        actual: &mut Actual,
        (path, signals, located): (&Path, &Signals, &[usize]),
        (steps, stiffness): (&[Step], &Stiffness),
        (foresight, period): (&Foresight, f64),
        (pushes, sensed): (Vec<Pushes>, Vec<usize>),
    ) -> Self {
        let (n, count) = (path.x[0].len(), pushes[0].directions.ncols());
        let (identity, of_sensors) = (Matrix::identity(n, n), foresight.of_error.select_columns(&sensed));
        let (mut all, mut views, sources) = (Vec::new(), Vec::new(), 2 * count + sensed.len());
        for (k, Pushes { directions, .. }) in pushes.iter().enumerate() {
            let Step { h, is_closed, doublings, .. } = steps[k];
            let h = h / libm::exp2(f64::from(doublings));
            let [x, seen] = [&path.x, &path.seen].map(|all| between(&all[k], &all[k + 1], 0.5));
            let unknown = signals.during(&steps[k]);
            let mut slopes = actual.slopes(&x, &seen, unknown, is_closed);
            actual.flatten(&mut slopes, [&x, &seen], (unknown, is_closed), located);
            actual.average(&mut slopes, path, k, is_closed);
            let (gain, mut view) = (slopes.by_input.times(&slopes.feedback), Matrix::zeros(n, n + sources));
            view.columns_mut(n + count, count).copy_from(&-foresight.of_rate.times(directions));
            view.columns_mut(n + 2 * count, sensed.len()).copy_from(&of_sensors);
            let mut inputs = gain.times(&view);
            inputs.columns_mut(n, count).copy_from(directions);
            // e^{Ah} = I + Ah·S, and a source that is held for the step adds h·S.
            let a = (slopes.by_state + gain) * h;
            let series =
                (2..=SERIES_TERMS).rev().fold(identity.clone(), |sum, k| &identity + a.times(&sum) / f64::from(k));
            let mut step = series.times(&inputs) * h;
            step.columns_mut(0, n).copy_from(&(&identity + a.times(&series)));
            let mut parts = vec![Sparse::of(&step)];
            for _ in 0..doublings {
                let mut twice = step.columns(0, n).into_owned().times(&step);
                twice.columns_mut(n, sources).add_assign(step.columns(n, sources));
                step = twice;
                parts.push(Sparse::of(&step));
            }
            all.push((h, parts));
            views.push(Sparse::of(&view));
        }
        let unforeseen = pushes.into_iter().map(|each| each.unforeseen).collect();
        let held = steps.partition_point(|step| !step.is_closed);
        let times = steps.iter().scan(period, |time, step| {
            *time += if step.is_closed { step.h } else { 0.0 };
            Some(*time)
        });
        let times = [period].into_iter().chain(times).collect();
        let (stiffness, lead) = (stiffness.clone(), foresight.lead);
        Self { steps: all, held, times, period, stiffness, views, unforeseen, sensed, lead }
    }

    /// That of a quantity after `count` steps. It has this `gradient`, of which the part `seen` is by the law's view.
    pub fn at(&self, count: usize, gradient: &[f64], seen: &[f64]) -> Reaction {
        let (n, pushes) = (gradient.len(), self.unforeseen[0].len());
        let (mut responses, mut unforeseen) = (vec![[0.0; 4]; pushes + self.sensed.len()], 0.0);
        let [mut row, mut next] = [(); 2].map(|()| vec![0.0; n + pushes + responses.len()]);
        let mut inherited = vec![0.0; pushes];
        // The share of the law's prediction that lies before the backup action falls to nothing.
        let early = |time: f64| (1.0 - time / self.lead).max(0.0);
        let mut add = |effects: &[f64], step: usize, [span, share]: [f64; 2]| {
            if share > 0.0 {
                inherited.iter_mut().zip(&effects[n + pushes..]).for_each(|(sum, late)| *sum += share * late.abs());
            }
            let (responses, more, mut j) = (&mut *responses, &*self.unforeseen[step], 0);
            while j < responses.len() {
                // What a push does and what the law misses of it are taken apart, since they act at different times.
                let (now, late) = (if j < pushes { effects[n + j] } else { 0.0 }, effects[n + pushes + j]);
                let (size, [above, below, peak, _]) = (now.abs() + late.abs(), &mut responses[j]);
                (*above, *below) = (*above + 0.5 * (size + now + late), *below + 0.5 * (size - now - late));
                if size > *peak * span {
                    *peak = size / span;
                }
                unforeseen += if j < pushes { size * more[j] } else { 0.0 };
                j += 1;
            }
        };
        let last = count.saturating_sub(1);
        self.views[last].left_times(seen, &mut next);
        // An input is held, so even the law's first stands for the middle of its period.
        add(&next, last, [self.lead, early(self.times[count].max(1.5 * self.period))]);
        row[..n].copy_from_slice(gradient);
        let mut lag = 0.0;
        for (k, (h, parts)) in self.steps[..count].iter().enumerate().rev() {
            // However slowly the path moves, the response has its fast modes until they have died out. They
            // begin anew where the law takes over.
            lag = if k + 1 == self.held { 0.0 } else { lag };
            let [from, to] = [self.times[k], self.times[k + 1]];
            let share =
                if to > from { 0.5 * self.lead * (early(from).powi(2) - early(to).powi(2)) / (to - from) } else { 0.0 };
            let mut left = 1_u64 << (parts.len() - 1);
            while left > 0 {
                let part =
                    if left == 1 { 0 } else { (self.stiffness.stretch(lag) as u64).ilog2().min(left.trailing_zeros()) };
                let span = h * (1_u64 << part) as f64;
                parts[part as usize].left_times(&row, &mut next);
                add(&next, k, [span, share]);
                std::mem::swap(&mut row, &mut next);
                (left, lag) = (left - (1 << part), lag + span);
            }
        }
        let of_measurement: Vec<f64> = self.sensed.iter().map(|&i| row[i].abs()).collect();
        responses[pushes..].iter_mut().zip(&of_measurement).for_each(|([above, ..], own)| *above += own);
        Reaction { responses, inherited, unforeseen, of_measurement }
    }
}
