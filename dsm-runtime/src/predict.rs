//! The rollout: follows the backup flow over the grid, and reports each output at every node
//! and at its extremes between nodes.

use crate::hermite::Cubic;
use crate::math::all_finite;
use crate::model::{Bounds, LimitId, ParamValues, PerConstraint, Reference, ReferenceJet, Sides, State, StateJet};
use crate::ode::{Field, Rk4};
use crate::{Array, Columns, Dim, Jet, Len, Limit, Model, Real, Vector, Zeroed};

/// No derivatives: values alone.
pub(crate) type Plain = Len<0>;

/// Everything that depends only on the params and the tightening.
pub(crate) struct Setup<M: Model, T: Real> {
    pub p: ParamValues<M, T>,
    pub bounds: Bounds<M::Outputs, T>,
    pub scale: Vector<M::Outputs, T>,
    pub tightening: PerConstraint<M, T>,
}

impl<M: Model, T: Real> Setup<M, T> {
    #[inline]
    pub fn new(p: ParamValues<M, T>, tightening: Option<PerConstraint<M, T>>) -> Self {
        let bounds = Bounds { lower: Zeroed::ZERO, upper: Zeroed::ZERO };
        let mut this = Self { p, bounds, scale: Zeroed::ZERO, tightening: Zeroed::ZERO };
        M::output_bounds(&p, &mut this.bounds.lower, &mut this.bounds.upper, &mut this.scale, &mut this.tightening);
        this.tightening = tightening.unwrap_or(this.tightening);
        this
    }

    /// The output bounds, moved in by `share` of the tightening.
    #[inline]
    pub fn tightened(&self, share: T) -> Bounds<M::Outputs, T> {
        let by = |id: Option<LimitId>| {
            id.and_then(|id| self.tightening.as_ref().get(usize::from(id.0))).map_or(T::ZERO, |&amount| share * amount)
        };
        Bounds {
            lower: Array::from_fn(|i| self.bounds.lower[i] + by(output_sides::<M>(i).lower)),
            upper: Array::from_fn(|i| self.bounds.upper[i] - by(output_sides::<M>(i).upper)),
        }
    }

    /// Δ_F at `x`, for constraints tightened by `share`.
    #[inline(never)]
    pub fn terminal(&self, share: T, x: &State<M, T>, v: &Reference<M, T>) -> Vector<M::Terminals, T> {
        let (mut margin, mut slope) = (Jet::<_, Plain, T>::ZERO, Zeroed::ZERO);
        M::terminal(
            &self.p,
            &self.tightening,
            &[share],
            &Jet::constant(x),
            &Zeroed::ZERO,
            &Jet::constant(v),
            &mut margin,
            &mut slope,
        );
        margin.value
    }
}

#[inline(always)]
pub(crate) fn output_sides<M: Model>(output: usize) -> Sides {
    M::OUTPUT_SIDES.get(output).copied().unwrap_or(Sides { lower: None, upper: None })
}

#[inline(always)]
pub(crate) fn terminal_id<M: Model>(index: usize) -> LimitId {
    LimitId((M::Constraints::LEN + index) as u16)
}

#[inline(always)]
pub(crate) fn horizon<M: Model, T: Real>() -> T {
    M::GRID.last().map_or(T::ZERO, |&tau| T::pick(tau))
}

/// The backup flow, f_π(·, v).
pub(crate) struct ClosedLoop<'a, M: Model, W: Columns, T: Real>(
    pub &'a ParamValues<M, T>,
    pub &'a ReferenceJet<M, W, T>,
);

impl<M: Model, W: Columns, T: Real> Field<M::States, W, T> for ClosedLoop<'_, M, W, T> {
    // Inlining keeps the state in registers on a host, and would quadruple the flash on a chip.
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn rate(&self, x: &StateJet<M, W, T>, rate: &mut StateJet<M, W, T>) {
        M::closed_loop(self.0, x, self.1, rate);
    }
}

/// The plant under a held input.
pub(crate) struct Held<'a, M: Model, W: Columns, T: Real>(pub &'a ParamValues<M, T>, pub &'a Jet<M::Inputs, W, T>);

impl<M: Model, W: Columns, T: Real> Field<M::States, W, T> for Held<'_, M, W, T> {
    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn rate(&self, x: &StateJet<M, W, T>, rate: &mut StateJet<M, W, T>) {
        M::plant(self.0, x, self.1, rate);
    }
}

/// One output at one τ.
pub(crate) struct Sample<'a, W: Columns, T: Real> {
    pub output: usize,
    pub tau: T,
    pub value: T,
    pub slope: T,
    pub row: &'a Vector<W, T>,
}

/// Receives what a rollout sees.
pub(crate) trait Sink<W: Columns, T: Real> {
    fn take(&mut self, sample: Sample<'_, W, T>);
}

impl<T: Real> Sink<Plain, T> for () {
    #[inline(always)]
    fn take(&mut self, _: Sample<'_, Plain, T>) {}
}

#[derive(Clone, Copy)]
struct Node<M: Model, W: Columns, T: Real> {
    y: Jet<M::Outputs, W, T>,
    slope: Jet<M::Outputs, W, T>,
}

impl<M: Model, W: Columns, T: Real> Node<M, W, T> {
    const ZERO: Self = Self { y: Jet::ZERO, slope: Jet::ZERO };

