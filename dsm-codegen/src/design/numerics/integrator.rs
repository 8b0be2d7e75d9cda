//! The kernel's integrators, on a right-hand side that is given in numbers.

use super::exponentials::Exponentials;
use super::linear::Matrix;
use crate::dynamic::{Dyn, DynVector};
use crate::graph::{Graph, Id, Kind, RangeTape, Tape, Var};
use dsm_kernel::numbers::{Cubic, Interval, Jet, Lengths, Plain, zeros};
use dsm_kernel::ode::{self, Field, Linearised, Part, Stages};
use std::cell::RefCell;

type States = Dyn<0>;
type Values = Jet<States, Plain, f64>;
type Point = ode::Point<States, Plain, f64>;

/// The right-hand side of an autonomous ODE.
pub(crate) trait Rates {
    fn rates(&mut self, x: &[f64], rates: &mut [f64]);
}

/// The roots are the rates of the states.
impl Rates for Tape {
    fn rates(&mut self, x: &[f64], rates: &mut [f64]) {
        rates.copy_from_slice(self.set(Kind::State, x).run());
    }
}

/// The roots are the rates of the states, and then those of one sensitivity column.
pub(crate) struct Variational(pub Tape);

impl Rates for Variational {
    fn rates(&mut self, x: &[f64], rates: &mut [f64]) {
        self.0.set(Kind::DState, &x[x.len() / 2..]).rates(x, rates);
    }
}

/// ẋ = Ax.
impl Rates for &Matrix {
    fn rates(&mut self, x: &[f64], rates: &mut [f64]) {
        for (i, rate) in rates.iter_mut().enumerate() {
            *rate = x.iter().enumerate().map(|(j, x)| self[(i, j)] * x).sum();
        }
    }
}

/// What the kernel sees. It stands on no type parameter, so the kernel is compiled once.
struct Equations<'a> {
    rates: RefCell<&'a mut dyn Rates>,
    count: usize,
    /// A acts on each run of as many entries as it has rows, so on a sensitivity column too.
    linear: &'a Exponentials,
}

impl<'a> Equations<'a> {
    fn new(rates: &'a mut dyn Rates, count: usize) -> Self {
        static NONE: Exponentials =
            Exponentials { jacobian: Vec::new(), pattern: Vec::new(), is_nonlinear: Vec::new(), tables: Vec::new() };
        Self { rates: RefCell::new(rates), count, linear: &NONE }
    }
}

impl Lengths for Equations<'_> {
    fn length(&self, _: usize) -> usize {
        self.count
    }
}

impl Field<States, Plain, f64> for Equations<'_> {
    fn rate(&self, x: &Values, rate: &mut Values) {
        self.rates.borrow_mut().rates(x.value.as_ref(), rate.value.as_mut());
    }
}

// A macro runs unoptimised, so these loops are kept plain.
impl Linearised<States, Plain, f64> for Equations<'_> {
    type Matrix = Vec<f32>;

    fn product(&self, matrix: &Vec<f32>, base: &Values, rate: &Values, sum: &mut Values) {
        let (pattern, weights, rate, sum) = (&*self.linear.pattern, &**matrix, rate.value.as_ref(), sum.value.as_mut());
        sum.copy_from_slice(base.value.as_ref());
        let (rows, entries, mut first) = (self.linear.is_nonlinear.len(), pattern.len(), 0);
        while first < self.count {
            let mut k = 0;
            while k < entries {
                sum[first + pattern[k][0]] += weights[k] as f64 * rate[first + pattern[k][1]];
                k += 1;
            }
            first += rows;
        }
    }

    fn remainder(&self, from: &Point, stage: &Values, rate: &Values, missed: &mut Values) {
        let (x, before, stage, rate) =
            (from.state.value.as_ref(), from.rate.value.as_ref(), stage.value.as_ref(), rate.value.as_ref());
        let (jacobian, is_nonlinear, missed) =
            (&*self.linear.jacobian, &*self.linear.is_nonlinear, missed.value.as_mut());
        let (rows, entries, mut first) = (is_nonlinear.len(), jacobian.len(), 0);
        while first < self.count {
            let (mut i, mut k) = (0, 0);
            while i < rows {
                let mut sum = rate[first + i] - before[first + i];
                while k < entries && jacobian[k].0[0] == i {
                    let ([_, j], entry) = jacobian[k];
                    sum -= entry * (stage[first + j] - x[first + j]);
                    k += 1;
                }
                missed[first + i] = if is_nonlinear[i] { sum } else { 0.0 };
                i += 1;
            }
            first += rows;
        }
    }

    fn is_linear(&self) -> bool {
        self.linear.is_linear()
    }
}

