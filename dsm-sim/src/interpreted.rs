//! A filter that runs a designed model at once, with no compiler.

use crate::filter::{Decision, SafetyFilter, widen};
use dsm_codegen::{Compiled, Tapes};
use dsm_kernel::filter::{Filter, Filtered};
use dsm_kernel::model::{Dynamics, own_states};
use dsm_kernel::numbers::{Columns, Element, Entries, Jet, Real, Size, tabulate, zeros};
use dsm_kernel::points::Points;
use dsm_kernel::qp::Inequality;
use dsm_runtime::{Limit, Output, Placed, SettingError, Standing, Unsafe};
use std::fmt;
use std::sync::Arc;

/// What [`Interpreted::step`] returns.
pub type Answer = Output<f64, Vec<f64>, Vec<f64>>;

/// [`dsm_runtime::Jacobians`], with each matrix as its rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Jacobians {
    /// f(x).
    pub f: Vec<f64>,
    /// g(x).
    pub g: Vec<Vec<f64>>,
    /// f_π(x, v).
    pub f_pi: Vec<f64>,
    /// The derivatives of f_π, by x and then by v.
    pub closed_loop: Vec<Vec<f64>>,
    /// Those of c.
    pub constraints: Vec<Vec<f64>>,
    /// Those of Δ_F.
    pub terminal: Vec<Vec<f64>>,
}

/// [`dsm_runtime::Row`]: `a_u`·u + `a_w`·w ≥ `bound`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// The constraint and its τ.
    pub limit: Limit<f64>,
    /// Whether this is a face of U, and not a barrier condition.
    pub is_input_bound: bool,
    /// c_x Sx g.
    pub a_u: Vec<f64>,
    /// c_x Sv + c_v.
    pub a_w: Vec<f64>,
    /// −α(δ) − c_x Sx f.
    pub bound: f64,
}

/// The QP of one call to `solve`, in the unknowns of [`dsm_runtime::qp`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Problem {
    /// What the answer must satisfy.
    pub rows: Vec<Inequality<Vec<f64>, f64>>,
    /// What it should be nearest to.
    pub target: Vec<f64>,
}

#[derive(Clone)]
enum Memory {
    Single(Box<(Filter<Tapes, f32>, Points<Tapes, f32>)>),
    Double(Box<(Filter<Tapes, f64>, Points<Tapes, f64>)>),
}

/// The filter that `dsm_filter!` would give for a model, on the same kernel, but with its functions interpreted.
///
/// Each call is that of [`dsm_runtime::Filter`]. Arguments are rounded to the filter's precision, and one that is too
/// short is filled up with NaN. A clone shares the model, and has its own memory.
#[derive(Clone)]
pub struct Interpreted {
    model: Arc<Tapes>,
    memory: Memory,
}

/// Runs `$call` with `$filter` as the memory in its own precision.
macro_rules! with {
    ($memory:expr, |$filter:ident| $call:expr) => {
        match $memory {
            Memory::Single($filter) => $call,
            Memory::Double($filter) => $call,
        }
    };
}

fn narrow<T: Real, V: Entries<T>>(model: &Tapes, values: &[f64]) -> V {
    tabulate(model, |i| values.get(i).map_or(T::NAN, |&value| T::of(value)))
}

fn answer<T: Real>(output: Filtered<Tapes, T>) -> Answer {
    output.convert(T::into, widen, widen)
}

/// These `columns` of `jet`.
fn derivatives<T: Real>(
    jet: &Jet<impl Size, impl Columns, T>,
    columns: impl Iterator<Item = usize> + Clone,
) -> Vec<Vec<f64>> {
    jet.d.as_ref().iter().map(|row| columns.clone().map(|j| row[j].into()).collect()).collect()
}

/// The entries for the `n` states that a caller sees.
fn first<E>(n: usize, mut all: Vec<E>) -> Vec<E> {
    all.truncate(n);
    all
}