    #[cfg_attr(any(target_os = "none", debug_assertions), inline(never))]
    #[cfg_attr(not(any(target_os = "none", debug_assertions)), inline(always))]
    fn set(&mut self, p: &ParamValues<M, T>, at: &Rk4<M::States, W, T>, v: &ReferenceJet<M, W, T>) {
        M::outputs(p, &at.point, &at.rate, v, &mut self.y, &mut self.slope);
    }

    #[inline(always)]
    fn sample(&self, output: usize, tau: T) -> Sample<'_, W, T> {
        Sample { output, tau, value: self.y.value[output], slope: self.slope.value[output], row: &self.y.d[output] }
    }
}

/// The least and greatest value of each output over a prediction, and when they occur.
pub(crate) struct Envelope<M: Model, T: Real> {
    least: Vector<M::Outputs, T>,
    most: Vector<M::Outputs, T>,
    least_tau: Vector<M::Outputs, T>,
    most_tau: Vector<M::Outputs, T>,
    /// Zero, or NaN once an output was not finite.
    poison: Vector<M::Outputs, T>,
}

impl<M: Model, T: Real> Envelope<M, T> {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            least: Array::from_fn(|_| T::INFINITY),
            most: Array::from_fn(|_| -T::INFINITY),
            least_tau: Zeroed::ZERO,
            most_tau: Zeroed::ZERO,
            poison: Zeroed::ZERO,
        }
    }

    #[inline(always)]
    fn include(&mut self, i: usize, tau: T, value: T) {
        self.least_tau[i] = if value < self.least[i] { tau } else { self.least_tau[i] };
        self.most_tau[i] = if value > self.most[i] { tau } else { self.most_tau[i] };
        self.least[i] = self.least[i].at_most(value);
        self.most[i] = self.most[i].at_least(value);
        self.poison[i] += value * T::ZERO;
    }

    /// Includes the outputs of a single instant.
    #[inline]
    pub fn merge(&mut self, instant: &Self) {
        for i in 0..M::Outputs::LEN {
            self.include(i, instant.least_tau[i], instant.least[i]);
        }
    }

    /// Includes the outputs at the state `x` itself.
    #[inline]
    pub fn include_now(&mut self, p: &ParamValues<M, T>, x: &State<M, T>, v: &Reference<M, T>) {
        let mut node = Node::<M, Plain, T>::ZERO;
        node.set(p, &Rk4 { point: Jet::constant(x), rate: Jet::ZERO }, &Jet::constant(v));
        for i in 0..M::Outputs::LEN {
            self.include(i, T::ZERO, node.y.value[i]);
        }
    }

    /// The least distance to `bounds`, each output in units of its scale. −∞ if one was not finite.
    #[inline]
    pub fn clearance(&self, bounds: &Bounds<M::Outputs, T>, scale: &Vector<M::Outputs, T>) -> T {
        let start = if all_finite(&self.poison) { T::INFINITY } else { -T::INFINITY };
        (0..M::Outputs::LEN).fold(start, |least, i| {
            least.at_most((self.least[i] - bounds.lower[i]).at_most(bounds.upper[i] - self.most[i]) / scale[i])
        })
    }

    /// Δ, and the constraint that sets it, for a prediction that ends at `end` at time `end_tau`.
    #[inline(never)]
    pub fn margin(
        &self,
        setup: &Setup<M, T>,
        end: &State<M, T>,
        v: &Reference<M, T>,
        end_tau: T,
    ) -> (T, Option<Limit<T>>) {
        let terminal = setup.terminal(T::ZERO, end, v);
        if !(all_finite(&self.poison) && all_finite(end) && all_finite(&terminal)) {
            return (-T::INFINITY, None);
        }
        let mut worst = (T::INFINITY, None, T::ZERO);
        let mut offer = |margin: T, id: Option<LimitId>, tau: T| {
            if margin < worst.0 {
                worst = (margin, id, tau);
            }
        };
        for i in 0..M::Outputs::LEN {
            offer(self.least[i] - setup.bounds.lower[i], output_sides::<M>(i).lower, self.least_tau[i]);
            offer(setup.bounds.upper[i] - self.most[i], output_sides::<M>(i).upper, self.most_tau[i]);
        }
        for i in 0..M::Terminals::LEN {
            offer(terminal[i], Some(terminal_id::<M>(i)), end_tau);
        }
        (worst.0, Limit::of::<M>(worst.1, worst.2))
    }
}

