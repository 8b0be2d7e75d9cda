//! The extremes of a prediction, and the margin that they leave.

use super::field::outputs_at;
use super::tube::{IfTubed, Strays};
use crate::lanes::Group;
use crate::limits::{PerMember, PerOutput, Setup, is_plant, member_limits, resting_sides};
use crate::model::{LimitId, PerLimit, Reference, Sides, State};
use crate::numbers::{all_finite, least, rolled};
use crate::{Accumulate, Array, Columns, Dim, Interval, Limit, Model, Real, Vector, Zeroed};

/// How far a prediction stays inside each limit, and when it is nearest. Every one is −∞ if the
/// prediction is not finite.
pub(crate) struct Margins<M: Model, T: Real> {
    pub least: PerLimit<M, T>,
    pub tau: PerLimit<M, T>,
}

/// The least and greatest value of each output over a prediction, and when they occur.
#[derive(Clone)]
pub(crate) struct Envelope<M: Model, T: Real> {
    least: PerOutput<M, T>,
    most: PerOutput<M, T>,
    least_tau: PerOutput<M, T>,
    most_tau: PerOutput<M, T>,
    /// Zero, or NaN once an output was not finite.
    poison: PerOutput<M, T>,
    /// What surely holds each output wherever it may turn between two nodes.
    pub turns: Vector<M::Outputs, Interval<T>>,
    /// The largest error estimate of a step, in units of reach.
    pub defect: T,
    /// How many more spans may be halved.
    pub splits: usize,
    /// How far each output may stray after the horizon.
    pub beyond: IfTubed<M, Strays<M, T>>,
    /// The margin that each member of a crowd surely keeps.
    pub members: PerMember<M, T>,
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
            turns: Array::from_fn(|_| Interval { low: T::INFINITY, high: -T::INFINITY }),
            defect: T::ZERO,
            splits: M::CAPS.halvings.into(),
            beyond: Zeroed::ZERO,
            members: Array::from_fn(|_| T::INFINITY),
        }
    }

    /// That of one instant.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn at(setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>) -> Self {
        let (mut this, outputs) = (Self::new(), outputs_at(setup, x, v));
        rolled(M::Outputs::LEN).for_each(|i| this.include(i, T::ZERO, outputs[i]));
        this
    }

    /// The margins of the plant's own limits at `x`, without a tube.
    pub fn of_plant(setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>) -> Margins<M, T> {
        let (mut this, outputs) = (Self::new(), outputs_at(setup, x, v));
        (0..M::Outputs::LEN).filter(|&i| is_plant::<M>(i)).for_each(|i| this.include(i, T::ZERO, outputs[i]));
        this.surely_kept(setup)
    }

    /// The margins of c, less whatever could not be ruled out between nodes.
    pub fn surely_kept(mut self, setup: &Setup<M, T>) -> Margins<M, T> {
        for i in 0..M::Outputs::LEN {
            self.least[i] = self.least[i].at_most(self.turns[i].low);
            self.most[i] = self.most[i].at_least(self.turns[i].high);
        }
        self.margins(setup, &Zeroed::ZERO, T::ZERO)
    }

    /// Includes a `later` prediction, which starts after `delay`.
    #[inline(always)]
    pub fn append(&mut self, later: &Self, delay: T) {
        for i in rolled(M::Outputs::LEN) {
            self.include(i, delay + later.least_tau[i], later.least[i]);
            self.include(i, delay + later.most_tau[i], later.most[i]);
            self.poison[i] += later.poison[i];
            let (own, other) = (self.turns[i], later.turns[i]);
            self.turns[i] = Interval { low: own.low.at_most(other.low), high: own.high.at_least(other.high) };
        }
        (self.defect, self.beyond) = (later.defect.at_least(self.defect), later.beyond);
        (0..M::Members::LEN).for_each(|k| self.members[k] = self.members[k].at_most(later.members[k]));
    }

    /// Includes these `ranges` of the margins of the crowds' members.
    #[inline(always)]
    pub fn include_members(&mut self, ranges: &PerMember<M, Interval<T>>) {
        for k in 0..M::Members::LEN {
            let Interval { low, high } = ranges[k];
            self.members[k] = self.members[k].at_most(if low <= high { low } else { -T::INFINITY });
        }
    }

    /// Takes from `earlier` each side that the plant rests on.
    pub fn rewind_resting(&mut self, earlier: &Self) {
        for i in 0..M::Outputs::LEN {
            let [lower, upper] = resting_sides::<M>(i);
            if lower {
                (self.least[i], self.least_tau[i], self.turns[i].low) =
                    (earlier.least[i], earlier.least_tau[i], earlier.turns[i].low);
            }
            if upper {
                (self.most[i], self.most_tau[i], self.turns[i].high) =
                    (earlier.most[i], earlier.most_tau[i], earlier.turns[i].high);
            }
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

    /// Includes one output, with all that it may stray to.
    #[inline(always)]
    pub fn include_all(&mut self, i: usize, tau: T, value: T, stray: Option<Interval<T>>) {
        match stray {
            Some(Interval { low, high }) => [low, high].into_iter().for_each(|by| self.include(i, tau, value + by)),
            None => self.include(i, tau, value),
        }
    }

    /// A state that no output reads must stay finite too.
    #[inline(always)]
    pub fn spoil_unless_finite(&mut self, state: &impl AsRef<[T]>) {
        if !all_finite(state) {
            self.defect = T::NAN;
        }
    }

    /// Notes a value that output `i` may reach between two nodes.
    #[inline(always)]
    pub fn bound(&mut self, i: usize, value: T) {
        let Interval { low, high } = self.turns[i];
        self.turns[i] = Interval { low: low.at_most(value), high: high.at_least(value) };
    }

    /// Whether output `i` has already covered this `range`.
    #[inline(always)]
    pub fn holds(&self, i: usize, range: Interval<T>) -> bool {
        self.least[i] <= range.low && range.high <= self.most[i]
    }

    /// Whether output `i` has been outside this `range`.
    #[inline(always)]
    pub fn leaves(&self, i: usize, range: Interval<T>) -> bool {
        self.least[i] < range.low || range.high < self.most[i]
    }

    /// How far output `i` moves.
    #[inline(always)]
    pub fn excursion(&self, i: usize) -> T {
        self.most[i] - self.least[i]
    }

    /// Includes every output, for a `tau` no earlier than any so far.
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

    /// The margins of a prediction that has these `terminal` ones at `end_tau`.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn margins(&self, setup: &Setup<M, T>, terminal: &Vector<M::Terminals, T>, end_tau: T) -> Margins<M, T> {
        let is_finite = all_finite(&self.poison) && all_finite(terminal) && !self.defect.is_nan();
        let far = if is_finite { T::INFINITY } else { -T::INFINITY };
        let mut margins = Margins::<M, T> { least: Array::from_fn(|_| far), tau: Array::from_fn(|_| end_tau) };
        if is_finite {
            for (id, &margin) in member_limits::<M>().zip(self.members.as_ref()) {
                margins.set(Some(LimitId(id as u16)), margin, T::ZERO);
            }
            for i in rolled(M::Outputs::LEN) {
                let Sides { lower, upper } = setup.sides(i);
                margins.set(lower, self.least[i] - setup.bounds.lower[i], self.least_tau[i]);
                margins.set(upper, setup.bounds.upper[i] - self.most[i], self.most_tau[i]);
            }
            let places = margins.least.as_mut().iter_mut().skip(M::Constraints::LEN);
            places.zip(terminal.as_ref()).for_each(|(place, &margin)| *place = margin);
        }
        margins
    }
}

