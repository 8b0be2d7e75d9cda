//! Turns a rollout into the QP's rows.

use crate::lanes::Group;
use crate::model::ReferenceJet;
use crate::node::{Course, Sample, Sink};
use crate::ode::Rk4;
use crate::rows::Rows;
use crate::setup::{PerOutput, Setup, output_sides, widened};
use crate::{Array, Columns, Dim, Jet, Matrix, Model, Real, Vector, Zeroed};

/// As in the paper, an action may also spend what the backup flow adds to a margin. Beyond this many
/// times the plain allowance, that leaves too few rows near a limit, and the input chatters.
pub(crate) const RISE_CREDIT: f64 = 8.0;

/// An action must keep this share of the tightening, or no less than the backup action keeps.
pub(crate) const RESERVE: f64 = 0.5;

/// How much of a margin an action may spend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rule {
    /// The paper's δ̇ ≥ −α(δ), where δ̇ = slope + a·y.
    Continuous,
    /// δ⁺ ≥ δ − min(period·α(δ), γδ) − period·max(slope, 0), where δ is what the held backup action
    /// would leave and δ⁺ = δ + a·y. The backup action, y = 0, meets it wherever δ ≥ 0.
    Sampled,
    /// δ + a·y ≥ 0: a Newton step to the safe set.
    Newton,
}

impl Rule {
    /// How far an action may lower a margin: plainly, and at most with the credit for its rise.
    /// `alpha` is α of the margin, which is at least zero.
    #[inline(always)]
    fn spending<M: Model, T: Real>(self, margin: T, alpha: T) -> [T; 2] {
        match self {
            Self::Continuous => [alpha; 2],
            Self::Sampled => {
                let plain = (alpha * T::pick(M::PERIOD)).at_most(margin * T::pick(M::GAMMA));
                [plain, (plain * T::of(RISE_CREDIT)).at_most(margin * T::of(0.5))]
            }
            Self::Newton => [margin; 2],
        }
    }

    /// The most that a·y may lower a margin which rises at `slope` under the backup flow.
    /// Its [`spending`](Self::spending) is extended to negative margins as an odd function.
    #[inline(always)]
    fn allowance<M: Model, T: Real, G: Group<T>>(self, [plain, most]: [G; 2], slope: G) -> G {
        match self {
            Self::Continuous => plain + slope,
            Self::Sampled | Self::Newton => plain.plus(slope, T::pick(M::PERIOD)).smaller(most).larger(plain),
        }
    }
}

/// Pushes a row for each sample of a rollout.
pub(crate) struct RowWriter<'a, M: Model, T: Real> {
    rows: &'a mut Rows<M, T>,
    setup: &'a Setup<M, T>,
    rule: Rule,
    share: T,
    lower: PerOutput<M, T>,
    upper: PerOutput<M, T>,
    /// Each output's [`Rule::spending`] for a margin of one.
    rates: [PerOutput<M, T>; 2],
    /// The room left for extremes. Below zero, some have no row, and only the envelope knows them.
    spare: isize,
    /// The largest magnitude of each output's coefficients, under [`Rule::Sampled`].
    pub peaks: Matrix<M::Outputs, M::Lanes, T>,
}

impl<'a, M: Model, T: Real> RowWriter<'a, M, T> {
    /// Starts a new QP, which a rollout must fill. Only [`Rule::Continuous`] leaves the constraints untightened.
    #[inline(always)]
    pub fn new(rows: &'a mut Rows<M, T>, setup: &'a Setup<M, T>, rule: Rule) -> Self {
        rows.restart(if rule == Rule::Sampled { T::pick(M::PERIOD) } else { T::ZERO });
        let share = if rule == Rule::Continuous { T::ZERO } else { T::ONE };
        let bounds = setup.tightened(share);
        let (lower, upper) = (widened::<M, T>(&bounds.lower), widened::<M, T>(&bounds.upper));
        let held = M::Outputs::LEN * (usize::from(M::HOLD_STEPS) - 1);
        let spare = M::LooseRows::LEN as isize - (held + M::Terminals::LEN + M::Inputs::LEN + M::Faces::LEN) as isize;
        let rates = [0, 1].map(|k| Array::from_fn(|i| rule.spending::<M, T>(T::ONE, M::alpha(i, T::ONE))[k % 2]));
        Self { rows, setup, rule, share, lower, upper, rates, spare, peaks: Zeroed::ZERO }
    }

    /// Whether every sample got its row.
    pub fn is_complete(&self) -> bool {
        self.spare >= 0
    }

    #[inline(always)]
    fn allowance(&self, quantity: usize, margin: T, slope: T) -> T {
        let spending = self.rule.spending::<M, T>(margin.abs(), M::alpha(quantity, margin.abs()));
        self.rule.allowance::<M, T, T>(spending.map(|amount| amount.copysign(margin)), slope)
    }

