//! Turns a rollout into the QP's rows.

use super::rows::Rows;
use crate::lanes::Group;
use crate::limits::{PerOutput, Setup, is_irregular, output_sides, resting_sides, widened};
use crate::model::{ReferenceJet, Sides};
use crate::numbers::rolled;
use crate::prediction::{Course, Grid, IfTubed, Later, Rk4, Sample, Sink, Strays, stray, wandering, widths};
use crate::tuning::{CUTS, RESERVE, TUBE_AIM, WINNING_BACK};
use crate::{Array, Columns, Dim, Jet, Matrix, Model, Real, Vector, Zeroed};
use core::ops::Range;

/// How much of a margin an action may spend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rule {
    /// The paper's δ̇ ≥ −α(δ), where δ̇ = slope + a·y.
    Continuous,
    /// δ + a·y ≥ δ − min(period·α(δ), γδ), where δ is what the held backup action would leave.
    /// That action, y = 0, meets it wherever δ ≥ 0.
    Sampled,
    /// δ + a·y ≥ 0: a Newton step to the safe set.
    Newton,
}

impl Rule {
    /// How far an action may lower a margin of at least zero, where `alpha` is α of it.
    #[inline(always)]
    fn spending<M: Model, T: Real>(self, margin: T, alpha: T) -> T {
        match self {
            Self::Continuous => alpha,
            Self::Sampled => (alpha * T::pick(M::PERIOD)).at_most(margin * T::pick(M::GAMMA)),
            Self::Newton => margin,
        }
    }

    /// The most that a·y may lower a margin which rises at `slope` under the backup flow.
    /// Its [`spending`](Self::spending) is extended to a negative `margin` as an odd function.
    #[inline(always)]
    fn allowance<T: Real, G: Group<T>>(self, margin: G, spending: G, slope: G) -> G {
        match self {
            Self::Continuous => spending + slope,
            Self::Sampled if G::WIDTH == 1 && G::splat(T::ZERO).less_bits(margin) != 0 => spending,
            Self::Sampled => spending.fast_min(margin.fast_max(spending * T::of(WINNING_BACK))),
            Self::Newton => spending,
        }
    }
}

/// Pushes a row for each sample of a rollout: all its columns for `solve`, and else those whose turn it is.
pub(crate) struct RowWriter<'a, M: Model, T: Real, const SOLVES: bool> {
    /// Without any, only the margins are wanted.
    rows: Option<&'a mut Rows<M, T>>,
    setup: &'a Setup<M, T>,
    rule: Rule,
    share: T,
    lower: PerOutput<M, T>,
    upper: PerOutput<M, T>,
    /// Each output's [`Rule::spending`] for a margin of one.
    rates: PerOutput<M, T>,
    /// The room left for extremes. Those that find none have no row, and only the envelope knows them.
    spare: isize,
    /// The unknown of the first column.
    first: usize,
    /// The last node of the rollout so far.
    node: usize,
}

impl<'a, M: Model, T: Real, const SOLVES: bool> RowWriter<'a, M, T, SOLVES> {
    const COLUMNS: usize = if SOLVES { M::Variables::LEN } else { M::FRESH };

    /// One that writes nothing yet. Only [`Rule::Continuous`] leaves the constraints untightened.
    #[inline(always)]
    pub fn new(setup: &'a Setup<M, T>, rule: Rule) -> Self {
        let share = if rule == Rule::Continuous { T::ZERO } else { T::ONE };
        let mut bounds = setup.tightened(share);
        for (i, &jitter) in M::IMPERFECTIONS.jitter.iter().enumerate().take(M::Outputs::LEN) {
            // The part of the tightening that the check does not ask for absorbs some of it.
            let (jitter, Sides { lower, upper }) = (T::pick(jitter), output_sides::<M>(i));
            let beyond = |side| share * (jitter - T::of(1.0 - RESERVE) * setup.tightening_of(side).at_most(jitter));
            bounds.lower[i] += beyond(lower);
            bounds.upper[i] -= beyond(upper);
        }
        for i in (0..M::Outputs::LEN).filter(|_| !M::RESTING.is_empty() && rule != Rule::Continuous) {
            let [lower, upper] = resting_sides::<M>(i);
            bounds.lower[i] = if lower { -T::INFINITY } else { bounds.lower[i] };
            bounds.upper[i] = if upper { T::INFINITY } else { bounds.upper[i] };
        }
        let (lower, upper) = (widened::<M, T>(&bounds.lower), widened::<M, T>(&bounds.upper));
        let rates = Array::from_fn(|i| rule.spending::<M, T>(T::ONE, M::alpha(i, T::ONE)));
        let held = M::Outputs::LEN * (usize::from(M::HOLD_STEPS) - 1)
            + 2 * M::MIXED.len()
            + M::RESTING.len()
            + CUTS * M::Curves::LEN.min(1);
        let spare = M::LooseRows::LEN as isize - (held + M::Inputs::LEN + M::Faces::LEN) as isize;
        Self { rows: None, setup, rule, share, lower, upper, rates, spare, first: 0, node: 0 }
    }

