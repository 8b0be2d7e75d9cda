//! The contract between generated code and the runtime.
//!
//! Only the generator implements [`Model`]. Read its constants and dimensions freely; call its
//! functions through [`Filter`](crate::Filter).

use crate::lanes::Group;
use crate::numbers::Plain;
use crate::{Columns, Constant, Dim, Interval, Jet, Matrix, Real, Vector, Zeroed};
use core::fmt::Debug;

/// The state x.
pub type State<M, T> = Vector<<M as Model>::States, T>;
/// The input u.
pub type Input<M, T> = Vector<<M as Model>::Inputs, T>;
/// The reference v, or its rate w.
pub type Reference<M, T> = Vector<<M as Model>::References, T>;
/// The params, in declaration order.
pub type ParamValues<M, T> = Vector<<M as Model>::ParamCount, T>;
/// A number for each entry of c(x, v).
pub type PerConstraint<M, T> = Vector<<M as Model>::Constraints, T>;
/// A number for each entry of c(x, v), then for each terminal margin.
pub type PerLimit<M, T> = Vector<<M as Model>::Limits, T>;
/// The state with derivatives in `W` directions.
pub type StateJet<M, W, T> = Jet<<M as Model>::States, W, T>;
/// The reference with derivatives in `W` directions.
pub type ReferenceJet<M, W, T> = Jet<<M as Model>::References, W, T>;

/// The values of the uncertain constants, then of the disturbances.
pub type UnknownValues<M, T> = Vector<<M as Model>::Unknowns, T>;

/// The numbers that tell which members of a [`Crowd`] have the seats.
pub type SeatValues<M, T> = Vector<<M as Model>::SeatNumbers, T>;
/// The entries of a matrix for [`Model::leap`]. Their rounding only moves the method's error a little.
pub type Weights<M> = Vector<<M as Model>::LeapWeights, f32>;

/// An index into [`Model::LIMITS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LimitId(pub u16);

/// The limits on the two sides of one quantity. Both sides share one row of the QP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sides {
    /// The limit from below, if there is one.
    pub lower: Option<LimitId>,
    /// The limit from above, if there is one.
    pub upper: Option<LimitId>,
}

impl Sides {
    /// Limited from below.
    pub const fn lower(id: u16) -> Self {
        Self { lower: Some(LimitId(id)), upper: None }
    }

    /// Limited from above.
    pub const fn upper(id: u16) -> Self {
        Self { lower: None, upper: Some(LimitId(id)) }
    }

    /// Limited from both sides.
    pub const fn both(lower: u16, upper: u16) -> Self {
        Self { lower: Some(LimitId(lower)), upper: Some(LimitId(upper)) }
    }
}

/// How an output depends on the state, and so what it takes to bound it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Between two nodes it is the cubic through its own values and slopes.
    Affine,
    /// It needs [`Model::enclose`] between nodes.
    Curved,
    /// It needs that over the terminal set too, since its concavity μ is only sampled.
    Irregular,
}

/// A param's name and the values it may take.
#[derive(Clone, Copy, Debug)]
pub struct ParamInfo {
    /// The name in the model.
    pub name: &'static str,
    /// The value until one is set.
    pub default: Constant,
    /// The least value, or −∞.
    pub lowest: Constant,
    /// The greatest value, or +∞.
    pub highest: Constant,
}

/// Lower and upper bounds on `D` quantities. A missing bound is infinite.
#[derive(Clone, Copy, Debug)]
pub struct Bounds<D: Dim, T: Real> {
    /// The lower bounds.
    pub lower: Vector<D, T>,
    /// The upper bounds.
    pub upper: Vector<D, T>,
}

/// What a model declares that it does not know, and what the build has made of that.
#[derive(Clone, Copy, Debug)]
pub struct Imperfections {
    /// The least, the stated and the greatest value of each uncertain constant, then of each disturbance.
    pub unknowns: &'static [[Constant; 3]],
    /// The bound on the error of each measured state.
    pub sensors: &'static [Constant],
    /// How long the oldest input on its way has yet to act. Each of the others has a period.
    pub oldest: Constant,
    /// How far below and above its prediction each output may lie, and then each state, beyond the
    /// first order of the uncertain constants. There is a row for each node, and one for all later time.
    pub tube: &'static [[Constant; 2]],
    /// How far the sensors' errors can move each output's prediction from one step to the next.
    pub jitter: &'static [Constant],
    /// How far inside the terminal set the rows aim, in units of √V.
    pub wander: Constant,
    /// How long a check vouches for the backup action, in seconds.
    pub patience: Constant,
    /// The share of its past that the monitor keeps in each step.
    pub memory: Constant,
}

