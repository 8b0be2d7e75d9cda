//! Compiles a model's exported crate as a shared library, with the user's own cargo.

use super::loaded::Library;
use crate::export::{Home, Precision, Prefix, files};
use crate::folder::{Folder, Output};
use anyhow::{Context, Result, ensure};
use dsm_codegen::{Compiled, snake_case};
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::Path;
use std::process::Command;

fn cargo(folder: &Path, arguments: &[&str]) -> Result<String> {
    let program = std::env::var_os("CARGO").unwrap_or("cargo".into());
    // A firmware project's own flags, such as a linker script, are not for the host. This variable outranks them all.
    let done = Command::new(program).current_dir(folder).env("CARGO_ENCODED_RUSTFLAGS", "").args(arguments).output();
    let done = done.context("cannot run `cargo`, which compiles the filter; install Rust from https://rustup.rs")?;
    ensure!(done.status.success(), "cargo could not build the filter:\n{}", String::from_utf8_lossy(&done.stderr));
    Ok(String::from_utf8_lossy(&done.stdout).into_owned())
}

/// Builds in `cache`, where an unchanged filter is built only once. `label` tells variants apart.
pub fn build(model: &Compiled, precision: Precision, cache: &Path, label: &str) -> Result<Library> {
    let report = model.report();
    let stem: String = snake_case(&report.name).chars().take(32).collect();
    let name = snake_case(&format!("{stem}_{label}_{}", precision.rust_type()));
    let prefix = Prefix::parse(&name).map_err(anyhow::Error::msg)?;
    let in_crate = |Output { path, content }| Output::new(format!("{name}/{path}"), content);
    let mut outputs: Vec<Output> = files(model, precision, &prefix, Home::Alone).into_iter().map(in_crate).collect();
    outputs.push(Output::new(".gitignore", "*\n"));
    // The lock lasts until the library is loaded, so no other command can swap it.
    let mut folder = Folder::open(cache)?;
    folder.write(&outputs)?;

    let source = cache.join(&name);
    // A firmware project's own configuration may name a chip as the default target.
    let facts = cargo(&source, &["-vV"])?;
    let host = facts.lines().find_map(|line| line.strip_prefix("host: ")).context("cargo names no host")?;
    let mut arguments = vec!["rustc", "--release", "--crate-type", "cdylib", "--features", "std"];
    arguments.extend(["--target", host, "--target-dir", "../target", "--config", "profile.release.lto=false"]);
    if cargo(&source, &["fetch", "--offline", "--target", host]).is_ok() {
        arguments.push("--offline");
    }
    cargo(&source, &arguments)?;
    let file = std::path::absolute(cache.join(format!("target/{host}/release/{DLL_PREFIX}{name}{DLL_SUFFIX}")))?;
    Library::open(&file, &name, report, precision)
}
