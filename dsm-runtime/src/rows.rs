//! Turns a rollout into the QP's rows, and remembers what each row stands for.

use crate::input_set::InputSet;
use crate::lanes::Group;
use crate::model::{Input, ReferenceJet, Sides};
use crate::ode::Rk4;
use crate::predict::{Node, Sample, Sink};
use crate::qp::{Column, Qp, Side, WIDTH, fill};
use crate::setup::{PerOutput, Setup, output_sides, terminal_id, widened};
use crate::{Array, Columns, Dim, Jet, Limit, Matrix, Model, Real, Vector, Zeroed};

/// The filter's QP.
pub(crate) type Program<M, T> = Qp<<M as Model>::Variables, <M as Model>::Blocks, T>;

/// A row's quantity: it counts the outputs, the terminal margins, the inputs and the faces of U.
#[derive(Clone, Copy, Debug)]
struct Quantity(u16);

impl Zeroed for Quantity {
    const ZERO: Self = Self(0);
}

#[derive(Clone, Debug)]
pub(crate) struct Rows<M: Model, T: Real> {
    pub qp: Program<M, T>,
    quantity: Column<M::Blocks, Quantity>,
    tau: Column<M::Blocks, T>,
}

impl<M: Model, T: Real> Rows<M, T> {
    const FIRST_INPUT: usize = M::Outputs::LEN + M::Terminals::LEN;

    pub const fn new() -> Self {
        Self { qp: Qp::new(), quantity: Zeroed::ZERO, tau: Zeroed::ZERO }
    }

    /// Adds a row for each of `a`, for the quantities from `first` on.
    #[inline(always)]
    fn push_all(&mut self, first: usize, tau: T, a: &[impl AsRef<[T]>], lower: &[T], upper: &[T]) {
        fill(self.quantity.as_mut(), self.qp.len(), (0..a.len()).map(|i| Quantity((first + i) as u16)));
        fill(self.tau.as_mut(), self.qp.len(), (0..a.len()).map(|_| tau));
        self.qp.push_all(a, lower, upper);
    }

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn push(&mut self, quantity: usize, tau: T, a: &[T], lower: T, upper: T) {
        self.push_all(quantity, tau, &[a], &[lower], &[upper]);
    }

    /// Adds u ∈ U, for unknowns that start with u − `centre`.
    #[inline]
    pub fn push_inputs(&mut self, set: &InputSet<M, T>, centre: &Input<M, T>) {
        set.rows(centre, |index, a, lower, upper| self.push(Self::FIRST_INPUT + index, T::ZERO, a, lower, upper));
    }

    /// Whether row `index` is part of u ∈ U.
    pub fn is_input(&self, index: usize) -> bool {
        self.quantity
            .as_ref()
            .as_flattened()
            .get(index)
            .is_some_and(|quantity| usize::from(quantity.0) >= Self::FIRST_INPUT)
    }

    /// The constraint behind one side of row `index`.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn limit(&self, (index, side): (usize, Side)) -> Option<Limit<T>> {
        let quantity = usize::from(self.quantity.as_ref().as_flattened().get(index)?.0);
        let sides = match (quantity.checked_sub(M::Outputs::LEN), quantity.checked_sub(Self::FIRST_INPUT)) {
            (None, _) => output_sides::<M>(quantity),
            (Some(terminal), None) => Sides { lower: Some(terminal_id::<M>(terminal)), upper: None },
            (_, Some(input)) => (*M::INPUT_SIDES.get(input)?)?,
        };
        let id = match side {
            Side::Lower => sides.lower,
            Side::Upper => sides.upper,
        };
        Limit::of::<M>(id, *self.tau.as_ref().as_flattened().get(index)?)
    }
}

/// As in the paper, an action may also spend what the backup flow adds to a margin. Beyond this many
/// times the plain allowance, that leaves too few rows near a limit, and the input chatters.
pub(crate) const RISE_CREDIT: f64 = 8.0;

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
    /// Starts an empty QP. Only [`Rule::Continuous`] leaves the constraints untightened.
    #[inline(always)]
    pub fn new(rows: &'a mut Rows<M, T>, setup: &'a Setup<M, T>, rule: Rule) -> Self {
        rows.qp.clear();
        let share = if rule == Rule::Continuous { T::ZERO } else { T::ONE };
        let bounds = setup.tightened(share);
        let (lower, upper) = (widened::<M, T>(&bounds.lower), widened::<M, T>(&bounds.upper));
        let nodes = M::GRID.len() + usize::from(M::HOLD_STEPS) - 1;
        let fixed = M::Outputs::LEN * nodes + M::Terminals::LEN + M::Inputs::LEN + M::Faces::LEN;
        let spare = (M::Blocks::LEN * WIDTH) as isize - fixed as isize;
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

    /// Adds the terminal margins' rows.
    #[inline(never)]
    pub fn finish(&mut self, end: &Rk4<M::States, M::Lanes, T>, v: &ReferenceJet<M, M::Lanes, T>, tau: T) {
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
    }
}

impl<M: Model, T: Real> Sink<M, M::Lanes, T> for RowWriter<'_, M, T> {
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn take(&mut self, Sample { output: i, tau, value, slope, row }: Sample<'_, M::Lanes, T>) {
        if i >= M::Outputs::LEN {
            return;
        }
        let sides = output_sides::<M>(i);
        let down = sides.lower.map_or(T::INFINITY, |_| self.allowance(i, value - self.lower[i], slope));
        let up = sides.upper.map_or(T::INFINITY, |_| self.allowance(i, self.upper[i] - value, -slope));
        self.rows.push(i, tau, row.as_ref(), -down, up);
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
    fn take_all(&mut self, node: &Node<M, M::Lanes, T>, tau: T) {
        if !M::ALPHA_IS_LINEAR {
            return (0..M::Outputs::LEN).for_each(|i| self.take(node.sample(i, tau)));
        }
        // A missing bound is infinite, and so is then its allowance.
        let (mut lower, mut upper) = (PerOutput::<M, T>::ZERO, PerOutput::<M, T>::ZERO);
        for j in M::OutputLanes::groups::<T>() {
            let get = |numbers: &PerOutput<M, T>| M::OutputLanes::get::<T>(numbers, j);
            let ([value, slope], plain, most) = (node.course(j), get(&self.rates[0]), get(&self.rates[1]));
            let allowance = |margin, slope| self.rule.allowance::<M, T, _>([plain * margin, most * margin], slope);
            M::OutputLanes::set(&mut lower, j, -allowance(value - get(&self.lower), slope));
            M::OutputLanes::set(&mut upper, j, allowance(get(&self.upper) - value, -slope));
        }
        self.rows.push_all(0, tau, node.y.d.as_ref(), lower.as_ref(), upper.as_ref());
        if self.rule == Rule::Sampled {
            (0..M::Outputs::LEN).for_each(|i| self.note_peaks(i, &node.y.d[i]));
        }
    }
}
