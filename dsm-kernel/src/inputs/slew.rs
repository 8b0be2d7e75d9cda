//! The part of U that the limits on the inputs' rates leave for one period.

use super::InputSet;
use crate::model::{Input, Limits, Params, Slew, State, slews};
use crate::numbers::{Entries, Real, Size, zeros};
use crate::outcome::Limit;

/// A period's change is kept inside its bound by this many ε of that bound and of the input.
const INSET: f64 = 4.0;
/// An input within this share of that change from its bound is held back by it.
const BINDING: f64 = 1e-2;

/// For each input whose rate is limited: its last value in `x`, and the least and the greatest that may follow.
#[inline(always)]
fn windows<'a, M: Limits, T: Real>(
    model: &'a M,
    p: &Params<M, T>,
    x: &'a State<M, T>,
) -> impl Iterator<Item = (&'a Slew, T, [T; 2])> + use<'a, M, T> {
    let (period, [mut lower, mut upper]) = (T::pick(model.timing().period), zeros(model));
    model.slew_bounds(p, &mut lower, &mut upper);
    slews(model).enumerate().map(move |(k, (state, slew))| {
        let (last, inset) = (x.at(state).copied().unwrap_or(T::NAN), T::of(INSET) * T::EPSILON);
        // A bound that is not a number, or that excludes standing still, allows no change.
        let room = |rate: T| T::ZERO.at_least((T::ONE - inset) * period * rate - inset * last.abs());
        (slew, last, [last - room(-lower[k]), last + room(upper[k])])
    })
}

impl<'a, M: Limits, T: Real> InputSet<'a, M, T> {
    /// The inputs that may follow those which `x` remembers. Where new params have moved an input's range away, the range wins.
    #[inline(always)]
    pub fn after(model: &'a M, p: &'a Params<M, T>, x: &State<M, T>) -> Self {
        let mut set = Self::new(model, p);
        if M::Slewed::len(model) > 0 {
            let [lower, upper] = &mut set.ranges;
            for (&Slew { input, .. }, _, window) in windows(model, p, x) {
                if let Some((lower, upper)) = lower.at_mut(input).zip(upper.at_mut(input)) {
                    [*lower, *upper] = window.map(|end| end.at_least(*lower).at_most(*upper));
                }
            }
        }
        set
    }

    /// The limit on a rate that `u` lies on, if it follows `x`.
    #[inline(always)]
    pub fn slewing(&self, x: &State<M, T>, u: &Input<M, T>) -> Option<Limit<T>> {
        windows(self.model, self.p, x).find_map(|(&Slew { input, sides }, last, [low, high])| {
            let u = *u.at(input)?;
            let (side, end) = if u > last { (sides.upper, high) } else { (sides.lower, low) };
            Limit::of(self.model, side.filter(|_| (end - u).abs() <= T::of(BINDING) * (u - last).abs()), T::ZERO)
        })
    }
}
