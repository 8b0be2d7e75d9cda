//! The limits, the terminal set, and what the build has covered.

use super::dynamics::{Input, InputJet, Params, Reference, ReferenceJet, State, StateBox, StateJet, missing};
use super::outputs::Outputs;
use super::sides::LimitId;
use super::surroundings::Surroundings;
use crate::numbers::{Columns, Constant, Interval, Jet, Matrix, Real, Size, Vector};

/// A number for each entry of c(x, v).
pub type PerConstraint<M, T> = Vector<<M as Limits>::Constraints, T>;
/// A number for each terminal margin.
pub type PerTerminal<M, T> = Vector<<M as Limits>::Terminals, T>;
/// A number for each entry of c(x, v), then for each terminal margin.
pub type PerLimit<M, T> = Vector<<M as Limits>::Limits, T>;
/// An `E` for each member of the constraint families.
pub type PerMember<M, E> = Vector<<M as Limits>::Members, E>;
/// What a tube takes from each entry of c, and then from the radius of each level set.
pub type Widths<M, T> = Vector<<M as Limits>::Widths, T>;

/// Limits of one form, such as a sphere's distances from many obstacles. A rollout follows a working set of them as
/// outputs, and bounds the others by intervals.
#[derive(Clone, Copy, Debug)]
pub struct Family<'a> {
    /// Each member's place in the output table. The first are the working set's own places.
    pub members: &'a [u16],
    /// The numbers in which they differ, member by member.
    pub leaves: &'a [Leaf],
}

/// A number that a member of a [`Family`] reads.
#[derive(Clone, Copy, Debug)]
pub enum Leaf {
    /// The param at this index.
    Param(u16),
    /// One that never changes.
    Number(Constant),
}

/// What the build has measured for the check, and the work that the check may do.
#[derive(Clone, Copy, Debug)]
pub struct Calibration {
    /// The error margin of a terminal margin, as a share of its value at rest.
    pub terminal_error_margin: Constant,
    /// How many of the first terminal margins are a threshold less V.
    pub level_sets: usize,
    /// The largest error estimate of a step that the build has seen, in units of the states' scales.
    pub sampled_error: Constant,
    /// The largest that a prediction may have.
    pub greatest_error: Constant,
    /// The halvings of a segment that one prediction may spend.
    pub halvings: u16,
}

/// All that the check reads.
pub trait Limits: Outputs + Surroundings {
    /// The number of entries of c(x, v).
    type Constraints: Size;
    /// The number of terminal margins.
    type Terminals: Size;
    /// Both together.
    type Limits: Size;
    /// The length of the output table.
    type Bounded: Size;
    /// The members of all constraint families.
    type Members: Size;
    /// Those in the working set. Each family has as many.
    type Working: Size;
    /// The number of entries of c(x, v), and one for the terminal set, if the model has a tube. Else 0.
    type Widths: Size;
    /// The number of flat faces of U beside the inputs' own ranges.
    type Faces: Size;
    /// The number of its curved faces.
    type Curves: Size;
    /// [`blocks`](crate::qp::blocks) of the rows of U.
    type InputBlocks: Size;

    /// The names of the entries of c(x, v), then of the terminal margins, and then of each row's limits.
    fn limit_names(&self) -> &[&'static str];
    /// What the build has measured.
    fn calibration(&self) -> &Calibration;
    /// The least and the greatest value of each reference that the build has covered.
    fn covered(&self) -> &[[Constant; 2]];
    /// The same for each state. Empty unless the build has left out some that no input can reach.
    #[inline(always)]
    fn covered_states(&self) -> &[[Constant; 2]] {
        &[]
    }
    /// For each state: how far a plan's two neighbours lie, the rate at which they are moved as far again, and how far
    /// their means over the horizon may miss its own. Empty unless the backup flow can tip.
    fn neighbours(&self) -> &[[Constant; 3]];
    /// P, by rows.
    fn lyapunov_matrix(&self) -> &[Constant];
    /// The half axes of the ellipsoid V ≤ 1, one after another. Empty unless an output needs intervals there.
    fn axes(&self) -> &[Constant];
    /// The entries of c(x, v) that read an exogenous state. Each has one of the last terminal margins, which looks
    /// past the horizon as far as it is tightened.
    fn moving(&self) -> &[LimitId];
    /// The entries of c(x, v) that every equilibrium lies on. The backup action keeps them from any state.
    fn resting(&self) -> &[LimitId];
    /// The size of a large change of each input.
    fn input_scales(&self) -> &[Constant];
    /// The number of constraint families.
    fn families(&self) -> usize;
    /// One of them.
    fn family(&self, index: usize) -> Option<Family<'_>>;

    /// The range of the margin of each member of the families, over ranges of x.
    fn enclose_families<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateBox<Self, T>,
        _v: &Reference<Self, T>,
        margin: &mut PerMember<Self, Interval<T>>,
    ) {
        missing(margin, Interval::UNKNOWN);
    }

    /// Δ_F(x, v) for constraints tightened by `share`·`tightening` and by `width`, and its slope along `rate`.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn terminal<W: Columns, T: Real>(
        &self,
        p: &Params<Self, T>,
        tightening: &PerConstraint<Self, T>,
        share: &[T; 1],
        width: &Widths<Self, T>,
        x: &StateJet<Self, W, T>,
        rate: &State<Self, T>,
        v: &ReferenceJet<Self, W, T>,
        margin: &mut Jet<Self::Terminals, W, T>,
        slope: &mut PerTerminal<Self, T>,
    );

    /// The bounds and the scale of each entry of the output table, and the default tightening of c.
    fn output_bounds<T: Real>(
        &self,
        p: &Params<Self, T>,
        lower: &mut Vector<Self::Bounded, T>,
        upper: &mut Vector<Self::Bounded, T>,
        scale: &mut Vector<Self::Bounded, T>,
        tightening: &mut PerConstraint<Self, T>,
    );

    /// U: the inputs' ranges, and `face_lower` ≤ `normals`·u ≤ `face_upper`. Bounds round inwards.
    /// `normal_errors` bounds the rounding of each normal's entries, in units of ε.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn input_set<T: Real>(
        &self,
        p: &Params<Self, T>,
        lower: &mut Input<Self, T>,
        upper: &mut Input<Self, T>,
        normals: &mut Matrix<Self::Faces, Self::Inputs, T>,
        normal_errors: &mut Matrix<Self::Faces, Self::Inputs, T>,
        face_lower: &mut Vector<Self::Faces, T>,
        face_upper: &mut Vector<Self::Faces, T>,
    );

    /// How far u is inside each curved face of U, which is convex, and that face's bound.
    fn curves<W: Columns, T: Real>(
        &self,
        _p: &Params<Self, T>,
        _u: &InputJet<Self, W, T>,
        margin: &mut Jet<Self::Curves, W, T>,
        _bound: &mut Vector<Self::Curves, T>,
    ) {
        missing(&mut margin.value, T::NAN);
    }
}

/// Whether the plant rests on this limit.
#[inline(always)]
pub(crate) fn rests(model: &impl Limits, id: Option<LimitId>) -> bool {
    !model.resting().is_empty() && id.is_some_and(|id| model.resting().contains(&id))
}

/// The entry of c(x, v) of limit `k` on the surroundings.
#[inline(always)]
pub(crate) fn surrounding_id<M: Limits>(model: &M, k: usize) -> usize {
    M::Constraints::len(model).saturating_sub(M::Surroundings::len(model)) + k
}
