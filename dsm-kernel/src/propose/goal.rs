//! Between actions (u, w) and the QP's unknowns y = (u − centre, w) / unit, whose cost is |y|².

use super::tuning::LONGEST_GOAL;
use crate::certify::Action;
use crate::model::{Input, Tuning};
use crate::numbers::{Entries, Real, Size, Vector, entry, tabulate};

pub(crate) type Unknowns<M, T> = Vector<<M as Tuning>::Variables, T>;

/// What one unit of each unknown stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Units {
    /// The paper's cost, |u − κ|² + η|w − ρ|².
    Paper,
    /// The same, but that no unknown is negligible beside another because of its units.
    Balanced,
}

impl Units {
    #[inline(always)]
    pub fn of<M: Tuning, T: Real>(self, model: &M, unknown: usize) -> T {
        match self {
            Self::Balanced => entry(model.action_units(), unknown),
            Self::Paper if unknown < M::Inputs::len(model) => T::ONE,
            Self::Paper => T::pick(model.gains().sqrt_eta).recip(),
        }
    }

    /// The size of a large value of an unknown.
    #[inline(always)]
    pub fn scale<M: Tuning, T: Real>(self, model: &M, unknown: usize) -> T {
        entry::<T>(model.action_scales(), unknown) / self.of::<M, T>(model, unknown)
    }
}

/// A nominal action as the QP's target.
pub(crate) struct Goal<'a, M: Tuning, T: Real> {
    pub model: &'a M,
    nominal: &'a Action<M, T>,
    pub centre: &'a Input<M, T>,
    units: Units,
    pub y: Unknowns<M, T>,
    /// Whether the nominal action was so large that `y` is a shortened copy.
    shortened: bool,
}

impl<'a, M: Tuning, T: Real> Goal<'a, M, T> {
    /// A huge u is shortened along its direction, and so is a huge w.
    #[inline]
    pub fn new(model: &'a M, nominal: &'a Action<M, T>, centre: &'a Input<M, T>, units: Units) -> Self {
        let (m, longest) = (centre.count(), T::by_precision(LONGEST_GOAL.0, LONGEST_GOAL.1));
        let change: Unknowns<M, T> =
            tabulate(model, |j| if j < m { nominal.u[j] - centre[j] } else { nominal.w[j - m] });
        let mut shares = [T::ONE; 2];
        for j in 0..change.count() {
            let share = &mut shares[usize::from(j >= m)];
            *share = share.at_most(longest * entry(model.action_scales(), j) / change[j].abs());
        }
        let y = tabulate(model, |j| change[j] * shares[usize::from(j >= m)] / units.of::<M, T>(model, j));
        Self { model, nominal, centre, units, y, shortened: shares != [T::ONE; 2] }
    }

    /// The largest entry of `y`, in scales.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn length_of(&self, y: &Unknowns<M, T>) -> T {
        (0..y.count()).fold(T::ZERO, |most, j| most.at_least(y[j].abs() / self.units.scale::<M, T>(self.model, j)))
    }

    /// The same, shortened to `length` scales if it is longer.
    #[inline(always)]
    pub fn within(self, length: T) -> Self {
        let share = length / self.length_of(&self.y);
        if share < T::ONE {
            Self { y: tabulate(self.model, |j| share * self.y[j]), shortened: true, ..self }
        } else {
            self
        }
    }

    /// The action at `y`. An entry that the QP did not move is the nominal one, bit for bit.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn action(&self, y: &Unknowns<M, T>) -> Action<M, T> {
        let (model, m) = (self.model, self.centre.count());
        let (kept, change) =
            (|j: usize| y[j] == self.y[j] && !self.shortened, |j| y[j] * self.units.of::<M, T>(model, j));
        Action {
            u: tabulate(model, |i| if kept(i) { self.nominal.u[i] } else { self.centre[i] + change(i) }),
            w: tabulate(model, |k| if kept(m + k) { self.nominal.w[k] } else { change(m + k) }),
        }
    }

    /// Whether `action` is the nominal one.
    pub fn is_met_by(&self, action: &Action<M, T>) -> bool {
        action.u.as_ref() == self.nominal.u.as_ref() && action.w.as_ref() == self.nominal.w.as_ref()
    }
}
