//! Finds a way to build for the Cortex-M4F.

use crate::shell::{cargo, host_triple, output};
use anyhow::{Result, bail};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const TARGET: &str = "thumbv7em-none-eabihf";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";

pub enum Toolchain {
    /// The usual compiler has the target's library.
    Rustup { sysroot: PathBuf },
    /// Debian's compiler builds that library from source.
    Debian,
}

fn sysroot(rustc: &str) -> Option<PathBuf> {
    output(Command::new(rustc).args(["--print", "sysroot"])).ok().map(|path| path.trim().into())
}

impl Toolchain {
    pub fn find() -> Result<Self> {
        let has = |part: String| move |root: &PathBuf| root.join("lib/rustlib").join(&part).exists();
        if let Some(sysroot) = sysroot("rustc").filter(has(format!("{TARGET}/lib"))) {
            return Ok(Self::Rustup { sysroot });
        }
        let has_linker = output(Command::new("ld.lld").arg("--version")).is_ok();
        if has_linker && sysroot(DEBIAN_RUSTC).filter(has("src/rust/library/core".into())).is_some() {
            return Ok(Self::Debian);
        }
        bail!(
            "nothing here builds for {TARGET}. Run one of:\n  rustup target add {TARGET}\n  \
             apt-get install --no-install-recommends rustc-web cargo-web rust-web-src lld"
        )
    }

    /// `cargo build --release` for the chip, in `folder` and with its results in `target`.
    pub fn build(&self, folder: &Path, target: &Path) -> Command {
        let mut command = match self {
            Self::Rustup { .. } => cargo(folder),
            Self::Debian => Command::new("/usr/bin/cargo"),
        };
        command.current_dir(folder).env_remove("RUSTFLAGS");
        command.args(["build", "--release", "--target", TARGET, "--target-dir"]).arg(target);
        if let Self::Debian = self {
            command.env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1").env_remove("LD_LIBRARY_PATH");
            command.env("CARGO_TARGET_THUMBV7EM_NONE_EABIHF_LINKER", "ld.lld").arg("-Zbuild-std=core,alloc");
        }
        command
    }

    pub fn linker(&self) -> Result<Command> {
        let Self::Rustup { sysroot } = self else { return Ok(Command::new("ld.lld")) };
        let mut command = Command::new(sysroot.join(format!("lib/rustlib/{}/bin/rust-lld", host_triple()?)));
        command.args(["-flavor", "gnu"]);
        Ok(command)
    }
}
