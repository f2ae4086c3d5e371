//! Links object files to the runtime with a C compiler.

mod host;
mod recipe;
mod runtime;
mod toolchain;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, io};

use unstack_runtime::abi::LIBM_USERS;

use crate::host_code::HostCode;
pub use runtime::library as runtime;
use toolchain::CCompiler;
pub use toolchain::Platform;

#[derive(Clone, Copy, Debug, Default)]
pub struct LinkSettings {
    /// If None, the executable is for whatever the user's C compiler targets.
    pub platform: Option<Platform>,
    /// The executable needs no shared library.
    pub is_static: bool,
    pub strip: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error(
        "cannot run the C compiler '{command}', which links executables: {cause}\n\
         Install one (`apt install gcc` on Debian and Ubuntu, `dnf install gcc` on Fedora), or name yours in CC."
    )]
    NoCompiler { command: String, cause: io::Error },
    #[error(
        "found no C compiler for {0}, which links executables.\nInstall one ({how}), or name yours in CC.{rust}",
        how = .0.how_to_get_a_compiler(),
        rust = if .0.architecture == Platform::default().architecture { String::new() } else { how_to_get_rust(*.0) },
    )]
    NoCrossCompiler(Platform),
    #[error("cannot build the runtime for {platform} with cargo: {cause}{}", how_to_get_rust(*.platform))]
    NoRuntime { platform: Platform, cause: io::Error },
    #[error("linking with '{command}' failed:\n{messages}")]
    Failed { command: String, messages: String },
    #[error("{} does not compile:\n{messages}", crate::error::shown(file))]
    HostSource { file: PathBuf, messages: String },
    #[error("no --host file defines {}, which --internal names", .0.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", "))]
    Undefined(Vec<String>),
    #[error("an internal function cannot be called `{0}`, because the runtime uses that name")]
    ReservedName(String),
    #[error("cannot write a temporary file: {0}")]
    Scratch(#[from] io::Error),
}

fn how_to_get_rust(platform: Platform) -> String {
    format!(
        "\nThe runtime for another architecture needs Rust with its target: `rustup target add {platform}`."
    )
}

/// Links the executable `output`. The linker's input files are written to the folder `scratch`.
///
/// An executable of several objects runs the one whose index is in the environment variable
/// [`PROGRAM_VARIABLE`](unstack_runtime::start::PROGRAM_VARIABLE).
pub fn link(
    objects: &[&[u8]],
    host: &HostCode,
    settings: LinkSettings,
    scratch: &Path,
    output: &Path,
) -> Result<(), LinkError> {
    let compiler = CCompiler::find(settings.platform)?;
    let mut command = compiler.command();
    // The `musl-gcc` wrapper does not know `-static-pie`, and would silently link dynamically.
    let names_start_files = settings.is_static
        && settings.platform.or_else(|| compiler.platform()).is_some_and(|platform| platform.is_musl);
    if names_start_files {
        command.args(["-nostartfiles", "-Wl,-static,--no-dynamic-linker", "-l:rcrt1.o", "-l:crti.o"]);
    }
    for (index, object) in objects.iter().enumerate() {
        let path = scratch.join(format!("program{index}.o"));
        fs::write(&path, object)?;
        command.arg(path);
    }
    let inputs = host.inputs(&compiler, scratch)?;
    command.args(host.link_options(&inputs)).args(&inputs);
    let library = scratch.join("runtime.a");
    fs::write(&library, runtime(settings.platform.unwrap_or_default())?)?;
    let uses_libm = !host.is_empty()
        || objects
            .iter()
            .any(|object| object.windows(LIBM_USERS.len()).any(|bytes| bytes == LIBM_USERS.as_bytes()));
    command.arg(&library).args(uses_libm.then_some("-lm")).args(names_start_files.then_some("-l:crtn.o"));
    command.args(["-Wl,--gc-sections,--as-needed,-z,relro,-z,now", "-o"]).arg(output);
    command.args(settings.is_static.then_some("-static-pie")).args(settings.strip.then_some("-s"));
    if !host.is_empty() {
        // The linker's trace is parsed, so it must not be translated.
        command.env("LC_ALL", "C");
    }
    let linked = run(&mut command, scratch)?;
    let (Ok(messages) | Err(messages)) = &linked;
    // A link that fails early has no trace, and its own message says more.
    if linked.is_ok() || messages.contains("undefined") || messages.contains("multiple definition") {
        host.check(messages, &inputs, &library)?;
    }
    linked.map(drop).map_err(|messages| LinkError::Failed {
        command: name(&command),
        messages: host::without_trace(&messages),
    })
}

fn name(command: &Command) -> String {
    command.get_program().to_string_lossy().into_owned()
}

/// Runs the C compiler. The inner result holds all that it printed, and is an error if it failed.
fn run(command: &mut Command, scratch: &Path) -> Result<Result<String, String>, LinkError> {
    let words: Vec<_> = [command.get_program()]
        .into_iter()
        .chain(command.get_args())
        .map(|word| word.to_string_lossy())
        .collect();
    crate::log::detail(shlex::try_join(words.iter().map(|word| &**word)).unwrap_or_default());
    // The compiler's own temporary files then go wherever ours do.
    let done = command.env("TMPDIR", scratch).stdin(Stdio::null()).output();
    let done = done.map_err(|cause| LinkError::NoCompiler { command: name(command), cause })?;
    let messages = String::from_utf8_lossy(&[done.stdout, done.stderr].concat()).trim_end().into();
    Ok(if done.status.success() { Ok(messages) } else { Err(messages) })
}
