//! `cargo xtask chips`: an exported filter in a C program, built by CMake with gcc, on several cores in QEMU.

use crate::shell::{export, numbers, output, root, scratch};
use anyhow::{Context, Result, ensure};
use std::path::Path;
use std::process::Command;

const NEEDS: &str = "this needs Debian's cmake, make, gcc-arm-none-eabi, picolibc-arm-none-eabi, gcc-riscv64-unknown-elf, \
    picolibc-riscv64-unknown-elf, qemu-system-arm and qemu-system-misc";
/// The runs of two cores may end this many millionths apart.
const AGREEMENT: f64 = 100.0;

struct Family {
    compiler: &'static str,
    /// Where its board has flash and RAM.
    memory: [&'static str; 2],
    emulator: &'static str,
}

const ARM: Family = Family { compiler: "arm-none-eabi-gcc", memory: ["0", "0x20000000"], emulator: "qemu-system-arm" };
const RISC_V: Family = Family {
    compiler: "riscv64-unknown-elf-gcc",
    memory: ["0x80000000", "0x80200000"],
    emulator: "qemu-system-riscv32",
};

struct Core {
    title: &'static str,
    family: Family,
    target: &'static str,
    flags: &'static str,
    board: &'static str,
}

const M4F: Core = Core {
    title: "Cortex-M4F",
    family: ARM,
    target: "thumbv7em-none-eabihf",
    flags: "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16",
    board: "-M mps2-an386",
};
const CORES: [Core; 6] = [
    M4F,
    Core {
        title: "Cortex-M4F, flush-to-zero",
        flags: "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16 -DFLUSH_TO_ZERO",
        ..M4F
    },
    Core {
        title: "Cortex-M3, no FPU",
        family: ARM,
        target: "thumbv7m-none-eabi",
        flags: "-mcpu=cortex-m3",
        board: "-M mps2-an385",
    },
    Core {
        title: "Cortex-M0 code, on that M3",
        family: ARM,
        target: "thumbv6m-none-eabi",
        flags: "-mcpu=cortex-m0",
        board: "-M mps2-an385",
    },
    Core {
        title: "RV32IMAFC",
        family: RISC_V,
        target: "riscv32imafc-unknown-none-elf",
        flags: "-march=rv32imafc -mabi=ilp32f",
        board: "-M virt -bios none",
    },
    Core {
        title: "RV32IMAC, no FPU",
        family: RISC_V,
        target: "riscv32imac-unknown-none-elf",
        flags: "-march=rv32imac -mabi=ilp32",
        board: "-M virt -bios none",
    },
];

impl Core {
    /// What `firmware/c/chip.c` prints there.
    fn run(&self, filter: &Path, build: &Path) -> Result<String> {
        let Family { compiler, memory: [flash, ram], emulator } = self.family;
        output(Command::new("rustup").args(["target", "add", self.target]))?;
        let memory = format!(
            "-Wl,--defsym=__flash={flash},--defsym=__flash_size=1M,--defsym=__ram={ram},--defsym=__ram_size=1M,--defsym=__stack_size=16K"
        );
        let settings = [
            "CMAKE_SYSTEM_NAME=Generic".into(),
            "CMAKE_TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY".into(),
            format!("CMAKE_C_COMPILER={compiler}"),
            format!("CMAKE_C_FLAGS={} --specs=picolibc.specs", self.flags),
            format!("CMAKE_EXE_LINKER_FLAGS=--oslib=semihost --crt0=semihost {memory}"),
            format!("DSM_RUST_TARGET={}", self.target),
            format!("FILTER={}", filter.display()),
        ];
        let mut configure = Command::new("cmake");
        configure
            .arg("-S")
            .arg(root().join("firmware/c"))
            .arg("-B")
            .arg(build)
            .args(settings.map(|each: String| format!("-D{each}")));
        output(&mut configure).context(NEEDS)?;
        output(Command::new("cmake").arg("--build").arg(build))?;
        let mut qemu = Command::new("timeout");
        qemu.args(["300", emulator]).args(self.board.split(' ')).args(["-display", "none", "-icount", "shift=0"]);
        qemu.args(["-chardev", "stdio,id=out", "-semihosting-config", "enable=on,chardev=out", "-kernel"]);
        output(qemu.arg(build.join("chip")))
    }
}

pub fn run() -> Result<()> {
    let (filter, mut first) = (scratch("chips/cart_pole")?, None);
    export("models/cart_pole.dsm", &filter)?;
    for (k, core) in CORES.iter().enumerate() {
        let printed = core.run(&filter, &scratch(&format!("chips/{k}"))?).context(core.title)?;
        let after =
            |label: &str| numbers(&printed.lines().filter_map(|line| line.strip_prefix(label)).collect::<String>());
        let (ends, worst) = (after("end")?, after("worst")?);
        ensure!(ends.len() == 6 && worst.len() == 1, "{} printed:\n{printed}", core.title);
        ensure!(core.flags.contains("FLUSH") == (after("flushing")? == [1.0]), "{} does not flush", core.title);
        let gap = first.get_or_insert(ends.clone()).iter().zip(&ends).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        println!(
            "{:<28} every limit held; worst step {:8} instructions; ends within {gap}e-6 of the first",
            core.title, worst[0]
        );
        ensure!(gap <= AGREEMENT, "that is too far");
    }
    Ok(())
}
