//! Developer commands: `cargo xtask …`.

mod assembly;
mod bench;
mod build_cost;
mod chips;
mod emulator;
mod firmware;
mod growth;
mod image;
mod outside;
mod peer;
mod robots;
mod scale;
mod shell;
mod toolchain;
mod user_crate;
mod warehouse;

use clap::Parser;

/// Developer commands.
#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Time each model beside CasADi and DAQP, and print the ratios
    Bench {
        /// Bundled models by file stem, model files, or `arm`
        #[arg(default_values = bench::DEFAULT_MODELS)]
        models: Vec<String>,
        /// How often each program is run
        #[arg(long, default_value_t = bench::ROUNDS)]
        rounds: usize,
    },
    /// Build and run the Cortex-M images; exit 1 over budget
    Firmware,
    /// Build an exported filter into a C program with CMake and gcc, and run it on ARM and RISC-V cores
    Chips,
    /// Time fleets of growing size, and an arm among more and more obstacles
    Scale {
        /// Only the lines whose title starts with this, such as "24 robots"
        #[arg(default_value = "")]
        only: String,
    },
    /// Filter random policies in MuJoCo, a step late; exit 1 if one falls
    Mujoco,
    /// Compare public arms with Pinocchio, and filter random torques on the Panda in MuJoCo
    Robots,
    /// Filter random torques on two arms with dry friction in MuJoCo
    Friction,
    /// Filter random commands on a UR5 beside a hand that comes for it
    Cobot,
    /// Compare a pendulum's safe set with the largest one, from a Hamilton–Jacobi solver
    SafeSet,
    /// Confirm two proofs of a terminal set with Z3
    Proofs,
    /// Time chains of masses of growing size against their operation counts
    Growth,
    /// Time a new user's clean build, and the macro's first and later expansions
    BuildCost,
    /// Count the vector instructions of the rollout and the row scan; exit 1 if there are none
    Assembly,
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench { models, rounds } => bench::run(&models, rounds),
        Task::Chips => chips::run(),
        Task::Scale { only } => scale::run(&only),
        Task::Firmware => firmware::run(),
        Task::Mujoco => outside::mujoco(),
        Task::Robots => robots::run(),
        Task::Friction => robots::friction(),
        Task::Cobot => robots::cobot(),
        Task::SafeSet => outside::safe_set(),
        Task::Proofs => outside::proofs(),
        Task::Growth => growth::run(),
        Task::BuildCost => build_cost::run(),
        Task::Assembly => assembly::run(),
    }
}