    /// The bounds on a·y for one output, whose lower and upper margins rise at `slopes`.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn band(&self, i: usize, value: T, slopes: [T; 2]) -> (T, T) {
        let (sides, limit) = (output_sides::<M>(i), |of: &PerOutput<M, T>| of.as_ref().get(i).copied());
        let down = sides.lower.and(limit(&self.lower)).map(|lower| self.allowance(i, value - lower, slopes[0]));
        let up = sides.upper.and(limit(&self.upper)).map(|upper| self.allowance(i, upper - value, slopes[1]));
        (-down.unwrap_or(T::INFINITY), up.unwrap_or(T::INFINITY))
    }

    /// Narrows the band of a point that comes before the next step can act. A margin is otherwise
    /// won back over several steps, but this one must have its reserve at once.
    #[cfg_attr(target_os = "none", inline(never))]
    fn imminent(&self, i: usize, value: T, (lower, upper): (T, T)) -> (T, T) {
        if self.rule != Rule::Sampled || M::OUTPUT_IS_PLANT.get(i) != Some(&true) || i >= M::Outputs::LEN {
            return (lower, upper);
        }
        let gap = |tight: T, bound: T| T::of(RESERVE) * tight + T::of(1.0 - RESERVE) * bound - value;
        let bounds = &self.setup.bounds;
        (lower.at_least(gap(self.lower[i], bounds.lower[i])), upper.at_most(gap(self.upper[i], bounds.upper[i])))
    }

    #[inline(always)]
    fn note_peaks(&mut self, output: usize, row: &Vector<M::Lanes, T>) {
        for j in M::Lanes::groups::<T>() {
            let (peak, size) = (M::Lanes::get::<T>(&self.peaks[output], j), M::Lanes::get::<T>(row, j).magnitude());
            // On a chip a branch is shorter than a choice, and it is rarely taken.
            if !cfg!(target_os = "none") || peak.less_bits(size) != 0 {
                M::Lanes::set(&mut self.peaks[output], j, peak.fast_max(size));
            }
        }
    }

    /// Adds the terminal margins' rows, and returns those margins.
    #[inline(never)]
    pub fn finish(
        &mut self,
        end: &Rk4<M::States, M::Lanes, T>,
        v: &ReferenceJet<M, M::Lanes, T>,
        tau: T,
    ) -> Vector<M::Terminals, T> {
        let (mut margin, mut slope) = (Jet::ZERO, Vector::<M::Terminals, T>::ZERO);
        M::terminal(
            &self.setup.p,
            &self.setup.tightening,
            &[self.share],
            &end.point,
            &end.rate.value,
            v,
            &mut margin,
            &mut slope,
        );
        for i in 0..M::Terminals::LEN {
            let quantity = M::Outputs::LEN + i;
            let lower = -self.allowance(quantity, margin.value[i], slope[i]);
            self.rows.push(quantity, tau, margin.d[i].as_ref(), lower, T::INFINITY);
        }
        margin.value
    }
}

impl<M: Model, T: Real> Sink<M, M::Lanes, T> for RowWriter<'_, M, T> {
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn take(&mut self, Sample { output: i, tau, value, slope, row }: Sample<'_, M::Lanes, T>) {
        if i >= M::Outputs::LEN {
            return;
        }
        // A point inside the period is gone by the next step, so it gets all the credit for a rise.
        // With less it binds in every other period of a ride along a limit, and the input chatters.
        let passing = self.rule == Rule::Sampled && tau < T::pick(M::PERIOD);
        let band = self.band(i, value, if passing { [T::INFINITY; 2] } else { [slope, -slope] });
        let (lower, upper) = if passing { self.imminent(i, value, band) } else { band };
        self.rows.push(i, tau, row.as_ref(), lower, upper);
        if self.rule == Rule::Sampled {
            self.note_peaks(i, row);
        }
    }

    #[inline(always)]
    fn take_extreme(&mut self, sample: Sample<'_, M::Lanes, T>) {
        self.spare -= 1;
        if self.is_complete() {
            self.take(sample);
        }
    }

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn take_node(&mut self, k: usize, course: &Course<M, T>, rows: &Matrix<M::Outputs, M::Lanes, T>) {
        let (mut lower, mut upper) = (PerOutput::<M, T>::ZERO, PerOutput::<M, T>::ZERO);
        if M::ALPHA_IS_LINEAR {
            // A missing bound is infinite, and so is then its allowance.
            for j in M::OutputLanes::groups::<T>() {
                let get = |numbers: &PerOutput<M, T>| M::OutputLanes::get::<T>(numbers, j);
                let ([value, slope], plain, most) = (course.group(j), get(&self.rates[0]), get(&self.rates[1]));
                let allowance = |margin, slope| self.rule.allowance::<M, T, _>([plain * margin, most * margin], slope);
                M::OutputLanes::set(&mut lower, j, -allowance(value - get(&self.lower), slope));
                M::OutputLanes::set(&mut upper, j, allowance(get(&self.upper) - value, -slope));
            }
        } else {
            for i in 0..M::Outputs::LEN {
                (lower[i], upper[i]) = self.band(i, course.value[i], [course.slope[i], -course.slope[i]]);
            }
        }
        if k == 0 {
            (0..M::Outputs::LEN)
                .for_each(|i| (lower[i], upper[i]) = self.imminent(i, course.value[i], (lower[i], upper[i])));
        }
        self.rows.set_node(k, rows.as_ref(), lower.as_ref(), upper.as_ref());
        if self.rule == Rule::Sampled {
            (0..M::Outputs::LEN).for_each(|i| self.note_peaks(i, &rows[i]));
        }
    }
}