/// Follows the plant for one period under the input `u`, and reports the plant's own outputs at
/// the inner steps. Returns the state at the next sample.
#[inline(never)]
pub(crate) fn hold<M: Model, W: Columns, T: Real>(
    p: &ParamValues<M, T>,
    x: &State<M, T>,
    u: &Jet<M::Inputs, W, T>,
    v: &Reference<M, T>,
    envelope: &mut Envelope<M, T>,
    sink: &mut impl Sink<W, T>,
) -> StateJet<M, W, T> {
    let field = Held::<M, W, T>(p, u);
    let h = T::pick(M::PERIOD) / T::of(f64::from(M::HOLD_STEPS));
    let mut rk4 = Rk4::new(&field, Jet::constant(x));
    let mut tau = T::ZERO;
    for step in 1..=M::HOLD_STEPS {
        rk4.step(&field, h);
        tau += h;
        if step < M::HOLD_STEPS {
            let mut node = Node::<M, W, T>::ZERO;
            node.set(p, &rk4, &Jet::constant(v));
            for i in (0..M::Outputs::LEN).filter(|&i| M::OUTPUT_IS_PLANT.get(i) == Some(&true)) {
                envelope.include(i, tau, node.y.value[i]);
                sink.take(node.sample(i, tau));
            }
        }
    }
    rk4.point
}

/// Follows the backup flow from `start`, which lies `delay` seconds ahead, to the end of the
/// horizon. `sink` gets at most one sample for each output and node, and one between two nodes.
#[inline(never)]
pub(crate) fn rollout<M: Model, W: Columns, T: Real>(
    setup: &Setup<M, T>,
    start: &StateJet<M, W, T>,
    v: &ReferenceJet<M, W, T>,
    delay: T,
    envelope: &mut Envelope<M, T>,
    sink: &mut impl Sink<W, T>,
) -> Rk4<M::States, W, T> {
    let field = ClosedLoop::<M, W, T>(&setup.p, v);
    let mut rk4 = Rk4::new(&field, *start);
    let mut nodes = [Node::<M, W, T>::ZERO; 2];
    let [now, before] = &mut nodes;
    let (mut now, mut before) = (now, before);
    let mut last = T::ZERO;
    for (k, &node) in M::GRID.iter().enumerate() {
        let h = T::pick(node) - last;
        last = T::pick(node);
        let tau = delay + last;
        if k > 0 {
            rk4.step(&field, h);
        }
        core::mem::swap(&mut now, &mut before);
        now.set(&setup.p, &rk4, v);
        for i in 0..M::Outputs::LEN {
            envelope.include(i, tau, now.y.value[i]);
        }
        for i in 0..M::Outputs::LEN {
            sink.take(now.sample(i, tau));
        }
        let span = Span { before, now, h, end_tau: tau };
        for i in (0..M::Outputs::LEN).filter(|_| k > 0) {
            // Dips at the level of rounding would only add copies of the nodes' rows.
            let slack = T::of(1e-6) * setup.scale[i];
            let (curve, sides) = (span.value(i), output_sides::<M>(i));
            let dips = sides.lower.is_some() && curve.may_dip(slack);
            let peaks = sides.upper.is_some() && curve.negated().may_dip(slack);
            if dips | peaks {
                span.report_extreme(i, [dips, peaks], &setup.bounds, envelope, sink);
            }
        }
    }
    rk4
}

/// The stretch between two nodes.
struct Span<'a, M: Model, W: Columns, T: Real> {
    before: &'a Node<M, W, T>,
    now: &'a Node<M, W, T>,
    h: T,
    end_tau: T,
}

impl<M: Model, W: Columns, T: Real> Span<'_, M, W, T> {
    #[inline(always)]
    fn curve(&self, entry: impl Fn(&Jet<M::Outputs, W, T>) -> T) -> Cubic<T> {
        Cubic {
            start: entry(&self.before.y),
            start_slope: self.h * entry(&self.before.slope),
            end: entry(&self.now.y),
            end_slope: self.h * entry(&self.now.slope),
        }
    }

    #[inline(always)]
    fn value(&self, output: usize) -> Cubic<T> {
        self.curve(|jet| jet.value[output])
    }

    /// Includes the output's inner minimum and maximum, and reports the one nearer to its bound.
    #[inline(never)]
    fn report_extreme(
        &self,
        i: usize,
        [dips, peaks]: [bool; 2],
        bounds: &Bounds<M::Outputs, T>,
        envelope: &mut Envelope<M, T>,
        sink: &mut impl Sink<W, T>,
    ) {
        if i >= M::Outputs::LEN {
            return;
        }
        let curve = self.value(i);
        let mut nearest: Option<(T, T, T, T)> = None;
        for (wanted, signed) in [(dips, curve), (peaks, curve.negated())] {
            let Some(t) = wanted.then(|| signed.minimum()).flatten() else { continue };
            let (tau, value) = (self.end_tau - (T::ONE - t) * self.h, curve.at(t));
            envelope.include(i, tau, value);
            let margin = (value - bounds.lower[i]).at_most(bounds.upper[i] - value);
            if nearest.is_none_or(|(least, ..)| margin < least) {
                nearest = Some((margin, t, tau, value));
            }
        }
        if let Some((_, t, tau, value)) = nearest {
            let row = Array::from_fn(|j| self.curve(|jet| jet.d[i][j]).at(t));
            sink.take(Sample { output: i, tau, value, slope: T::ZERO, row: &row });
        }
    }
}
