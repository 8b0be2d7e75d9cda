//! The native part of `dsm_filter`. It only converts: the filter is that of `dsm simulate`, interpreted or compiled.

mod arrays;
mod filter;
mod model;
mod output;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        filter::{Core, step_batch},
        model::{Design, Machine},
        output::Output,
    };
}
