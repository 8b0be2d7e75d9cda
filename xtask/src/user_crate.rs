//! A crate as a user would write it, for the commands that measure one.

use crate::shell::{cargo, root, scratch};
use anyhow::Result;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

pub struct UserCrate {
    pub folder: PathBuf,
}

impl UserCrate {
    /// `features` are those of `dsm-runtime`, the only dependency.
    pub fn new(name: &str, features: &[&str]) -> Result<Self> {
        let (folder, runtime) = (scratch(name)?, root().join("dsm-runtime"));
        let package = "[package]\nname = \"user\"\nedition = \"2024\"\n[workspace]\n[dependencies]";
        fs::write(
            folder.join("Cargo.toml"),
            format!("{package}\ndsm-runtime = {{ path = {runtime:?}, features = {features:?} }}\n"),
        )?;
        fs::copy(root().join("Cargo.lock"), folder.join("Cargo.lock"))?;
        fs::create_dir_all(folder.join("src"))?;
        Ok(Self { folder })
    }

    pub fn set_main(&self, text: &str) -> Result<()> {
        Ok(fs::write(self.folder.join("src/main.rs"), text)?)
    }

    /// A program that calls `step` of the `filter` in the file `model`, in f64.
    pub fn set_model(&self, model: &Path, filter: &str) -> Result<()> {
        self.set_main(&format!(
            "dsm_runtime::dsm_filter!(include {model:?});\n\
             fn main() {{\n\
                 let mut filter = std::hint::black_box({filter}::<f64>::new());\n\
                 let v = filter.reference();\n\
                 let (x, u) = filter.equilibrium(&v);\n\
                 println!(\"{{:?}}\", filter.step(&x, &u, &v));\n\
             }}\n"
        ))
    }

    /// Changes the user's own Rust, and not the model.
    pub fn edit_main(&self) -> Result<()> {
        let text = fs::read_to_string(self.folder.join("src/main.rs"))?;
        self.set_main(&text.replace("fn main() {", "fn main() { println!(\"edited\");"))
    }

    pub fn cargo(&self, arguments: &[&str]) -> Command {
        let mut command = cargo(&self.folder);
        command.args(arguments);
        command
    }
}
