//! The quantities that the limits bound, and how far an imperfect plant can take them from their prediction.

use super::dynamics::{
    Dynamics, Fixed, Input, InputJet, Params, Reference, ReferenceJet, State, StateBox, StateJet, missing,
};
use super::sides::Sides;
use crate::numbers::{Columns, Constant, Interval, Jet, Real, Size, Vector};

/// A size in half the flash of an `f32`: its exponent and its first eight binary digits, rounded up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Response(pub u16);

impl Response {
    /// The binary digits that are dropped.
    const DROPPED: u32 = 15;

    /// The least that is no less than `size`. NaN stays.
    pub fn above(size: f32) -> Self {
        Self((if size.is_nan() { f32::NAN } else { size.max(0.0) }.abs().to_bits().div_ceil(1 << Self::DROPPED)) as u16)
    }

    /// Its value.
    #[inline(always)]
    pub fn size(self) -> f32 {
        f32::from_bits(u32::from(self.0) << Self::DROPPED)
    }
}

/// An `E` for each output that a rollout follows.
pub type PerOutput<M, E> = Vector<<M as Outputs>::Outputs, E>;
/// The outputs with derivatives in `W` directions.
pub type OutputJet<M, W, T> = Jet<<M as Outputs>::Outputs, W, T>;
/// A range for each output.
pub type Ranges<M, T> = PerOutput<M, Interval<T>>;
/// A range for each input, if the tube needs them.
pub type InputBox<M, T> = Vector<<M as Outputs>::BoxedInputs, Interval<T>>;
/// An `E` for each channel through which the unknowns act.
pub type PerChannel<M, E> = Vector<<M as Outputs>::Channels, E>;
/// The numbers that tell which members of the constraint families are in the working set.
pub type WorkingValues<M, T> = Vector<<M as Outputs>::WorkingNumbers, T>;

/// What an output reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// The state. It must hold at all times.
    Plant,
    /// The input alone. It must hold for π along the backup flow; an input that is held lies in U.
    Law,
    /// Both. It must hold for π, and for an input that is held.
    Mixed,
}

/// How an output depends on the state, and so what bounds it between two nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// It is the cubic through its own values and slopes.
    Affine,
    /// It is greatest at a Bézier point of the state's cubic.
    Convex,
    /// It needs interval arithmetic.
    General,
}

/// A bounded quantity. Shares are of its scale.
#[derive(Clone, Copy, Debug)]
pub struct Output {
    /// Its limits.
    pub sides: Sides,
    /// What it reads.
    pub subject: Subject,
    /// How it reads the state.
    pub shape: Shape,
    /// Whether its terminal margin rests on samples, so that intervals must bound it beyond the horizon too.
    pub is_sampled: bool,
    /// Whether it is a quadratic face of U, whose tube comes from a box round π.
    pub is_quadratic: bool,
    /// The share that the held backup action may lose of a predicted margin.
    pub error_margin: Constant,
    /// The least share of tightening that `step` works with.
    pub least_tightening: Constant,
    /// The size of the numbers that it is computed from near its limit.
    pub magnitude: Constant,
}

/// The kinds of output that a model has. As a constant, it lets the compiler drop the code for the others.
#[derive(Clone, Copy, Debug)]
pub struct Kinds {
    pub(crate) convex: bool,
    /// Those that need intervals: of the plant, and the others.
    pub(crate) general: [bool; 2],
    pub(crate) mixed: bool,
    /// Those that intervals bound beyond the horizon, and whether any of them reads π.
    pub(crate) sampled: bool,
    pub(crate) sampled_law: bool,
}

impl Kinds {
    /// Those of these `outputs`.
    pub const fn of(mut outputs: &[Output]) -> Self {
        let mut has = Self { convex: false, general: [false; 2], mixed: false, sampled: false, sampled_law: false };
        while let [output, rest @ ..] = outputs {
            has.convex |= matches!(output.shape, Shape::Convex);
            has.general[!matches!(output.subject, Subject::Plant) as usize] |= matches!(output.shape, Shape::General);
            has.mixed |= matches!(output.subject, Subject::Mixed);
            has.sampled |= output.is_sampled;
            has.sampled_law |= output.is_sampled && !matches!(output.subject, Subject::Plant);
            outputs = rest;
        }
        has
    }

    #[inline(always)]
    pub(crate) fn any_general(self) -> bool {
        self.general[0] || self.general[1]
    }
}

/// The bounded quantities.
#[expect(clippy::too_many_arguments, reason = "one for each symbol of a formula")]
pub trait Outputs: Dynamics {
    /// The number that a rollout follows. The working set of the constraint families comes last.
    type Outputs: Size;
    /// The numbers that the members of the working set read.
    type WorkingNumbers: Size;
    /// 1 if the plant can deviate from its prediction, and else 0.
    type Tubed: Size;
    /// The quantities in a row of the tube's tables: each output that is not bounded over a box, then every state if
    /// any box is needed, and then the boxed inputs.
    type Tracked: Size;
    /// m if any output [`is_quadratic`](Output::is_quadratic), and else 0.
    type BoxedInputs: Size;
    /// The number of channels whose push varies.
    type Channels: Size;

