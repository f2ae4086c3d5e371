//! Temporary folders that are removed even on an interrupt, and atomic replacement of output files.

use std::fs::{self, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, shown};

static SCRATCH_FOLDERS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn scratch_folders() -> MutexGuard<'static, Vec<PathBuf>> {
    SCRATCH_FOLDERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every scratch folder before the process ends. The lock is never released, so no thread can
/// create another.
pub fn abandon_scratch_folders() {
    let folders = scratch_folders();
    for folder in folders.iter() {
        // The first attempt fails if the linker adds a file meanwhile.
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

/// Fails if `output` is the same file as one of `inputs`, even through a link.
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

/// Fails if the bytes are not text and would go to a terminal, which they could leave unusable.
pub fn spare_terminal(file: &impl IsTerminal, bytes: &[u8]) -> Result<(), Error> {
    let is_binary = |text: &str| text.contains(|each: char| each.is_control() && !each.is_whitespace());
    if file.is_terminal() && str::from_utf8(bytes).ok().is_none_or(is_binary) {
        return Err(Error::usage(
            "binary output is not written to a terminal; name a file with -o, or redirect it",
        ));
    }
    Ok(())
}

/// Returns the real path of an output, and a scratch folder beside it in which to write the file first.
/// Symbolic links are resolved, so that the link's target is replaced and the link survives.
fn staging(path: &Path) -> io::Result<(PathBuf, Scratch)> {
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = target.parent().unwrap_or(&target);
    fs::metadata(folder)?;
    let scratch = Scratch::inside(folder).map_err(|cause| io::Error::from(cause.kind()))?;
    Ok((target, scratch))
}

/// Reports in advance the errors of [`replace`] that can be detected without writing.
pub fn check_writable(path: &Path) -> Result<(), Error> {
    match fs::metadata(path) {
        Ok(existing) if existing.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        Ok(existing) if !existing.is_file() => Ok(()),
        _ => staging(path).map(drop),
    }
    .map_err(|cause| Error::writing(path, &cause))
}

/// Replaces a file atomically. A device or a pipe is written to directly.
pub fn replace(path: &Path, bytes: &[u8], mode: Mode) -> Result<(), Error> {
    let failed = |cause| Error::writing(path, &cause);
    if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        let mut device = OpenOptions::new().write(true).open(path).map_err(failed)?;
        return spare_terminal(&device, bytes).and_then(|()| device.write_all(bytes).map_err(failed));
    }
    let write = || {
        let (target, scratch) = staging(path)?;
        let staged = scratch.path().join("output");
        OpenOptions::new().write(true).create_new(true).mode(mode as u32).open(&staged)?.write_all(bytes)?;
        fs::rename(staged, target)
    };
    write().map_err(failed)
}
