//! A folder of outputs, in which only files that `dsm` wrote and nobody changed are replaced.

use anyhow::{Context, Result, ensure};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};

/// Lists a checksum and a path for each file written.
const LEDGER: &str = ".dsm-outputs";
const LEDGER_TITLE: &str = "# The files that dsm may replace, by checksum.\n";

/// A file to write, by its path inside the folder.
pub struct Output {
    pub path: String,
    pub content: Vec<u8>,
}

impl Output {
    pub fn new(path: impl Into<String>, content: impl Into<Vec<u8>>) -> Self {
        Self { path: path.into(), content: content.into() }
    }
}

/// Holds a lock, so that two commands take turns.
pub struct Folder {
    root: PathBuf,
    ledger: File,
    checksums: BTreeMap<String, String>,
}

/// Line endings do not count: git may have changed them.
fn checksum(content: &[u8]) -> String {
    let mut hasher = crc32fast::Hasher::new();
    content.split(|&byte| byte == b'\r').for_each(|part| hasher.update(part));
    format!("{:08x}", hasher.finalize())
}

impl Folder {
    pub fn open(root: &Path) -> Result<Self> {
        let (path, mut text) = (root.join(LEDGER), String::new());
        let mut open = || {
            fs::create_dir_all(root)?;
            let mut ledger = File::options().read(true).write(true).create(true).truncate(false).open(&path)?;
            ledger.lock()?;
            ledger.read_to_string(&mut text).map(|_| ledger)
        };
        let ledger = open().with_context(|| format!("cannot write in the folder `{}`", root.display()))?;
        ensure!(
            text.is_empty() || text.starts_with(LEDGER_TITLE.trim_end()),
            "`{}` was not written by dsm; move it, or choose another --out",
            path.display()
        );
        let entries = text.lines().skip(1).filter_map(|line| line.split_once(' '));
        Ok(Self {
            root: root.into(),
            ledger,
            checksums: entries.map(|(sum, path)| (path.into(), sum.into())).collect(),
        })
    }

    /// Writes all of `outputs`, or none if one would replace somebody's file.
    pub fn write(&mut self, outputs: &[Output]) -> Result<()> {
        let mut changed = Vec::new();
        for output in outputs {
            let path = self.root.join(&output.path);
            match fs::read(&path) {
                // An untouched file keeps its time, so cargo rebuilds nothing.
                Ok(old) if old == output.content => continue,
                Ok(old) => ensure!(
                    self.checksums.get(&output.path) == Some(&checksum(&old)),
                    "`{}` was not written by dsm, or has been edited; move it, or choose another --out",
                    path.display()
                ),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error).with_context(|| format!("cannot replace `{}`", path.display())),
            }
            changed.push((path, output));
        }
        for (path, output) in changed {
            let written =
                path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, &output.content));
            written.with_context(|| format!("cannot write `{}`", path.display()))?;
        }
        self.checksums.extend(outputs.iter().map(|output| (output.path.clone(), checksum(&output.content))));
        let entries: String = self.checksums.iter().flat_map(|(path, sum)| [sum, " ", path, "\n"]).collect();
        self.ledger.set_len(0)?;
        self.ledger.rewind()?;
        Ok(write!(self.ledger, "{LEDGER_TITLE}{entries}")?)
    }
}
