//! A declared plant under the backup law, linearised.
//!
//! The law's prediction misses the mean of f_real − f over its length L. That mean is taken as Padé's
//! 1/(1 + sL/2 + (sL)²/12), which adds two states for each input.

use super::actual::{Actual, partials};
use super::nominal::Nominal;
use crate::design::numerics::linear::{self, Matrix, Times};
use crate::design::numerics::sampling::largest;
use crate::design::rest::region::Point;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::Model;
use nalgebra::Complex;

/// An impulse response is followed for at most this many steps, whose size doubles after this many.
const MOST_STEPS: usize = 1024;
const STEPS_OF_A_SIZE: usize = 16;

#[derive(Clone)]
pub(super) struct Linearised {
    /// ∂f_π/∂x of the design, in which an invariant's mode decays.
    stated: Tape,
    /// The states that are drawn to a rest, and then the added ones. Each has its scale.
    kept: Vec<(usize, f64)>,
    /// How many states the model has.
    states: usize,
    /// The unknowns that change it.
    pub unknowns: Vec<usize>,
}

/// How fast the slowest of these `poles` decays.
pub(super) fn decay(poles: &[Complex<f64>]) -> f64 {
    poles.first().map_or(f64::INFINITY, |pole| -pole.re)
}

/// A value for each state at each of some rising times.
pub(super) struct History(Vec<(f64, Vec<f64>)>);

impl History {
    /// The values at the first time from `time` on, or else the last.
    pub fn at(&self, time: f64) -> &[f64] {
        &self.0[self.0.partition_point(|own| own.0 < time).min(self.0.len() - 1)].1
    }
}

/// For each of the first `n` states of ẋ = `a`x: ∫|G| up to `duration`, summed over a push on each of them. The steps
/// begin at `h`, and grow to `longest`.
fn gains(a: &Matrix, n: usize, [mut h, longest, duration]: [f64; 3]) -> Option<History> {
    let size = a.nrows();
    let mut block = Matrix::zeros(size + n, size + n);
    block.view_mut((0, 0), (size, size)).copy_from(&(a * h));
    block.view_mut((0, size), (n, n)).fill_diagonal(h);
    let both = linear::exponential(&block)?;
    let (mut flow, mut part): (Matrix, Matrix) =
        (both.view((0, 0), (size, size)).into(), both.view((0, size), (size, n)).into());
    let (mut sums, mut time, mut all) = (vec![0.0; n], 0.0, Vec::new());
    for k in 1..=MOST_STEPS {
        sums.iter_mut()
            .enumerate()
            .for_each(|(i, sum)| *sum += part.row(i).iter().map(|entry| entry.abs()).sum::<f64>());
        (part, time) = (flow.times(&part), time + h);
        all.push((time, sums.clone()));
        if time >= duration {
            break;
        } else if k % STEPS_OF_A_SIZE == 0 && 2.0 * h <= longest {
            (part, flow, h) = (flow.times(&part) + &part, flow.times(&flow), 2.0 * h);
        }
    }
    Some(History(all))
}

impl Linearised {
    /// How many times as strongly each state has responded in the loop `a` as it would if the law's prediction were exact.
    /// That prediction is of the stated plant, so on another it feeds a part of each deviation back late, and the loop
    /// may ring. A state that is not drawn to a rest takes the most of any.
    pub fn ringing(&self, a: &Matrix, poles: &[Complex<f64>], [lead, duration]: [f64; 2]) -> History {
        let everywhere = |factor: f64| History(vec![(0.0, vec![factor; self.states])]);
        let Some(slowest) = poles.first().filter(|_| !self.unknowns.is_empty()) else { return everywhere(1.0) };
        let n = self.kept.partition_point(|&(i, _)| i < self.states);
        let steps = [0.5 * lead, linear::magnitude(slowest).recip(), duration];
        let Some((late, exact)) = gains(a, n, steps).zip(gains(&a.view((0, 0), (n, n)).into(), n, steps)) else {
            return everywhere(f64::INFINITY);
        };
        let mut most = vec![1.0; n];
        let each = late.0.into_iter().zip(exact.0).map(|((time, late), (_, exact))| {
            (0..n).for_each(|k| most[k] = largest([most[k], late[k] / exact[k]]));
            let mut all = vec![largest(most.iter().copied()).max(1.0); self.states];
            self.kept.iter().zip(&most).for_each(|(&(i, _), &own)| all[i] = own);
            (time, all)
        });
        History(each.collect())
    }

    pub fn new(model: &Model, graph: &mut Graph, &Nominal { system, scaling, .. }: &Nominal<'_>) -> Self {
        let (n, real) = (model.states.len(), &model.imperfections.dynamics);
        let stated = partials(graph, &system.f_pi, Kind::State, 0..n);
        let ranges = [(Kind::State, 0..n), (Kind::Input, 0..model.inputs.len())];
        let slopes: Vec<Id> = ranges.map(|(kind, indices)| partials(graph, real, kind, indices)).concat();
        let scales = [&scaling.states[..], &scaling.inputs, &scaling.inputs].concat().into_iter().enumerate();
        let kept: Vec<(usize, f64)> =
            scales.filter(|(i, _)| !model.free.contains(i) && !model.exogenous.contains(i)).collect();
        Self { stated: Tape::new(graph, &stated), states: n, kept, unknowns: graph.variables(&slopes, Kind::Unknown) }
    }

    pub fn select(&mut self, point: &Point) {
        point.load(&mut self.stated);
    }

    /// Its matrix at `x` for each of these values of the `unknowns`, in scales. The law predicts over `lead` seconds.
    /// The unknowns change the slopes by these `states` only as far as they also change the [chords](Actual::flatten).
    pub fn at(
        &mut self,
        actual: &mut Actual,
        (x, states): (&[f64], &[usize]),
        unknowns: &[Vec<f64>],
        lead: f64,
    ) -> Vec<Matrix> {
        let (n, model) = (x.len(), actual.stated_slopes(x));
        let stated = Matrix::from_column_slice(n, n, self.stated.set(Kind::State, x).run());
        let (m, missed) = (model.feedback.nrows(), model.feedback.times(&actual.foresight(x, lead).of_rate));
        let each = unknowns.iter().map(|unknown| {
            let (mut real, identity) = (actual.slopes(x, x, unknown, true), Matrix::identity(m, m));
            actual.flatten(&mut real, [x, x], (unknown, true), states);
            let by_input = &real.by_input - &model.by_input;
            let mut by_state = real.by_state - &model.by_state;
            by_state += by_input.times(&model.feedback);
            let blocks = [
                ((0, 0), &stated + &by_state),
                ((0, n), -real.by_input),
                ((n, n + m), &identity / lead),
                ((n + m, 0), missed.times(&by_state) * (12.0 / lead)),
                ((n + m, n), (missed.times(&by_input) + &identity) * (-12.0 / lead)),
                ((n + m, n + m), identity * (-6.0 / lead)),
            ];
            let (mut whole, kept) = (Matrix::zeros(n + 2 * m, n + 2 * m), &self.kept);
            blocks.iter().for_each(|(corner, block)| whole.view_mut(*corner, block.shape()).copy_from(block));
            Matrix::from_fn(kept.len(), kept.len(), |i, j| whole[(kept[i].0, kept[j].0)] * kept[j].1 / kept[i].1)
        });
        each.collect()
    }
}
