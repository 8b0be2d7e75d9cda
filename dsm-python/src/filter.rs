//! One filter's memory, and the calls on it.

use crate::arrays::{array, vector};
use crate::output::{Origin, Output, limit};
use crate::stack;
use dsm_cli::loader::{Answer, Library, Loaded, Pursuit, Refusal, Standing};
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use std::panic::resume_unwind;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::Builder;

pyo3::import_exception!(dsm_filter._results, SettingError);

/// A thread of its own is worth this many steps.
const PARALLEL: usize = 32;

type Any<'py> = Bound<'py, PyAny>;
/// Δ, the limit that sets it, and the reason in words if the state is outside the safe set.
type Verdict<'py> = (f64, Option<Any<'py>>, Option<String>);

#[pyclass(frozen)]
pub struct Core {
    library: Arc<Library>,
    filter: Mutex<Loaded>,
}

impl From<Loaded> for Core {
    fn from(filter: Loaded) -> Self {
        Self { library: Arc::clone(filter.library()), filter: Mutex::new(filter) }
    }
}

impl Core {
    /// No holder ever waits for the GIL, so waiting here with it cannot deadlock.
    pub(crate) fn with<R>(&self, call: impl FnOnce(&mut Loaded) -> R) -> R {
        let mut filter = self.filter.lock().unwrap_or_else(PoisonError::into_inner);
        stack::with(stack::for_a_call(self.library.report()), || call(&mut filter))
    }

    fn state(&self, x: &Any<'_>) -> PyResult<Vec<f64>> {
        vector(x, "x", &self.library.report().states)
    }

    fn input(&self, u: &Any<'_>, what: &str) -> PyResult<Vec<f64>> {
        vector(u, what, &self.library.report().inputs)
    }

    fn reference(&self, v: &Any<'_>, what: &str) -> PyResult<Vec<f64>> {
        vector(v, what, &self.library.report().references)
    }

    fn output(&self, answer: Answer) -> Output {
        Output { answer, origin: Origin::Filter(Arc::clone(&self.library)) }
    }

    fn arrays<'py, const N: usize>(&self, py: Python<'py>, all: [Vec<f64>; N]) -> [Any<'py>; N] {
        all.map(|values| array(py, &values, self.library.precision()))
    }

    fn verdict<'py>(&self, py: Python<'py>, standing: Standing) -> PyResult<Verdict<'py>> {
        let reason = match standing.refusal {
            None => None,
            Some(Refusal::Unsafe(reason)) => Some(reason),
            Some(Refusal::Setting(reason)) => return Err(SettingError::new_err(reason)),
        };
        Ok((standing.margin, limit(py, &self.library, standing.limit)?, reason))
    }
}

#[pymethods]
impl Core {
    fn step(&self, x: &Any<'_>, u: &Any<'_>, target: Option<&Any<'_>>) -> PyResult<Output> {
        let (x, u) = (self.state(x)?, self.input(u, "u_nominal")?);
        let target = target.map(|target| self.reference(target, "target")).transpose()?;
        let answer = self.with(|filter| filter.step(&x, &u, target.as_deref().map_or(Pursuit::None, Pursuit::Target)));
        Ok(self.output(answer))
    }

    fn step_with(&self, x: &Any<'_>, u: &Any<'_>, w: &Any<'_>) -> PyResult<Output> {
        let (x, u, w) = (self.state(x)?, self.input(u, "u_nominal")?, self.reference(w, "w_nominal")?);
        let answer = self.with(|filter| filter.step(&x, &u, Pursuit::Rate(&w)));
        Ok(self.output(answer))
    }

    fn solve(&self, x: &Any<'_>, v: &Any<'_>, u: &Any<'_>, w: &Any<'_>) -> PyResult<Output> {
        let (x, v) = (self.state(x)?, self.reference(v, "v")?);
        let (u, w) = (self.input(u, "u_nominal")?, self.reference(w, "w_nominal")?);
        let answer = self.with(|filter| filter.solve(&x, &v, &u, &w));
        Ok(self.output(answer))
    }

    /// `reset`, or without `v`, `start`.
    fn reset<'py>(&self, x: &Any<'py>, v: Option<&Any<'py>>) -> PyResult<Verdict<'py>> {
        let (py, x, v) = (x.py(), self.state(x)?, v.map(|v| self.reference(v, "v")).transpose()?);
        self.verdict(py, py.detach(|| self.with(|filter| filter.reset(&x, v.as_deref()))))
    }

