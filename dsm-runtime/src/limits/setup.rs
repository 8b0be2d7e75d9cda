//! The bounds on the outputs, with their guards and their tightening.

use super::seats::{PerMember, Seating, member_limits};
use crate::model::{
    Bounds, LimitId, ParamValues, PerConstraint, Reference, ReferenceJet, SeatValues, Shape, Sides, State, StateJet,
};
use crate::numbers::{Plain, entry, rolled};
use crate::tuning::ROUNDING;
use crate::{Array, Columns, Dim, Jet, Model, Real, Vector, Zeroed};

/// A number for each output, with zeros up to a whole vector.
pub(crate) type PerOutput<M, T> = Vector<<M as Model>::OutputLanes, T>;

/// What a tube takes from each entry of c, and then from the radius of each level set. It is empty for a model without one.
pub(crate) type Widths<M, T> = Vector<<M as Model>::Widths, T>;

/// The terminal margins with their rows, and their slopes.
type TerminalRows<M, W, T> = (Jet<<M as Model>::Terminals, W, T>, Vector<<M as Model>::Terminals, T>);

#[inline(always)]
pub(crate) fn widened<M: Model, T: Real>(values: &Vector<M::Outputs, T>) -> PerOutput<M, T> {
    Array::from_fn(|i| values.as_ref().get(i).copied().unwrap_or(T::ZERO))
}

/// Everything that depends only on the params and the tightening.
pub(crate) struct Setup<M: Model, T: Real> {
    pub p: ParamValues<M, T>,
    pub bounds: Bounds<M::Outputs, T>,
    pub scale: Vector<M::Outputs, T>,
    /// What a prediction of each output may be off by: in all, and through rounding alone.
    pub guard: Vector<M::Outputs, T>,
    pub rounding: Vector<M::Outputs, T>,
    /// The amounts asked for, raised where they leave no room beside the guard.
    pub tightening: PerConstraint<M, T>,
    pub seating: Seating<M>,
    pub seated: SeatValues<M, T>,
    /// What each member of a crowd must surely keep: its tightening, or −∞ where it has a seat.
    pub distance: PerMember<M, T>,
}

impl<M: Model, T: Real> Setup<M, T> {
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn new(p: ParamValues<M, T>, tightening: Option<PerConstraint<M, T>>, seating: Seating<M>) -> Self {
        let (bounds, [scale, guard, rounding]) = (Bounds { lower: Zeroed::ZERO, upper: Zeroed::ZERO }, Zeroed::ZERO);
        let (seated, distance, [mut lowers, mut uppers, mut scales]) = (seating.values(&p), Zeroed::ZERO, Zeroed::ZERO);
        let mut this = Self { p, bounds, scale, guard, rounding, tightening: Zeroed::ZERO, seating, seated, distance };
        M::output_bounds(&p, &mut lowers, &mut uppers, &mut scales, &mut this.tightening);
        this.tightening = tightening.unwrap_or(this.tightening);
        // The outputs come first, and then every member of a crowd, since each has a tightening.
        for i in rolled(M::Bounded::LEN + M::Seats::LEN) {
            let place = if i < M::Outputs::LEN { seating.source(i) } else { i - M::Seats::LEN };
            if place >= M::Bounded::LEN {
                continue;
            }
            let (Sides { lower, upper }, scale) = (output_sides::<M>(place), scales[place]);
            let size = |side: Option<LimitId>, bound: T| side.map_or(T::ZERO, |_| bound.abs());
            let bound = size(lower, lowers[place]).at_least(size(upper, uppers[place]));
            let rounding = T::of(ROUNDING) * T::EPSILON * bound.at_least(entry(M::MAGNITUDE, place));
            let guard = entry::<T>(M::GUARD, place) * scale + rounding;
            let least = (entry::<T>(M::LEAST_TIGHTENING, place) * scale).at_least(guard + rounding);
            for LimitId(id) in [lower, upper].into_iter().flatten() {
                if let Some(amount) = this.tightening.as_mut().get_mut(usize::from(id)) {
                    *amount = amount.at_least(least);
                }
            }
            if i < M::Outputs::LEN {
                (this.bounds.lower[i], this.bounds.upper[i]) = (lowers[place], uppers[place]);
                (this.scale[i], this.guard[i], this.rounding[i]) = (scale, guard, rounding);
            }
        }
        for (distance, id) in this.distance.as_mut().iter_mut().zip(member_limits::<M>()) {
            *distance = this.tightening.as_ref().get(id).copied().unwrap_or(T::INFINITY);
        }
        seating
            .seated()
            .filter(|&member| member < M::Members::LEN)
            .for_each(|member| this.distance[member] = -T::INFINITY);
        this
    }

