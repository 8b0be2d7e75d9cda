//! The polyhedron U, and the nearest input inside it.

use crate::math::{all_finite, dot};
use crate::model::{Bounds, Input, ParamValues};
use crate::qp::Qp;
use crate::{Array, Dim, Matrix, Model, Real, Zeroed};

pub(crate) struct InputSet<M: Model, T: Real> {
    ranges: Bounds<M::Inputs, T>,
    normals: Matrix<M::Faces, M::Inputs, T>,
    faces: Bounds<M::Faces, T>,
}

impl<M: Model, T: Real> InputSet<M, T> {
    #[inline]
    pub fn new(p: &ParamValues<M, T>) -> Self {
        let mut set = Self {
            ranges: Bounds { lower: Zeroed::ZERO, upper: Zeroed::ZERO },
            normals: Zeroed::ZERO,
            faces: Bounds { lower: Zeroed::ZERO, upper: Zeroed::ZERO },
        };
        let Self { ranges, normals, faces } = &mut set;
        M::input_set(p, &mut ranges.lower, &mut ranges.upper, normals, &mut faces.lower, &mut faces.upper);
        for i in 0..M::Faces::LEN {
            // A face is a sum, so only an input a little inside it is surely inside.
            let size = normals[i].as_ref().iter().fold(T::ZERO, |size, a| size + a.abs());
            let inset = T::of(8.0) * T::EPSILON * size * T::pick(M::INPUT_REACH);
            faces.lower[i] += inset;
            faces.upper[i] -= inset;
        }
        set
    }

    /// Calls `row(index, a, lower, upper)` for each input, then each face, in terms of u − `centre`.
    #[inline(always)]
    pub fn rows(&self, centre: &Input<M, T>, mut row: impl FnMut(usize, &[T], T, T)) {
        for i in 0..M::Inputs::LEN {
            let unit: Input<M, T> = Array::from_fn(|j| if i == j { T::ONE } else { T::ZERO });
            row(i, unit.as_ref(), self.ranges.lower[i] - centre[i], self.ranges.upper[i] - centre[i]);
        }
        for i in 0..M::Faces::LEN {
            let value = dot(&self.normals[i], centre);
            row(M::Inputs::LEN + i, self.normals[i].as_ref(), self.faces.lower[i] - value, self.faces.upper[i] - value);
        }
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn contains(&self, u: &Input<M, T>) -> bool {
        let mut inside = all_finite(u);
        self.rows(u, |_, _, lower, upper| inside &= lower <= T::ZERO && upper >= T::ZERO);
        inside
    }

    /// `u` itself if it is in U, else a point of U next to it. `None` if `u` is not finite or U
    /// has no interior.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn admit(&self, u: &Input<M, T>) -> Option<Input<M, T>> {
        let clamped = self.clamp(u);
        if !all_finite(u) {
            None
        } else if self.contains(&clamped) {
            Some(clamped)
        } else if M::Faces::LEN > 0 {
            self.project(&clamped).filter(|u| self.contains(u))
        } else {
            None
        }
    }

    /// The first of `choices` that can be admitted, or else the input nearest to zero.
    pub fn admit_first(&self, choices: &[Input<M, T>]) -> Input<M, T> {
        let zero = Zeroed::ZERO;
        choices.iter().chain([&zero]).find_map(|u| self.admit(u)).unwrap_or_else(|| self.clamp(&zero))
    }

    #[inline(always)]
    fn clamp(&self, u: &Input<M, T>) -> Input<M, T> {
        Array::from_fn(|i| u[i].at_least(self.ranges.lower[i]).at_most(self.ranges.upper[i]))
    }

    /// Projects onto U shrunk by the QP's tolerance, so that the result is inside after rounding.
    #[inline(never)]
    fn project(&self, u: &Input<M, T>) -> Option<Input<M, T>> {
        let mut qp = Qp::<M::Inputs, M::InputBlocks, T>::new();
        let size = crate::math::peak(u) + T::pick(M::INPUT_REACH);
        let slack = T::of(4.0) * Qp::<M::Inputs, M::InputBlocks, T>::tolerance() * size;
        self.rows(&Zeroed::ZERO, |index, a, lower, upper| {
            let norm = a.iter().fold(T::ZERO, |norm, a| norm + a.abs());
            let inset = if index < M::Inputs::LEN { T::ZERO } else { slack * norm };
            qp.push(a, lower + inset, upper - inset);
        });
        qp.solve(u).outcome.ok().map(|optimum| self.clamp(&optimum.y))
    }
}
