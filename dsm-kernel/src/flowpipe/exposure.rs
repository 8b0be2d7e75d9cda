//! How hard the unknowns act along this very prediction.
//!
//! They act through channels, each a push on ẋ in one direction, or a sensor whose bound is a param. The build has
//! measured how the loop responds to one unit of each. The push w is split into a base, which is its range at rest, and
//! the excess e over that. With the impulse response G, a quantity then deviates by at most
//!
//! ```text
//! ∫G·base + min(∫|G| · max e, max|G| · ∫e)
//! ```
//!
//! With a delay, the law's prediction at first misses what the inputs on their way have pushed. The columns take those
//! to be π's. So it deviates further, by its response to the difference between two pushes.

use super::field::ClosedLoop;
use crate::model::{Input, Outputs, PerChannel, State, StateBox};
use crate::numbers::{Columns, Entries, Interval, Real, element, rolled, tabulate, zeros};

/// What one channel has met since the measurement.
#[derive(Clone, Copy, Debug)]
pub struct Exposed<T> {
    /// The range of w at rest, with zero. Any other would be as valid, and less tight.
    base: Interval<T>,
    /// e at the last node, its maximum, and its integral.
    last: T,
    most: T,
    total: T,
}

element!([T: Real] Exposed<T> { base, last, most, total });

impl<T: Real> Exposed<T> {
    /// Nothing yet, for a channel that has this range `at_rest`.
    #[inline(always)]
    pub fn new(at_rest: Interval<T>) -> Self {
        let is_finite = (at_rest.high - at_rest.low).is_finite();
        Self { base: Interval::of(T::ZERO).hull(if is_finite { at_rest } else { zeros(&()) }), ..zeros(&()) }
    }

    /// How far `w` reaches beyond the base. NaN if it is not known.
    #[inline(always)]
    pub fn excess(&self, w: Interval<T>) -> T {
        (w.high - self.base.high).at_least(self.base.low - w.low).at_least(T::ZERO) + (w.high - w.low) * T::ZERO
    }

    /// Adds a segment of length `h`, at whose end the push lies in `w`.
    #[inline(always)]
    pub fn add(&mut self, w: Interval<T>, h: T) {
        let excess = self.excess(w);
        (self.total, self.most) = (self.total + h * excess.at_least(self.last), excess.at_least(self.most));
        self.last = excess;
    }

    /// How far a quantity may deviate whose G has these integrals above and below zero and this peak, and which has
    /// this response to what it has `inherited` from the inputs on their way.
    #[inline(always)]
    pub fn deviation(&self, [above, below, peak, inherited]: [T; 4]) -> Interval<T> {
        let (Interval { low, high }, excess) = (self.base, (peak * self.total).at_most((above + below) * self.most));
        let excess = excess + inherited * (high - low + self.most + self.most);
        Interval { low: above * low - below * high - excess, high: above * high - below * low + excess }
    }
}

/// That of each channel.
pub(crate) type Exposure<M, T> = PerChannel<M, Exposed<T>>;

impl<M: Outputs, W: Columns, T: Real> ClosedLoop<'_, M, W, T> {
    /// The push of each channel at `x`, under the `held` input or else π. A narrow feature counts anywhere `near`.
    #[inline(never)]
    pub fn pushes(
        &self,
        x: &State<M, T>,
        near: &StateBox<M, T>,
        held: Option<&Input<M, T>>,
    ) -> PerChannel<M, Interval<T>> {
        let (model, [mut low, mut high]): (_, [PerChannel<M, Interval<T>>; 2]) = (self.model, zeros(self.model));
        let u = held.cloned().unwrap_or_else(|| {
            let mut u = zeros(model);
            model.prestabilizer(self.p, x, &self.v.value, &mut u);
            u
        });
        model.pushes(self.p, x, near, &u, &mut low, &mut high);
        tabulate(model, |c| Interval { low: low[c].low, high: high[c].high })
    }

    /// That of a plant which has just been measured at `x`.
    #[inline(never)]
    pub fn unexposed(&self, x: &State<M, T>) -> Exposure<M, T> {
        let (model, mut rest): (_, State<M, T>) = (self.model, zeros(self.model));
        model.rest(self.p, x, &self.v.value, &mut rest);
        let at_rest = self.pushes(&rest, &tabulate(model, |k| Interval::of(rest[k])), None);
        tabulate(model, |c| Exposed::new(at_rest[c]))
    }

    /// Lets `exposure` hold for all later time, in a level set with the middle `rest`, these half axes, and the box `near`.
    #[inline(never)]
    pub fn expose_for_ever(
        &self,
        exposure: &mut Exposure<M, T>,
        (rest, half_axis): (&State<M, T>, &dyn Fn(usize, usize) -> T),
        near: &StateBox<M, T>,
    ) {
        let (model, middle) = (self.model, self.pushes(rest, near, None));
        // A push that is linear in x is greatest over the set by the root of the sum of these squares.
        let mut squares: PerChannel<M, T> = zeros(model);
        for j in rolled(rest.count()) {
            let mut both = middle.clone();
            for side in rolled(2) {
                let sign = if side == 0 { T::ONE } else { -T::ONE };
                let mut x = rest.clone();
                rolled(x.count()).for_each(|k| x[k] += sign * half_axis(j, k));
                let pushes = self.pushes(&x, near, None);
                rolled(both.count()).for_each(|c| both[c] = both[c].hull(pushes[c]));
            }
            for c in rolled(squares.count()) {
                let rise = Exposed::new(middle[c]).excess(both[c]);
                squares[c] += rise * rise;
            }
        }
        for c in rolled(squares.count()) {
            let later = middle[c].hull(Interval::of(T::ZERO)) + Interval::around(T::ZERO, squares[c].sqrt());
            exposure[c].base = exposure[c].base.hull(later);
        }
    }
}
