//! Compares each measurement with what the declarations allow.
//!
//! A period's surprise is mostly sensor error, so the surprises are summed with a fading memory λ.
//! The sensors' errors then cancel, and a push adds up. With the errors n, the sum R is n + Q, and
//! Q⁺ = λQ + (λ − Φ)n + w, where w is what the unknowns did. The filter keeps a bound on Q.

use super::turns::beside;
use crate::certify::Pipeline;
use crate::model::{Input, Model, Params, State, StateBox, StateJet, UnknownValues};
use crate::numbers::{
    Entries, Interval, Jet, Lengths, Matrix, Plain, ROUNDING, Real, Size, element, entry, tabulate, zeros,
};
use crate::ode::{Field, Point, runge_kutta_step};

/// Up to this many unknowns, the plant is followed at every corner of their ranges.
const CORNERS: usize = 5;
/// This share is added to what the declarations allow, for the products of two of them.
const SLACK: f64 = 0.05;
/// This share of a period's motion is allowed for the error of the monitor's own integration.
const DRIFT: f64 = 1e-3;

/// What the next measurement should be.
#[derive(Clone)]
pub(super) struct Expectation<M: Model, T: Real> {
    /// The measurement less this is R.
    pub centre: State<M, T>,
    /// The bound on Q.
    pub radius: State<M, T>,
}

element!([M: Model, T: Real] Expectation<M, T> { centre, radius });

/// The inputs that act until the next measurement.
pub(super) struct Period<'a, M: Model, T: Real> {
    pub model: &'a M,
    pub p: &'a Params<M, T>,
    pub pipeline: &'a Pipeline<M, T>,
    /// The input just sent.
    pub u: &'a Input<M, T>,
}

/// One of the plants that the model declares, under a held input.
struct Actual<'a, M: Model, T: Real> {
    period: &'a Period<'a, M, T>,
    u: &'a Input<M, T>,
    unknown: &'a UnknownValues<M, T>,
}

impl<M: Model, T: Real> Lengths for Actual<'_, M, T> {
    #[inline(always)]
    fn length(&self, tag: usize) -> usize {
        self.period.model.length(tag)
    }
}

impl<M: Model, T: Real> Field<M::States, Plain, T> for Actual<'_, M, T> {
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn rate(&self, x: &StateJet<M, Plain, T>, rate: &mut StateJet<M, Plain, T>) {
        self.period.model.real_plant(self.period.p, &x.value, self.u, self.unknown, &mut rate.value);
    }
}

