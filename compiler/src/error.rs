//! The errors that stop a command, and the exit status of each.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

/// A failure to load, compile or run a program. It displays as a message for the user.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request is invalid, for example because an argument is unknown.
    Usage,
    /// A file is not a program.
    Refused,
    /// A file cannot be read.
    Unreadable,
    /// Something could not be written, linked or started.
    Output,
}

impl Error {
    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// Refuses a binary file because of the byte at `offset`.
    pub(crate) fn refused_at(path: &Path, offset: usize, cause: impl Display) -> Self {
        Self::new(ErrorKind::Refused, format_args!("{}: offset {offset} ({offset:#x}): {cause}", shown(path)))
    }

    pub(crate) fn reading(path: &Path, cause: &io::Error) -> Self {
        Self::new(ErrorKind::Unreadable, format_args!("cannot read {}: {cause}", shown(path)))
    }

    pub(crate) fn writing(path: &Path, cause: &io::Error) -> Self {
        Self::new(ErrorKind::Output, format_args!("cannot write {}: {cause}", shown(path)))
    }

    pub(crate) fn starting(cause: &io::Error) -> Self {
        let folder = std::env::temp_dir();
        if cause.kind() == io::ErrorKind::PermissionDenied && forbids_execution(&folder) {
            let message = format!(
                "cannot run the built program: the temporary folder {} is mounted noexec; set TMPDIR to another",
                shown(&folder)
            );
            return Self::new(ErrorKind::Output, message);
        }
        Self::new(ErrorKind::Output, format_args!("cannot run the built program: {cause}"))
    }

    pub(crate) fn exit_status(&self) -> u8 {
        match self.kind {
            ErrorKind::Usage => 2,
            ErrorKind::Refused => 65,
            ErrorKind::Unreadable => 66,
            ErrorKind::Output => 74,
        }
    }
}

fn forbids_execution(folder: &Path) -> bool {
    // SAFETY: zeros are a valid `statvfs`, the call writes only that, and the descriptor is open.
    File::open(folder).is_ok_and(|folder| unsafe {
        let mut file_system: libc::statvfs = std::mem::zeroed();
        libc::fstatvfs(folder.as_raw_fd(), &mut file_system) == 0 && file_system.f_flag & libc::ST_NOEXEC != 0
    })
}

/// Replaces control characters, so that untrusted text is safe to print on a terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}
