//! Links object files to the embedded runtime with the system's C compiler.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, io};

/// The runtime as a static library for the host.
pub const RUNTIME: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/runtime.a"));

#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// Needs no shared library.
    pub is_static: bool,
    pub strip: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "cannot run the C compiler '{command}', which links executables: {cause}\n\
         Install one (`apt install gcc` on Debian and Ubuntu, `dnf install gcc` on Fedora), or name yours in CC."
    )]
    NoCompiler { command: String, cause: io::Error },
    #[error("linking with '{command}' failed:\n{messages}")]
    Failed { command: String, messages: String },
    #[error("cannot write a temporary file: {0}")]
    Scratch(#[from] io::Error),
}

/// Writes the executable `output`, and its inputs in the folder `scratch`.
///
/// Given several objects, it runs the one whose index is in the environment variable
/// [`PROGRAM_VARIABLE`](unstack_runtime::start::PROGRAM_VARIABLE).
pub fn link(objects: &[&[u8]], settings: Settings, scratch: &Path, output: &Path) -> Result<(), Error> {
    let mut command = compiler();
    for (index, object) in objects.iter().enumerate() {
        let path = scratch.join(format!("program{index}.o"));
        fs::write(&path, object)?;
        command.arg(path);
    }
    let runtime = scratch.join("runtime.a");
    fs::write(&runtime, RUNTIME)?;
    command.arg(runtime).args(["-lm", "-Wl,--gc-sections,--as-needed", "-o"]).arg(output);
    command.args(settings.is_static.then_some("-static")).args(settings.strip.then_some("-s"));
    // The compiler's own temporary files then go wherever ours do.
    command.env("TMPDIR", scratch).stdin(Stdio::null());

    let name = command.get_program().to_string_lossy().into_owned();
    match command.output() {
        Err(cause) => Err(Error::NoCompiler { command: name, cause }),
        Ok(done) if done.status.success() => Ok(()),
        Ok(done) => Err(Error::Failed {
            command: name,
            messages: String::from_utf8_lossy(&done.stderr).trim_end().into(),
        }),
    }
}

/// `CC` is a path, or else a command with arguments, as `make` takes it.
fn compiler() -> Command {
    let setting = env::var_os("CC").unwrap_or_default();
    let words: Vec<OsString> = match setting.to_str() {
        Some(line) if !Path::new(line).is_file() => line.split_whitespace().map(Into::into).collect(),
        _ => vec![setting],
    };
    let mut command = Command::new(words.first().map_or("cc".as_ref(), OsString::as_os_str));
    command.args(words.iter().skip(1));
    command
}
