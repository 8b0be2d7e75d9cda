//! A designed model, and its code.

use crate::filter::Core;
use crate::stack;
use dsm_cli::Precision;
use dsm_cli::loader::{self, Library, NoCargo};
use dsm_codegen::{Compiled, Rejection, Source};
use dsm_sim::{Controller, Curve, Run, SafetyFilter, Sample, Simulation};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::path::PathBuf;
use std::sync::Arc;

pyo3::import_exception!(dsm_filter._results, ModelError);
pyo3::import_exception!(dsm_filter._results, BuildError);
pyo3::import_exception!(dsm_filter._results, CargoMissing);

fn refused(Rejection { source, diagnostics }: Rejection) -> PyErr {
    ModelError::new_err(source.render(&diagnostics, false).trim_end().to_owned())
}

fn invalid(error: impl ToString) -> PyErr {
    PyValueError::new_err(error.to_string())
}

fn precision(is_double: bool) -> Precision {
    if is_double { Precision::F64 } else { Precision::F32 }
}

#[pyclass(frozen)]
pub struct Design {
    source: Source,
    model: Arc<Compiled>,
}

#[pymethods]
impl Design {
    /// The model `text`, or without one the file `name`.
    #[new]
    fn new(py: Python<'_>, name: PathBuf, text: Option<&str>) -> PyResult<Self> {
        let source = text.map_or_else(|| Source::read(&name), |text| Ok(Source::new(name.to_string_lossy(), text)));
        let source = source.map_err(refused)?;
        Ok(Self {
            model: Arc::new(py.detach(|| stack::with(stack::FOR_A_DESIGN, || source.compile())).map_err(refused)?),
            source,
        })
    }

    fn text(&self) -> &str {
        self.source.text()
    }

    fn warnings(&self) -> String {
        self.source.render(self.model.warnings(), false)
    }

    /// As JSON, and as `dsm check` prints it.
    fn report(&self) -> PyResult<(String, String)> {
        let report = self.model.report();
        Ok((serde_json::to_string(&report).map_err(invalid)?, report.to_string()))
    }

    fn interpret(&self, py: Python<'_>, is_double: bool) -> Machine {
        let library = py.detach(|| loader::interpret(&self.model, precision(is_double)));
        Machine { model: Arc::clone(&self.model), library }
    }

    /// Calls `on_build` if the `cache` does not have the code yet.
    fn compile(&self, py: Python<'_>, is_double: bool, cache: PathBuf, on_build: Py<PyAny>) -> PyResult<Machine> {
        // A message that cannot be shown is no reason to stop.
        let tell = || Python::attach(|py| drop(on_build.call0(py)));
        let library = py.detach(|| loader::load(&self.model, precision(is_double), &cache, tell));
        let library = library.map_err(|error| match error.is::<NoCargo>() {
            true => CargoMissing::new_err(format!("{error:#}, or leave out `compile=True` to interpret the model")),
            false => BuildError::new_err(format!("{error:#}")),
        })?;
        Ok(Machine { model: Arc::clone(&self.model), library })
    }
}

#[pyclass(frozen)]
pub struct Machine {
    model: Arc<Compiled>,
    library: Arc<Library>,
}

type Vector = fn(&Sample) -> &[f64];
type Number = fn(&Sample) -> f64;

fn table<'py>(py: Python<'py>, run: &Run, library: &Library) -> PyResult<Bound<'py, PyDict>> {
    let (table, samples) = (PyDict::new(py), &run.samples);
    let vectors: [(&str, Vector); 6] = [
        ("x", |sample| &sample.x),
        ("measured", |sample| &sample.measured),
        ("u", |sample| &sample.decision.u),
        ("nominal", |sample| &sample.kappa),
        ("v", |sample| &sample.v),
        ("target", |sample| &sample.target),
    ];
    for (name, of) in vectors {
        let shape = [samples.len(), samples.first().map_or(0, |first| of(first).len())];
        table.set_item(name, PyArray1::from_iter(py, samples.iter().flat_map(of).copied()).reshape(shape)?)?;
    }
    let numbers: [(&str, Number); 3] = [
        ("t", |sample| sample.t),
        ("margin", |sample| sample.decision.margin),
        ("uncertainty_used", |sample| sample.uncertainty_used),
    ];
    for (name, of) in numbers {
        table.set_item(name, PyArray1::from_iter(py, samples.iter().map(of)))?;
    }
    let limits = samples.iter().map(|sample| sample.decision.limit.map_or("", |(index, _)| library.limit_name(index)));
    table.set_item("limit", limits.collect::<Vec<&str>>())?;
    table.set_item(
        "status",
        samples.iter().map(|sample| format!("{:?}", sample.decision.status)).collect::<Vec<String>>(),
    )?;
    table.set_item("held", run.summary.holds())?;
    table.set_item("rise_time", run.summary.rise_time)?;
    table.set_item("summary", run.summary.to_string())?;
    Ok(table)
}

#[pymethods]
impl Machine {
    /// Equal for two that lay a filter's memory out alike.
    fn fingerprint(&self) -> u64 {
        self.library.fingerprint()
    }

    fn is_compiled(&self) -> bool {
        self.library.is_compiled()
    }

    fn filter(&self) -> Core {
        Core::from(stack::with(stack::for_a_call(self.library.report()), || self.library.filter()))
    }

    /// The run of a copy of `core` from its params, the unfiltered one, and their picture.
    fn simulate<'py>(
        &self,
        py: Python<'py>,
        core: &Core,
        scenario: Option<&str>,
        seed: u64,
        plane: Option<[String; 2]>,
    ) -> PyResult<(Bound<'py, PyDict>, Bound<'py, PyDict>, String)> {
        let plane = plane.map(|[across, up]| self.model.plane([&across, &up])).transpose().map_err(invalid)?;
        let work = || -> Result<_, dsm_sim::Error> {
            let mut filter = core.with(|filter| filter.clone());
            // The plant keeps all the digits of a default.
            let params = filter.params().into_iter().zip(&self.library.report().params);
            let params = params.map(|(p, own)| if p == filter.rounded(own.default) { own.default } else { p });
            let mut simulation = Simulation::with_params(&self.model, scenario, &params.collect::<Vec<f64>>())?;
            simulation.seed = seed;
            let runs = [simulation.run(Controller::Filter(&mut filter))?, simulation.run(Controller::Nominal)?];
            let curves =
                [Curve { label: "filtered", run: &runs[0] }, Curve { label: "nominal, unfiltered", run: &runs[1] }];
            let title = format!("{}, scenario {}", self.library.report().name, simulation.scenario.name);
            let picture = match &plane {
                Some(plane) => dsm_sim::plot_paths(&title, &curves, plane, &simulation.scenario)?,
                None => dsm_sim::plot(&title, &curves)?,
            };
            Ok((runs, picture))
        };
        let ([filtered, alone], picture) =
            py.detach(|| stack::with(stack::for_a_call(self.library.report()), work)).map_err(invalid)?;
        Ok((table(py, &filtered, &self.library)?, table(py, &alone, &self.library)?, picture))
    }
}
