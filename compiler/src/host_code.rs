//! What `--internal` and `--host` give. A VM needs the names, and the linker both names and files.

use std::path::PathBuf;

#[derive(Clone, Debug, Default)]
pub struct HostCode {
    /// The functions' C identifiers, by id.
    pub names: Vec<String>,
    /// C sources, objects and libraries.
    pub files: Vec<PathBuf>,
}

impl HostCode {
    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && self.files.is_empty()
    }
}
