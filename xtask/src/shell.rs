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

pub fn host_triple() -> Result<String> {
    let facts = output(Command::new("rustc").arg("-vV"))?;
    Ok(facts.lines().find_map(|line| line.strip_prefix("host: ")).context("rustc names no host")?.into())
}

pub fn numbers(line: &str) -> Result<Vec<f64>> {
    line.split_whitespace().map(|word| word.parse().with_context(|| format!("`{word}` is not a number"))).collect()
}
