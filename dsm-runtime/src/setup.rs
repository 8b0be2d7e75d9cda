//! The limits, as the params and the tightening make them.

use crate::model::{Bounds, LimitId, ParamValues, PerConstraint, Reference, Sides, State};
use crate::predict::Plain;
use crate::{Array, Dim, Jet, Model, Real, Vector, Zeroed};

/// A number for each output, with zeros up to a whole vector.
pub(crate) type PerOutput<M, T> = Vector<<M as Model>::OutputLanes, T>;

#[inline(always)]
pub(crate) fn widened<M: Model, T: Real>(values: &Vector<M::Outputs, T>) -> PerOutput<M, T> {
    Array::from_fn(|i| values.as_ref().get(i).copied().unwrap_or(T::ZERO))
}

/// Everything that depends only on the params and the tightening.
pub(crate) struct Setup<M: Model, T: Real> {
    pub p: ParamValues<M, T>,
    pub bounds: Bounds<M::Outputs, T>,
    pub scale: Vector<M::Outputs, T>,
    pub tightening: PerConstraint<M, T>,
}

impl<M: Model, T: Real> Setup<M, T> {
    #[inline]
    pub fn new(p: ParamValues<M, T>, tightening: Option<PerConstraint<M, T>>) -> Self {
        let bounds = Bounds { lower: Zeroed::ZERO, upper: Zeroed::ZERO };
        let mut this = Self { p, bounds, scale: Zeroed::ZERO, tightening: Zeroed::ZERO };
        M::output_bounds(&p, &mut this.bounds.lower, &mut this.bounds.upper, &mut this.scale, &mut this.tightening);
        this.tightening = tightening.unwrap_or(this.tightening);
        this
    }

    /// The output bounds, moved in by `share` of the tightening.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn tightened(&self, share: T) -> Bounds<M::Outputs, T> {
        let by = |id: Option<LimitId>| {
            id.and_then(|id| self.tightening.as_ref().get(usize::from(id.0))).map_or(T::ZERO, |&amount| share * amount)
        };
        Bounds {
            lower: Array::from_fn(|i| self.bounds.lower[i] + by(output_sides::<M>(i).lower)),
            upper: Array::from_fn(|i| self.bounds.upper[i] - by(output_sides::<M>(i).upper)),
        }
    }

    /// Δ_F at `x`, for constraints tightened by `share`.
    #[inline(never)]
    pub fn terminal(&self, share: T, x: &State<M, T>, v: &Reference<M, T>) -> Vector<M::Terminals, T> {
        let (mut margin, mut slope) = (Jet::<_, Plain, T>::ZERO, Zeroed::ZERO);
        M::terminal(
            &self.p,
            &self.tightening,
            &[share],
            &Jet::constant(x),
            &Zeroed::ZERO,
            &Jet::constant(v),
            &mut margin,
            &mut slope,
        );
        margin.value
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
