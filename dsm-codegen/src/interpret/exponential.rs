//! The two products of an exponential step, in the order of their generated code.

use crate::program::Exponentials;
use dsm_kernel::numbers::{Accumulate, Columns, Jet, Real, Size};
use dsm_kernel::ode::Point;

impl Exponentials {
    pub(super) fn product<D: Size, W: Columns, T: Real>(
        &self,
        matrix: &[f32],
        [base, rate]: [&Jet<D, W, T>; 2],
        sum: &mut Jet<D, W, T>,
    ) {
        let mut weights = matrix.iter();
        for entries in self.pattern.chunk_by(|a, b| a[0] == b[0]) {
            let (row, terms) = (
                entries[0][0],
                entries.iter().map(|entry| entry[1]).zip(weights.clone().map(|&weight| T::from(weight))),
            );
            sum.value[row] = terms.clone().fold(base.value[row], |sum, (k, weight)| sum.plus(rate.value[k], weight));
            for j in W::groups_of::<T>(&base.d[row]) {
                sum.set_column(
                    row,
                    j,
                    terms.clone().fold(base.column(row, j), |sum, (k, weight)| sum.plus(rate.column(k, j), weight)),
                );
            }
            weights.nth(entries.len() - 1);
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
