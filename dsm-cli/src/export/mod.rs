//! `dsm export`: a crate that builds a static library, and its C header.

mod header;
mod workspace;

pub use workspace::Home;

use crate::folder::{Folder, Output};
use crate::{Verdict, check};
use anyhow::Result;
use dsm_codegen::{Compiled, Report, snake_case};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    /// The model, a .dsm file
    file: PathBuf,
    /// The folder for the crate
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The number type
    #[arg(long, default_value = "f32")]
    precision: Precision,
    /// The start of every C name [default: the filter's name in snake case]
    #[arg(long, value_parser = Prefix::parse)]
    prefix: Option<Prefix>,
}

/// A filter's number type.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Precision {
    /// C's float
    #[value(alias = "float")]
    F32,
    /// C's double
    #[value(alias = "double")]
    F64,
}

impl Precision {
    pub(crate) fn rust_type(self) -> &'static str {
        match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }
}

/// A name that can start a C identifier and name a library.
#[derive(Clone)]
pub struct Prefix(String);

impl Prefix {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let valid = snake_case(text) == text && text.len() <= 64;
        valid
            .then(|| Self(text.into()))
            .ok_or("use up to 64 lower-case letters, digits and single `_`, as in `cart_pole`")
    }

    pub fn of_name(name: &str) -> Self {
        Self(snake_case(name))
    }

    /// `template` with this prefix, in both cases.
    fn fill(&self, template: &str) -> String {
        let upper = self.0.to_uppercase();
        template.split("PREFIX").map(|part| part.replace("UPPER", &upper)).collect::<Vec<_>>().join(&self.0)
    }
}

/// The folders that [`files`] fills.
pub const SOURCE_FOLDERS: [&str; 4] = ["include", "kernel", "runtime", "src"];
const PROFILES: &str = include_str!("../../templates/profiles.toml");

/// The 64-bit words of a filter's storage: a mark, a checksum and the filter.
pub fn storage_words(report: &Report, precision: Precision) -> usize {
    let bytes = if precision == Precision::F32 { report.ram_f32 } else { report.ram_f64 };
    bytes.div_ceil(8) + 2
}

/// Every file of the crate.
pub fn files(model: &Compiled, precision: Precision, prefix: &Prefix, home: Home) -> Vec<Output> {
    let (report, version) = (model.report(), env!("CARGO_PKG_VERSION"));
    let limits: Vec<String> = report.limits().map(|name| format!("c{name:?}")).collect();
    let names = format!(
        "//! What the C interface needs to know of this model.\n\n\
         pub(crate) type M = crate::filter::{}Model;\n\
         pub(crate) type Real = {};\n\
         pub(crate) const STORAGE_WORDS: usize = {};\n\
         pub(crate) const LIMIT_NAMES: &[&core::ffi::CStr] = &[{}];\n",
        report.name,
        precision.rust_type(),
        storage_words(&report, precision),
        limits.join(", ")
    );
    let own = if home == Home::Alone { format!("\n[workspace]\n{PROFILES}") } else { String::new() };
    let mut files = vec![
        Output::new("Cargo.toml", prefix.fill(include_str!("../../templates/manifest.toml")) + &own),
        Output::new(format!("include/{}.h", prefix.0), header::header(&report, &model.hash(), precision, prefix)),
        Output::new("src/lib.rs", prefix.fill(include_str!("../../templates/lib.rs"))),
        Output::new("src/names.rs", names),
        Output::new("src/filter.rs", model.public().rust()),
    ];
    for (folder, manifest, sources) in [
        ("runtime", include_str!("../../templates/runtime.toml"), dsm_runtime::sources::FILES),
        ("kernel", include_str!("../../templates/kernel.toml"), dsm_runtime::kernel::sources::FILES),
    ] {
        files.push(Output::new(format!("{folder}/Cargo.toml"), prefix.fill(manifest).replace("@VERSION@", version)));
        files.extend(sources.iter().map(|(path, text)| Output::new(format!("{folder}/src/{path}"), *text)));
    }
    files
}

/// What cargo needs beside the crate to build the static library in its folder.
fn build_files(prefix: &Prefix, home: Home) -> [Output; 3] {
    let mut config = String::from("[build]\n");
    if cfg!(unix) {
        config +=
            "# It keeps Rust's `sqrt`, `floor` and the like from shadowing the C library's. It needs a POSIX shell.\n";
        config += "rustc-workspace-wrapper = \"tools/wrapper.sh\"\n";
    }
    if home == Home::Member {
        config += &format!(
            "# A workspace ignores its members' profiles, so they are here.\ntarget-dir = \"target\"\n{PROFILES}"
        );
    }
    [
        Output::new(".cargo/config.toml", config),
        Output::new("tools/wrapper.sh", prefix.fill(include_str!("../../templates/wrapper.sh"))),
        Output::new("tools/unshadow.rs", prefix.fill(include_str!("../../templates/unshadow.rs"))),
    ]
}

pub fn run(Options { file, out, precision, prefix }: Options) -> Result<Verdict> {
    let Some((_, model)) = check::load(&file) else { return Ok(Verdict::Fail) };
    let prefix = prefix.unwrap_or_else(|| Prefix::of_name(&model.report().name));
    let home = workspace::home(&out)?;
    let mut outputs = files(&model, precision, &prefix, home);
    // A folder from an earlier export may have a configuration of the user's own, which must stay.
    let mut folder = Folder::open(&out)?;
    let [config, tools @ ..] = build_files(&prefix, home);
    outputs.extend(tools);
    let cmake = Output::new("CMakeLists.txt", prefix.fill(include_str!("../../templates/CMakeLists.txt")));
    for own in [config, cmake] {
        if folder.may_write(&own)? {
            outputs.push(own);
        } else {
            let (path, wanted) = (out.join(&own.path), String::from_utf8_lossy(&own.content));
            eprintln!("warning: `{}` is yours, and stays as it is; it should hold:\n{wanted}", path.display());
        }
    }
    folder.write(&outputs)?;
    for edited in folder.remove_obsolete(&SOURCE_FOLDERS, &outputs)? {
        eprintln!("warning: `{}` is no longer part of the crate, but stays since it has been edited", edited.display());
    }
    let (out, name) = (out.display(), &prefix.0);
    writeln!(
        std::io::stdout(),
        "wrote {out}\nheader:  {out}/include/{name}.h\nlibrary: run `cargo build --release` there for target/release/lib{name}.a; add --target for a chip"
    )?;
    Ok(Verdict::Pass)
}
