//! What the tests share.

use std::path::{Path, PathBuf};
use std::process::Command;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn model(name: &str) -> String {
    root().join(format!("models/{name}.dsm")).display().to_string()
}

/// Where every crate that a test builds shares its dependencies.
pub fn shared_target() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("shared")
}

/// A folder outside the checkout, with a space in its name.
pub struct Place(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    fn of(command: &mut Command) -> Self {
        let done = command.output().unwrap();
        let [out, err] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: done.status.code().unwrap(), out, err }
    }

    #[track_caller]
    pub fn passed(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub fn failed_with(&self, code: i32, text: &str) {
        assert!(self.code == code && format!("{}{}", self.out, self.err).contains(text), "{self:#?}");
    }
}

impl Place {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("dsm test").tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn run(&self, program: impl AsRef<std::ffi::OsStr>, arguments: &[&str]) -> Ran {
        self.run_in("", program, arguments)
    }

    fn run_in(&self, folder: &str, program: impl AsRef<std::ffi::OsStr>, arguments: &[&str]) -> Ran {
        Ran::of(
            Command::new(program)
                .current_dir(self.path(folder))
                .args(arguments)
                .env("CARGO_TARGET_DIR", shared_target())
                .env("CARGO_PROFILE_DEV_DEBUG", "false")
                .env("CARGO_INCREMENTAL", "0"),
        )
    }

    /// Runs `program` as on a machine without Rust.
    pub fn run_without_cargo(&self, program: impl AsRef<std::ffi::OsStr>, arguments: &[&str]) -> Ran {
        let empty = self.path("no programs");
        Ran::of(Command::new(program).current_dir(self.path("")).args(arguments).env_remove("CARGO").env("PATH", empty))
    }

    pub fn dsm(&self, arguments: &[&str]) -> Ran {
        self.run_without_cargo(env!("CARGO_BIN_EXE_dsm"), arguments)
    }

    pub fn dsm_with_cargo(&self, arguments: &[&str]) -> Ran {
        self.run(env!("CARGO_BIN_EXE_dsm"), arguments)
    }

    pub fn cargo(&self, arguments: &[&str]) -> Ran {
        self.cargo_in("", arguments)
    }

    pub fn cargo_in(&self, folder: &str, arguments: &[&str]) -> Ran {
        self.run_in(folder, env!("CARGO"), arguments)
    }
}

pub fn text_of(name: &str) -> String {
    std::fs::read_to_string(model(name)).unwrap()
}
