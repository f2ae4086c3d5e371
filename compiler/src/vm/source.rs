//! An input file.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::Error;

const MAX_MEBIBYTES: usize = 64;
const MAX_BYTES: usize = MAX_MEBIBYTES << 20;
/// How much of a file is examined to detect its format.
const OPENING_BYTES: usize = 4096;

#[derive(Clone, Debug)]
pub struct Source {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

impl Source {
    pub fn new(path: &Path, bytes: Vec<u8>) -> Result<Self, Error> {
        if bytes.len() > MAX_BYTES { Err(too_large(path)) } else { Ok(Self { path: path.to_owned(), bytes }) }
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let file = File::open(path).map_err(|cause| Error::reading(path, &cause))?;
        if file.metadata().is_ok_and(|file| file.len() > MAX_BYTES as u64) {
            return Err(too_large(path));
        }
        Self::read_from(path, file)
    }

    /// `file` may be a pipe or a device, whose size is unknown in advance.
    pub fn read_from(path: &Path, file: impl Read) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        file.take(MAX_BYTES as u64 + 1)
            .read_to_end(&mut bytes)
            .map_err(|cause| Error::reading(path, &cause))?;
        Self::new(path, bytes)
    }

    /// The file's extension, in lower case and without the dot.
    pub fn extension(&self) -> String {
        self.path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
    }

    /// The decoded text, with LF for line ends and U+FFFD for bytes that could not be decoded.
    pub fn text(&self) -> String {
        unstack_runtime::text::decode(&self.bytes)
    }

    /// The offset in `piece`, a part of [`Source::text`], of the first U+FFFD that stands for undecodable
    /// bytes.
    pub fn undecodable_in(&self, piece: &str) -> Option<usize> {
        // The file may really contain U+FFFD, in UTF-8 or in a wide encoding.
        let is_meant = || {
            let is_wide = self.bytes.iter().take(4).any(|&byte| byte == 0);
            str::from_utf8(&self.bytes).is_ok()
                || (is_wide && self.bytes.windows(2).any(|unit| matches!(unit, [0xfd, 0xff] | [0xff, 0xfd])))
        };
        piece.find(char::REPLACEMENT_CHARACTER).filter(|_| !is_meant())
    }

    /// The start of [`Source::text`].
    pub fn opening(&self) -> String {
        unstack_runtime::text::decode(&self.bytes[..self.bytes.len().min(OPENING_BYTES)])
    }

    /// The name in a line `# vm: NAME` among the comments that open the file.
    pub fn declared_vm(&self) -> Option<String> {
        let opening = self.opening();
        let comments = opening.lines().map(str::trim).filter(|line| !line.is_empty());
        comments
            .map_while(|line| line.strip_prefix('#'))
            .find_map(|comment| comment.trim().strip_prefix("vm:"))
            .map(|name| name.trim().to_owned())
    }
}

fn too_large(path: &Path) -> Error {
    let cause = format!("the file is larger than the limit of {MAX_MEBIBYTES} MiB");
    Error::refused_at(path, MAX_BYTES, cause)
}
