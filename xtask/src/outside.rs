//! `cargo xtask mujoco`, `safe-set` and `proofs`: filters, judged by programs that this project did not write.

use crate::shell::{cargo, dsm, export, output, python_with, root, scratch};
use anyhow::{Result, ensure};
use std::path::Path;
use std::process::Command;

/// Exports `model` as `prefix`, makes a shared library of it with these linker `flags`, and gives that to `script`.
pub fn judge(python: &Path, model: &str, prefix: &str, flags: &[String], script: &str) -> Result<()> {
    let folder = scratch(prefix)?;
    export(model, &folder)?;
    output(cargo(&folder).args(["build", "--release"]))?;
    let link = ["-shared", "-fPIC", "-Iinclude", &format!("target/release/lib{prefix}.a"), "-o", "filter.so"];
    output(Command::new("cc").current_dir(&folder).args(flags).args(link))?;
    let status = Command::new(python).arg(root().join(script)).arg(folder.join("filter.so")).status()?;
    ensure!(status.success(), "the filter did not pass");
    Ok(())
}

pub fn mujoco() -> Result<()> {
    let python = python_with("mujoco", &["gymnasium[mujoco]>=1.0,<2"])?;
    let shim = root().join("xtask/outside/gym_pendulum.c").display().to_string();
    judge(&python, "tests/cases/real/gym_pendulum.dsm", "gym_pendulum", &[shim], "xtask/outside/gym_pendulum.py")
}

pub fn proofs() -> Result<()> {
    let python = python_with("z3", &["z3-solver>=4.12,<5"])?;
    let models = ["models/cruise_control.dsm", "xtask/outside/oscillator.dsm"];
    let reports: Result<Vec<String>> =
        models.iter().map(|model| output(dsm().args(["check", "--json", model]))).collect();
    let status = Command::new(python).arg(root().join("xtask/outside/proofs.py")).args(reports?).status()?;
    ensure!(status.success(), "Z3 did not confirm the proofs");
    Ok(())
}

pub fn safe_set() -> Result<()> {
    let python = python_with("hj_reachability", &["hj-reachability>=0.7,<1"])?;
    let calls = ["init", "start"].map(|call| format!("-Wl,-u,balance_{call}"));
    judge(&python, "xtask/outside/balance.dsm", "balance", &calls, "xtask/outside/balance.py")
}
