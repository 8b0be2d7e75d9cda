//! The filter's QP, and what each of its rows stands for.

use super::action::Units;
use crate::limits::{Exit, InputSet, Seating, output_sides, terminal_id};
use crate::model::{Input, Sides};
use crate::numbers::dot;
use crate::prediction::{Grid, horizon};
use crate::qp::{Qp, Side};
use crate::tuning::{ROUNDING, SAME_EXTREME, SHALLOW};
use crate::{Array, Dim, Limit, Model, Real, Vector, Zeroed};
use core::ops::Range;

/// The filter's QP.
pub(crate) type Program<M, T> = Qp<<M as Model>::Variables, <M as Model>::Blocks, T, <M as Model>::Layout>;

/// The QP starts with a row for each node and output, and one for each terminal margin. Their places tell what they
/// stand for. The rest are loose, and have labels.
///
/// A rollout of `step` sets every bound, but only the columns whose turn it is. The others are a few periods old.
#[derive(Clone, Debug)]
pub(crate) struct Rows<M: Model, T: Real> {
    pub qp: Program<M, T>,
    /// Zero while the rows are those of `solve`, on the fine grid.
    of_step: u32,
    /// The rollouts since the rows were last of no use to `step`.
    turns: u32,
    /// The τ of the first node.
    delay: T,
    seating: Seating<M>,
    /// It counts the outputs, the terminal margins, the inputs and the faces of U.
    quantity: Vector<M::LooseRows, u16>,
    tau: Vector<M::LooseRows, T>,
}

impl<M: Model, T: Real> Rows<M, T> {
    const FIRST_INPUT: usize = M::Outputs::LEN + M::Terminals::LEN;
    /// The rollouts that renew every column.
    pub const CYCLE: u32 = if M::IS_GOVERNOR { 1 } else { M::Variables::LEN.div_ceil(M::FRESH) as u32 };

    pub const fn new() -> Self {
        let (seating, quantity, tau) = (Zeroed::ZERO, Zeroed::ZERO, Zeroed::ZERO);
        Self { qp: Qp::new(), of_step: 0, turns: 0, delay: T::ZERO, seating, quantity, tau }
    }

    /// Notes that no column is of use to `step`.
    pub fn spoil(&mut self) {
        self.turns = 0;
    }

    /// How many rollouts it takes until every column is of use.
    pub fn missing(&self) -> u32 {
        Self::CYCLE.saturating_sub(self.turns)
    }

    /// The first of the columns whose turn it now is.
    #[inline(always)]
    pub fn take_turn(&mut self) -> usize {
        let turn = self.turns % Self::CYCLE;
        self.turns = if self.missing() == 0 { Self::CYCLE + (turn + 1) % Self::CYCLE } else { turn + 1 };
        turn as usize * M::FRESH
    }

    #[inline(always)]
    fn grid(&self) -> Grid {
        if self.of_step == 0 { Grid::Fine } else { Grid::Step }
    }

    #[inline(always)]
    fn first_terminal(&self) -> usize {
        M::Outputs::LEN * self.grid().nodes::<M>().len()
    }

    #[inline(always)]
    fn next_loose(&self) -> usize {
        self.qp.len().wrapping_sub(self.first_terminal() + M::Terminals::LEN)
    }

    /// Leaves only the rows of the nodes and the terminal margins, which a rollout must then set.
    #[inline(always)]
    pub fn restart(&mut self, grid: Grid, delay: T, seating: Seating<M>) {
        (self.of_step, self.delay, self.seating) = ((grid == Grid::Step).into(), delay, seating);
        self.qp.reserve(self.first_terminal() + M::Terminals::LEN);
    }

    /// Sets these `columns` of the rows of node `k`, and their bounds.
    #[inline(always)]
    pub fn set_node(&mut self, k: usize, columns: Range<usize>, a: &[impl AsRef<[T]>], lower: &[T], upper: &[T]) {
        if k < M::GRID.len().max(M::STEP_GRID.len()) {
            self.qp.set_all(k * M::Outputs::LEN, columns, a, lower, upper);
        }
    }

    /// Likewise for the terminal margins.
    #[inline(always)]
    pub fn set_terminals(&mut self, columns: Range<usize>, a: &[impl AsRef<[T]>], lower: &[T]) {
        let upper: Vector<M::Terminals, T> = Array::from_fn(|_| T::INFINITY);
        self.qp.set_all(self.first_terminal(), columns, a, lower, upper.as_ref());
    }

    /// Narrows the row of `output` at the last node to `band`, where that is finite.
    #[inline(always)]
    pub fn narrow_last(&mut self, output: usize, (lower, upper): (T, T)) {
        let index = (self.first_terminal() + output).wrapping_sub(M::Outputs::LEN);
        let Some((low, high)) = self.qp.bounds(index) else { return };
        let [lower, upper] = [(lower, low), (upper, high)].map(|(new, old)| if new.is_finite() { new } else { old });
        self.qp.set_bounds(index, lower.at_least(low), upper.at_most(high));
    }