    fn recover<'py>(&self, x: &Any<'py>) -> PyResult<Verdict<'py>> {
        let (py, x) = (x.py(), self.state(x)?);
        self.verdict(py, py.detach(|| self.with(|filter| filter.recover(&x))))
    }

    fn check<'py>(&self, x: &Any<'py>, v: &Any<'py>) -> PyResult<Verdict<'py>> {
        let (py, x, v) = (x.py(), self.state(x)?, self.reference(v, "v")?);
        let standing = self.with(|filter| filter.check(&x, &v));
        self.verdict(py, standing)
    }

    fn set_params<'py>(&self, py: Python<'py>, p: Vec<f64>, x: Option<&Any<'py>>) -> PyResult<Verdict<'py>> {
        let x = x.map(|x| self.state(x)).transpose()?.unwrap_or_default();
        let standing = self.with(|filter| filter.set_params(&p, &x));
        self.verdict(py, standing)
    }

    fn set_input<'py>(&self, u: &Any<'py>, x: &Any<'py>) -> PyResult<Verdict<'py>> {
        let (py, u, x) = (x.py(), self.input(u, "u")?, self.state(x)?);
        self.verdict(py, self.with(|filter| filter.set_input(&u, &x)))
    }

    /// The verdict, and how many rows were left out. The caller has checked their width.
    fn set_points<'py>(
        &self,
        set: usize,
        rows: PyReadonlyArray2<'py, f64>,
        x: Option<&Any<'py>>,
        age: f64,
    ) -> PyResult<(Verdict<'py>, usize)> {
        let (x, numbers): (_, Vec<f64>) =
            (x.map(|x| self.state(x)).transpose()?.unwrap_or_default(), rows.as_array().iter().copied().collect());
        let (standing, left_out) = self.with(|filter| filter.set_points(set, &numbers, &x, age));
        Ok((self.verdict(rows.py(), standing)?, left_out))
    }

    /// The numbers of a set, and their age.
    fn points<'py>(&self, py: Python<'py>, set: usize) -> (Any<'py>, f64) {
        let (numbers, age) = self.with(|filter| filter.points(set));
        (array(py, &numbers, self.library.precision()), age)
    }

    fn set_tightening(&self, py: Python<'_>, amounts: Option<&Any<'_>>) -> PyResult<()> {
        let amounts = amounts.map(|all| vector(all, "amounts", &self.library.report().constraints)).transpose()?;
        let standing = self.with(|filter| filter.set_tightening(amounts.as_deref()));
        self.verdict(py, standing).map(drop)
    }

    /// v, the params and the tightening.
    fn settings<'py>(&self, py: Python<'py>) -> [Any<'py>; 3] {
        self.arrays(py, self.with(|filter| [filter.reference(), filter.params(), filter.tightening()]))
    }

    fn dynamics<'py>(&self, x: &Any<'py>, u: &Any<'py>) -> PyResult<Any<'py>> {
        let (py, x, u) = (x.py(), self.state(x)?, self.input(u, "u")?);
        let rate = self.with(|filter| filter.dynamics(&x, &u));
        Ok(array(py, &rate, self.library.precision()))
    }

    /// π and c.
    fn laws<'py>(&self, x: &Any<'py>, v: &Any<'py>) -> PyResult<[Any<'py>; 2]> {
        let (py, x, v) = (x.py(), self.state(x)?, self.reference(v, "v")?);
        Ok(self.arrays(py, self.with(|filter| [filter.prestabilizer(&x, &v), filter.constraints(&x, &v)])))
    }

    fn equilibrium<'py>(&self, v: &Any<'py>) -> PyResult<[Any<'py>; 2]> {
        let (py, v) = (v.py(), self.reference(v, "v")?);
        let both = self.with(|filter| filter.equilibrium(&v));
        Ok(self.arrays(py, both))
    }

    /// Φ, and Sx and Sv by rows.
    fn sensitivities<'py>(&self, x: &Any<'py>, v: &Any<'py>, tau: f64) -> PyResult<[Any<'py>; 3]> {
        let (py, x, v) = (x.py(), self.state(x)?, self.reference(v, "v")?);
        Ok(self.arrays(py, py.detach(|| self.with(|filter| filter.sensitivities(&x, &v, tau)))))
    }

    fn copy(&self) -> Self {
        Self::from(self.with(|filter| filter.clone()))
    }

    fn memory<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        let bytes = self.with(|filter| filter.memory());
        PyBytes::new(py, &bytes)
    }

    fn restore(&self, memory: &[u8]) -> PyResult<()> {
        self.with(|filter| filter.restore(memory))
            .then_some(())
            .ok_or_else(|| PyValueError::new_err("the stored filter is damaged"))
    }
}

/// One step of each filter, without the GIL. The caller has checked the shapes.
#[pyfunction]
pub fn step_batch(
    py: Python<'_>,
    filters: Vec<Py<Core>>,
    x: PyReadonlyArray2<'_, f64>,
    u: PyReadonlyArray2<'_, f64>,
    target: Option<PyReadonlyArray2<'_, f64>>,
) -> Vec<Output> {
    let rows = |all: &PyReadonlyArray2<'_, f64>| -> Vec<Vec<f64>> {
        all.as_array().rows().into_iter().map(|row| row.to_vec()).collect()
    };
    let (x, u, target) = (rows(&x), rows(&u), target.as_ref().map(rows).unwrap_or_default());
    let filters: Vec<&Core> = filters.iter().map(Py::get).collect();
    let step = |k: usize| {
        let pursuit = target.get(k).map_or(Pursuit::None, |target| Pursuit::Target(target));
        filters[k].output(filters[k].with(|filter| filter.step(&x[k], &u[k], pursuit)))
    };
    let count = filters.len().min(x.len()).min(u.len());
    // The threads end with the call, since those of a lasting pool would be missing from a forked process.
    let threads = if count < 2 * PARALLEL { 1 } else { std::thread::available_parallelism().map_or(1, usize::from) };
    let each = count.div_ceil(threads).max(PARALLEL);
    let part = |first: usize| (first..count.min(first + each)).map(step).collect::<Vec<Output>>();
    py.detach(|| {
        std::thread::scope(|scope| {
            let spawn = |first: usize| {
                Builder::new()
                    .stack_size(2 * stack::for_a_call(filters[first].library.report()))
                    .spawn_scoped(scope, move || part(first))
                    .map_err(|_| first)
            };
            let others: Vec<_> = (each..count).step_by(each).map(spawn).collect();
            let own = part(0);
            own.into_iter()
                .chain(others.into_iter().flat_map(|other| {
                    other.map_or_else(part, |thread| thread.join().unwrap_or_else(|cause| resume_unwind(cause)))
                }))
                .collect()
        })
    })
}
