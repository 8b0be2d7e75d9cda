//! The files that a model names, and text as people save it.

use crate::limits;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::str::Utf8Chunk;

/// Finds them beside the model, and remembers them so that a build can watch them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Files {
    folder: PathBuf,
    pub read: Vec<PathBuf>,
    /// Each name that was asked for, with a hash of the text or the error that it gave.
    pub digests: Vec<(String, u64)>,
}

impl Files {
    pub fn inside(folder: impl Into<PathBuf>) -> Self {
        Self { folder: folder.into(), ..Self::default() }
    }

    pub fn beside(model: &Path) -> Self {
        Self::inside(model.parent().unwrap_or(model))
    }

    /// Either slash separates folders, so that a model moves between systems.
    pub fn read(&mut self, name: &str) -> Result<String, String> {
        let result = self.text_of(name);
        let entry = (name.to_owned(), digest(&result));
        if !self.digests.contains(&entry) {
            self.digests.push(entry);
        }
        result
    }

    fn text_of(&mut self, name: &str) -> Result<String, String> {
        let path = self.folder.join(name.replace('\\', "/"));
        let (path, mut bytes) = (std::path::absolute(&path).unwrap_or(path), Vec::new());
        let cannot = |cause: &dyn std::fmt::Display| format!("cannot read `{}`: {cause}", path.display());
        // A pipe or a device could block for ever.
        if !fs::metadata(&path).map_err(|cause| cannot(&cause))?.is_file() {
            return Err(cannot(&"it is not a file"));
        }
        let read =
            fs::File::open(&path).and_then(|file| file.take(limits::URDF_BYTES as u64 + 1).read_to_end(&mut bytes));
        if read.map_err(|cause| cannot(&cause))? > limits::URDF_BYTES {
            return Err(cannot(&format!("it is larger than the limit of {} bytes", limits::URDF_BYTES)));
        }
        if !self.read.contains(&path) {
            self.read.push(path);
        }
        Ok(decode(&bytes))
    }
}

/// A hash that is the same in every run of one build.
pub(crate) fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Text in UTF-8 or UTF-16. A byte that is not UTF-8 is read as Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> String {
    // Without a byte-order mark, UTF-16 shows as a zero byte beside each ASCII character.
    let zeros = |from: usize| bytes.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count() * 4 > bytes.len();
    let unmarked =
        || [(UTF_16LE, 1), (UTF_16BE, 0)].into_iter().find(|&(_, from)| zeros(from)).map(|(kind, _)| (kind, 0));
    let (encoding, mark) = Encoding::for_bom(bytes).or_else(unmarked).unwrap_or((UTF_8, 0));
    if encoding != UTF_8 {
        return encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned();
    }
    // Byte by byte, so that one pasted comment does not garble a file's Greek names.
    let decode =
        |chunk: Utf8Chunk<'_>| [chunk.valid(), &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0].concat();
    bytes[mark..].utf8_chunks().map(decode).collect()
}
