//! Beyond the horizon, where the flow stays in its own level set of V.

use super::envelope::Envelope;
use super::field::{ClosedLoop, outputs_at};
use super::tube::{IfTubed, Strays, stray, wandering};
use crate::limits::{Seating, Setup, Widths, is_irregular};
use crate::model::{Reference, State};
use crate::numbers::{Plain, entry, rolled};
use crate::tuning::{ROUNDING, WANDER_AT_START, WARNING_AT_START};
use crate::{Array, Dim, Interval, Jet, Model, Real, Vector, Zeroed};

/// For each irregular output, a range that holds it for all time after the horizon.
pub(crate) struct Later<M: Model, T: Real> {
    pub ranges: Vector<M::Outputs, Interval<T>>,
    /// Whether some range is near enough to a limit for proposals to heed it.
    pub is_near: bool,
}

/// Where a prediction stands at its end.
pub(crate) struct Ending<M: Model, T: Real> {
    /// Δ_F.
    pub margins: Vector<M::Terminals, T>,
    /// What each keeps beyond its guard.
    pub spare: Vector<M::Terminals, T>,
    end: State<M, T>,
    /// x̄(v).
    rest: State<M, T>,
    widths: Widths<M, T>,
}

impl<M: Model, T: Real> Ending<M, T> {
    /// The limits are less by the tube's `widths`.
    #[inline(never)]
    pub fn new(setup: &Setup<M, T>, end: &State<M, T>, v: &Reference<M, T>, widths: Widths<M, T>) -> Self {
        let rest = rest(setup, end, v);
        let (mut margins, at_rest) = (setup.terminal(&widths, end, v), setup.terminal(&widths, &rest, v));
        let (mut spare, (blur, roundings_off)) = (margins, blur::<M, T>(end, &rest));
        for k in rolled(first_warning::<M>()).filter(|&k| at_rest[k] >= T::ZERO) {
            spare[k] -= T::pick(M::TERMINAL_GUARD) * at_rest[k];
            if k < M::LEVEL_SETS {
                // The set's radius is the root of its margin at rest, and the plant is somewhere within `blur`.
                spare[k] -= (blur + blur) * at_rest[k].sqrt();
                // On a limit the set is one point, and a plant that rounding cannot tell from it is there.
                if roundings_off <= T::of(2.0) {
                    margins[k] = margins[k].at_least(T::ZERO);
                    spare[k] = spare[k].at_least(if roundings_off <= T::ONE { T::ZERO } else { spare[k] });
                }
            }
        }
        Self { margins, spare, end: *end, rest, widths }
    }

    /// Asks for some warning of each moving obstacle, so that the first steps have time to react.
    #[inline(always)]
    pub fn demand_warning(&mut self, setup: &Setup<M, T>, v: &Reference<M, T>) {
        let warned = setup.tightened_terminal(T::of(WARNING_AT_START), &self.widths, &self.end, v);
        (first_warning::<M>()..M::Terminals::LEN).for_each(|k| self.spare[k] = self.spare[k].at_most(warned[k]));
    }

    /// Asks for room to wander inside the terminal set, so that the first steps can pass.
    #[inline(always)]
    pub fn demand_room(&mut self, setup: &Setup<M, T>, v: &Reference<M, T>) {
        let widths = wandering::<M, T>(self.widths, T::of(WANDER_AT_START) * T::pick(M::IMPERFECTIONS.wander));
        let left = setup.terminal(&widths, &self.end, v);
        (0..M::LEVEL_SETS.min(M::Terminals::LEN)).for_each(|k| self.spare[k] = self.spare[k].at_most(left[k]));
    }