impl Imperfections {
    /// Those of a model that declares nothing.
    pub const NONE: Self = Self {
        unknowns: &[],
        sensors: &[],
        oldest: Constant::new(0.0),
        tube: &[],
        jitter: &[],
        wander: Constant::new(0.0),
        patience: Constant::new(0.0),
        memory: Constant::new(0.0),
    };
}

/// Limits of one form, such as a sphere's distances from many obstacles. The nearest have seats among the outputs.
#[derive(Clone, Copy, Debug)]
pub struct Crowd {
    /// Each member's place among the bounded quantities. The first are the seats' own places.
    pub members: &'static [u16],
    /// The numbers in which they differ, member by member.
    pub leaves: &'static [Leaf],
}

/// A number that a member of a [`Crowd`] reads.
#[derive(Clone, Copy, Debug)]
pub enum Leaf {
    /// The param at this index.
    Param(u16),
    /// One that never changes.
    Number(Constant),
}

/// The most work that a step does.
#[derive(Clone, Copy, Debug)]
pub struct Caps {
    /// Rollouts of the backup flow.
    pub rollouts: u8,
    /// Iterations of the QP, over all its solves.
    pub iterations: u16,
    /// Halvings of a span in one prediction, to bound the curved outputs.
    pub halvings: u16,
}

/// The size of a function of jets.
#[derive(Clone, Copy, Debug)]
pub struct Operations {
    /// Those done once.
    pub once: usize,
    /// Those done for each column.
    pub per_column: usize,
}

impl Operations {
    /// With `W` columns in vectors, and a Runge–Kutta stage's own sums on `D` states.
    pub(crate) const fn stage<D: Dim, W: Columns, T: Real>(self) -> usize {
        self.once + W::LEN / <W::Group<T>>::WIDTH * (self.per_column + 3 * D::LEN)
    }
}

