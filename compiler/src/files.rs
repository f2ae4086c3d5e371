//! Temporary folders that even an interrupt removes, and outputs that appear whole or not at all.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, shown};

static SCRATCH_FOLDERS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn scratch_folders() -> MutexGuard<'static, Vec<PathBuf>> {
    SCRATCH_FOLDERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every scratch folder, and keeps new ones from being made: the process is about to end.
pub fn abandon_scratch_folders() {
    let folders = scratch_folders();
    for folder in folders.iter() {
        // The linker may still be adding a file.
        _ = fs::remove_dir_all(folder).or_else(|_| fs::remove_dir_all(folder));
    }
    std::mem::forget(folders);
}

/// A folder that is removed when this is dropped.
pub struct Scratch(PathBuf);

impl Scratch {
    pub fn new() -> Result<Self, Error> {
        let parent = std::env::temp_dir();
        Self::inside(&parent).map_err(|cause| Error::writing(&parent, &cause))
    }

    fn inside(parent: &Path) -> io::Result<Self> {
        let mut folders = scratch_folders();
        let path = tempfile::Builder::new().prefix(".unstack-").tempdir_in(parent)?.keep();
        folders.push(path.clone());
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<PathBuf, Error> {
        let path = self.0.join(name);
        fs::write(&path, bytes).map_err(|cause| Error::writing(&path, &cause))?;
        Ok(path)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
        scratch_folders().retain(|folder| *folder != self.0);
    }
}

/// Fails if writing `output` would destroy one of `inputs`, under whatever name.
pub fn spare_inputs<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<(), Error> {
    let identity = |path: &Path| {
        fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()))
    };
    match inputs
        .into_iter()
        .find(|input| identity(input).is_some_and(|input| Some(input) == identity(output)))
    {
        Some(input) => Err(Error::usage(format_args!(
            "the output would overwrite the input {}; name another",
            shown(input)
        ))),
        None => Ok(()),
    }
}

#[derive(Clone, Copy)]
pub enum Mode {
    Data = 0o666,
    Executable = 0o777,
}

/// Replaces a file in one step. A device or a pipe is written to as it is.
pub fn replace(path: &Path, bytes: &[u8], mode: Mode) -> Result<(), Error> {
    let write = || {
        if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
            return OpenOptions::new().write(true).open(path)?.write_all(bytes);
        }
        // A symbolic link stays one.
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(&target);
        fs::metadata(folder)?;
        let scratch = Scratch::inside(folder).map_err(|cause| io::Error::from(cause.kind()))?;
        let staged = scratch.path().join("output");
        OpenOptions::new().write(true).create_new(true).mode(mode as u32).open(&staged)?.write_all(bytes)?;
        fs::rename(staged, target)
    };
    write().map_err(|cause| Error::writing(path, &cause))
}