    /// Each output, and then each member of a constraint family that has no place among them.
    fn output_table(&self) -> &[Output];
    /// [`Kinds::of`] that table.
    fn kinds(&self) -> Kinds;
    /// The least, the stated and the greatest value of each uncertain constant, then of each disturbance.
    fn unknowns(&self) -> &[[Constant; 3]];
    /// How far below and above its prediction each tracked quantity may lie, whatever the prediction is. There is a row
    /// for each node of the fine grid, and one for all later time.
    fn tube(&self) -> &[[Response; 2]];
    /// For each entry of that table, its [response](crate::Exposed::deviation) to each channel.
    fn responses(&self) -> &[[Response; 4]];

    /// The least and the greatest push of each channel at `x`. A narrow feature counts as it is anywhere `near`.
    fn pushes<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &State<Self, T>,
        _near: &StateBox<Self, T>,
        _u: &Input<Self, T>,
        low: &mut PerChannel<Self, Interval<T>>,
        _high: &mut PerChannel<Self, Interval<T>>,
    ) {
        missing(low, Interval::UNKNOWN);
    }

    /// π, with the columns of `x`.
    fn law<W: Columns, T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateJet<Self, W, T>,
        _v: &Reference<Self, T>,
        u: &mut Jet<Self::BoxedInputs, W, T>,
    ) {
        u.d.as_mut().iter_mut().for_each(|columns| missing(columns, T::NAN));
    }

    /// How far each quadratic output may deviate over ranges of x, where π does `by` so much.
    fn face_deviations<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateBox<Self, T>,
        _by: &InputBox<Self, T>,
        _v: &Reference<Self, T>,
        y: &mut Ranges<Self, T>,
    ) {
        missing(y, Interval::UNKNOWN);
    }

    /// The outputs, and their slopes along `rate`. Their derivatives are the QP's rows.
    fn outputs<W: Columns, T: Real>(
        &self,
        fixed: &Fixed<Self, T>,
        p: &Params<Self, T>,
        working: &WorkingValues<Self, T>,
        x: &StateJet<Self, W, T>,
        rate: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        y: &mut OutputJet<Self, W, T>,
        slope: &mut OutputJet<Self, W, T>,
    );

    /// The same with the held input `u` in place of π, in the [`Subject::Mixed`] ones.
    fn held_outputs<W: Columns, T: Real>(
        &self,
        _p: &Params<Self, T>,
        _working: &WorkingValues<Self, T>,
        _x: &StateJet<Self, W, T>,
        _rate: &StateJet<Self, W, T>,
        _u: &InputJet<Self, W, T>,
        _v: &ReferenceJet<Self, W, T>,
        y: &mut OutputJet<Self, W, T>,
        _slope: &mut OutputJet<Self, W, T>,
    ) {
        missing(&mut y.value, T::NAN);
    }

    /// The range of each output of the plant that is not affine, and of its slope, over ranges of x and its rate.
    fn enclose<T: Real>(
        &self,
        fixed: &Fixed<Self, T>,
        p: &Params<Self, T>,
        working: &WorkingValues<Self, T>,
        x: &StateBox<Self, T>,
        rate: &StateBox<Self, T>,
        v: &Reference<Self, T>,
        y: &mut Ranges<Self, T>,
        slope: &mut Ranges<Self, T>,
    );

    /// The same for the other outputs, which read π.
    fn enclose_law<T: Real>(
        &self,
        _fixed: &Fixed<Self, T>,
        _p: &Params<Self, T>,
        _working: &WorkingValues<Self, T>,
        _x: &StateBox<Self, T>,
        _rate: &StateBox<Self, T>,
        _v: &Reference<Self, T>,
        y: &mut Ranges<Self, T>,
        _slope: &mut Ranges<Self, T>,
    ) {
        missing(y, Interval::UNKNOWN);
    }

    /// The same for the [`Subject::Mixed`] ones under the held input `u`, affine or not.
    fn held_enclose<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateBox<Self, T>,
        _rate: &StateBox<Self, T>,
        _u: &Input<Self, T>,
        _v: &Reference<Self, T>,
        y: &mut Ranges<Self, T>,
        _slope: &mut Ranges<Self, T>,
    ) {
        missing(y, Interval::UNKNOWN);
    }

    /// The range of every output that is not affine, without its slope.
    fn enclose_values<T: Real>(
        &self,
        _fixed: &Fixed<Self, T>,
        _p: &Params<Self, T>,
        _working: &WorkingValues<Self, T>,
        _x: &StateBox<Self, T>,
        _v: &Reference<Self, T>,
        y: &mut Ranges<Self, T>,
    ) {
        missing(y, Interval::UNKNOWN);
    }
}

/// Entry `i` of the model's table. The check refuses a model whose table is short.
#[inline(always)]
pub(crate) fn output(model: &impl Outputs, i: usize) -> &Output {
    const NAN: Constant = Constant::new(f64::NAN);
    const MISSING: Output = Output {
        sides: Sides::NONE,
        subject: Subject::Plant,
        shape: Shape::Affine,
        is_sampled: false,
        is_quadratic: false,
        error_margin: NAN,
        least_tightening: NAN,
        magnitude: NAN,
    };
    model.output_table().get(i).unwrap_or(&MISSING)
}

#[cfg(test)]
mod tests {
    use super::Response;

    #[test]
    fn a_response_is_rounded_up_by_little() {
        for size in (0..0x7f00_0000).step_by(9973).map(f32::from_bits) {
            let stored = Response::above(size).size();
            assert!(stored >= size && stored <= 1.004 * size + f32::MIN_POSITIVE, "{size}");
        }
        assert!(Response::above(f32::NAN).size().is_nan() && Response::above(f32::MAX).size().is_infinite());
    }
}
