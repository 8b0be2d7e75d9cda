//! Between actions (u, w) and the QP's unknowns y = (u − centre, √η·w).

use super::Filtered;
use crate::math::peak;
use crate::model::{Input, Reference};
use crate::{Array, Dim, Limit, Model, Output, Real, Status, Vector, Zeroed};

pub(super) type Unknowns<M, T> = Vector<<M as Model>::Variables, T>;

#[derive(Clone, Copy)]
pub(super) struct Action<M: Model, T: Real> {
    pub u: Input<M, T>,
    pub w: Reference<M, T>,
}

impl<M: Model, T: Real> Action<M, T> {
    /// The input `u`, with the reference at rest.
    pub fn resting(u: Input<M, T>) -> Self {
        Self { u, w: Zeroed::ZERO }
    }

    pub fn output(self, status: Status, margin: T, limit: Option<Limit<T>>, iterations: u16) -> Filtered<M, T> {
        Output { u: self.u, w: self.w, margin, status, limit, iterations }
    }
}

/// A nominal action as the QP's target.
pub(super) struct Goal<M: Model, T: Real> {
    nominal: Action<M, T>,
    centre: Input<M, T>,
    pub y: Unknowns<M, T>,
    /// Whether the nominal action was so large that `y` is a shortened copy.
    pub shortened: bool,
}

impl<M: Model, T: Real> Goal<M, T> {
    /// The QP's tolerance grows with its target, so a huge one is shortened along its direction.
    #[inline]
    pub fn new(nominal: Action<M, T>, centre: &Input<M, T>) -> Self {
        let reaches = T::by_precision(256.0, 1e6);
        let du: Input<M, T> = Array::from_fn(|i| nominal.u[i] - centre[i]);
        let shrink = |size: T, reach: T| if size > reaches * reach { reaches * reach / size } else { T::ONE };
        let of_u = shrink(peak(&du), T::pick(M::INPUT_REACH));
        let of_w = shrink(peak(&nominal.w), T::pick(M::REFERENCE_REACH) * T::pick(M::BANDWIDTH));
        let of_inputs = du.as_ref().iter().map(|&du| du * of_u);
        let mut entries = of_inputs.chain(nominal.w.as_ref().iter().map(|&w| w * of_w * T::pick(M::SQRT_ETA)));
        let y = Array::from_fn(|_| entries.next().unwrap_or(T::ZERO));
        Self { nominal, centre: *centre, y, shortened: of_u < T::ONE || of_w < T::ONE }
    }

    /// The action at `y`. An entry that the QP did not move is the nominal one, bit for bit.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn action(&self, y: &Unknowns<M, T>) -> Action<M, T> {
        let kept = |j: usize| y[j] == self.y[j] && !self.shortened;
        let m = M::Inputs::LEN;
        Action {
            u: Array::from_fn(|i| if kept(i) { self.nominal.u[i] } else { self.centre[i] + y[i] }),
            w: Array::from_fn(|k| if kept(m + k) { self.nominal.w[k] } else { y[m + k] / T::pick(M::SQRT_ETA) }),
        }
    }

    /// Whether `action` is the nominal one.
    pub fn is_met_by(&self, action: &Action<M, T>) -> bool {
        action.u.as_ref() == self.nominal.u.as_ref() && action.w.as_ref() == self.nominal.w.as_ref()
    }
}
