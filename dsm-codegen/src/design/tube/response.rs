//! The worst that disturbances and sensor errors do along one path, to first order.
//!
//! Each may take any value in its range at any time, so the worst is the integral of the magnitude of
//! its impulse response. One backward sweep gives those of all sources for one quantity.

use super::actual::{Actual, Foresight, Path, Step};
use crate::design::numerics::linear::{Matrix, Times};
use crate::design::numerics::sampling::between;
use crate::design::prediction::stiffness::Stiffness;
use std::ops::AddAssign;

/// The terms of the series for a step's transition matrix.
const SERIES_TERMS: u8 = 4;

/// The sizes of the signals in one trial.
pub(super) struct Signals<'a> {
    /// Half the range of each disturbance, and where in it the path has it, from −1 to 1.
    pub halves: Vec<f64>,
    pub places: Vec<f64>,
    pub sensors: &'a [f64],
}

/// How far a quantity may lie below and above its value on the path.
#[derive(Clone, Copy, Default)]
pub(super) struct Reaction {
    pub below: f64,
    pub above: f64,
    /// The part of both that one measurement's error makes.
    pub of_measurement: f64,
}

impl Reaction {
    /// Adds the `effect` of a source at the top of its range, which the path has at `place`.
    fn add(&mut self, effect: f64, place: f64) {
        self.below += effect.abs() + place * effect;
        self.above += effect.abs() - place * effect;
    }
}

/// Columns without their zeros. A macro runs unoptimised, so the sweep is kept plain.
struct Sparse(Vec<(usize, usize, f64)>);

impl Sparse {
    fn of(matrix: &Matrix) -> Self {
        let entries = matrix.as_slice().iter().enumerate().filter(|&(_, &entry)| entry != 0.0);
        Self(entries.map(|(k, &entry)| (k % matrix.nrows(), k / matrix.nrows(), entry)).collect())
    }

    /// `product` = `row`·self.
    fn left_times(&self, row: &[f64], product: &mut [f64]) {
        product.fill(0.0);
        let (entries, mut k) = (&*self.0, 0);
        while k < entries.len() {
            let (i, j, entry) = entries[k];
            product[j] += row[i] * entry;
            k += 1;
        }
    }
}

pub(super) struct Response {
    /// For each step, its shortest part. Then for that part and each doubling of it up to the whole step: the
    /// transition matrix, and what each source adds at the part's end.
    steps: Vec<(f64, Vec<Sparse>)>,
    stiffness: Stiffness,
    /// What each source adds to the law's view at each end of a step. Its first n columns are zero.
    views: Vec<Sparse>,
    /// The place of each source: the disturbances now, those that the prediction missed, and the sensors.
    places: Vec<f64>,
    sensors: Vec<f64>,
}

impl Response {
    pub fn new(
        actual: &mut Actual,
        path: &Path,
        (steps, stiffness): (&[Step], &Stiffness),
        unknown: &[f64],
        foresight: &Foresight,
        Signals { halves, places, sensors }: &Signals<'_>,
    ) -> Self {
        let (n, count) = (sensors.len(), halves.len());
        let by_columns = |matrix: &Matrix, sizes: &[f64]| matrix.map_with_location(|_, j, entry| entry * sizes[j]);
        let (identity, of_sensors) = (Matrix::identity(n, n), by_columns(&foresight.of_error, sensors));
        let (mut all, mut views) = (Vec::new(), Vec::new());
        for (k, &Step { h, is_closed, doublings }) in steps.iter().enumerate() {
            let h = h / libm::exp2(f64::from(doublings));
            let [x, seen] = [&path.x, &path.seen].map(|all| between(&all[k], &all[k + 1], 0.5));
            let slopes = actual.slopes(&x, &seen, unknown, is_closed);
            let (pushes, gain) = (by_columns(&slopes.by_disturbance, halves), slopes.by_input.times(&slopes.feedback));
            let mut view = Matrix::zeros(n, 2 * (n + count));
            view.columns_mut(n + count, count).copy_from(&-foresight.of_rate.times(&pushes));
            view.columns_mut(n + 2 * count, n).copy_from(&of_sensors);
            let mut sources = gain.times(&view);
            sources.columns_mut(n, count).copy_from(&pushes);
            // e^{Ah} = I + Ah·S, and a source that is held for the step adds h·S.
            let a = (slopes.by_state + gain) * h;
            let series =
                (2..=SERIES_TERMS).rev().fold(identity.clone(), |sum, k| &identity + a.times(&sum) / f64::from(k));
            let mut step = series.times(&sources) * h;
            step.columns_mut(0, n).copy_from(&(&identity + a.times(&series)));
            let mut parts = vec![Sparse::of(&step)];
            for _ in 0..doublings {
                let mut twice = step.columns(0, n).into_owned().times(&step);
                twice.columns_mut(n, n + 2 * count).add_assign(step.columns(n, n + 2 * count));
                step = twice;
                parts.push(Sparse::of(&step));
            }
            all.push((h, parts));
            views.push(Sparse::of(&view));
        }
        Self {
            steps: all,
            stiffness: stiffness.clone(),
            views,
            places: [&places[..], places, &vec![0.0; n]].concat(),
            sensors: sensors.to_vec(),
        }
    }

    /// That of a quantity with this `gradient` after `count` steps, which `is_seen` if the law computes it.
    pub fn at(&self, count: usize, gradient: &[f64], is_seen: bool) -> Reaction {
        let (n, mut reaction) = (gradient.len(), Reaction::default());
        let [mut row, mut next] = [(); 2].map(|()| vec![0.0; n + self.places.len()]);
        let add = |reaction: &mut Reaction, effects: &[f64]| {
            let mut j = 0;
            while j < self.places.len() {
                reaction.add(effects[n + j], self.places[j]);
                j += 1;
            }
        };
        if let Some(view) = self.views.get(count.saturating_sub(1)).filter(|_| is_seen) {
            view.left_times(gradient, &mut next);
            add(&mut reaction, &next);
        }
        row[..n].copy_from_slice(gradient);
        let mut lag = 0.0;
        for (h, parts) in self.steps[..count].iter().rev() {
            // However slowly the path moves, the response has its fast modes until they have died out.
            let mut left = 1_u64 << (parts.len() - 1);
            while left > 0 {
                let part =
                    if left == 1 { 0 } else { (self.stiffness.stretch(lag) as u64).ilog2().min(left.trailing_zeros()) };
                parts[part as usize].left_times(&row, &mut next);
                add(&mut reaction, &next);
                std::mem::swap(&mut row, &mut next);
                (left, lag) = (left - (1 << part), lag + h * (1_u64 << part) as f64);
            }
        }
        reaction.of_measurement = self.sensors.iter().zip(&row).map(|(bound, slope)| (bound * slope).abs()).sum();
        reaction.add(reaction.of_measurement, 0.0);
        reaction
    }
}
