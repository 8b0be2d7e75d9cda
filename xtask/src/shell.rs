//! Running other programs.

use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::Command;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new("."))
}

/// A folder under `target` for one command's files.
pub fn scratch(name: &str) -> Result<PathBuf> {
    let folder = root().join("target").join(name);
    std::fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// Runs `command`, and returns what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let done = command.output().with_context(|| format!("cannot run `{name}`"))?;
    let [printed, errors] = [&done.stdout, &done.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    ensure!(done.status.success(), "`{name}` failed ({}):\n{printed}{errors}", done.status);
    Ok(printed.into_owned())
}

pub fn cargo(folder: &Path) -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    command.current_dir(folder).env_remove("CARGO_TARGET_DIR");
    command
}

/// `dsm export`. Asked for by its binary, the command shares its build with this program.
pub fn export(model: &str, folder: &Path) -> Result<()> {
    output(dsm().args(["export", model, "--out"]).arg(folder)).map(drop)
}

/// The `dsm` command of this checkout.
pub fn dsm() -> Command {
    let mut command = cargo(root());
    command.args(["run", "--quiet", "--profile", "test", "--bin", "dsm", "--"]);
    command
}

/// A Python that can import `module`: the system's, or else one under `target` with these `packages` from PyPI.
pub fn python_with(module: &str, packages: &[&str]) -> Result<PathBuf> {
    let (system, own) = (PathBuf::from("python3"), scratch(&format!("{module}-python"))?);
    let has_it = |python: &PathBuf| output(Command::new(python).args(["-c", &format!("import {module}")])).is_ok();
    if let Some(found) = [system.clone(), own.join("bin/python")].into_iter().find(has_it) {
        return Ok(found);
    }
    eprintln!("installing {} into {}", packages.join(" and "), own.display());
    output(Command::new(system).args(["-m", "venv"]).arg(&own)).context("this needs python3 with venv")?;
    output(Command::new(own.join("bin/pip")).arg("install").args(packages))?;
    Ok(own.join("bin/python"))
}

pub fn host_triple() -> Result<String> {
    let facts = output(Command::new("rustc").arg("-vV"))?;
    Ok(facts.lines().find_map(|line| line.strip_prefix("host: ")).context("rustc names no host")?.into())
}

pub fn numbers(line: &str) -> Result<Vec<f64>> {
    line.split_whitespace().map(|word| word.parse().with_context(|| format!("`{word}` is not a number"))).collect()
}