impl<M: Model, T: Real> Period<'_, M, T> {
    /// Where they take the plant that has these values of the `unknown`.
    #[inline(never)]
    fn end(&self, x: &State<M, T>, unknown: &UnknownValues<M, T>) -> State<M, T> {
        let (model, timing) = (self.model, self.model.timing());
        let (oldest, mut at, mut next, mut stages) =
            (T::pick(timing.oldest), Jet::constant(model, x), zeros(model), zeros(model));
        for (k, span) in [oldest, T::pick(timing.period) - oldest].into_iter().enumerate().filter(|&(_, s)| s > T::ZERO)
        {
            let field = Actual { period: self, u: self.pipeline.at(k).unwrap_or(self.u), unknown };
            let mut now = Point::new(&field, at);
            for _ in 0..timing.hold_steps {
                runge_kutta_step(&field, &now, span / T::count(timing.hold_steps.into()), &mut next, &mut stages);
                core::mem::swap(&mut now, &mut next);
            }
            at = now.state;
        }
        at.value
    }

    /// Each unknown at its least, stated or greatest value, as `which` gives 0, 1 or 2.
    #[inline(always)]
    fn values(&self, which: impl Fn(usize) -> usize) -> UnknownValues<M, T> {
        tabulate(self.model, |j| self.model.unknowns().get(j).map_or(T::NAN, |range| entry(range, which(j))))
    }

    /// The range of each state at the end over all the unknowns, where `stated` is that of the model.
    fn range(&self, x: &State<M, T>, stated: &State<M, T>) -> StateBox<M, T> {
        let (model, count) = (self.model, M::Unknowns::len(self.model));
        let mut range: StateBox<M, T> = tabulate(model, |i| Interval::of(stated[i]));
        // The plant is not linear in its constants, so it is followed at the corners themselves.
        if count <= CORNERS {
            for corner in (0..1_usize << count).filter(|_| count > 0) {
                let end = self.end(x, &self.values(|j| 2 * (corner >> j & 1)));
                (0..end.count()).for_each(|i| range[i] = range[i].hull(Interval::of(end[i])));
            }
            return range;
        }
        let raised: Matrix<M::Unknowns, M::States, T> = tabulate(model, |j| {
            let [low, high] = [0, 2].map(|end| self.end(x, &self.values(|k| if k == j { end } else { 1 })));
            tabulate(model, |i| high[i] - low[i])
        });
        for i in (0..x.count()).filter(|&i| raised.as_ref().iter().any(|rise| rise[i] != T::ZERO)) {
            // There are too many, so it takes the two that each unknown alone points to.
            let corner = |up: bool| self.values(|j| if (raised[j][i] > T::ZERO) == up { 2 } else { 0 });
            range[i] = range[i].hull(Interval::between(self.end(x, &corner(false))[i], self.end(x, &corner(true))[i]));
        }
        range
    }
}

impl<M: Model, T: Real> Expectation<M, T> {
    /// The share of its bound that the measurement `x` takes, in the state that takes most.
    #[inline(always)]
    pub fn used_by(&self, model: &M, x: &State<M, T>) -> T {
        let centre = beside(model, &self.centre, || x.clone());
        let share = |i: usize| (x[i] - centre[i]).abs() / (self.radius[i] + entry(model.sensors(), i));
        (0..x.count()).fold(T::ZERO, |most, i| most.at_least(T::INFINITY.at_most(share(i))))
    }

    /// The one that follows `last`, after the measurement `x`.
    #[inline(never)]
    pub fn after(last: Option<&Self>, x: &State<M, T>, period: &Period<'_, M, T>) -> Self {
        let (model, unknown) = (period.model, period.values(|_| 1));
        let (sensor, scale) =
            (|i: usize| entry::<T>(model.sensors(), i), |i: usize| entry::<T>(model.state_scales(), i));
        let memory = last.map_or(T::ZERO, |_| T::pick(model.monitoring().memory));
        let Self { centre, radius } = last.cloned().unwrap_or_else(|| zeros(model));
        let (centre, stated) = (beside(model, &centre, || x.clone()), period.end(x, &unknown));
        let range = period.range(x, &stated);
        let mut spread: State<M, T> = tabulate(model, |i| T::of(0.5) * (range[i].high - range[i].low));
        for j in (0..x.count()).filter(|&j| sensor(j) > T::ZERO) {
            let error = |i: usize| if i == j { sensor(j) } else { T::ZERO };
            let end = period.end(&tabulate(model, |i| x[i] + error(i)), &unknown);
            (0..x.count()).for_each(|i| spread[i] += (end[i] - stated[i] - memory * error(i)).abs());
        }
        let motion = (0..x.count()).fold(T::ZERO, |most, i| most.at_least((stated[i] - x[i]).abs() / scale(i)));
        let own_error =
            |i: usize| T::of(ROUNDING) * T::EPSILON * (stated[i].abs() + scale(i)) + T::of(DRIFT) * motion * scale(i);
        Self {
            centre: tabulate(model, |i| T::of(0.5) * (range[i].low + range[i].high) - memory * (x[i] - centre[i])),
            radius: tabulate(model, |i| memory * radius[i] + T::of(1.0 + SLACK) * spread[i] + own_error(i)),
        }
    }
}
