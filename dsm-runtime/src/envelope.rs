//! The extremes of a prediction, and the margin that they leave.

use crate::lanes::Group;
use crate::math::all_finite;
use crate::model::{Bounds, LimitId, Reference, State};
use crate::setup::{PerOutput, Setup, output_sides, terminal_id};
use crate::{Accumulate, Array, Columns, Dim, Limit, Model, Real, Vector, Zeroed};

/// The least and greatest value of each output over a prediction, and when they occur.
pub(crate) struct Envelope<M: Model, T: Real> {
    least: PerOutput<M, T>,
    most: PerOutput<M, T>,
    least_tau: PerOutput<M, T>,
    most_tau: PerOutput<M, T>,
    /// Zero, or NaN once an output was not finite.
    poison: PerOutput<M, T>,
}

impl<M: Model, T: Real> Envelope<M, T> {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            least: Array::from_fn(|_| T::INFINITY),
            most: Array::from_fn(|_| -T::INFINITY),
            least_tau: Zeroed::ZERO,
            most_tau: Zeroed::ZERO,
            poison: Zeroed::ZERO,
        }
    }

    /// Includes one output.
    #[inline(always)]
    pub fn include(&mut self, i: usize, tau: T, value: T) {
        if value < self.least[i] {
            (self.least[i], self.least_tau[i]) = (value, tau);
        }
        if value > self.most[i] {
            (self.most[i], self.most_tau[i]) = (value, tau);
        }
        self.poison[i] += value * T::ZERO;
    }

    /// Includes every output.
    #[inline(always)]
    pub fn include_all(&mut self, tau: T, values: &Vector<M::Outputs, T>) {
        (0..M::Outputs::LEN).for_each(|i| self.include(i, tau, values[i]));
    }

    /// [`include_all`](Self::include_all) in vectors, for a `tau` no earlier than any so far.
    #[inline(always)]
    pub fn extend(&mut self, tau: T, values: &PerOutput<M, T>) {
        // On a chip a branch is shorter than a choice.
        if cfg!(target_os = "none") {
            return (0..M::Outputs::LEN).for_each(|i| self.include(i, tau, values[i]));
        }
        let (get, set) = (M::OutputLanes::get::<T>, M::OutputLanes::set::<T>);
        let (tau, zero) = (Group::splat(tau), M::OutputLanes::zero::<T>());
        for j in M::OutputLanes::groups::<T>() {
            let (value, least, most) = (get(values, j), get(&self.least, j), get(&self.most, j));
            let least_tau = get(&self.least_tau, j).fast_max(value.where_less(least, tau, zero));
            let most_tau = get(&self.most_tau, j).fast_max(most.where_less(value, tau, zero));
            let poison = get(&self.poison, j).plus(value, T::ZERO);
            set(&mut self.least, j, least.fast_min(value));
            set(&mut self.most, j, most.fast_max(value));
            set(&mut self.least_tau, j, least_tau);
            set(&mut self.most_tau, j, most_tau);
            set(&mut self.poison, j, poison);
        }
    }

    /// Each output's distance to `bounds`, in units of its scale. −∞ if it was not finite.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn clearances(&self, bounds: &Bounds<M::Outputs, T>, scale: &Vector<M::Outputs, T>) -> Vector<M::Outputs, T> {
        Array::from_fn(|i| {
            let room = (self.least[i] - bounds.lower[i]).at_most(bounds.upper[i] - self.most[i]);
            if self.poison[i].is_finite() { room / scale[i] } else { -T::INFINITY }
        })
    }

    /// Δ, and the constraint that sets it, for a prediction that ends at `end` at time `end_tau`.
    #[inline(never)]
    pub fn margin(
        &self,
        setup: &Setup<M, T>,
        end: &State<M, T>,
        v: &Reference<M, T>,
        end_tau: T,
    ) -> (T, Option<Limit<T>>) {
        self.margin_with(setup, end, &setup.terminal(T::ZERO, end, v), end_tau)
    }

    /// [`margin`](Self::margin), where the terminal margins are known.
    #[inline(always)]
    pub fn margin_with(
        &self,
        setup: &Setup<M, T>,
        end: &State<M, T>,
        terminal: &Vector<M::Terminals, T>,
        end_tau: T,
    ) -> (T, Option<Limit<T>>) {
        if !(all_finite(&self.poison) && all_finite(end) && all_finite(terminal)) {
            return (-T::INFINITY, None);
        }
        let mut worst = (T::INFINITY, None, T::ZERO);
        let mut offer = |margin: T, id: Option<LimitId>, tau: T| {
            if margin < worst.0 {
                worst = (margin, id, tau);
            }
        };
        for i in 0..M::Outputs::LEN {
            offer(self.least[i] - setup.bounds.lower[i], output_sides::<M>(i).lower, self.least_tau[i]);
            offer(setup.bounds.upper[i] - self.most[i], output_sides::<M>(i).upper, self.most_tau[i]);
        }
        for i in 0..M::Terminals::LEN {
            offer(terminal[i], Some(terminal_id::<M>(i)), end_tau);
        }
        (worst.0, Limit::of::<M>(worst.1, worst.2))
    }
}
