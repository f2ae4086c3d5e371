//! Runs the command in a temporary folder, and asserts on its output and exit status.

pub mod case;
pub mod damage;
pub mod terminal;

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub const UNSTACK: &str = env!("CARGO_BIN_EXE_unstack");

/// An FVM program that prints `A` and exits with status 3.
pub const LETTER: &str = "# vm: fvm\npush_u8 65\nput_chr\npush_u8 3\nhalt\n";

/// An FVM program that prints `A` without end.
pub const FLOOD: &str = "# vm: fvm\npush_u8 65\nagain: put_chr\npush_u8 again\njump\n";

/// A Source program whose value is the line that it asks for.
pub const ASK: &str = "prompt('Name?');";

/// A Source program that prints a line, and then runs for ever.
pub const NEVER: &str = "display(1);\nwhile (true) {}";

/// A path from the root of the repository.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(path)
}

#[derive(Debug)]
pub struct Run {
    /// `None` if a signal ended the process.
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        command.output().expect("the command starts").into()
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn prints(self, part: &str) -> Self {
        assert!(self.out.contains(part), "standard output lacks {part:?}: {self:?}");
        self
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        assert!(self.err.contains(part), "standard error lacks {part:?}: {self:?}");
        self
    }
}

impl From<Output> for Run {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self { status: status.code(), out: text(&stdout), err: text(&stderr) }
    }
}

/// A temporary working folder, in which commands also keep their temporary files.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A new folder with one file.
    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write(name, content);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// Writes `bad-cc`, a fake linker whose output is `script`. With `CC='sh bad-cc'` it simulates a
    /// miscompiled executable.
    pub fn link_as(&self, script: &str) {
        self.write("bad-cc", format!("while [ \"$1\" != -o ]; do shift; done\ninstall {script} \"$2\"\n"));
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    /// The names of the folder's entries, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("TMPDIR", self.0.path());
        command
    }

    pub fn sh(&self, script: &str) -> Run {
        Run::of(&mut self.shell("sh", script))
    }

    /// A shell command in which `unstack` is the binary under test.
    pub fn shell(&self, shell: &str, script: &str) -> Command {
        let bin = Path::new(UNSTACK).parent().unwrap().to_owned();
        let path = std::env::var_os("PATH").unwrap_or_default();
        let path = std::env::join_paths([bin].into_iter().chain(std::env::split_paths(&path))).unwrap();
        let mut command = self.command(shell);
        command.args(["-c", script]).env("PATH", path);
        command
    }
}

/// A path as one word of a shell script.
pub fn quoted(path: &Path) -> String {
    shlex::try_quote(path.to_str().unwrap()).unwrap().into_owned()
}