/// The most halvings of one step.
const HALVINGS: usize = 256;

/// The narrow features at which a step is split, as the runtime splits it.
#[derive(Clone)]
pub(crate) struct Watch {
    tape: RangeTape,
    scale: Vec<f64>,
    pub p: Vec<f64>,
    pub v: Vec<f64>,
    pub u: Vec<f64>,
}

impl Watch {
    /// For the phase, the value and the influence of some `features`, and states of this `scale`.
    pub fn new(graph: &Graph, features: &[[Id; 3]], scale: &[f64]) -> Option<Self> {
        let (tape, [p, v, u]) = (RangeTape::new(graph, features.as_flattened()), Default::default());
        (!features.is_empty()).then(|| Self { tape, scale: scale.to_vec(), p, v, u })
    }

    fn is_resolved(&self, from: &Point, to: &Point, h: f64) -> bool {
        let ranges = self.tape.run(|Var { kind, index: i }| {
            let [(start, start_slope), (end, end_slope)] = match kind {
                Kind::State => [from, to].map(|point| (point.state.value[i], h * point.rate.value[i])),
                Kind::Param => return Interval::of(self.p[i]),
                Kind::Reference => return Interval::of(self.v[i]),
                _ => return Interval::of(self.u[i]),
            };
            Cubic { start, start_slope, end, end_slope }.hull()
        });
        ranges.as_chunks().0.iter().all(|&feature| ode::is_resolved(feature, h))
    }
}

/// A state with its rate, at a share of a step.
pub(crate) type Knot = (f64, Vec<f64>, Vec<f64>);

/// Follows a `field` step by step, and remembers the last step.
pub(crate) struct Integrator<F> {
    pub field: F,
    pub watch: Option<Watch>,
    /// If the last step was split: both its ends and those of its parts, and the largest error estimate of one.
    split: Option<(Vec<Knot>, f64)>,
    now: Point,
    before: Point,
    stages: Stages<States, Plain, f64>,
    h: f64,
    is_exponential: bool,
}

impl<F: Rates> Integrator<F> {
    /// For a state of `count` numbers.
    pub fn new(mut field: F, count: usize) -> Self {
        let lengths = Equations::new(&mut field, count);
        let (now, before, stages) = (zeros(&lengths), zeros(&lengths), zeros(&lengths));
        Self { field, watch: None, split: None, now, before, stages, h: 0.0, is_exponential: false }
    }

    pub fn start(&mut self, x: &[f64]) -> &mut Self {
        self.now.state.value.as_mut().copy_from_slice(x);
        self.field.rates(x, self.now.rate.value.as_mut());
        self
    }

    /// An exponential step with that table of `linear`, or with none a Runge–Kutta step.
    pub fn step(&mut self, h: f64, table: Option<usize>, linear: &Exponentials) -> &mut Self {
        std::mem::swap(&mut self.now, &mut self.before);
        (self.h, self.is_exponential) = (h, table.is_some());
        let count = self.now.state.value.as_ref().len();
        let equations = Equations { rates: RefCell::new(&mut self.field), count, linear };
        take_step(&equations, &self.before, h, table, &mut self.now, &mut self.stages);
        self.split = None;
        let Some(watch) = self.watch.as_ref().filter(|watch| !watch.is_resolved(&self.before, &self.now, h)) else {
            return self;
        };
        let knot =
            |t: f64, Point { state, rate }: &Point| (t, state.value.as_ref().to_vec(), rate.value.as_ref().to_vec());
        let (mut knots, mut most) = (vec![knot(0.0, &self.before)], 0.0_f64);
        let (mut next, mut halvings) = (Part::WHOLE.half(), 0..HALVINGS);
        while let Some(part) = next {
            let [share, left] = part.shares::<f64>();
            take_step(&equations, &self.before, share * h, None, &mut self.now, &mut self.stages);
            // A state that the features do not know is the time, which has no error.
            let error =
                self.stages.runge_kutta_error(&self.now, share * h, |i| watch.scale.get(i).copied().unwrap_or(h));
            let is_good = part.allows(error) && watch.is_resolved(&self.before, &self.now, share * h);
            next = part.half().filter(|_| !is_good && halvings.next().is_some()).or_else(|| {
                knots.push(knot(1.0 - left, &self.now));
                most = most.max(error);
                self.before.clone_from(&self.now);
                part.next()
            });
        }
        self.split = Some((knots, most));
        self
    }