    /// Starts a new QP in `rows`, which a rollout must fill.
    #[inline(always)]
    pub fn write_to(&mut self, rows: &'a mut Rows<M, T>) {
        let delay = if self.rule == Rule::Sampled { T::pick(M::PERIOD) } else { T::ZERO };
        rows.restart(if SOLVES { Grid::Fine } else { Grid::Step }, delay, self.setup.seating);
        self.first = if SOLVES { 0 } else { rows.take_turn() };
        self.rows = Some(rows).filter(|_| !M::IS_GOVERNOR);
    }

    #[inline(always)]
    fn columns(&self) -> Range<usize> {
        let first = if Self::COLUMNS == M::Variables::LEN { 0 } else { self.first };
        first..first.wrapping_add(Self::COLUMNS)
    }

    /// `values` as the unknowns from `first` on, each moving at its `rate` in its own column, if that has its turn.
    #[inline(always)]
    pub fn seeds<D: Dim, W: Columns>(
        &self,
        values: &Vector<D, T>,
        first: usize,
        rate: impl Fn(usize) -> T,
    ) -> Jet<D, W, T> {
        let has_turn = |i: usize, j: usize| j < Self::COLUMNS && self.columns().start.wrapping_add(j) == first + i;
        let row = |i: usize| Array::from_fn(|j| if has_turn(i, j) { rate(first + i) } else { T::ZERO });
        Jet { d: Array::from_fn(row), value: *values }
    }

    #[inline(always)]
    fn push(&mut self, quantity: usize, tau: T, a: &[T], band: (T, T)) {
        let columns = self.columns();
        if let Some(rows) = &mut self.rows {
            rows.push_part(quantity, tau, columns, a, band);
        }
    }

    #[inline(always)]
    fn allowance(&self, quantity: usize, margin: T, slope: T) -> T {
        let spending = self.rule.spending::<M, T>(margin.abs(), M::alpha(quantity, margin.abs()));
        self.rule.allowance::<T, T>(margin, spending.copysign(margin), slope)
    }

    /// The bounds on a·y for one output.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn band(&self, i: usize, value: T, slope: T) -> (T, T) {
        let (sides, limit) = (output_sides::<M>(i), |of: &PerOutput<M, T>| of.as_ref().get(i).copied());
        let down = sides.lower.and(limit(&self.lower)).map(|lower| self.allowance(i, value - lower, slope));
        let up = sides.upper.and(limit(&self.upper)).map(|upper| self.allowance(i, upper - value, -slope));
        (-down.unwrap_or(T::INFINITY), up.unwrap_or(T::INFINITY))
    }

    /// Adds the terminal margins' rows, and returns those margins.
    #[inline(never)]
    pub fn finish<W: Columns>(
        &mut self,
        end: &Rk4<M::States, W, T>,
        beyond: &IfTubed<M, Strays<M, T>>,
        v: &ReferenceJet<M, W, T>,
    ) -> Vector<M::Terminals, T> {
        let widths = widths::<M, T>(beyond, T::of(1.0 + TUBE_AIM));
        let widths = wandering::<M, T>(widths, self.share * T::pick(M::IMPERFECTIONS.wander));
        let (margin, slope) = self.setup.terminal_rows(self.share, &widths, &end.point, &end.rate.value, v);
        let (mut lower, columns) = (Vector::<M::Terminals, T>::ZERO, self.columns());
        for i in rolled(M::Terminals::LEN) {
            lower[i] = -self.allowance(M::Outputs::LEN + i, margin.value[i], slope[i]);
        }
        self.rows.iter_mut().for_each(|rows| rows.set_terminals(columns.clone(), margin.d.as_ref(), lower.as_ref()));
        margin.value
    }

    /// The check also bounds what comes after the horizon. Blind to that, proposals would pass and fail by turns,
    /// so the last node's rows aim to keep it too, with the room that the reserve leaves.
    #[inline(never)]
    pub fn heed(&mut self, later: &Later<M, T>) {
        for i in rolled(M::Outputs::LEN).filter(|&i| is_irregular::<M>(i)) {
            let Sides { lower, upper } = self.setup.sides(i);
            let [below, above] = [lower, upper].map(|side| T::of(RESERVE) * self.setup.tightening_of(side));
            let (low, high) = (later.ranges[i].low + below, later.ranges[i].high - above);
            let band = (self.band(i, low, T::ZERO).0, self.band(i, high, T::ZERO).1);
            self.rows.iter_mut().for_each(|rows| rows.narrow_last(i, band));
        }
    }
}

