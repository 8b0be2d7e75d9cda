//! The native part of `dsm_filter`. It only converts: the filter is that of `dsm simulate`, interpreted or compiled.

mod arrays;
mod filter;
mod model;
mod output;
mod stack;

#[pyo3::pymodule]
mod _native {
    /// Runs the `dsm` command, and returns its exit code.
    #[pyo3::pyfunction]
    fn command(arguments: Vec<std::ffi::OsString>) -> u8 {
        dsm_cli::main(arguments)
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    use super::{
        filter::{Core, step_batch},
        model::{Design, Machine},
        output::Output,
    };
}
