//! Finds programs in folders, and reads the files that lie beside them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use clap::Parser;

use crate::cli::flags::{LoadFlags, PassFlags};
use crate::diff::Oracle;
use crate::error::{Error, ErrorKind, shown};
use crate::vm::detect;

/// A file that might have been a program, and why it is passed over.
pub type Skipped = (PathBuf, &'static str);

#[derive(Default)]
pub struct Found {
    pub programs: Vec<PathBuf>,
    pub skipped: Vec<Skipped>,
}

impl Found {
    pub fn in_places(places: &[PathBuf]) -> Result<Self, Error> {
        let mut found = Self::default();
        for place in places {
            if place.is_dir() { found.search(place)? } else { found.programs.push(place.clone()) }
        }
        Ok(found)
    }

    fn search(&mut self, folder: &Path) -> Result<(), Error> {
        let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let mut entries = entries.map_err(|cause| Error::reading(folder, &cause))?;
        entries.sort_by_key(fs::DirEntry::file_name);
        for entry in entries.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".")) {
            let path = entry.path();
            let has_twin = |extension: &&str| path.with_extension(extension).is_file();
            match &*path.extension().unwrap_or_default().to_string_lossy().to_lowercase() {
                _ if entry.file_type().is_ok_and(|kind| kind.is_dir()) => self.search(&path)?,
                _ if path.is_dir() => self.skipped.push((path, "a link to a folder could lead in a circle")),
                "txt" => self.skipped.push((path, "a .txt file is compared only if it is named")),
                "js" if ["svm", "json", "svms"].iter().any(has_twin) => {
                    self.skipped.push((path, "its bytecode is beside it"))
                }
                "fs" if ["img", "image", "fovasm"].iter().any(has_twin) => {}
                extension if detect::by_extension(extension).is_some() => self.programs.push(path),
                _ => {}
            }
        }
        Ok(())
    }
}

/// The content of `NAME.flags`.
#[derive(Parser)]
#[command(no_binary_name = true)]
pub struct SavedFlags {
    #[command(flatten)]
    pub loading: LoadFlags,
    #[command(flatten)]
    pub passes: PassFlags,
}

/// A program's file, beside which its flags, input and expected results may lie.
#[derive(Clone, Copy)]
pub struct CaseFile<'a>(pub &'a Path);

impl CaseFile<'_> {
    /// The content of `NAME.EXTENSION`, or else of `NAME.EXTENSION.xz`.
    pub fn bytes(self, extension: &str) -> Result<Option<Vec<u8>>, Error> {
        let plain = self.0.with_extension(extension);
        let packed = plain.with_added_extension("xz");
        if plain.is_file() && plain != self.0 {
            fs::read(&plain).map(Some).map_err(|cause| Error::reading(&plain, &cause))
        } else if packed.is_file() {
            unpack(&packed).map(Some).map_err(|cause| Error::reading(&packed, &cause))
        } else {
            Ok(None)
        }
    }

    fn text(self, extension: &str) -> Result<Option<String>, Error> {
        Ok(self.bytes(extension)?.map(|bytes| unstack_runtime::text::decode(&bytes).trim().to_owned()))
    }

    fn mistake(self, extension: &str, cause: &str) -> Error {
        Error::usage(format_args!("{}: {cause}", shown(&self.0.with_extension(extension))))
    }

    pub fn words(self, extension: &str) -> Result<Vec<OsString>, Error> {
        let words = shlex::split(&self.text(extension)?.unwrap_or_default());
        Ok(words
            .ok_or_else(|| self.mistake(extension, "a quote is not closed"))?
            .into_iter()
            .map(Into::into)
            .collect())
    }

    pub fn flags(self) -> Result<SavedFlags, Error> {
        SavedFlags::try_parse_from(self.words("flags")?).map_err(|error| {
            self.mistake(
                "flags",
                error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: "),
            )
        })
    }

    /// The results in `NAME.out`, `NAME.exit` and `NAME.err`. If none of these exists, it is an error
    /// when `is_required` is set, and otherwise None.
    pub fn expectation(self, is_required: bool) -> Result<Option<Oracle>, Error> {
        let (output, status, message) = (self.bytes("out")?, self.text("exit")?, self.text("err")?);
        if output.is_none() && status.is_none() && message.is_none() {
            let missing =
                format!("--expected needs {}, and there is none", shown(&self.0.with_extension("out")));
            return if is_required { Err(Error::new(ErrorKind::Unreadable, missing)) } else { Ok(None) };
        }
        let status = status.map_or(Ok(0), |status| status.parse());
        let status = status.map_err(|_| self.mistake("exit", "expected an exit status from 0 to 255"))?;
        Ok(Some(Oracle::expected(output, status, message.unwrap_or_default())))
    }
}

fn unpack(file: &Path) -> io::Result<Vec<u8>> {
    let done = Command::new("xz").arg("-dc").stdin(fs::File::open(file)?).output();
    let done = done.map_err(|cause| io::Error::other(format!("cannot run xz: {cause}")))?;
    if done.status.success() { Ok(done.stdout) } else { Err(io::Error::other("xz cannot unpack it")) }
}