/// What the generator derives from one model.
///
/// Each function of jets computes values and exact directional derivatives together.
pub trait Model: Copy + Debug + Send + Sync + 'static {
    /// n.
    type States: Dim;
    /// m.
    type Inputs: Columns;
    /// l.
    type References: Columns;
    /// The number of params.
    type ParamCount: Dim;
    /// The number of entries of c(x, v).
    type Constraints: Dim;
    /// The number of quantities that a rollout follows.
    type Outputs: Dim;
    /// The number that are bounded: those, and then the members of [`CROWDS`](Self::CROWDS) beyond the seats.
    type Bounded: Dim;
    /// The members of all crowds.
    type Members: Dim;
    /// Their seats, which are the last outputs. Each crowd has as many.
    type Seats: Dim;
    /// The leaves of all seats.
    type SeatNumbers: Dim;
    /// The number of terminal margins.
    type Terminals: Dim;
    /// Those and the entries of c(x, v) together.
    type Limits: Dim;
    /// The number of flat faces of U beside the inputs' own ranges.
    type Faces: Dim;
    /// The number of its curved faces.
    type Curves: Dim;
    /// m + l: the QP's unknowns.
    type Variables: Dim;
    /// The number of uncertain constants.
    type Uncertain: Dim;
    /// Those and the disturbances together.
    type Unknowns: Dim;
    /// The number of inputs that are on their way to the plant.
    type Pipeline: Dim;
    /// 1 if the model declares any imperfection, and else 0.
    type Watched: Dim;
    /// 1 if the plant can stray from its prediction, and else 0.
    type Tubed: Dim;
    /// The number of entries of c(x, v), and one for the terminal set, if it can. Else 0.
    type Widths: Dim;
    /// 1 if a limit reads the state and the inputs together, and else 0.
    type Mixing: Dim;
    /// 1 if the terminal set has a law of its own, and else 0.
    type Relayed: Dim;
    /// m + l and the uncertain constants, in whole vectors where the target has them.
    type Lanes: Columns;
    /// The [`FRESH`](Self::FRESH) columns and the uncertain constants, likewise.
    type Turn: Columns;
    /// The entries of a leap's matrices that can be other than zero.
    type LeapWeights: Dim;
    /// How the QP keeps its rows.
    type Layout: crate::qp::Layout;
    /// The outputs, in whole vectors likewise.
    type OutputLanes: Columns;
    /// n + l: the columns of Sx and Sv.
    type FullColumns: Columns;
    /// The numbers that [`plant`](Self::plant) hands to its derivatives.
    type PlantShared: Dim;
    /// Those of [`closed_loop`](Self::closed_loop).
    type LoopShared: Dim;
    /// The results of [`fixed`](Self::fixed).
    type Fixed: Dim;
    /// [`blocks`](crate::qp::blocks) of the most rows that the filter's QP can have.
    type Blocks: Dim;
    /// How many of those rows belong to no node of the grid and no terminal margin.
    type LooseRows: Dim;
    /// [`blocks`](crate::qp::blocks) of the rows of U.
    type InputBlocks: Dim;
    /// The params as a struct with the model's names.
    type Params<T: Real>: Copy + From<ParamValues<Self, T>> + Into<ParamValues<Self, T>>;

    /// The filter's name.
    const NAME: &'static str;
    /// The names of the entries of c(x, v), then of the terminal margins.
    const LIMITS: &'static [&'static str];
    /// The params, in declaration order.
    const PARAMS: &'static [ParamInfo];
    /// The limits on each bounded quantity.
    const OUTPUT_SIDES: &'static [Sides];
    /// Whether an output limits the plant itself, and so must hold between samples too.
    const OUTPUT_IS_PLANT: &'static [bool];
    /// The shape of each output.
    const OUTPUT_SHAPES: &'static [Shape];
    /// Whether any is not affine.
    const HAS_CURVES: bool;
    /// Whether each of those is convex in x with only an upper limit, and none has a tube, a crowd or a held input.
    const HAS_ONLY_BOWLS: bool = false;
    /// For each output, what the held backup action may lose of a predicted margin, as a share of scale.
    const GUARD: &'static [Constant];
    /// For each output, the least tightening that `step` works with, as a share of scale.
    const LEAST_TIGHTENING: &'static [Constant];
    /// For each output, the size of the numbers that it is computed from near its limit.
    const MAGNITUDE: &'static [Constant];
    /// The guard of a terminal margin, as a share of its value at rest.
    const TERMINAL_GUARD: Constant;
    /// How many of the first terminal margins are a threshold less V.
    const LEVEL_SETS: usize;
    /// The largest error estimate of a Runge–Kutta step that the build has seen, in units of reach.
    const SAMPLED_DEFECT: Constant;
    /// The largest that a prediction may have.
    const DEFECT: Constant;
    /// The least and the greatest value of each reference that the build has covered.
    const COVERED: &'static [[Constant; 2]];
    /// Whether every output's α is a gain times the margin.
    const ALPHA_IS_LINEAR: bool;
    /// The limits on each input, then on each flat face of U, then on each curved one.
    const INPUT_SIDES: &'static [Option<Sides>];
    /// The size of [`closed_loop`](Self::closed_loop) and its derivatives.
    const LOOP_OPERATIONS: Operations;
    /// The nodes τ of the horizon, from 0 to T.
    const GRID: &'static [Constant];
    /// The fewer nodes of `step`, whose check needs accurate values and no accurate rows.
    const STEP_GRID: &'static [Constant] = Self::GRID;
    /// For each of those nodes, which of [`LEAPS`](Self::LEAPS) leads there. Past their end, a Runge–Kutta step does.
    const LEAP_TO: &'static [u8] = &[];
    /// For a span h, with its stage at ch and the loop's Jacobian A at rest: ch·φ₁(chA), −e^(chA), h·φ₁(hA) and h/c·φ₂(hA).
    const LEAPS: &'static [[Weights<Self>; 4]] = &[];
    /// What puts a leap's error estimate on the scale of [`DEFECT`](Self::DEFECT).
    const LEAP_DEFECT: Constant = Constant::new(1.0);
    /// How many columns of the rows a rollout of `step` renews. Zero for a governor, which has no rows.
    const FRESH: usize;
    /// Whether this is `method = governor`, which has no rows.
    const IS_GOVERNOR: bool = Self::FRESH == 0;
    /// The most work that a step does.
    const CAPS: Caps;
    /// The limits that come in crowds.
    const CROWDS: &'static [Crowd] = &[];
    /// The sample period.
    const PERIOD: Constant;
    /// The Runge–Kutta steps across one period.
    const HOLD_STEPS: u8;
    /// The terms of the series for the backup flow's mean over a period.
    const MEAN_TERMS: u8;
    /// The largest share of a margin that one sample may spend.
    const GAMMA: Constant;
    /// √η.
    const SQRT_ETA: Constant;
    /// In `step`, ρ is this times target − v.
    const REFERENCE_RATE: Constant;
    /// The size of a large change of each state.
    const STATE_REACH: &'static [Constant];
    /// The size of a large change of each input, then of each reference in a time constant.
    const ACTION_REACH: &'static [Constant];
    /// The change of each input, then the rate of each reference, that costs one unit in `step`.
    const ACTION_UNIT: &'static [Constant];
    /// The magnitude of the fastest closed-loop pole.
    const BANDWIDTH: Constant;
    /// An admissible reference: v before the first `reset`.
    const START: &'static [Constant];
    /// P, by rows.
    const P: &'static [Constant];
    /// The half axes of the ellipsoid V ≤ 1, one after another. Empty unless an output needs intervals there.
    const AXES: &'static [Constant];
    /// What the model declares that it does not know.
    const IMPERFECTIONS: Imperfections = Imperfections::NONE;
    /// The entries of c(x, v) that read a state which never rests. Each has one of the last terminal
    /// margins, which looks past the horizon as far as it is tightened.
    const MOVING: &'static [LimitId] = &[];
    /// The entries of c(x, v) that every equilibrium lies on. The backup action keeps them from any state.
    const RESTING: &'static [LimitId] = &[];
    /// With a second law: the periods that π acts for after a check, and that law's [`MEAN_TERMS`](Self::MEAN_TERMS).
    const RELAY: (u32, u8) = (0, 0);
    /// The states that are the same after a whole turn.
    const ANGLES: &'static [usize] = &[];
    /// The references that are.
    const ANGLE_REFERENCES: &'static [usize] = &[];
    /// The outputs that read the state and the inputs together.
    const MIXED: &'static [usize] = &[];

    /// ẋ = f(x, u).
    fn plant<T: Real>(
        p: &ParamValues<Self, T>,
        x: &State<Self, T>,
        u: &Input<Self, T>,
        rate: &mut State<Self, T>,
        shared: &mut Vector<Self::PlantShared, T>,
    );

    /// The derivatives of [`plant`](Self::plant). It neither reads nor sets the values of a jet.
    fn plant_columns<W: Columns, T: Real>(
        shared: &Vector<Self::PlantShared, T>,
        x: &StateJet<Self, W, T>,
        u: &Jet<Self::Inputs, W, T>,
        uncertain: &Jet<Self::Uncertain, W, T>,
        rate: &mut StateJet<Self, W, T>,
    );

    /// [`plant`](Self::plant) for other values of what is `unknown`.
    fn real_plant<T: Real>(
        p: &ParamValues<Self, T>,
        x: &State<Self, T>,
        u: &Input<Self, T>,
        _unknown: &UnknownValues<Self, T>,
        rate: &mut State<Self, T>,
    ) {
        let mut shared = Zeroed::ZERO;
        Self::plant(p, x, u, rate, &mut shared);
    }

    /// What depends only on the params and v, and so stays the same along a rollout.
    fn fixed<T: Real>(p: &ParamValues<Self, T>, v: &Reference<Self, T>, fixed: &mut Vector<Self::Fixed, T>);

    /// Φ′ = f_π(Φ, v).
    fn closed_loop<T: Real>(
        fixed: &Vector<Self::Fixed, T>,
        p: &ParamValues<Self, T>,
        x: &State<Self, T>,
        v: &Reference<Self, T>,
        rate: &mut State<Self, T>,
        shared: &mut Vector<Self::LoopShared, T>,
    );

    /// S′ = A S + B ∂v, likewise.
    fn closed_loop_columns<W: Columns, T: Real>(
        fixed: &Vector<Self::Fixed, T>,
        shared: &Vector<Self::LoopShared, T>,
        x: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        uncertain: &Jet<Self::Uncertain, W, T>,
        rate: &mut StateJet<Self, W, T>,
    );

    /// `sum` = `base` + `weights`·`rate`.
    fn leap<W: Columns, T: Real>(
        _weights: &Weights<Self>,
        _base: &StateJet<Self, W, T>,
        _rate: &StateJet<Self, W, T>,
        _sum: &mut StateJet<Self, W, T>,
    ) {
    }

    /// x̄(v) and ū(v).
    fn equilibrium<W: Columns, T: Real>(
        p: &ParamValues<Self, T>,
        v: &ReferenceJet<Self, W, T>,
        x: &mut StateJet<Self, W, T>,
        u: &mut Input<Self, T>,
    );

    /// x̄(v) for a plant at `x`, which matters where some states rest wherever they are.
    #[inline(always)]
    fn rest<T: Real>(p: &ParamValues<Self, T>, _x: &State<Self, T>, v: &Reference<Self, T>, rest: &mut State<Self, T>) {
        let (mut x, mut u) = (Jet::<_, Plain, T>::ZERO, Zeroed::ZERO);
        Self::equilibrium(p, &Jet::constant(v), &mut x, &mut u);
        *rest = x.value;
    }

    /// π(x, v).
    fn prestabilizer<T: Real>(
        p: &ParamValues<Self, T>,
        x: &State<Self, T>,
        v: &Reference<Self, T>,
        u: &mut Input<Self, T>,
    );

    /// The law of the terminal set.
    fn second_law<T: Real>(
        p: &ParamValues<Self, T>,
        x: &State<Self, T>,
        v: &Reference<Self, T>,
        u: &mut Input<Self, T>,
    ) {
        Self::prestabilizer(p, x, v, u);
    }

    /// c(x, v).
    fn constraints<W: Columns, T: Real>(
        p: &ParamValues<Self, T>,
        x: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        c: &mut Jet<Self::Constraints, W, T>,
    );

    /// The bounded quantities, and their slopes along `rate`. Their derivatives are the QP's rows.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn outputs<W: Columns, T: Real>(
        fixed: &Vector<Self::Fixed, T>,
        p: &ParamValues<Self, T>,
        seated: &SeatValues<Self, T>,
        x: &StateJet<Self, W, T>,
        rate: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        y: &mut Jet<Self::Outputs, W, T>,
        slope: &mut Jet<Self::Outputs, W, T>,
    );

    /// The range of each limit on the plant that is not affine, and of its slope, over ranges of x and its rate.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn enclose<T: Real>(
        fixed: &Vector<Self::Fixed, T>,
        p: &ParamValues<Self, T>,
        seated: &SeatValues<Self, T>,
        x: &State<Self, Interval<T>>,
        rate: &State<Self, Interval<T>>,
        v: &Reference<Self, T>,
        y: &mut Vector<Self::Outputs, Interval<T>>,
        slope: &mut Vector<Self::Outputs, Interval<T>>,
    );

    /// The same for the other outputs, which read π.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn enclose_law<T: Real>(
        _fixed: &Vector<Self::Fixed, T>,
        _p: &ParamValues<Self, T>,
        _seated: &SeatValues<Self, T>,
        _x: &State<Self, Interval<T>>,
        _rate: &State<Self, Interval<T>>,
        _v: &Reference<Self, T>,
        _y: &mut Vector<Self::Outputs, Interval<T>>,
        _slope: &mut Vector<Self::Outputs, Interval<T>>,
    ) {
    }

    /// The range of every output that is not affine, without its slope.
    fn enclose_values<T: Real>(
        _fixed: &Vector<Self::Fixed, T>,
        _p: &ParamValues<Self, T>,
        _seated: &SeatValues<Self, T>,
        _x: &State<Self, Interval<T>>,
        _v: &Reference<Self, T>,
        y: &mut Vector<Self::Outputs, Interval<T>>,
    ) {
        y.as_mut().fill(Interval::UNKNOWN);
    }

    /// The range of the margin of each member of the crowds, over ranges of x.
    fn enclose_crowds<T: Real>(
        _p: &ParamValues<Self, T>,
        _x: &State<Self, Interval<T>>,
        _v: &Reference<Self, T>,
        _margin: &mut Vector<Self::Members, Interval<T>>,
    ) {
    }

    /// [`outputs`](Self::outputs) with the held input `u` in place of π, in the [`MIXED`](Self::MIXED) ones.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn held_outputs<W: Columns, T: Real>(
        p: &ParamValues<Self, T>,
        seated: &SeatValues<Self, T>,
        x: &StateJet<Self, W, T>,
        rate: &StateJet<Self, W, T>,
        _u: &Jet<Self::Inputs, W, T>,
        v: &ReferenceJet<Self, W, T>,
        y: &mut Jet<Self::Outputs, W, T>,
        slope: &mut Jet<Self::Outputs, W, T>,
    ) {
        let mut fixed = Zeroed::ZERO;
        Self::fixed(p, &v.value, &mut fixed);
        Self::outputs(&fixed, p, seated, x, rate, v, y, slope);
    }

    /// [`enclose_law`](Self::enclose_law), likewise.
    fn held_enclose<T: Real>(
        _p: &ParamValues<Self, T>,
        _x: &State<Self, Interval<T>>,
        _rate: &State<Self, Interval<T>>,
        _u: &Input<Self, T>,
        _v: &Reference<Self, T>,
        _y: &mut Vector<Self::Outputs, Interval<T>>,
        _slope: &mut Vector<Self::Outputs, Interval<T>>,
    ) {
    }

    /// Δ_F(x, v) for constraints tightened by `share`·`tightening` and by `width`, and its slope along `rate`.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn terminal<W: Columns, T: Real>(
        p: &ParamValues<Self, T>,
        tightening: &PerConstraint<Self, T>,
        share: &[T; 1],
        width: &Vector<Self::Widths, T>,
        x: &StateJet<Self, W, T>,
        rate: &State<Self, T>,
        v: &ReferenceJet<Self, W, T>,
        margin: &mut Jet<Self::Terminals, W, T>,
        slope: &mut Vector<Self::Terminals, T>,
    );

    /// The bounds and the scale of each bounded quantity, and the default tightening of c.
    fn output_bounds<T: Real>(
        p: &ParamValues<Self, T>,
        lower: &mut Vector<Self::Bounded, T>,
        upper: &mut Vector<Self::Bounded, T>,
        scale: &mut Vector<Self::Bounded, T>,
        tightening: &mut PerConstraint<Self, T>,
    );

    /// U: the inputs' ranges, and `face_lower` ≤ `normals`·u ≤ `face_upper`. Bounds round inwards.
    /// `normal_errors` bounds the rounding of each normal's entries, in units of ε.
    fn input_set<T: Real>(
        p: &ParamValues<Self, T>,
        lower: &mut Input<Self, T>,
        upper: &mut Input<Self, T>,
        normals: &mut Matrix<Self::Faces, Self::Inputs, T>,
        normal_errors: &mut Matrix<Self::Faces, Self::Inputs, T>,
        face_lower: &mut Vector<Self::Faces, T>,
        face_upper: &mut Vector<Self::Faces, T>,
    );

    /// How far u is inside each curved face of U, which is convex, and that face's bound.
    fn curves<W: Columns, T: Real>(
        _p: &ParamValues<Self, T>,
        _u: &Jet<Self::Inputs, W, T>,
        _margin: &mut Jet<Self::Curves, W, T>,
        _bound: &mut Vector<Self::Curves, T>,
    ) {
    }

    /// α(`c`) for `c` ≥ 0. `row` counts the outputs, then the terminal margins.
    fn alpha<T: Real>(row: usize, c: T) -> T;
}
