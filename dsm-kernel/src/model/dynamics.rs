//! The plant, its backup law, and how they are integrated.

use super::sides::Sides;
use crate::numbers::{Columns, Constant, Element, Interval, Jet, Lengths, Real, Size, Vector};
use crate::ode::Point;

/// The state x.
pub type State<M, T> = Vector<<M as Dynamics>::States, T>;
/// A range for each state.
pub type StateBox<M, T> = State<M, Interval<T>>;
/// A range for each narrow feature of the dynamics.
pub type PerFeature<M, T> = Vector<<M as Dynamics>::Features, Interval<T>>;
/// The input u.
pub type Input<M, T> = Vector<<M as Dynamics>::Inputs, T>;
/// The reference v, or its rate w.
pub type Reference<M, T> = Vector<<M as Dynamics>::References, T>;
/// The params, in declaration order.
pub type Params<M, T> = Vector<<M as Dynamics>::Params, T>;
/// What stays the same along a rollout.
pub type Fixed<M, T> = Vector<<M as Dynamics>::Fixed, T>;
/// The state with derivatives in `W` directions.
pub type StateJet<M, W, T> = Jet<<M as Dynamics>::States, W, T>;
/// The input, likewise.
pub type InputJet<M, W, T> = Jet<<M as Dynamics>::Inputs, W, T>;
/// The reference, likewise.
pub type ReferenceJet<M, W, T> = Jet<<M as Dynamics>::References, W, T>;
/// (x, v) with columns.
pub type PairJet<M, W, T> = (StateJet<M, W, T>, ReferenceJet<M, W, T>);
/// The state and its rate, likewise.
pub type StatePoint<M, W, T> = Point<<M as Dynamics>::States, W, T>;

/// Which nodes a rollout visits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grid {
    /// Enough for accurate rows and an accurate Δ.
    Fine,
    /// Enough for the error margins.
    Step,
}

/// A node of a [`Grid`].
#[derive(Clone, Copy, Debug)]
pub struct GridNode {
    /// Its τ.
    pub tau: Constant,
    /// Which of the [`exponentials`](Dynamics::exponentials) leads to it. Without one, a Runge–Kutta step does.
    pub exponential: Option<u8>,
}

impl GridNode {
    /// One that a Runge–Kutta step leads to.
    pub const fn at(tau: f64) -> Self {
        Self { tau: Constant::new(tau), exponential: None }
    }

    /// One that the exponential step at this `index` leads to.
    pub const fn exponential(tau: f64, index: u8) -> Self {
        Self { tau: Constant::new(tau), exponential: Some(index) }
    }
}

/// The sampled loop.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// The sample period.
    pub period: Constant,
    /// How long the oldest input on its way has yet to act. Each of the others has a period.
    pub oldest: Constant,
    /// The Runge–Kutta steps across one period.
    pub hold_steps: u8,
    /// The most halvings of steps at narrow features, in one phase of a plan.
    pub halvings: u16,
    /// The terms of the series for the backup flow's mean over a period.
    pub mean_terms: u8,
    /// What puts an exponential step's error estimate on the scale of a Runge–Kutta step's.
    pub exponential_error: Constant,
    /// For a terminal set that has a law of its own.
    pub second_law: Option<SecondLaw>,
}

/// When the law of the terminal set takes over from π.
#[derive(Clone, Copy, Debug)]
pub struct SecondLaw {
    /// The periods that π acts for after a check.
    pub periods: u32,
    /// That law's [`mean_terms`](Timing::mean_terms).
    pub mean_terms: u8,
}

/// An input whose rate is limited. One of the last states remembers it, and no caller sees that state.
#[derive(Clone, Copy, Debug)]
pub struct Slew {
    /// Its place in u.
    pub input: usize,
    /// The entries of c(x, v) that bound its rate.
    pub sides: Sides,
}

