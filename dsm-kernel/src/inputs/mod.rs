//! The convex input set U, and the nearest input inside it.
//!
//! Whatever finds an input, it is returned only once `contains` has said that it is surely inside.

mod curves;
mod slew;

pub(crate) use curves::Exit;

use crate::model::{Input, Limits, Params};
use crate::numbers::{Entries, Matrix, Real, Size, Vector, all_finite, dot, entry, peak, tabulate, zeros};
use crate::qp::{self, Dense, Qp};

/// An input further out than this many scales is projected from there, which keeps the QP accurate.
const FARTHEST: f64 = 1e3;
/// A QP aims this many of its tolerances inside each face.
const INSET: f64 = 4.0;

pub(crate) struct InputSet<'a, M: Limits, T: Real> {
    pub model: &'a M,
    pub p: &'a Params<M, T>,
    /// The lower and the upper ends of the inputs' ranges.
    ranges: [Input<M, T>; 2],
    normals: Matrix<M::Faces, M::Inputs, T>,
    /// What each input can add to a face's rounding, for each of its units.
    errors: Matrix<M::Faces, M::Inputs, T>,
    faces: [Vector<M::Faces, T>; 2],
}

impl<'a, M: Limits, T: Real> InputSet<'a, M, T> {
    #[inline]
    pub fn new(model: &'a M, p: &'a Params<M, T>) -> Self {
        let mut set =
            Self { model, p, ranges: zeros(model), normals: zeros(model), errors: zeros(model), faces: zeros(model) };
        let Self { ranges: [lower, upper], normals, errors, faces: [face_lower, face_upper], .. } = &mut set;
        model.input_set(p, lower, upper, normals, errors, face_lower, face_upper);
        for i in 0..normals.count() {
            // A sum of m products rounds by less than (m + 1)·ε of its terms, with its constants.
            let summed = |j: usize| T::count(lower.count() + 1) * normals[i][j].abs();
            errors[i] = tabulate(model, |j| T::EPSILON * (errors[i][j] + summed(j)));
        }
        set
    }

    /// The bounds of face `i`, moved in by its rounding at `u`, so that only what is surely inside passes.
    #[inline(always)]
    fn face(&self, i: usize, u: &Input<M, T>) -> [T; 2] {
        let error = (0..u.count()).fold(-T::ZERO, |sum, j| sum + self.errors[i][j] * u[j].abs());
        [self.faces[0][i] + error, self.faces[1][i] - error]
    }

    /// Whether `u` is inside the ranges and the flat faces.
    #[cfg_attr(target_os = "none", inline(never))]
    fn contains(&self, u: &Input<M, T>) -> bool {
        let in_range = |i: usize| self.ranges[0][i] <= u[i] && u[i] <= self.ranges[1][i];
        let in_face = |i: usize| {
            let ([lower, upper], value) = (self.face(i, u), dot(&self.normals[i], u));
            lower <= value && value <= upper
        };
        all_finite(u) && (0..u.count()).all(in_range) && (0..self.normals.count()).all(in_face)
    }

    /// `u` itself if it is in U, else a point of U next to it. `None` if `u` is not finite or U
    /// has no interior.
    #[inline(always)]
    pub fn admit(&self, u: &Input<M, T>) -> Option<Input<M, T>> {
        let (model, p) = (self.model, self.p);
        let u = self.admit_to_flat_faces(u)?;
        if curves::contains(model, p, &u) {
            return Some(u);
        }
        let anchors =
            [zeros(model), curves::resting_input(model, p)].into_iter().filter_map(|u| self.admit_to_flat_faces(&u));
        anchors.filter(|anchor| curves::contains(model, p, anchor)).find_map(|anchor| {
            let inside = self.admit_to_flat_faces(&curves::exit(model, p, &anchor, &u)?.u);
            inside.filter(|u| curves::contains(model, p, u)).or(Some(anchor))
        })
    }