fn limit<T: Real>(Limit { name, index, tau }: Limit<T>) -> Limit<f64> {
    Limit { name, index, tau: tau.into() }
}

/// The message of `why`, with no more digits than a summary has.
pub fn briefly(Unsafe { margin, limit }: Unsafe<f64>) -> String {
    let round = |value: f64| dsm_codegen::brief(value).parse().unwrap_or(value);
    Unsafe { margin: round(margin), limit: limit.map(|own| Limit { tau: round(own.tau), ..own }) }.to_string()
}

fn outside<T: Real>(why: Unsafe<T>) -> Unsafe<f64> {
    Unsafe { margin: why.margin.into(), limit: why.limit.map(limit) }
}

fn row<T: Real>(row: dsm_kernel::filter::Row<Tapes, T>) -> Row {
    let (a_u, a_w) = (widen(row.a_u), widen(row.a_w));
    Row { limit: limit(row.limit), is_input_bound: row.is_input_bound, a_u, a_w, bound: row.bound.into() }
}

fn inequality<T: Real>(row: Inequality<impl Entries<T>, T>) -> Inequality<Vec<f64>, f64> {
    Inequality { a: widen(row.a), lower: row.lower.into(), upper: row.upper.into() }
}

fn verdict<T: Real>(checked: Result<T, Unsafe<T>>) -> Result<f64, Unsafe<f64>> {
    checked.map(T::into).map_err(outside)
}

fn standing<T: Real>(standing: Standing<T>) -> Standing<f64> {
    verdict(standing.margin()).map_or_else(Standing::Outside, |margin| Standing::Inside { margin })
}

impl fmt::Debug for Interpreted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Interpreted")
            .field("v", &self.reference())
            .field("params", &self.params())
            .finish_non_exhaustive()
    }
}

impl Interpreted {
    /// A new filter for `model` that computes in `f32`.
    pub fn single(model: &Compiled) -> Self {
        let model = Arc::new(model.tapes());
        Self { memory: Memory::Single(Box::new((zeros(&*model), zeros(&*model)))), model }
    }

    /// One that computes in `f64`.
    pub fn double(model: &Compiled) -> Self {
        let model = Arc::new(model.tapes());
        Self { memory: Memory::Double(Box::new((zeros(&*model), zeros(&*model)))), model }
    }

    /// The current reference v.
    pub fn reference(&self) -> Vec<f64> {
        with!(&self.memory, |filter| widen(filter.0.reference(&self.model)))
    }

