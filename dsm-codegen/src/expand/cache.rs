//! Expansions on disk, so that the macro designs a model once.
//!
//! An entry is a checksum and then a list of strings. There are no locks: an entry that is half written, or written by two
//! processes at once, fails its checksum like any other damaged one. Every failure is a miss.

use crate::files::digest;
use std::cmp::Reverse;
use std::fs::{self, File};
use std::hash::Hash;
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::SystemTime;

/// A folder of expansions. Processes may share it, and it may be deleted at any time.
#[derive(Clone, Debug)]
pub struct Cache {
    /// It is made if its parent exists. Every file in it belongs to the cache.
    pub folder: PathBuf,
    /// A hash of the generator's code. An entry serves only the generator that wrote it.
    pub generator: u64,
    /// Beyond this many bytes, the entries that were used longest ago are deleted.
    pub capacity: u64,
}

/// An entry counts as at least this many bytes, which bounds the number of files too.
const LEAST_SIZE: u64 = 64 << 10;

impl Cache {
    fn path(&self, key: &impl Hash) -> PathBuf {
        self.folder.join(format!("{:016x}", digest((self.generator, key))))
    }

    /// It covers the key, so an entry under another's name fails too.
    fn checksum(&self, key: &impl Hash, body: &str) -> String {
        format!("{:016x}", digest((body, self.generator, key)))
    }

    pub(crate) fn load(&self, key: &impl Hash) -> Option<Vec<String>> {
        let (path, mut text) = (self.path(key), String::new());
        File::open(&path).ok()?.take(self.capacity).read_to_string(&mut text).ok()?;
        let (_, body) = text.split_once('\n').filter(|(stored, body)| *stored == self.checksum(key, body))?;
        // A read-only cache still serves.
        let _ = File::options().write(true).open(&path).and_then(|file| file.set_modified(SystemTime::now()));
        split(body)
    }

    pub(crate) fn store(&self, key: &impl Hash, fields: &[String]) {
        let body = join(fields);
        let text = format!("{}\n{body}", self.checksum(key, &body));
        // An entry that cannot fit would only push the others out.
        if text.len() as u64 <= self.capacity {
            let _ = fs::create_dir(&self.folder);
            let _ = fs::write(self.path(key), text);
            let _ = self.evict();
        }
    }

    fn evict(&self) -> io::Result<()> {
        let describe = |entry: fs::DirEntry| {
            let facts = entry.metadata().ok()?;
            Some((Reverse(facts.modified().ok()?), facts.len().max(LEAST_SIZE), entry.path()))
        };
        let mut entries: Vec<_> = fs::read_dir(&self.folder)?.flatten().filter_map(describe).collect();
        entries.sort();
        let mut total = 0u64;
        for (_, size, path) in entries {
            total = total.saturating_add(size);
            if total > self.capacity {
                let _ = fs::remove_file(path);
            }
        }
        Ok(())
    }
}

/// Each field follows its length, so it may hold any text.
fn join(fields: &[String]) -> String {
    fields.iter().map(|field| format!("{}:{field}", field.len())).collect()
}

fn split(mut text: &str) -> Option<Vec<String>> {
    let mut fields = Vec::new();
    while !text.is_empty() {
        let (length, rest) = text.split_once(':')?;
        let (field, rest) = rest.split_at_checked(length.parse().ok()?)?;
        fields.push(field.to_owned());
        text = rest;
    }
    Some(fields)
}