impl<M: Model, W: Columns, T: Real, const SOLVES: bool> Sink<M, W, T> for RowWriter<'_, M, T, SOLVES> {
    #[inline(always)]
    fn refines(&self) -> bool {
        !SOLVES
    }

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn take(&mut self, Sample { output: i, tau, value, slope, row }: Sample<'_, W, T>) {
        self.push(i, tau, row.as_ref(), self.band(i, value, slope));
    }

    fn take_direct(&mut self, sample: Sample<'_, W, T>) {
        let rule = core::mem::replace(&mut self.rule, Rule::Newton);
        self.take(sample);
        self.rule = rule;
    }

    /// Inside the tightening it asks for nothing back, so that a parked plant is left alone.
    fn take_resting(&mut self, Sample { output: i, tau, value, row, .. }: Sample<'_, W, T>) {
        let (bounds, [lower, upper]) = (self.setup.tightened(self.share), resting_sides::<M>(i));
        let Some((&low, &high)) = bounds.lower.as_ref().get(i).zip(bounds.upper.as_ref().get(i)) else { return };
        let allowance = |rests: bool, margin: T| {
            if rests { self.allowance(i, margin.at_least(T::ZERO), T::ZERO) } else { T::INFINITY }
        };
        self.push(i, tau, row.as_ref(), (-allowance(lower, value - low), allowance(upper, high - value)));
    }

    #[inline(always)]
    fn take_extreme(&mut self, Sample { output: i, tau, value, slope, row }: Sample<'_, W, T>) {
        let (band, has_room) = (self.band(i, value, slope), self.spare > 0);
        let Some(rows) = self.rows.as_mut().filter(|_| has_room) else { return };
        if Self::COLUMNS == M::Variables::LEN || rows.ready_extreme(i, self.node, tau, band) {
            self.spare -= 1;
            self.push(i, tau, row.as_ref(), band);
        }
    }

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn take_node(&mut self, k: usize, course: &Course<M, T>, rows: &Matrix<M::Outputs, W, T>) {
        if !SOLVES && self.rows.is_none() {
            return;
        }
        self.node = k;
        let (mut lower, mut upper) = (PerOutput::<M, T>::ZERO, PerOutput::<M, T>::ZERO);
        if M::Tubed::LEN > 0 {
            for i in 0..M::Outputs::LEN {
                let stray = stray::<M, T>(&course.strays, i).unwrap_or(Zeroed::ZERO).times(T::of(1.0 + TUBE_AIM));
                lower[i] = self.band(i, course.value[i] + stray.low, course.slope[i]).0;
                upper[i] = self.band(i, course.value[i] + stray.high, course.slope[i]).1;
            }
        } else if M::ALPHA_IS_LINEAR {
            // With a linear α, a Newton step is the sampled rule with all of the margin to spend.
            let rule = if SOLVES { Rule::Continuous } else { Rule::Sampled };
            // A missing bound is infinite, and so is then its allowance.
            for j in M::OutputLanes::groups::<T>() {
                let get = |numbers: &PerOutput<M, T>| M::OutputLanes::get::<T>(numbers, j);
                let [value, slope] = course.group(j);
                let allowance = |margin, slope| rule.allowance::<T, _>(margin, get(&self.rates) * margin, slope);
                M::OutputLanes::set(&mut lower, j, -allowance(value - get(&self.lower), slope));
                M::OutputLanes::set(&mut upper, j, allowance(get(&self.upper) - value, -slope));
            }
        } else {
            for i in 0..M::Outputs::LEN {
                (lower[i], upper[i]) = self.band(i, course.value[i], course.slope[i]);
            }
        }
        let columns = self.columns();
        if let Some(own) = &mut self.rows {
            own.set_node(k, columns, rows.as_ref(), lower.as_ref(), upper.as_ref());
        }
    }
}
