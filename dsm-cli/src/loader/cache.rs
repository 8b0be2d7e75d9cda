//! Compiled filters, each under the hash of its source, with the user's own cargo for those that are missing.

use super::PREFIX;
use super::functions::SharedObject;
use crate::export::{Home, Precision, Prefix, SOURCE_FOLDERS, files};
use crate::folder::Output;
use anyhow::{Context, Result, ensure};
use dsm_codegen::Compiled;
use std::env::consts::{ARCH, DLL_PREFIX, DLL_SUFFIX};
use std::fmt;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

/// A filter has to be compiled, and no working cargo was found.
#[derive(Debug)]
pub struct NoCargo;

impl fmt::Display for NoCargo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cannot run `cargo`, which compiles the filter; install Rust from https://rustup.rs")
    }
}

impl std::error::Error for NoCargo {}

pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// The crate that is compiled for `model`.
pub(super) fn sources(model: &Compiled, precision: Precision) -> Vec<Output> {
    files(model, precision, &Prefix::of_name(PREFIX), Home::Alone)
}

pub(super) fn key(sources: &[Output]) -> u64 {
    hash((ARCH, sources.iter().map(|file| (&file.path, &file.content)).collect::<Vec<_>>()))
}

fn cargo_command() -> Command {
    Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()))
}

fn cargo(folder: &Path, arguments: &[&str]) -> Result<String> {
    // A firmware project's own flags, such as a linker script, are not for the host. This variable outranks them all.
    let done = cargo_command().current_dir(folder).env("CARGO_ENCODED_RUSTFLAGS", "").args(arguments).output();
    let done = done.context(NoCargo)?;
    ensure!(done.status.success(), "cargo could not build the filter:\n{}", String::from_utf8_lossy(&done.stderr));
    Ok(String::from_utf8_lossy(&done.stdout).into_owned())
}

/// Removes each file at or under `place` that is not `wanted`.
fn prune(place: &Path, wanted: &[PathBuf]) -> std::io::Result<()> {
    if !wanted.iter().any(|path| path.starts_with(place)) {
        return if place.is_dir() { fs::remove_dir_all(place) } else { fs::remove_file(place) };
    }
    fs::read_dir(place).into_iter().flatten().try_for_each(|entry| prune(&entry?.path(), wanted))
}

/// Builds the crate of these `sources` in `folder`, and returns the shared library.
fn build(sources: &[Output], folder: &Path, host: &str) -> Result<Vec<u8>> {
    // Another version's files may clash with these, as `a.rs` does with `a/mod.rs`.
    let wanted: Vec<PathBuf> = sources.iter().map(|file| folder.join(&file.path)).collect();
    for part in SOURCE_FOLDERS {
        prune(&folder.join(part), &wanted).with_context(|| format!("cannot clear `{}`", folder.display()))?;
    }
    for Output { path, content } in sources {
        // An untouched runtime is not built again. The rest always is, since cargo would trust a damaged result.
        let place = folder.join(path);
        if path.starts_with("src/") || fs::read(&place).ok().as_ref() != Some(content) {
            place.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::write(&place, content).with_context(|| format!("cannot write `{}`", place.display()))?;
        }
    }
    let mut arguments = vec!["rustc", "--release", "--crate-type", "cdylib", "--features", "std,analysis"];
    arguments.extend(["--target", host, "--target-dir", "target", "--config", "profile.release.lto=false"]);
    if cargo(folder, &["fetch", "--offline", "--target", host]).is_ok() {
        arguments.push("--offline");
    }
    let built = folder.join(format!("target/{host}/release"));
    let name = format!("{DLL_PREFIX}{PREFIX}{DLL_SUFFIX}");
    // Without these, cargo builds whatever the files' times say.
    [built.join(&name), built.join("deps").join(&name)].iter().for_each(|old| drop(fs::remove_file(old)));
    cargo(folder, &arguments)?;
    Ok(fs::read(built.join(name))?)
}

/// A compiled filter, and beside it the hash of its bytes.
struct Entry {
    code: PathBuf,
    seal: PathBuf,
}

impl Entry {
    /// That hash, if the code is whole.
    fn fingerprint(&self) -> Option<u64> {
        let sealed = fs::read_to_string(&self.seal).ok()?.parse().ok()?;
        (hash(fs::read(&self.code).ok()?) == sealed).then_some(sealed)
    }

    fn store(&self, code: Vec<u8>) -> std::io::Result<()> {
        // Another process may have the old file mapped, so it is replaced and not written to.
        let draft = self.code.with_extension("new");
        fs::write(&draft, &code)?;
        fs::rename(&draft, &self.code)?;
        fs::write(&self.seal, hash(code).to_string())
    }

    fn fill(&self, sources: &[Output], cache: &Path, on_build: impl FnOnce()) -> Result<()> {
        let lock = || {
            fs::create_dir_all(cache)?;
            fs::write(cache.join(".gitignore"), "*\n")?;
            File::create(cache.join("lock")).and_then(|lock| lock.lock().map(|()| lock))
        };
        // Rustup's `cargo` is there even with no toolchain behind it, so it has to be run.
        ensure!(cargo_command().arg("--version").output().is_ok_and(|done| done.status.success()), NoCargo);
        on_build();
        let _lock = lock().with_context(|| format!("cannot write in the folder `{}`", cache.display()))?;
        // Another process may have built it meanwhile.
        if self.fingerprint().is_some() {
            return Ok(());
        }
        // A firmware project's own configuration may name a chip as the default target.
        let (facts, folder) = (cargo(cache, &["-vV"])?, cache.join("dsm-crate"));
        let host = facts.lines().find_map(|line| line.strip_prefix("host: ")).context("cargo names no host")?;
        let was_there = folder.exists();
        let code =
            build(sources, &folder, host).or_else(|error| match was_there && fs::remove_dir_all(&folder).is_ok() {
                true => build(sources, &folder, host),
                false => Err(error),
            })?;
        self.store(code).with_context(|| format!("cannot write `{}`", self.code.display()))
    }
}

/// The code of `model` from `cache`, after `on_build` and a build if it is not there whole.
pub(super) fn open(
    model: &Compiled,
    precision: Precision,
    cache: &Path,
    on_build: impl FnOnce(),
) -> Result<SharedObject> {
    let sources = sources(model, precision);
    let key = key(&sources);
    let cache = std::path::absolute(cache)?;
    let [code, seal] = [DLL_SUFFIX, ".hash"].map(|suffix| cache.join(format!("{key:016x}{suffix}")));
    let entry = Entry { code, seal };
    if entry.fingerprint().is_none() {
        entry.fill(&sources, &cache, on_build)?;
    }
    let fingerprint =
        entry.fingerprint().with_context(|| format!("`{}` changed after it was built", entry.code.display()))?;
    SharedObject::open(&entry.code, fingerprint, model.report(), precision)
}
