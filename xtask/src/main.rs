//! Developer commands: `cargo xtask …`.

mod bench;
mod emulator;
mod firmware;
mod image;
mod peer;
mod shell;
mod toolchain;

use clap::Parser;

/// Developer commands.
#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Time each model beside CasADi and DAQP, and print the ratios
    Bench {
        /// Bundled models, by file stem
        #[arg(default_values = bench::DEFAULT_MODELS)]
        models: Vec<String>,
    },
    /// Build and run the Cortex-M images; exit 1 over budget
    Firmware,
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench { models } => bench::run(&models),
        Task::Firmware => firmware::run(),
    }
}