    /// Makes `v` the current reference for a plant at `x`, if the pair is safe.
    pub fn reset(&mut self, x: &[f64], v: &[f64]) -> Result<(), Unsafe<f64>> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter
            .0
            .reset((model, &filter.1), &narrow(model, x), &narrow(model, v))
            .map_err(outside))
    }

    /// A reference that makes `x` safe, if one is found.
    pub fn safe_reference(&mut self, x: &[f64]) -> Result<Vec<f64>, Unsafe<f64>> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter
            .0
            .safe_reference((model, &filter.1), &narrow(model, x))
            .map(widen)
            .map_err(outside))
    }

    /// Resets the filter to such a reference, and returns it.
    pub fn start(&mut self, x: &[f64]) -> Result<Vec<f64>, Unsafe<f64>> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter
            .0
            .start((model, &filter.1), &narrow(model, x))
            .map(widen)
            .map_err(outside))
    }

    /// [`start`](Self::start), which also begins outside the safe set.
    pub fn recover(&mut self, x: &[f64]) -> Result<Vec<f64>, Unsafe<f64>> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter
            .0
            .recover((model, &filter.1), &narrow(model, x))
            .map(widen)
            .map_err(outside))
    }

    /// Δ(x, v), if the pair is safe.
    pub fn check(&self, x: &[f64], v: &[f64]) -> Result<f64, Unsafe<f64>> {
        let model = &*self.model;
        with!(&self.memory, |filter| verdict(filter.0.check((model, &filter.1), &narrow(model, x), &narrow(model, v))))
    }

    /// Δ(x, v).
    pub fn margin(&self, x: &[f64], v: &[f64]) -> f64 {
        self.check(x, v).unwrap_or_else(|outside| outside.margin)
    }

    /// Filters `u_nominal` for the next period, and moves v towards `target`.
    pub fn step(&mut self, x: &[f64], u_nominal: &[f64], target: &[f64]) -> Answer {
        let model = &*self.model;
        with!(&mut self.memory, |filter| {
            answer(filter.0.step(
                (model, &filter.1),
                &narrow(model, x),
                &narrow(model, u_nominal),
                &narrow(model, target),
            ))
        })
    }

    /// [`step`](Self::step) with the caller's own ρ.
    pub fn step_with(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Answer {
        let model = &*self.model;
        with!(&mut self.memory, |filter| {
            answer(filter.0.step_with(
                (model, &filter.1),
                &narrow(model, x),
                &narrow(model, u_nominal),
                &narrow(model, w_nominal),
            ))
        })
    }

    /// [`step_with`](Self::step_with) without the check, for this project's tests. Never use it on a plant.
    #[cfg(feature = "unchecked")]
    #[doc(hidden)]
    pub fn step_unchecked(&mut self, x: &[f64], u: &[f64], w: &[f64]) -> Answer {
        let model = &*self.model;
        with!(&mut self.memory, |filter| {
            answer(filter.0.step_unchecked((model, &filter.1), &narrow(model, x), &narrow(model, u), &narrow(model, w)))
        })
    }

    /// The paper's Algorithm 1. Its answer is not checked.
    pub fn solve(&mut self, x: &[f64], v: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Answer {
        self.solve_and_copy([x, v, u_nominal, w_nominal], None)
    }

    /// The QP that [`solve`](Self::solve) poses, for another solver. It is empty where an argument is not finite.
    pub fn problem(&mut self, x: &[f64], v: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Problem {
        let mut problem = Problem::default();
        self.solve_and_copy([x, v, u_nominal, w_nominal], Some(&mut problem));
        problem
    }

    fn solve_and_copy(&mut self, [x, v, u, w]: [&[f64]; 4], copy: Option<&mut Problem>) -> Answer {
        let model = &*self.model;
        with!(&mut self.memory, |filter| {
            let (pair, nominal) = ((&narrow(model, x), &narrow(model, v)), (&narrow(model, u), &narrow(model, w)));
            answer(filter.0.solve((model, &filter.1), pair, nominal, |qp, target| {
                if let Some(copy) = copy {
                    let rows = qp.rows(model).map(inequality).collect();
                    *copy = Problem { rows, target: widen(target.clone()) };
                }
                qp.solve(model, target)
            }))
        })
    }

    /// The rows of [`solve`](Self::solve) at (`x`, `v`).
    pub fn rows(&mut self, x: &[f64], v: &[f64]) -> Vec<Row> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter
            .0
            .rows((model, &filter.1), &narrow(model, x), &narrow(model, v))
            .map(row)
            .collect())
    }

    /// The model's first derivatives, all analytic.
    pub fn jacobians(&self, x: &[f64], v: &[f64]) -> Jacobians {
        let (model, [n, m, l, _]) = (&*self.model, self.dimensions());
        let columns = (0..n).chain((<Tapes as Dynamics>::States::len(model)..).take(l));
        with!(&self.memory, |filter| {
            let all = filter.0.derivatives((model, &filter.1), &narrow(model, x), &narrow(model, v));
            Jacobians {
                g: first(n, derivatives(&all.plant, 0..m)),
                closed_loop: first(n, derivatives(&all.closed_loop, columns.clone())),
                constraints: derivatives(&all.constraints, columns.clone()),
                terminal: derivatives(&all.terminal, columns),
                f: first(n, widen(all.plant.value)),
                f_pi: first(n, widen(all.closed_loop.value)),
            }
        })
    }

    /// The params in force, in declaration order.
    pub fn params(&self) -> Vec<f64> {
        with!(&self.memory, |filter| widen(filter.0.params(&self.model)))
    }

    /// Changes the params, and tells where that leaves a plant at `x`.
    pub fn set_params(&mut self, p: &[f64], x: &[f64]) -> Result<Standing<f64>, SettingError> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter
            .0
            .set_params((model, &filter.1), &narrow(model, p), &narrow(model, x))
            .map(standing))
    }

    /// Tells the filter that the plant has the input `u`, and where that leaves a plant at `x`.
    pub fn set_input(&mut self, u: &[f64], x: &[f64]) -> Result<Standing<f64>, SettingError> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter
            .0
            .set_input((model, &filter.1), &narrow(model, u), &narrow(model, x))
            .map(standing))
    }

    /// Gives the set at `index` the rows that these `numbers` are, and tells where that leaves a plant at `x`.
    pub fn set_points(
        &mut self,
        index: usize,
        numbers: &[f64],
        x: &[f64],
        age: f64,
    ) -> Result<Placed<f64>, SettingError> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| {
            let numbers: Vec<_> = numbers.iter().map(|&number| Real::of(number)).collect();
            let placed =
                filter.0.set_points((model, &mut filter.1), (index, &numbers), &narrow(model, x), Real::of(age));
            placed.map(|placed| placed.convert(standing))
        })
    }

    /// The numbers of that set as they were given, and how old they are at the next step.
    pub fn points(&self, index: usize) -> (Vec<f64>, f64) {
        with!(&self.memory, |filter| {
            (
                filter.1.rows(&self.model, index).flat_map(widen).collect(),
                widen([filter.0.age_of(&self.model, index)])[0],
            )
        })
    }

    /// How far inside each entry of c(x, v) `step` aims to stay.
    pub fn tightening(&self) -> Vec<f64> {
        with!(&self.memory, |filter| widen(filter.0.tightening(&self.model)))
    }

    /// Replaces the tightening. `None` returns to the model's own.
    pub fn set_tightening(&mut self, amounts: Option<&[f64]>) -> Result<(), SettingError> {
        let model = &*self.model;
        with!(&mut self.memory, |filter| filter.0.set_tightening(model, amounts.map(|all| narrow(model, all)).as_ref()))
    }

    /// ẋ.
    pub fn dynamics(&self, x: &[f64], u: &[f64]) -> Vec<f64> {
        let model = &*self.model;
        first(
            own_states(model),
            with!(&self.memory, |filter| widen(filter.0.dynamics(model, &narrow(model, x), &narrow(model, u)))),
        )
    }

    /// π(x, v), not clipped to U.
    pub fn prestabilizer(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let model = &*self.model;
        with!(&self.memory, |filter| widen(filter.0.prestabilizer(model, &narrow(model, x), &narrow(model, v))))
    }

    /// c(x, v).
    pub fn constraints(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let model = &*self.model;
        with!(&self.memory, |filter| widen(filter.0.constraints(
            (model, &filter.1),
            &narrow(model, x),
            &narrow(model, v)
        )))
    }

    /// The terminal margins Δ_F(x, v).
    pub fn terminal_margins(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let model = &*self.model;
        with!(&self.memory, |filter| widen(filter.0.terminal_margins(model, &narrow(model, x), &narrow(model, v))))
    }

    /// (x̄(v), ū(v)).
    pub fn equilibrium(&self, v: &[f64]) -> (Vec<f64>, Vec<f64>) {
        with!(&self.memory, |filter| {
            let (x, u) = filter.0.equilibrium(&self.model, &narrow(&self.model, v));
            (first(own_states(&*self.model), widen(x)), widen(u))
        })
    }

    /// Φ at `tau`, and Sx and Sv by rows.
    pub fn sensitivities(&self, x: &[f64], v: &[f64], tau: f64) -> [Vec<f64>; 3] {
        let (model, [n, ..]) = (&*self.model, self.dimensions());
        let (phi, rows): (Vec<f64>, Vec<Vec<f64>>) = with!(&self.memory, |filter| {
            let end = filter.0.sensitivities(model, &narrow(model, x), &narrow(model, v), Real::of(tau));
            (first(n, widen(end.value)), end.d.as_ref().iter().take(n).map(widen).collect())
        });
        [
            phi,
            rows.iter().flat_map(|row| &row[..n]).copied().collect(),
            rows.iter().flat_map(|row| &row[<Tapes as Dynamics>::States::len(model)..]).copied().collect(),
        ]
    }

    /// All that it remembers, and last a checksum.
    pub fn memory(&self) -> Vec<u64> {
        let mut words = Vec::new();
        with!(&self.memory, |filter| {
            filter.0.save(&mut |word| words.push(word));
            filter.1.save(&mut |word| words.push(word));
            words.push(filter.0.checksum((&self.model, &filter.1)));
        });
        words
    }

    /// Takes the [`memory`](Self::memory) of a filter of the same model, precision and version. `false` if that is
    /// not whole, and nothing changes then.
    pub fn restore(&mut self, memory: &[u64]) -> bool {
        let (mut other, mut words) = (self.clone(), memory.iter().copied());
        with!(&mut other.memory, |filter| {
            filter.0.restore(&mut || words.next().unwrap_or(0));
            filter.1.restore(&mut || words.next().unwrap_or(0));
        });
        let is_whole = other.memory() == memory;
        if is_whole {
            *self = other;
        }
        is_whole
    }
}

