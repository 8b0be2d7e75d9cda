//! The products of an exponential step, in the order of their generated code.

use crate::design::Exponentials;
use dsm_kernel::numbers::{Accumulate, Columns, Jet, Real, Size};
use dsm_kernel::ode::Point;

impl Exponentials {
    /// Of a remainder, it reads only the rows that are not linear.
    pub(super) fn product<D: Size, W: Columns, T: Real>(
        &self,
        (matrix, is_remainder): (&[f32], bool),
        [base, rate]: [&Jet<D, W, T>; 2],
        sum: &mut Jet<D, W, T>,
    ) {
        let mut left = matrix;
        for entries in self.pattern.chunk_by(|a, b| a[0] == b[0]) {
            let (row, weights);
            (row, (weights, left)) = (entries[0][0], left.split_at(entries.len()));
            let terms = entries.iter().zip(weights).map(|(entry, &weight)| (entry[1], T::from(weight)));
            let terms = terms.filter(|&(k, _)| !is_remainder || self.is_nonlinear[k]);
            sum.value[row] = terms.clone().fold(base.value[row], |sum, (k, weight)| sum.plus(rate.value[k], weight));
            for j in W::groups_of::<T>(&base.d[row]) {
                let add = |sum: W::Group<T>, (k, weight): (usize, T)| sum.plus(rate.column(k, j), weight);
                sum.set_column(row, j, terms.clone().fold(base.column(row, j), add));
            }
        }
    }

    pub(super) fn remainder<D: Size, W: Columns, T: Real>(
        &self,
        from: &Point<D, W, T>,
        [stage, rate]: [&Jet<D, W, T>; 2],
        missed: &mut Jet<D, W, T>,
    ) {
        let mut left = &self.jacobian[..];
        for row in 0..stage.value.as_ref().len() {
            let own;
            (own, left) = left.split_at(left.iter().take_while(|(entry, _)| entry[0] == row).count());
            if !self.is_nonlinear[row] {
                continue;
            }
            let terms = || own.iter().map(|&([_, k], slope)| (k, T::of(slope)));
            let change = rate.value[row] - from.rate.value[row];
            missed.value[row] =
                terms().fold(change, |sum, (k, slope)| sum.minus(stage.value[k] - from.state.value[k], slope));
            for j in W::groups_of::<T>(&stage.d[row]) {
                let change = rate.column(row, j) - from.rate.column(row, j);
                let add = |sum: W::Group<T>, (k, slope): (usize, T)| {
                    sum.minus(stage.column(k, j) - from.state.column(k, j), slope)
                };
                missed.set_column(row, j, terms().fold(change, add));
            }
        }
    }
}