/// The plant and the backup flow.
pub trait Dynamics: Lengths + Clone + 'static {
    /// n.
    type States: Size;
    /// m.
    type Inputs: Columns;
    /// l.
    type References: Columns;
    /// The number of inputs whose rate is limited. `States` counts one state for each.
    type Slewed: Size;
    /// The number of params.
    type Params: Size;
    /// The number of uncertain constants.
    type Uncertain: Size;
    /// The number of inputs that are on their way to the plant.
    type Pipeline: Size;
    /// The results of [`fixed`](Self::fixed).
    type Fixed: Size;
    /// The number of narrow features of the dynamics.
    type Features: Size;
    /// The entries of a matrix of an exponential step. Their rounding only moves the method's error a little.
    type Matrix: AsRef<[f32]>;

    /// The sampled loop.
    fn timing(&self) -> &Timing;
    /// The nodes of the horizon, from 0 to T.
    fn grid(&self, grid: Grid) -> &[GridNode];
    /// The matrices of each length of [`exponential_step`](crate::ode::exponential_step).
    fn exponentials(&self) -> &[[Self::Matrix; 4]];
    /// The size of a large change of each state.
    fn state_scales(&self) -> &[Constant];
    /// An admissible reference: v before the first `reset`.
    fn first_reference(&self) -> &[Constant];

    /// The inputs whose rate is limited, in the order of their states.
    #[inline(always)]
    fn slews(&self) -> &[Slew] {
        &[]
    }

    /// The least and the greatest rate of each.
    fn slew_bounds<T: Real>(
        &self,
        _p: &Params<Self, T>,
        lower: &mut Vector<Self::Slewed, T>,
        upper: &mut Vector<Self::Slewed, T>,
    ) {
        [lower, upper].into_iter().for_each(|each| missing(each, T::NAN));
    }

    /// ẋ = f(x, u). It reads only the columns of the `uncertain` constants, here and below.
    fn plant<W: Columns, T: Real>(
        &self,
        p: &Params<Self, T>,
        x: &StateJet<Self, W, T>,
        u: &InputJet<Self, W, T>,
        uncertain: &Jet<Self::Uncertain, W, T>,
        rate: &mut StateJet<Self, W, T>,
    );

    /// What depends only on the params and v.
    fn fixed<T: Real>(&self, p: &Params<Self, T>, v: &Reference<Self, T>, fixed: &mut Fixed<Self, T>);

    /// Φ′ = f_π(Φ, v), and S′ = A S + B ∂v.
    fn closed_loop<W: Columns, T: Real>(
        &self,
        fixed: &Fixed<Self, T>,
        p: &Params<Self, T>,
        x: &StateJet<Self, W, T>,
        v: &ReferenceJet<Self, W, T>,
        uncertain: &Jet<Self::Uncertain, W, T>,
        rate: &mut StateJet<Self, W, T>,
    );

    /// What [`is_resolved`](crate::ode::is_resolved) needs of each feature of the closed loop, over ranges of x.
    fn features<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateBox<Self, T>,
        _v: &Reference<Self, T>,
        phase: &mut PerFeature<Self, T>,
        value: &mut PerFeature<Self, T>,
        _influence: &mut PerFeature<Self, T>,
    ) {
        [phase, value].into_iter().for_each(|each| missing(each, Interval::UNKNOWN));
    }

    /// The same for the plant under the input `u`.
    fn held_features<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &StateBox<Self, T>,
        _u: &Input<Self, T>,
        phase: &mut PerFeature<Self, T>,
        value: &mut PerFeature<Self, T>,
        _influence: &mut PerFeature<Self, T>,
    ) {
        [phase, value].into_iter().for_each(|each| missing(each, Interval::UNKNOWN));
    }

    /// The closed loop's [`product`](crate::ode::Linearised::product).
    fn product<W: Columns, T: Real>(
        &self,
        _matrix: &Self::Matrix,
        _base: &StateJet<Self, W, T>,
        _rate: &StateJet<Self, W, T>,
        sum: &mut StateJet<Self, W, T>,
    ) {
        missing(&mut sum.value, T::NAN);
    }

    /// Its [`correction`](crate::ode::Linearised::correction).
    #[inline(always)]
    fn correction<W: Columns, T: Real>(
        &self,
        matrix: &Self::Matrix,
        base: &StateJet<Self, W, T>,
        missed: &StateJet<Self, W, T>,
        sum: &mut StateJet<Self, W, T>,
    ) {
        self.product(matrix, base, missed, sum);
    }

    /// Whether it [`is_linear`](crate::ode::Linearised::is_linear).
    #[inline(always)]
    fn is_linear(&self) -> bool {
        false
    }

    /// Its [`remainder`](crate::ode::Linearised::remainder).
    fn remainder<W: Columns, T: Real>(
        &self,
        _from: &StatePoint<Self, W, T>,
        _stage: &StateJet<Self, W, T>,
        _rate: &StateJet<Self, W, T>,
        missed: &mut StateJet<Self, W, T>,
    ) {
        missing(&mut missed.value, T::NAN);
    }

    /// x̄(v) and ū(v).
    fn equilibrium<W: Columns, T: Real>(
        &self,
        p: &Params<Self, T>,
        v: &ReferenceJet<Self, W, T>,
        x: &mut StateJet<Self, W, T>,
        u: &mut Input<Self, T>,
    );

    /// x̄(v) for a plant at `x`, which matters where some states rest wherever they are.
    fn rest<T: Real>(&self, p: &Params<Self, T>, x: &State<Self, T>, v: &Reference<Self, T>, rest: &mut State<Self, T>);

    /// π(x, v).
    fn prestabilizer<T: Real>(
        &self,
        p: &Params<Self, T>,
        x: &State<Self, T>,
        v: &Reference<Self, T>,
        u: &mut Input<Self, T>,
    );

    /// The law of the terminal set.
    fn second_law<T: Real>(
        &self,
        _p: &Params<Self, T>,
        _x: &State<Self, T>,
        _v: &Reference<Self, T>,
        u: &mut Input<Self, T>,
    ) {
        missing(u, T::NAN);
    }
}

/// The number of states that a caller gives.
#[inline(always)]
pub fn own_states<M: Dynamics>(model: &M) -> usize {
    M::States::len(model).saturating_sub(M::Slewed::len(model))
}

/// Each input whose rate is limited, after the place of the state that remembers it.
#[inline(always)]
pub(crate) fn slews<M: Dynamics>(model: &M) -> impl Iterator<Item = (usize, &Slew)> {
    (own_states(model)..).zip(model.slews()).take(M::Slewed::len(model))
}

/// The body of a function that a model leaves out.
#[inline(always)]
pub(super) fn missing<E: Element>(result: &mut impl AsMut<[E]>, unknown: E) {
    result.as_mut().fill(unknown);
}
