//! The platforms that executables are linked for, and the C compiler for each.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fmt};

use target_lexicon::{Environment, Triple};

use super::LinkError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Architecture {
    X86_64,
    Aarch64,
}

impl Architecture {
    fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::Aarch64 => "aarch64",
        }
    }
}

/// Linux with a processor and a C library. It displays as Rust's name for it, and its default is the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Platform {
    pub architecture: Architecture,
    pub is_musl: bool,
}

impl Default for Platform {
    fn default() -> Self {
        let architecture =
            if cfg!(target_arch = "aarch64") { Architecture::Aarch64 } else { Architecture::X86_64 };
        Self { architecture, is_musl: cfg!(target_env = "musl") }
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}-unknown-linux-{}", self.architecture.name(), self.library())
    }
}

impl Platform {
    pub fn of(triple: &Triple) -> Option<Self> {
        let architecture = match triple.architecture {
            target_lexicon::Architecture::X86_64 => Architecture::X86_64,
            target_lexicon::Architecture::Aarch64(_) => Architecture::Aarch64,
            _ => return None,
        };
        let is_musl = triple.environment == Environment::Musl;
        let is_known = is_musl || matches!(triple.environment, Environment::Gnu | Environment::Unknown);
        is_known.then_some(Self { architecture, is_musl })
    }

    fn library(self) -> &'static str {
        if self.is_musl { "musl" } else { "gnu" }
    }

    /// The usual name of a tool of a cross toolchain.
    pub(super) fn tool(self, name: &str) -> String {
        format!("{}-linux-{}-{name}", self.architecture.name(), self.library())
    }

    pub(super) fn how_to_get_a_compiler(self) -> String {
        match (self.is_musl, self.architecture == Self::default().architecture) {
            (true, true) => "`apt install musl-tools` on Debian and Ubuntu".into(),
            (true, false) => format!("a musl cross toolchain with `{}`", self.tool("gcc")),
            (false, _) => {
                format!(
                    "`apt install gcc-{}-linux-gnu` on Debian and Ubuntu",
                    self.architecture.name().replace('_', "-")
                )
            }
        }
    }
}

/// The first of the usual C compilers that is on the `PATH`. If none is, it returns `cc` for the error
/// to name.
fn installed_compiler() -> &'static str {
    let path = env::var_os("PATH").unwrap_or_default();
    let is_installed = |name: &&str| env::split_paths(&path).any(|folder| folder.join(name).is_file());
    ["cc", "gcc", "clang"].into_iter().find(is_installed).unwrap_or("cc")
}

/// A C compiler's command, with its first arguments.
pub struct CCompiler(Vec<OsString>);

impl CCompiler {
    /// Finds a C compiler. With no platform it is the user's choice, whatever that targets. With a
    /// platform, each candidate's target is checked, so that an executable is never silently made for
    /// another.
    pub fn find(platform: Option<Platform>) -> Result<Self, LinkError> {
        let Some(platform) = platform else { return Ok(Self::of_user()) };
        let usual =
            [platform.tool("gcc"), "musl-gcc".into(), "cc".into()].map(|name| Self(vec![name.into()]));
        let mut candidates = [Self::of_user()].into_iter().chain(usual);
        candidates
            .find(|compiler| compiler.platform() == Some(platform))
            .ok_or(LinkError::NoCrossCompiler(platform))
    }

    /// `CC` is a path, or else a command with arguments, as `make` takes it.
    fn of_user() -> Self {
        let setting = env::var_os("CC").unwrap_or_default();
        let words: Vec<OsString> = match setting.to_str() {
            Some(line) if !Path::new(line).is_file() => line.split_whitespace().map(Into::into).collect(),
            _ => vec![setting],
        };
        Self(if words.is_empty() { vec![installed_compiler().into()] } else { words })
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.0[0]);
        command.args(&self.0[1..]);
        command
    }

    /// The platform that it targets, judged by the macros that it and its C library define. musl defines
    /// none.
    pub fn platform(&self) -> Option<Platform> {
        let mut command = self.command();
        command
            .args(["-E", "-dM", "-xc", "-"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut child = command.spawn().ok()?;
        _ = child.stdin.take()?.write_all(b"#include <features.h>\n");
        let macros =
            String::from_utf8(child.wait_with_output().ok().filter(|done| done.status.success())?.stdout)
                .ok()?;
        let defines = |name: &str| macros.contains(&format!("#define __{name}__ "));
        let architecture =
            [Architecture::X86_64, Architecture::Aarch64].into_iter().find(|one| defines(one.name()))?;
        Some(Platform { architecture, is_musl: !defines("GLIBC") })
    }
}