impl SafetyFilter for Interpreted {
    fn dimensions(&self) -> [usize; 4] {
        type Of = Tapes;
        let each: [fn(&Of) -> usize; 4] = [
            own_states,
            <Of as Dynamics>::Inputs::len,
            <Of as Dynamics>::References::len,
            <Of as Dynamics>::Params::len,
        ];
        each.map(|len| len(&self.model))
    }

    fn sample_period(&self) -> f64 {
        self.rounded(f64::pick(self.model.timing().period))
    }

    fn begin(&mut self, x: &[f64], v: Option<&[f64]>) -> Result<(), String> {
        let result = if let Some(v) = v { self.reset(x, v) } else { self.start(x).map(drop) };
        result.map_err(briefly)
    }

    fn begin_anywhere(&mut self, x: &[f64]) -> Result<(), String> {
        self.recover(x).map(drop).map_err(briefly)
    }

    fn change_params(&mut self, p: &[f64], x: &[f64]) -> Result<(), String> {
        self.set_params(p, x).map(drop).map_err(|error| error.to_string())
    }

    fn change_points(&mut self, set: usize, numbers: &[f64], x: &[f64], age: f64) -> Result<(), String> {
        self.set_points(set, numbers, x, age).map(drop).map_err(|error| error.to_string())
    }

    fn decide(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> Decision {
        self.decide_and_watch(x, u_nominal, w_nominal).0
    }

    fn decide_and_watch(&mut self, x: &[f64], u_nominal: &[f64], w_nominal: &[f64]) -> (Decision, f64) {
        Decision::of(self.step_with(x, u_nominal, w_nominal))
    }

    fn current_reference(&self) -> Vec<f64> {
        self.reference()
    }

    fn margin_at(&self, x: &[f64], v: &[f64]) -> f64 {
        self.margin(x, v)
    }

    fn prestabilizer_at(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.prestabilizer(x, v)
    }

    fn rounded(&self, value: f64) -> f64 {
        if matches!(self.memory, Memory::Single(_)) { f64::from(value as f32) } else { value }
    }
}