    /// Adds a loose row.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    pub fn push_part(&mut self, quantity: usize, tau: T, columns: Range<usize>, a: &[T], (lower, upper): (T, T)) {
        let loose = self.next_loose();
        if let Some(label) = self.quantity.as_mut().get_mut(loose).zip(self.tau.as_mut().get_mut(loose)) {
            (*label.0, *label.1) = (quantity as u16, tau);
        }
        self.qp.push_part(columns, a, lower, upper);
    }

    #[inline(always)]
    fn push(&mut self, quantity: usize, tau: T, a: &[T], lower: T, upper: T) {
        self.push_part(quantity, tau, 0..M::Variables::LEN, a, (lower, upper));
    }

    /// Readies the next loose row for an extreme of `output` before node `k`, of which only some columns are known.
    /// Unless the last rollout had that extreme there, the others come from the two nodes. `false` if the
    /// nodes' rows ask for nearly as much as `band`, so that it needs none.
    #[inline(never)]
    pub fn ready_extreme(&mut self, output: usize, k: usize, tau: T, (lower, upper): (T, T)) -> bool {
        let (Some(before), loose) = (k.checked_sub(1), self.next_loose()) else { return false };
        let (Some(&[start, end]), index) = (M::STEP_GRID.get(before..=k), before * M::Outputs::LEN + output) else {
            return false;
        };
        let Some((left, right)) = self.qp.bounds(index).zip(self.qp.bounds(index + M::Outputs::LEN)) else {
            return false;
        };
        let (low, high) = (left.0.at_least(right.0), left.1.at_most(right.1));
        if !(lower > low + T::of(SHALLOW) * low.abs() || upper < high - T::of(SHALLOW) * high.abs()) {
            return false;
        }
        let (h, label) =
            (T::pick(end) - T::pick(start), self.quantity.as_ref().get(loose).zip(self.tau.as_ref().get(loose)));
        if !label
            .is_some_and(|(&known, &at)| usize::from(known) == output && (at - tau).abs() < T::of(SAME_EXTREME) * h)
            && let Some((left, right)) = self.qp.row(index).zip(self.qp.row(index + M::Outputs::LEN))
        {
            let t = (tau - self.delay - T::pick(start)) / h;
            let a: Vector<M::Variables, T> = Array::from_fn(|j| left.a[j] + t * (right.a[j] - left.a[j]));
            self.qp.set_all(self.qp.len(), 0..M::Variables::LEN, &[a], &[], &[]);
        }
        true
    }

    /// Adds u ∈ U, for unknowns that count from `centre`.
    #[inline]
    pub fn push_inputs(&mut self, set: &InputSet<M, T>, centre: &Input<M, T>, units: Units) {
        let slack = if units == Units::Paper { T::ZERO } else { T::of(ROUNDING) * T::EPSILON };
        set.rows(
            centre,
            |j| units.of::<M, T>(j),
            slack,
            |index, a, lower, upper| self.push(Self::FIRST_INPUT + index, T::ZERO, a, lower, upper),
        );
    }

    /// Adds the tangent of a curved face of U, for the unknowns of a step, which count from `centre`.
    pub fn push_tangent(&mut self, exit: &Exit<M, T>, centre: &Input<M, T>) {
        let a: Input<M, T> = Array::from_fn(|j| exit.inward[j] * Units::Balanced.of::<M, T>(j));
        let least = dot(&exit.inward, &Input::<M, T>::from_fn(|j| exit.u[j] - centre[j]));
        let face = M::Inputs::LEN + M::Faces::LEN + exit.curve;
        let is_lower = M::INPUT_SIDES.get(face).copied().flatten().is_some_and(|sides| sides.lower.is_some());
        match is_lower {
            true => self.push(Self::FIRST_INPUT + face, T::ZERO, a.as_ref(), least, T::INFINITY),
            false => self.push(
                Self::FIRST_INPUT + face,
                T::ZERO,
                Input::<M, T>::from_fn(|j| -a[j]).as_ref(),
                -T::INFINITY,
                -least,
            ),
        }
    }

    /// The quantity and the τ of row `index`.
    #[inline(always)]
    fn label(&self, index: usize) -> Option<(usize, T)> {
        if let Some(terminal) = index.checked_sub(self.first_terminal()) {
            return Some(match terminal.checked_sub(M::Terminals::LEN) {
                Some(loose) => ((*self.quantity.as_ref().get(loose)?).into(), *self.tau.as_ref().get(loose)?),
                None => (M::Outputs::LEN + terminal, self.delay + horizon::<M, T>()),
            });
        }
        let node = self.grid().nodes::<M>().get(index.checked_div(M::Outputs::LEN)?)?;
        Some((index.checked_rem(M::Outputs::LEN)?, self.delay + T::pick(*node)))
    }

    /// Whether row `index` is part of u ∈ U.
    pub fn is_input(&self, index: usize) -> bool {
        self.label(index).is_some_and(|(quantity, _)| quantity >= Self::FIRST_INPUT)
    }

    /// The constraint behind one side of row `index`.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn limit(&self, (index, side): (usize, Side)) -> Option<Limit<T>> {
        let (quantity, tau) = self.label(index)?;
        let sides = match (quantity.checked_sub(M::Outputs::LEN), quantity.checked_sub(Self::FIRST_INPUT)) {
            (None, _) => output_sides::<M>(self.seating.source(quantity)),
            (Some(terminal), None) => Sides { lower: Some(terminal_id::<M>(terminal)), upper: None },
            (_, Some(input)) => (*M::INPUT_SIDES.get(input)?)?,
        };
        let id = match side {
            Side::Lower => sides.lower,
            Side::Upper => sides.upper,
        };
        Limit::of::<M>(id, tau)
    }
}
