//! Wraps model text in `dsm_filter! { … }`, so that tests compile it inline as a user would.

mod expressions;

use std::path::Path;
use std::{env, fs, io};

const WITH_REFERENCE_VALUES: [&str; 5] =
    ["cart_pole", "double_integrator", "planar_quadrotor", "quadrotor", "two_link_arm"];

fn inline(text: &str) -> String {
    format!("dsm_runtime::dsm_filter! {{\n{text}\n}}\n")
}

fn bundled(name: &str) -> io::Result<String> {
    let path = format!("../../models/{name}.dsm");
    println!("cargo::rerun-if-changed={path}");
    Ok(inline(&fs::read_to_string(path)?))
}

fn main() -> io::Result<()> {
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let write = |name: &str, text: String| fs::write(Path::new(&out).join(name), text);
    write("inline.rs", WITH_REFERENCE_VALUES.into_iter().map(bundled).collect::<io::Result<_>>()?)?;
    let (model, functions) = expressions::generate();
    write("expressions.rs", inline(&model) + &functions)
}
