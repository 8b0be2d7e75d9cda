//! A folder of outputs, in which only files that `dsm` wrote and nobody changed are replaced or removed.

use anyhow::{Context, Result, ensure};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Seek, Write};
use std::path::{Component, Path, PathBuf};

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

/// A script is made executable.
fn save(path: &Path, content: &[u8]) -> std::io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(path, content)?;
    #[cfg(unix)]
    if content.starts_with(b"#!/") {
        fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    }
    Ok(())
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

    /// What the folder holds in the place of `output`.
    fn existing(&self, output: &Output) -> Result<Option<Vec<u8>>> {
        let path = self.root.join(&output.path);
        match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            read => read.map(Some).with_context(|| format!("cannot replace `{}`", path.display())),
        }
    }

    /// Whether writing `output` would lose nothing of anybody's.
    pub fn may_write(&self, output: &Output) -> Result<bool> {
        let is_ours = |old: Vec<u8>| old == output.content || self.checksums.get(&output.path) == Some(&checksum(&old));
        Ok(self.existing(output)?.is_none_or(is_ours))
    }

    /// Writes all of `outputs`, or none if one would replace somebody's file.
    pub fn write(&mut self, outputs: &[Output]) -> Result<()> {
        for output in outputs {
            ensure!(
                self.may_write(output)?,
                "`{}` was not written by dsm, or has been edited; move it, or choose another --out",
                self.root.join(&output.path).display()
            );
        }
        for output in outputs {
            // An untouched file keeps its time, so cargo rebuilds nothing.
            if self.existing(output)?.is_none_or(|old| old != output.content) {
                let path = self.root.join(&output.path);
                save(&path, &output.content).with_context(|| format!("cannot write `{}`", path.display()))?;
            }
        }
        self.checksums.extend(outputs.iter().map(|output| (output.path.clone(), checksum(&output.content))));
        self.save_ledger()
    }

    /// Removes what `dsm` once wrote inside these `folders` and is not among the `current` outputs. Returns the files
    /// that stay because they have been edited.
    pub fn remove_obsolete(&mut self, folders: &[&str], current: &[Output]) -> Result<Vec<PathBuf>> {
        let is_obsolete = |name: &String| {
            let path = Path::new(name);
            // The ledger is a text file, and must not lead out of the folder.
            path.components().all(|part| matches!(part, Component::Normal(_)))
                && folders.iter().any(|folder| path.starts_with(folder))
                && current.iter().all(|output| output.path != *name)
        };
        let (obsolete, kept): (BTreeMap<_, _>, _) =
            self.checksums.clone().into_iter().partition(|(name, _)| is_obsolete(name));
        let mut edited = Vec::new();
        for (name, sum) in obsolete {
            let path = self.root.join(&name);
            match fs::read(&path) {
                Ok(content) if checksum(&content) == sum => {
                    fs::remove_file(&path).with_context(|| format!("cannot remove `{}`", path.display()))?;
                    // This fails at the first folder that is not empty, and the root holds the ledger.
                    _ = path.ancestors().skip(1).try_for_each(fs::remove_dir);
                }
                Ok(_) => edited.push(path),
                Err(_) => {}
            }
        }
        self.checksums = kept;
        self.save_ledger().map(|()| edited)
    }

    fn save_ledger(&mut self) -> Result<()> {
        let entries: String = self.checksums.iter().flat_map(|(path, sum)| [sum, " ", path, "\n"]).collect();
        self.ledger.set_len(0)?;
        self.ledger.rewind()?;
        Ok(write!(self.ledger, "{LEDGER_TITLE}{entries}")?)
    }
}
