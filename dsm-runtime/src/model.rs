//! The contract between generated code and the runtime.
//!
//! Only the generator implements [`Model`]. Read its constants and dimensions freely; call its
//! functions through [`Filter`](crate::Filter).

use crate::lanes::Group;
use crate::{Columns, Constant, Dim, Jet, Matrix, Real, Vector};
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
/// The state with derivatives in `W` directions.
pub type StateJet<M, W, T> = Jet<<M as Model>::States, W, T>;
/// The reference with derivatives in `W` directions.
pub type ReferenceJet<M, W, T> = Jet<<M as Model>::References, W, T>;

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
    /// The number of quantities that are bounded along the horizon.
    type Outputs: Dim;
    /// The number of terminal margins.
    type Terminals: Dim;
    /// The number of faces of U beside the inputs' own ranges.
    type Faces: Dim;
    /// m + l: the QP's unknowns.
    type Variables: Dim;
    /// m + l, in whole vectors where the target has them.
    type Lanes: Columns;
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
    /// How many of those rows belong to no node of the grid.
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
    /// The limits on each output.
    const OUTPUT_SIDES: &'static [Sides];
    /// Whether an output limits the plant itself, and so must hold between samples too.
    const OUTPUT_IS_PLANT: &'static [bool];
    /// [a, b] for each output. If an action's u moves no output by more than s of its scale, and its
    /// w none by more than t, this output stays within (a·s + b·t)² of its linear prediction.
    const ROOT_CURVATURE: &'static [[Constant; 2]];
    /// Whether every output's α is a gain times the margin.
    const ALPHA_IS_LINEAR: bool;
    /// The limits on each input, then on each face of U.
    const INPUT_SIDES: &'static [Option<Sides>];
    /// The size of [`closed_loop`](Self::closed_loop) and its derivatives.
    const LOOP_OPERATIONS: Operations;
    /// The nodes τ of the horizon, from 0 to T.
    const GRID: &'static [Constant];
    /// The sample period.
    const PERIOD: Constant;
    /// The Runge–Kutta steps across one period.
    const HOLD_STEPS: u8;
    /// The largest share of a margin that one sample may spend.
    const GAMMA: Constant;
    /// √η.
    const SQRT_ETA: Constant;
    /// The size of a large change of input.
    const INPUT_REACH: Constant;
    /// The size of a large change of reference.
    const REFERENCE_REACH: Constant;
    /// The magnitude of the fastest closed-loop pole.
    const BANDWIDTH: Constant;
    /// An admissible reference: v before the first `reset`.
    const START: &'static [Constant];
    /// P, by rows.
    const P: &'static [Constant];

    /// ẋ = f(x) + g(x)u.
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
        rate: &mut StateJet<Self, W, T>,
    );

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
        rate: &mut StateJet<Self, W, T>,
    );

    /// x̄(v) and ū(v).
    fn equilibrium<W: Columns, T: Real>(
        p: &ParamValues<Self, T>,
        v: &ReferenceJet<Self, W, T>,
        x: &mut StateJet<Self, W, T>,
        u: &mut Input<Self, T>,
    );

    /// π(x, v).
    fn prestabilizer<T: Real>(
        p: &ParamValues<Self, T>,
        x: &State<Self, T>,
        v: &Reference<Self, T>,
        u: &mut Input<Self, T>,
    );

    /// c(x, v).
    fn constraints<W: Columns, T: Real>(
        p: &ParamValues<Self, T>,
        x: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        c: &mut Jet<Self::Constraints, W, T>,
    );

    /// The bounded quantities, and their slopes along `rate`. Their derivatives are the QP's rows.
    fn outputs<W: Columns, T: Real>(
        fixed: &Vector<Self::Fixed, T>,
        p: &ParamValues<Self, T>,
        x: &StateJet<Self, W, T>,
        rate: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        y: &mut Jet<Self::Outputs, W, T>,
        slope: &mut Jet<Self::Outputs, W, T>,
    );

    /// Δ_F(x, v) for constraints tightened by `share`·`tightening`, and its slope along `rate`.
    #[expect(clippy::too_many_arguments, reason = "one for each symbol of the formula")]
    fn terminal<W: Columns, T: Real>(
        p: &ParamValues<Self, T>,
        tightening: &PerConstraint<Self, T>,
        share: &[T; 1],
        x: &StateJet<Self, W, T>,
        rate: &State<Self, T>,
        v: &ReferenceJet<Self, W, T>,
        margin: &mut Jet<Self::Terminals, W, T>,
        slope: &mut Vector<Self::Terminals, T>,
    );

    /// The bounds on the outputs, each output's scale, and the default tightening of c.
    fn output_bounds<T: Real>(
        p: &ParamValues<Self, T>,
        lower: &mut Vector<Self::Outputs, T>,
        upper: &mut Vector<Self::Outputs, T>,
        scale: &mut Vector<Self::Outputs, T>,
        tightening: &mut PerConstraint<Self, T>,
    );

    /// U: the inputs' ranges, and `face_lower` ≤ `normals`·u ≤ `face_upper`.
    fn input_set<T: Real>(
        p: &ParamValues<Self, T>,
        lower: &mut Input<Self, T>,
        upper: &mut Input<Self, T>,
        normals: &mut Matrix<Self::Faces, Self::Inputs, T>,
        face_lower: &mut Vector<Self::Faces, T>,
        face_upper: &mut Vector<Self::Faces, T>,
    );

    /// α(`c`) for `c` ≥ 0. `row` counts the outputs, then the terminal margins.
    fn alpha<T: Real>(row: usize, c: T) -> T;
}
