//! What a step gives back. Each part becomes a Python object only when it is read.

use crate::arrays::array;
use dsm_cli::loader::{Answer, Library};
use dsm_runtime::Status;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use std::sync::Arc;

pub fn status(py: Python<'_>, status: Status) -> PyResult<Bound<'_, PyAny>> {
    static ALL: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    ALL.import(py, "dsm_filter._results", "STATUSES")?.get_item(status as usize)
}

pub fn limit<'py>(
    py: Python<'py>,
    library: &Library,
    limit: Option<(usize, f64)>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    static CLASS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let class = CLASS.import(py, "dsm_filter._results", "Limit")?;
    limit.map(|(index, tau)| class.call1((library.limit_name(index), index, tau))).transpose()
}

/// The filtered action.
#[pyclass(frozen, module = "dsm_filter")]
pub struct Output {
    pub answer: Answer,
    pub library: Arc<Library>,
}

#[pymethods]
impl Output {
    /// The input to apply: always finite and within its limits.
    #[getter]
    fn u<'py>(&self, py: Python<'py>) -> Bound<'py, PyAny> {
        array(py, &self.answer.decision.u, self.library.precision())
    }

    /// The rate of the reference.
    #[getter]
    fn w<'py>(&self, py: Python<'py>) -> Bound<'py, PyAny> {
        array(py, &self.answer.w, self.library.precision())
    }

    /// The margin before the action: at least zero in the safe set.
    #[getter]
    fn margin(&self) -> f64 {
        self.answer.decision.margin
    }

    /// How the action was chosen.
    #[getter]
    fn status<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        status(py, self.answer.decision.status)
    }

    /// The constraint that limits the action most, if any does.
    #[getter]
    fn limit<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        limit(py, &self.library, self.answer.decision.limit)
    }

    /// The iterations of the QP.
    #[getter]
    fn iterations(&self) -> usize {
        self.answer.iterations
    }

    /// The share of the declared uncertainty that explains the measurements. Above 1, the guarantee is off.
    #[getter]
    fn uncertainty_used(&self) -> f64 {
        self.answer.uncertainty_used
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (u, limit) = (self.u(py), self.limit(py)?.map_or("None".into(), |limit| limit.to_string()));
        Ok(format!("Output(u={u}, status={}, limit={limit}, margin={:.4})", self.status(py)?, self.margin()))
    }
}
