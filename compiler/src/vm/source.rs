//! An input file.

use std::path::PathBuf;

#[derive(Clone, Debug)]
pub struct Source {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

impl Source {
    /// In lower case, without the dot.
    pub fn extension(&self) -> String {
        self.path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
    }

    /// Decoded, with LF for line ends and U+FFFD for what could not be decoded.
    pub fn text(&self) -> String {
        unstack_runtime::text::decode(&self.bytes)
    }

    /// The name in a line `# vm: NAME` among the comments that open the file.
    pub fn declared_vm(&self) -> Option<String> {
        let opening = unstack_runtime::text::decode(&self.bytes[..self.bytes.len().min(4096)]);
        let comments = opening.lines().map(str::trim).filter(|line| !line.is_empty());
        comments
            .map_while(|line| line.strip_prefix('#'))
            .find_map(|comment| comment.trim().strip_prefix("vm:"))
            .map(|name| name.trim().to_owned())
    }
}