impl<M: Model, T: Real> Margins<M, T> {
    #[inline(always)]
    fn set(&mut self, id: Option<LimitId>, least: T, tau: T) {
        if let Some(i) = id.map(|id| usize::from(id.0)).filter(|&i| i < M::Limits::LEN) {
            (self.least[i], self.tau[i]) = (least, tau);
        }
    }

    /// Lowers each entry of c to its margin in `other`, where that is less.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn lower_to(&mut self, other: &Self) {
        for i in rolled(M::Constraints::LEN.min(M::Limits::LEN)) {
            if other.least[i] < self.least[i] {
                (self.least[i], self.tau[i]) = (other.least[i], other.tau[i]);
            }
        }
    }

    /// The least of `amounts`, and its limit with this prediction's τ.
    #[inline(never)]
    pub fn least_of(&self, amounts: &PerLimit<M, T>) -> (T, Option<Limit<T>>) {
        let mut worst = (T::INFINITY, None, T::ZERO);
        for i in rolled(M::Limits::LEN) {
            if amounts[i] < worst.0 {
                worst = (amounts[i], Some(LimitId(i as u16)), self.tau[i]);
            }
        }
        (worst.0, Limit::of::<M>(worst.1, worst.2).filter(|_| self.is_finite()))
    }

    /// The limit `id`, with this prediction's τ.
    #[inline(always)]
    pub fn limit(&self, id: Option<LimitId>) -> Option<Limit<T>> {
        Limit::of::<M>(id, *self.tau.as_ref().get(usize::from(id?.0))?)
    }

    /// Δ, and the limit that sets it.
    #[inline(always)]
    pub fn worst(&self) -> (T, Option<Limit<T>>) {
        self.least_of(&self.least)
    }

    #[inline(always)]
    pub fn is_finite(&self) -> bool {
        self.least.as_ref().first() != Some(&-T::INFINITY)
    }

    /// The margin of an output that is least in units of its scale.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn clearance(&self, setup: &Setup<M, T>) -> T {
        rolled(M::Outputs::LEN).fold(T::INFINITY, |least, i| {
            let Sides { lower, upper } = setup.sides(i);
            least.at_most(self.of(lower).at_most(self.of(upper)) / setup.scale[i])
        })
    }

    #[inline(always)]
    pub fn is_safe(&self) -> bool {
        least(self.least.as_ref()) >= T::ZERO
    }

    /// The least terminal margin.
    #[inline(always)]
    pub fn terminal(&self) -> T {
        least(self.least.as_ref().get(M::Constraints::LEN..).unwrap_or_default())
    }

    #[inline(always)]
    pub fn of(&self, id: Option<LimitId>) -> T {
        id.and_then(|id| self.least.as_ref().get(usize::from(id.0))).copied().unwrap_or(T::INFINITY)
    }
}