    /// The limits on `output`. [`output_sides`] knows which sides it has, but not whose seat it is.
    #[inline(always)]
    pub fn sides(&self, output: usize) -> Sides {
        output_sides::<M>(self.seating.source(output))
    }

    #[inline(always)]
    pub fn tightening_of(&self, id: Option<LimitId>) -> T {
        id.and_then(|id| self.tightening.as_ref().get(usize::from(id.0))).copied().unwrap_or(T::ZERO)
    }

    /// The output bounds, moved in by `share` of the tightening.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn tightened(&self, share: T) -> Bounds<M::Outputs, T> {
        let by = |id: Option<LimitId>| share * self.tightening_of(id);
        Bounds {
            lower: Array::from_fn(|i| self.bounds.lower[i] + by(self.sides(i).lower)),
            upper: Array::from_fn(|i| self.bounds.upper[i] - by(self.sides(i).upper)),
        }
    }

    /// Δ_F at `x`, without tightening.
    #[inline(never)]
    pub fn terminal(&self, widths: &Widths<M, T>, x: &State<M, T>, v: &Reference<M, T>) -> Vector<M::Terminals, T> {
        self.tightened_terminal(T::ZERO, widths, x, v)
    }

    /// Δ_F at `x`, for constraints tightened by `share`.
    #[inline(always)]
    pub fn tightened_terminal(
        &self,
        share: T,
        widths: &Widths<M, T>,
        x: &State<M, T>,
        v: &Reference<M, T>,
    ) -> Vector<M::Terminals, T> {
        let rate = &Zeroed::ZERO;
        // The columns are not needed, but a chip then has one copy of the function.
        if cfg!(any(target_os = "none", debug_assertions)) {
            self.terminal_rows::<M::Turn>(share, widths, &Jet::constant(x), rate, &Jet::constant(v)).0.value
        } else {
            self.terminal_rows::<Plain>(share, widths, &Jet::constant(x), rate, &Jet::constant(v)).0.value
        }
    }

    /// Δ_F for constraints tightened by `share`, and its slope along `rate`.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn terminal_rows<W: Columns>(
        &self,
        share: T,
        widths: &Widths<M, T>,
        x: &StateJet<M, W, T>,
        rate: &State<M, T>,
        v: &ReferenceJet<M, W, T>,
    ) -> TerminalRows<M, W, T> {
        let mut both = (Jet::ZERO, Zeroed::ZERO);
        M::terminal(&self.p, &self.tightening, &[share], widths, x, rate, v, &mut both.0, &mut both.1);
        both
    }
}

#[inline(always)]
pub(crate) fn output_sides<M: Model>(output: usize) -> Sides {
    M::OUTPUT_SIDES.get(output).copied().unwrap_or(Sides { lower: None, upper: None })
}

#[inline(always)]
pub(crate) fn terminal_id<M: Model>(index: usize) -> LimitId {
    LimitId((M::Constraints::LEN + index) as u16)
}

#[inline(always)]
pub(crate) fn is_plant<M: Model>(output: usize) -> bool {
    M::OUTPUT_IS_PLANT.get(output) == Some(&true)
}

#[inline(always)]
pub(crate) fn is_curved<M: Model>(output: usize) -> bool {
    M::HAS_CURVES && M::OUTPUT_SHAPES.get(output).is_some_and(|&shape| shape != Shape::Affine)
}

#[inline(always)]
pub(crate) fn is_irregular<M: Model>(output: usize) -> bool {
    M::HAS_CURVES && M::OUTPUT_SHAPES.get(output) == Some(&Shape::Irregular)
}

/// Whether the plant rests on the lower and on the upper side of `output`.
#[inline(always)]
pub(crate) fn resting_sides<M: Model>(output: usize) -> [bool; 2] {
    let Sides { lower, upper } = output_sides::<M>(output);
    [lower, upper].map(rests::<M>)
}

#[inline(always)]
pub(crate) fn rests<M: Model>(id: Option<LimitId>) -> bool {
    !M::RESTING.is_empty() && id.is_some_and(|id| M::RESTING.contains(&id))
}
