//! What shapes a proposal. The check reads none of it.

use super::dynamics::Params;
use super::limits::Limits;
use super::outputs::PerOutput;
use super::sides::Sides;
use crate::numbers::{Columns, Constant, Real, Size};
use crate::qp::Layout;

/// The gains and the caps of a step.
#[derive(Clone, Copy, Debug)]
pub struct Gains {
    /// The largest share of a margin that one sample may spend.
    pub gamma: Constant,
    /// Whether every output's α is a gain times the margin.
    pub alpha_is_linear: bool,
    /// A row inside its tightening asks for margin back this many times as fast as it may be spent.
    pub winning_back: Constant,
    /// √η.
    pub sqrt_eta: Constant,
    /// In `step`, ρ is this times target − v.
    pub reference_rate: Constant,
    /// The magnitude of the fastest closed-loop pole.
    pub bandwidth: Constant,
    /// How many columns of the rows a rollout of `step` renews. Zero for a governor, which has no rows.
    pub fresh: usize,
    /// How many of the QP's loose rows are for the surroundings.
    pub surrounding_rows: usize,
    /// The most rollouts in a step.
    pub rollouts: u8,
    /// The most iterations of the QP, over all the solves of a step.
    pub iterations: u16,
    /// Whether this is `recovery = passive`.
    pub is_passive: bool,
}

impl Gains {
    /// Whether this is `method = governor`.
    #[inline(always)]
    pub(crate) fn is_governor(&self) -> bool {
        self.fresh == 0
    }
}

/// The QP that proposes an action.
pub trait Tuning: Limits {
    /// m + l: the QP's unknowns.
    type Variables: Size;
    /// m + l and the uncertain constants, in whole vectors where the target has them.
    type Lanes: Columns;
    /// The [`fresh`](Gains::fresh) columns and the uncertain constants, likewise.
    type Turn: Columns;
    /// How many rows the QP can have, and how it keeps them.
    type Layout: Layout;
    /// How many of those rows belong to no node of the grid and no terminal margin.
    type LooseRows: Size;

    /// The gains and the caps.
    fn gains(&self) -> &Gains;
    /// The size of a large change of each input, then of each reference in a time constant.
    fn action_scales(&self) -> &[Constant];
    /// The change of each input, then the rate of each reference, that costs one unit in `step`.
    fn action_units(&self) -> &[Constant];
    /// The limits on each input, then on each flat face of U, then on each curved one.
    fn input_sides(&self) -> &[Sides];
    /// On an imperfect plant: how far the sensors' errors can move each output's prediction from one step to the next,
    /// and how far inside the terminal set the rows aim, in units of √V. That of a quadratic output is a share of its tube.
    #[inline(always)]
    fn insets<T: Real>(&self, _p: &Params<Self, T>, _jitter: &mut PerOutput<Self, T>, _back_off: &mut [T; 1]) {}
    /// α(`c`) for `c` ≥ 0. `row` counts the outputs, the terminal margins, and then the limits on the surroundings.
    fn alpha<T: Real>(&self, row: usize, c: T) -> T;
}
