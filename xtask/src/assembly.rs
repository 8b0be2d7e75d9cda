//! `cargo xtask assembly`: whether the columns and the row scan use vector instructions.

use crate::shell::{host_triple, output, root};
use crate::user_crate::UserCrate;
use anyhow::{Result, ensure};
use std::process::Command;

const AARCH64: &str = "aarch64-unknown-linux-gnu";

/// The counts of packed and of scalar multiplications in f64, in the functions whose name has `part`.
fn multiplications(assembly: &str, part: &str) -> [usize; 2] {
    let (mut counts, mut inside) = ([0; 2], false);
    for line in assembly.lines() {
        if line.starts_with('_') {
            inside = line.contains(part);
        }
        let name = line.split_whitespace().next().unwrap_or_default();
        let on_x86 = ["mul", "vmul", "vfm", "vfnm"].iter().any(|start| name.starts_with(start)) && name.ends_with('d');
        let on_arm = ["fmul", "fmla", "fmls", "fmadd", "fmsub", "fnm"].iter().any(|start| name.starts_with(start));
        if inside && (on_x86 || on_arm) {
            counts[usize::from(!(name.ends_with("pd") || line.contains(".2d")))] += 1;
        }
    }
    counts
}

pub fn run() -> Result<()> {
    let (user, host) = (UserCrate::new("assembly", &[])?, host_triple()?);
    let mut targets = vec![(host.as_str(), "native"), (host.as_str(), "generic")];
    let library = output(Command::new("rustc").args(["--print", "target-libdir", "--target", AARCH64]))?;
    if std::path::Path::new(library.trim()).exists() {
        targets.push((AARCH64, "generic"));
    } else {
        println!("for aarch64 too, run `rustup target add {AARCH64}`");
    }
    for (target, cpu) in targets {
        for (stem, filter) in [("cart_pole", "CartPole"), ("quadrotor", "Quadrotor")] {
            user.set_model(&root().join(format!("models/{stem}.dsm")), filter)?;
            // `true` stands in for a linker, which a cross target may lack.
            let flags = ["--emit=asm=user.s", "-Ccodegen-units=1", "-Clinker=true"];
            let mut build = user.cargo(&["rustc", "--release", "--target", target, "--"]);
            output(build.args(flags).env("RUSTFLAGS", if cpu == "native" { "-Ctarget-cpu=native" } else { "" }))?;
            let assembly = std::fs::read_to_string(user.folder.join("user.s"))?;
            let [rollout, scan] = ["4plan6follow", "4scan17h"].map(|part| multiplications(&assembly, part));
            println!(
                "{stem}, {target}, {cpu}: [packed, scalar] multiplications {rollout:?} in rollouts, {scan:?} in the scan"
            );
            ensure!(rollout[0] > 0 && scan[0] > scan[1], "the code is not vectorised");
        }
    }
    Ok(())
}
