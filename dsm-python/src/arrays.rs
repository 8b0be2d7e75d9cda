//! Between Python's numbers and slices of `f64`.

use dsm_cli::Precision;
use dsm_codegen::families;
use numpy::{Element, PyArray1, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

/// An array of one dimension and of this type, with any stride.
fn of_array<T: Element + Copy + Into<f64>>(value: &Bound<'_, PyAny>) -> Option<Vec<f64>> {
    let array = value.cast::<PyArray1<T>>().ok()?.try_readonly().ok()?;
    // A field of a packed record is neither aligned nor a whole number of entries apart, so NumPy must copy it.
    let is_regular =
        array.data().is_aligned() && numpy::PyUntypedArrayMethods::strides(&*array)[0] % size_of::<T>() as isize == 0;
    is_regular.then(|| array.as_array().iter().map(|&entry| entry.into()).collect())
}

fn of_sequence(value: &Bound<'_, PyAny>) -> Option<Vec<f64>> {
    let is_plain = value.is_exact_instance_of::<PyList>() || value.is_exact_instance_of::<PyTuple>();
    is_plain.then(|| value.extract().ok())?
}

/// The argument `what`, which must have an entry for each of `names`.
pub fn vector(value: &Bound<'_, PyAny>, what: &str, names: &[String]) -> PyResult<Vec<f64>> {
    let values = match of_array::<f64>(value).or_else(|| of_array::<f32>(value)).or_else(|| of_sequence(value)) {
        Some(values) => values,
        None => value.py().import("dsm_filter._results")?.call_method1("flattened", (value, what))?.extract()?,
    };
    if values.len() == names.len() {
        return Ok(values);
    }
    let groups: Vec<String> = families(names.iter().map(String::as_str)).into_iter().map(|(name, _)| name).collect();
    let listed = if names.len() <= 16 { names } else { &groups }.join(", ");
    Err(PyValueError::new_err(format!("`{what}` must have length {} ({listed}), not {}", names.len(), values.len())))
}

/// `values` as an array of the filter's own number type.
pub fn array<'py>(py: Python<'py>, values: &[f64], precision: Precision) -> Bound<'py, PyAny> {
    match precision {
        Precision::F32 => PyArray1::from_iter(py, values.iter().map(|&value| value as f32)).into_any(),
        Precision::F64 => PyArray1::from_slice(py, values).into_any(),
    }
}