    /// The ends of the parts of the last step, without its start.
    pub fn knots(&self) -> Vec<Knot> {
        let whole = || vec![(1.0, self.x().to_vec(), self.rate().to_vec())];
        self.split.as_ref().map_or_else(whole, |(knots, _)| knots[1..].to_vec())
    }

    pub fn x(&self) -> &[f64] {
        self.now.state.value.as_ref()
    }

    pub fn rate(&self) -> &[f64] {
        self.now.rate.value.as_ref()
    }

    /// The state at the share `t` of the last step, as the runtime interpolates it.
    pub fn within(&self, t: f64) -> Vec<f64> {
        if let Some((knots, _)) = &self.split {
            let k = knots.partition_point(|knot| knot.0 < t).clamp(1, knots.len() - 1);
            let ((from, start, first), (to, end, last)) = (&knots[k - 1], &knots[k]);
            return interpolate([start, first, end, last], (to - from) * self.h, (t - from) / (to - from));
        }
        interpolate(
            [self.before.state.value.as_ref(), self.before.rate.value.as_ref(), self.x(), self.rate()],
            self.h,
            t,
        )
    }

    /// The runtime's error estimate of the last step, for states of this `scale`.
    pub fn error(&self, scale: &[f64]) -> f64 {
        match (&self.split, self.is_exponential) {
            (Some((_, most)), _) => *most,
            (None, true) => self.stages.exponential_error(&self.now, |i| scale[i]),
            (None, false) => self.stages.runge_kutta_error(&self.now, self.h, |i| scale[i]),
        }
    }
}

fn take_step(
    equations: &Equations<'_>,
    from: &Point,
    h: f64,
    table: Option<usize>,
    to: &mut Point,
    stages: &mut Stages<States, Plain, f64>,
) {
    match table {
        Some(table) => ode::exponential_step(equations, from, &equations.linear.tables[table], to, stages),
        None => ode::runge_kutta_step(equations, from, h, to, stages),
    }
}

/// The state at which the backup action takes π: [`ode::mean`].
pub(crate) fn mean(field: &mut dyn Rates, x: &[f64], span: f64, terms: u8) -> Vec<f64> {
    ode::mean(&Equations::new(field, x.len()), &DynVector::from_fn(x.len(), |i| x[i]), span, terms).as_ref().to_vec()
}

/// At the share `t` of a step of size `h`, the cubic through its start and its end, each with its rate.
pub(crate) fn interpolate([start, first, end, last]: [&[f64]; 4], h: f64, t: f64) -> Vec<f64> {
    // The cubic is linear in its data, so three values of it serve every state.
    let rise = Cubic { start: 0.0, start_slope: 0.0, end: 1.0, end_slope: 0.0 }.at(t);
    let leaving = Cubic { start: 0.0, start_slope: h, end: 0.0, end_slope: 0.0 }.at(t);
    let arriving = Cubic { start: 0.0, start_slope: 0.0, end: 0.0, end_slope: h }.at(t);
    let (mut all, count, mut i) = (start.to_vec(), start.len(), 0);
    let x = &mut *all;
    while i < count {
        x[i] += rise * (end[i] - start[i]) + leaving * first[i] + arriving * last[i];
        i += 1;
    }
    all
}