    /// The terminal margins of irregular outputs rest only on samples, so these bounds back them up.
    #[inline(never)]
    pub fn beyond_the_horizon(
        &self,
        setup: &Setup<M, T>,
        v: &Reference<M, T>,
        strays: &IfTubed<M, Strays<M, T>>,
    ) -> Later<M, T> {
        let (n, jet, aim) = (M::States::LEN, Jet::constant(v), setup.tightened(T::ONE));
        let flow = ClosedLoop::<M, Plain, T>::new(&setup.p, &jet);
        let (radius, x) = level_set::<M, T>(&self.end, &self.rest);
        let widened = |i: usize, range: Interval<T>| stray::<M, T>(strays, i).map_or(range, |stray| range + stray);
        // The box round the ellipsoid bounds each output. So does its steepest slope along the axes, at n times the cost.
        let ([mut y, mut slope], mut steepness) = ([Zeroed::ZERO; 2], Vector::<M::Outputs, T>::ZERO);
        for j in 0..n {
            let along = Array::from_fn(|k| Interval::of(radius * axis::<M, T>(j, k)));
            M::enclose(&flow.fixed, flow.p, &setup.seated, &x, &along, v, &mut y, &mut slope);
            let is_clear = |i: usize| {
                let Interval { low, high } = widened(i, y[i]);
                !is_irregular::<M>(i) || aim.lower[i] <= low && high <= aim.upper[i]
            };
            if j == 0 && (0..M::Outputs::LEN).all(is_clear) {
                return Later { ranges: Array::from_fn(|i| widened(i, y[i])), is_near: false };
            }
            (0..M::Outputs::LEN).for_each(|i| steepness[i] += slope[i].square().high);
        }
        let at_rest = outputs_at(setup, &self.rest, v);
        let ranges = Array::from_fn(|i| {
            let (Interval { low, high }, cone) = (y[i], Interval::around(at_rest[i], steepness[i].sqrt()));
            widened(i, Interval { low: low.at_least(cone.low), high: high.at_most(cone.high) })
        });
        Later { ranges, is_near: true }
    }

    /// Bounds the members of the crowds for all later time too, if they are irregular.
    #[inline(always)]
    pub fn include_members(&self, setup: &Setup<M, T>, v: &Reference<M, T>, envelope: &mut Envelope<M, T>) {
        if (Seating::<M>::FIRST..M::Outputs::LEN).any(is_irregular::<M>) {
            let mut ranges = Zeroed::ZERO;
            M::enclose_crowds(&setup.p, &level_set::<M, T>(&self.end, &self.rest).1, v, &mut ranges);
            envelope.include_members(&ranges);
        }
    }
}

/// The first terminal margin that warns of a moving obstacle.
#[inline(always)]
fn first_warning<M: Model>() -> usize {
    M::Terminals::LEN.saturating_sub(M::MOVING.len())
}

#[inline(always)]
fn rest<M: Model, T: Real>(setup: &Setup<M, T>, x: &State<M, T>, v: &Reference<M, T>) -> State<M, T> {
    let mut rest = Zeroed::ZERO;
    M::rest(&setup.p, x, v, &mut rest);
    rest
}

#[inline(always)]
fn axis<M: Model, T: Real>(j: usize, k: usize) -> T {
    entry(M::AXES, j * M::States::LEN + k)
}

/// √V at `end`, and the box round that level set. A state that never rests is where `end` has it.
#[inline(always)]
fn level_set<M: Model, T: Real>(end: &State<M, T>, rest: &State<M, T>) -> (T, State<M, Interval<T>>) {
    let (n, error) = (M::States::LEN, |k: usize| end[k] - rest[k]);
    let sum = |term: &dyn Fn(usize) -> T| (0..n).fold(T::ZERO, |sum, k| sum + term(k));
    let radius = sum(&|j| error(j) * sum(&|k| entry::<T>(M::P, j * n + k) * error(k))).abs().sqrt();
    let range = |k: usize| {
        let length = sum(&|j| axis::<M, T>(j, k) * axis::<M, T>(j, k)).sqrt();
        Interval::around(if length > T::ZERO { rest[k] } else { end[k] }, radius * length)
    };
    (radius, Array::from_fn(range))
}

/// A box that the backup flow from `end` does not leave, if any curved output needs one.
#[inline(never)]
pub(super) fn later_states<M: Model, T: Real>(
    setup: &Setup<M, T>,
    end: &State<M, T>,
    v: &Reference<M, T>,
) -> State<M, Interval<T>> {
    if M::HAS_CURVES { level_set::<M, T>(end, &rest(setup, end, v)).1 } else { Zeroed::ZERO }
}

/// How far rounding alone can keep the plant from `rest`, in units of √V, and the most that a state of `end` is off,
/// in its own roundings. In V, one large state's rounding would hide another's real distance.
#[inline(always)]
fn blur<M: Model, T: Real>(end: &State<M, T>, rest: &State<M, T>) -> (T, T) {
    let (n, mut blur, mut off) = (M::States::LEN, -T::ZERO, T::ZERO);
    for k in 0..n {
        let (weight, size) = (entry::<T>(M::P, k * n + k), rest[k].abs() + entry(M::STATE_REACH, k));
        blur += weight.sqrt() * size;
        // A state that never rests has no weight.
        if weight > T::ZERO {
            off = off.at_least((end[k] - rest[k]).abs() / size);
        }
    }
    let unit = T::of(ROUNDING) * T::EPSILON;
    (unit * blur, off / unit)
}
