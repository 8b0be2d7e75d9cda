//! Compares each measurement with what the declarations allow.
//!
//! The surprises of the periods are summed with a fading memory λ. With the sensors' errors n, the sum R is n + Q, and
//! Q⁺ = λQ + (λ − Φ)n + w, where w is what the unknowns did. The filter keeps a bound on Q.
//!
//! There are two sums. With λ near one the sensors' errors cancel, and a push adds up. With λ = 0 they stand out.

use super::turns::beside;
use crate::certify::Pipeline;
use crate::model::{Input, Model, Params, State, StateBox, StateJet, UnknownValues, own_states};
use crate::numbers::{
    Entries, Interval, Jet, Lengths, Matrix, Plain, ROUNDING, Real, Size, all_finite, element, entry, rolled, tabulate,
    zeros,
};
use crate::ode::{Field, Point, runge_kutta_step};

/// Up to this many unknowns, the plant is followed at every corner of their ranges.
const CORNERS: usize = 5;
/// This share is added to what the declarations allow, for the products of two of them.
const SLACK: f64 = 0.05;
/// This share of a period's motion is allowed for the error of the monitor's own integration.
const DRIFT: f64 = 1e-3;

/// What the next measurement should be, by each of the two sums.
#[derive(Clone)]
pub(super) struct Expectation<M: Model, T: Real> {
    /// The measurement less this is R.
    centre: [State<M, T>; 2],
    /// The bound on Q.
    radius: [State<M, T>; 2],
}

element!([M: Model, T: Real] Expectation<M, T> { centre, radius });

/// The bound on each sensor's error, and the two ends of the unknowns' ranges.
#[inline(always)]
fn declared<M: Model, T: Real>(model: &M, p: &Params<M, T>) -> (State<M, T>, [UnknownValues<M, T>; 2]) {
    let (mut sensors, [mut low, mut high]) = (zeros(model), zeros(model));
    model.declared(p, &mut sensors, &mut low, &mut high);
    (sensors, [low, high])
}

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

    /// The range of each state at the end over all the unknowns, where `stated` is that of the model.
    fn range(&self, x: &State<M, T>, stated: &State<M, T>, [low, high]: &[UnknownValues<M, T>; 2]) -> StateBox<M, T> {
        let (model, count) = (self.model, M::Unknowns::len(self.model));
        let mut range: StateBox<M, T> = tabulate(model, |i| Interval::of(stated[i]));
        let at = |share: &dyn Fn(usize) -> T| self.end(x, &tabulate(model, |j| low[j] + share(j) * (high[j] - low[j])));
        let mut include =
            |end: State<M, T>| rolled(end.count()).for_each(|i| range[i] = range[i].hull(Interval::of(end[i])));
        for plant in rolled(model.inner_plants().len().checked_div(count).unwrap_or(0)) {
            include(at(&|j| entry(model.inner_plants(), plant * count + j)));
        }
        // The plant is not linear in its constants, so it is followed at the corners themselves.
        if count <= CORNERS {
            rolled(if count > 0 { 1 << count } else { 0 })
                .for_each(|corner| include(at(&|j| T::count(corner >> j & 1))));
            return range;
        }
        let raised: Matrix<M::Unknowns, M::States, T> = tabulate(model, |j| {
            let alone = |end: T| self.end(x, &tabulate(model, |k| if k == j { end } else { stated_value(model, k) }));
            let (below, above) = (alone(low[j]), alone(high[j]));
            tabulate(model, |i| above[i] - below[i])
        });
        for i in (0..x.count()).filter(|&i| raised.as_ref().iter().any(|rise| rise[i] != T::ZERO)) {
            // There are too many, so it takes the two that each unknown alone points to.
            [false, true]
                .into_iter()
                .for_each(|up| include(at(&|j| T::count(((raised[j][i] > T::ZERO) == up).into()))));
        }
        range
    }
}

#[inline(always)]
fn stated_value<M: Model, T: Real>(model: &M, j: usize) -> T {
    model.unknowns().get(j).map_or(T::NAN, |range| entry(range, 1))
}

impl<M: Model, T: Real> Expectation<M, T> {
    #[inline(always)]
    pub fn is_finite(&self) -> bool {
        self.centre.iter().chain(&self.radius).all(all_finite)
    }

    /// The share of its bound that the measurement `x` takes, in the state and the sum that take most.
    #[inline(never)]
    pub fn used_by(&self, model: &M, p: &Params<M, T>, x: &State<M, T>) -> T {
        let (sensors, _) = declared(model, p);
        rolled(self.centre.len()).fold(T::ZERO, |most, sum| {
            let (centre, radius) = (beside(model, &self.centre[sum], || x.clone()), &self.radius[sum]);
            let share = |i: usize| (x[i] - centre[i]).abs() / (radius[i] + sensors[i] + entry(model.undeclared(), i));
            rolled(own_states(model).min(x.count())).fold(most, |most, i| most.at_least(T::INFINITY.at_most(share(i))))
        })
    }

    /// How far the measurement `x` has jumped, as a share of a sensor's error going from one end to the other.
    #[inline(never)]
    pub fn jump_of(&self, model: &M, p: &Params<M, T>, x: &State<M, T>) -> T {
        let ((sensors, _), centre) = (declared(model, p), beside(model, &self.centre[1], || x.clone()));
        let noisy = rolled(x.count()).filter(|&i| sensors[i] > T::ZERO);
        noisy.fold(T::ZERO, |most, i| most.at_least((x[i] - centre[i]).abs() / (sensors[i] + sensors[i])))
    }

    /// The one that follows `last`, after the measurement `x`.
    #[inline(never)]
    pub fn after(last: Option<&Self>, x: &State<M, T>, period: &Period<'_, M, T>) -> Self {
        let (model, unknown) = (period.model, tabulate(period.model, |j| stated_value(period.model, j)));
        let ((sensors, ends), scale) = (declared(model, period.p), |i: usize| entry::<T>(model.state_scales(), i));
        let memories = [last.map_or(T::ZERO, |_| T::pick(model.monitoring().memory)), T::ZERO];
        let (mut this, stated) = (last.cloned().unwrap_or_else(|| zeros::<Self>(model)), period.end(x, &unknown));
        let range = period.range(x, &stated, &ends);
        let motion = rolled(x.count()).fold(T::ZERO, |most, i| most.at_least((stated[i] - x[i]).abs() / scale(i)));
        for sum in rolled(memories.len()) {
            let (centre, radius, memory) = (&mut this.centre[sum], &mut this.radius[sum], memories[sum]);
            let before = beside(model, centre, || x.clone());
            for i in rolled(x.count()) {
                let (Interval { low, high }, size) = (range[i], stated[i].abs() + scale(i));
                let own_error = T::of(ROUNDING) * T::EPSILON * size + T::of(DRIFT) * motion * scale(i);
                centre[i] = T::of(0.5) * (low + high) - memory * (x[i] - before[i]);
                radius[i] = memory * radius[i] + T::of(0.5 * (1.0 + SLACK)) * (high - low) + own_error;
            }
        }
        for j in rolled(x.count()).filter(|&j| sensors[j] > T::ZERO) {
            let error = |i: usize| if i == j { sensors[j] } else { T::ZERO };
            let end = period.end(&tabulate(model, |i| x[i] + error(i)), &unknown);
            for i in rolled(x.count()) {
                for (radius, memory) in this.radius.iter_mut().zip(memories) {
                    radius[i] += T::of(1.0 + SLACK) * (end[i] - stated[i] - memory * error(i)).abs();
                }
            }
        }
        this
    }
}
