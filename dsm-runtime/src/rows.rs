//! Turns a rollout into the QP's rows, and remembers what each row stands for.

use crate::input_set::InputSet;
use crate::model::{Bounds, Input, ReferenceJet, Sides};
use crate::ode::Rk4;
use crate::predict::{Sample, Setup, Sink, output_sides, terminal_id};
use crate::qp::{Qp, Side, WIDTH};
use crate::{Array, Dim, Jet, Limit, Matrix, Model, Real, Vector, Zeroed};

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
    quantity: Vector<M::Blocks, [Quantity; WIDTH]>,
    tau: Vector<M::Blocks, [T; WIDTH]>,
}

impl<M: Model, T: Real> Rows<M, T> {
    const FIRST_INPUT: usize = M::Outputs::LEN + M::Terminals::LEN;

    pub const fn new() -> Self {
        Self { qp: Qp::new(), quantity: Zeroed::ZERO, tau: Zeroed::ZERO }
    }

    #[inline(always)]
    fn push(&mut self, quantity: usize, tau: T, a: &[T], lower: T, upper: T) {
        let index = self.qp.len();
        if index < M::Blocks::LEN * WIDTH {
            self.quantity.as_mut().as_flattened_mut()[index] = Quantity(quantity as u16);
            self.tau.as_mut().as_flattened_mut()[index] = tau;
        }
        self.qp.push(a, lower, upper);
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

/// Pushes a row for each sample of a rollout.
pub(crate) struct RowWriter<'a, M: Model, T: Real> {
    rows: &'a mut Rows<M, T>,
    setup: &'a Setup<M, T>,
    rule: Rule,
    share: T,
    bounds: Bounds<M::Outputs, T>,
    /// The largest magnitude of each output's coefficients, under [`Rule::Sampled`].
    pub peaks: Matrix<M::Outputs, M::Lanes, T>,
}

impl<'a, M: Model, T: Real> RowWriter<'a, M, T> {
    /// Starts an empty QP. Only [`Rule::Continuous`] leaves the constraints untightened.
    #[inline(always)]
    pub fn new(rows: &'a mut Rows<M, T>, setup: &'a Setup<M, T>, rule: Rule) -> Self {
        rows.qp.clear();
        let share = if rule == Rule::Continuous { T::ZERO } else { T::ONE };
        Self { rows, setup, rule, share, bounds: setup.tightened(share), peaks: Zeroed::ZERO }
    }

    /// The most that a·y may lower a margin which rises at `slope` under the backup flow.
    #[inline(always)]
    fn allowance(&self, quantity: usize, margin: T, slope: T) -> T {
        // α is extended to negative margins as an odd function.
        let alpha = || M::alpha(quantity, margin.abs());
        match self.rule {
            Rule::Continuous => alpha().copysign(margin) + slope,
            Rule::Sampled => {
                let period = T::pick(M::PERIOD);
                let share = (period * alpha()).at_most(T::pick(M::GAMMA) * margin.abs());
                let most = (T::of(RISE_CREDIT) * share).at_most(T::of(0.5) * margin);
                if margin < T::ZERO { -share } else { (share + period * slope.at_least(T::ZERO)).at_most(most) }
            }
            Rule::Newton => margin,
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

impl<M: Model, T: Real> Sink<M::Lanes, T> for RowWriter<'_, M, T> {
    #[inline(always)]
    fn take(&mut self, Sample { output: i, tau, value, slope, row }: Sample<'_, M::Lanes, T>) {
        let sides = output_sides::<M>(i);
        let down = sides.lower.map_or(T::INFINITY, |_| self.allowance(i, value - self.bounds.lower[i], slope));
        let up = sides.upper.map_or(T::INFINITY, |_| self.allowance(i, self.bounds.upper[i] - value, -slope));
        self.rows.push(i, tau, row.as_ref(), -down, up);
        if self.rule == Rule::Sampled {
            self.peaks[i] = Array::from_fn(|j| self.peaks[i][j].at_least(row[j].abs()));
        }
    }
}
