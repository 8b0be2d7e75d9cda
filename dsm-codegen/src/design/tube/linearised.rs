//! A declared plant under the backup law, linearised.
//!
//! The law's prediction misses the mean of f_real − f over its length L. That mean is taken as Padé's
//! 1/(1 + sL/2 + (sL)²/12), which adds two states for each input.

use super::actual::{Actual, partials};
use super::nominal::Nominal;
use crate::design::numerics::linear::{Matrix, Times};
use crate::design::rest::region::Point;
use crate::graph::{Graph, Id, Kind, Tape};
use crate::model::Model;
use nalgebra::Complex;

pub(super) struct Linearised {
    /// ∂f_π/∂x of the design, in which an invariant's mode decays.
    stated: Tape,
    /// The states that are drawn to a rest, and then the added ones. Each has its scale.
    kept: Vec<(usize, f64)>,
    /// The unknowns that change it.
    pub unknowns: Vec<usize>,
}

/// How fast the slowest of these `poles` decays.
pub(super) fn decay(poles: &[Complex<f64>]) -> f64 {
    poles.first().map_or(f64::INFINITY, |pole| -pole.re)
}

impl Linearised {
    pub fn new(model: &Model, graph: &mut Graph, &Nominal { system, scaling, .. }: &Nominal<'_>) -> Self {
        let (n, real) = (model.states.len(), &model.imperfections.dynamics);
        let stated = partials(graph, &system.f_pi, Kind::State, 0..n);
        let ranges = [(Kind::State, 0..n), (Kind::Input, 0..model.inputs.len())];
        let slopes: Vec<Id> = ranges.map(|(kind, indices)| partials(graph, real, kind, indices)).concat();
        let scales = [&scaling.states[..], &scaling.inputs, &scaling.inputs].concat().into_iter().enumerate();
        Self {
            stated: Tape::new(graph, &stated),
            kept: scales.filter(|(i, _)| !model.free.contains(i) && !model.exogenous.contains(i)).collect(),
            unknowns: graph.variables(&slopes, Kind::Unknown),
        }
    }

    pub fn select(&mut self, point: &Point) {
        point.load(&mut self.stated);
    }

    /// Its matrix at `x` for each of these values of the `unknowns`, in scales. The law predicts over `lead` seconds.
    /// With `chords` of these lengths, the unknowns change a slope only as far as they also do over those.
    pub fn at(
        &mut self,
        actual: &mut Actual,
        (x, chords): (&[f64], Option<&[f64]>),
        unknowns: &[Vec<f64>],
        lead: f64,
    ) -> Vec<Matrix> {
        let (n, model) = (x.len(), actual.stated_slopes(x));
        let stated = Matrix::from_column_slice(n, n, self.stated.set(Kind::State, x).run());
        let (m, missed) = (model.feedback.nrows(), model.feedback.times(&actual.foresight(x, lead).of_rate));
        let each = unknowns.iter().map(|unknown| {
            let (real, identity) = (actual.slopes(x, x, unknown, true), Matrix::identity(m, m));
            let by_input = &real.by_input - &model.by_input;
            let mut by_state = real.by_state - &model.by_state;
            if let Some(lengths) = chords {
                let lesser = |slope: f64, chord: f64| {
                    if slope > 0.0 { slope.min(chord).max(0.0) } else { slope.max(chord).min(0.0) }
                };
                by_state = by_state.zip_map(&actual.chords(x, unknown, lengths), lesser);
            }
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
