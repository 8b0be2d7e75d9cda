//! What a linked image holds.

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSection, ObjectSymbol};
use std::collections::BTreeMap;
use std::path::Path;

/// What must not be linked. The linker drops all that is unreachable, so absence proves that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Forbidden {
    Allocator,
    SoftwareDouble,
    Panic,
}

impl Forbidden {
    pub const ALL: [Self; 3] = [Self::Allocator, Self::SoftwareDouble, Self::Panic];

    fn matches(self, symbol: &str) -> bool {
        let has = |parts: &[&str]| parts.iter().any(|part| symbol.contains(part));
        match self {
            Self::Allocator => has(&["alloc"]),
            Self::Panic => has(&["panic", "begin_unwind"]),
            // As in `__aeabi_dmul`, `__aeabi_f2d` and `__adddf3`.
            Self::SoftwareDouble => match symbol.strip_prefix("__aeabi_") {
                Some(routine) => routine.starts_with('d') || routine.starts_with("cd") || routine.ends_with("2d"),
                None => symbol.starts_with("__") && has(&["df"]),
            },
        }
    }
}

pub struct Image {
    symbols: BTreeMap<String, u64>,
    /// Code, constants and the first values of variables, in bytes.
    pub flash: u64,
    /// The part of `flash` that is surely not the filter's: the vector table and the stand-in board.
    pub harness: u64,
    /// Variables, in bytes.
    pub statics: u64,
}

impl Image {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).with_context(|| format!("cannot read `{}`", path.display()))?;
        let file = object::File::parse(&bytes[..])?;
        let size = |names: &[&str]| names.iter().filter_map(|name| file.section_by_name(name)).map(|s| s.size()).sum();
        let symbols =
            file.symbols().filter(|symbol| symbol.kind() != object::SymbolKind::File && !symbol.is_undefined());
        let symbols: BTreeMap<String, u64> =
            symbols.filter_map(|symbol| Some((symbol.name().ok()?.into(), symbol.address()))).collect();
        ensure!(!symbols.is_empty(), "`{}` has no symbols to audit", path.display());
        let of_board = file.symbols().filter(|symbol| symbol.name().is_ok_and(|name| name.contains("dsm_firmware")));
        Ok(Self {
            symbols,
            flash: size(&[".vector_table", ".text", ".rodata", ".data"]),
            harness: size(&[".vector_table"]) + of_board.map(|symbol| symbol.size()).sum::<u64>(),
            statics: size(&[".data", ".bss", ".uninit"]),
        })
    }

    pub fn address(&self, symbol: &str) -> Result<u64> {
        self.symbols.get(symbol).copied().with_context(|| format!("the image has no `{symbol}`"))
    }

    /// A symbol of each forbidden kind that is linked.
    pub fn forbidden(&self) -> BTreeMap<Forbidden, &str> {
        let example = |kind: Forbidden| Some((kind, self.symbols.keys().find(|symbol| kind.matches(symbol))?.as_str()));
        Forbidden::ALL.into_iter().filter_map(example).collect()
    }
}