    /// The first of `choices` that can be admitted, or else the input nearest to zero, which
    /// `set_params` has shown to exist.
    pub fn admit_first(&self, choices: &[Input<M, T>]) -> Input<M, T> {
        let zero = zeros(self.model);
        choices.iter().chain([&zero]).find_map(|u| self.admit(u)).unwrap_or_else(|| {
            // U itself comes before the limits on the rates.
            let (near, whole) =
                (self.clamp(&zero), (M::Slewed::len(self.model) > 0).then(|| Self::new(self.model, self.p)));
            whole.and_then(|whole| whole.admit(&near)).unwrap_or(near)
        })
    }

    /// Where the line from `from`, which is in U, to `to` leaves through a curved face, if it does.
    #[inline(always)]
    pub fn exit(&self, from: &Input<M, T>, to: &Input<M, T>) -> Option<Exit<M, T>> {
        curves::exit(self.model, self.p, from, to)
    }

    /// Calls `row(index, a, lower, upper)` for each input, then each face, where u = `centre` + `unit`·y.
    /// A range is moved out by `slack` of a scale and a face further in, so that a point on a row is in U once it is clamped.
    #[inline(always)]
    pub fn rows(
        &self,
        centre: &Input<M, T>,
        unit: impl Fn(usize) -> T,
        slack: T,
        mut row: impl FnMut(usize, &[T], T, T),
    ) {
        let (model, m, scale) = (self.model, centre.count(), |j: usize| entry::<T>(self.model.input_scales(), j));
        for i in 0..m {
            let (a, out): (Input<M, T>, T) =
                (tabulate(model, |j| if i == j { unit(j) } else { T::ZERO }), slack * scale(i));
            row(i, a.as_ref(), self.ranges[0][i] - centre[i] - out, self.ranges[1][i] - centre[i] + out);
        }
        for i in 0..self.normals.count() {
            let a: Input<M, T> = tabulate(model, |j| self.normals[i][j] * unit(j));
            let ([lower, upper], value) = (self.face(i, centre), dot(&self.normals[i], centre));
            let inset = T::of(INSET) * slack * (0..m).fold(T::ZERO, |sum, j| sum + self.normals[i][j].abs() * scale(j));
            row(m + i, a.as_ref(), lower - value + inset, upper - value - inset);
        }
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn admit_to_flat_faces(&self, u: &Input<M, T>) -> Option<Input<M, T>> {
        let clamped = self.clamp(u);
        if !all_finite(u) {
            None
        } else if self.contains(&clamped) {
            Some(clamped)
        } else if M::Faces::len(self.model) > 0 {
            // The first pass only comes near, so that the second needs almost no inset.
            let near = self.project(&clamped, T::ZERO)?;
            self.project(&near, T::of(INSET)).filter(|u| self.contains(u))
        } else {
            None
        }
    }

    #[inline(always)]
    fn clamp(&self, u: &Input<M, T>) -> Input<M, T> {
        tabulate(self.model, |i| u[i].at_least(self.ranges[0][i]).at_most(self.ranges[1][i]))
    }

    /// Projects onto U with its faces moved in by `inset` tolerances. Each input counts in its own scale.
    #[inline(never)]
    fn project(&self, u: &Input<M, T>, inset: T) -> Option<Input<M, T>> {
        let (model, scale) = (self.model, |j| entry::<T>(self.model.input_scales(), j));
        let mut qp: Qp<M::Inputs, Dense<M::InputBlocks>, T> = zeros(model);
        let farthest = if inset == T::ZERO { T::of(FARTHEST) } else { T::INFINITY };
        let target: Input<M, T> = tabulate(model, |j| (u[j] / scale(j)).at_least(-farthest).at_most(farthest));
        let slack = inset * qp::tolerance::<T>() * (peak(&target) + T::ONE);
        self.rows(&zeros(model), scale, T::ZERO, |index, a, lower, upper| {
            let norm = a.iter().fold(T::ZERO, |norm, a| norm + a.abs());
            let inset = if index < u.count() { T::ZERO } else { slack * norm };
            qp.push(a, lower + inset, upper - inset);
        });
        let y = qp.solve(model, &target).outcome.ok()?.y;
        Some(self.clamp(&tabulate(model, |j| if y[j] == u[j] / scale(j) { u[j] } else { y[j] * scale(j) })))
    }
}
