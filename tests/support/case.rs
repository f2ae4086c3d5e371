//! A case is a program `NAME.EXT` beside a `NAME.out`; docs/testing.md lists its other files.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use rayon::prelude::*;

use super::{Folder, UNSTACK, project};

const BINARY_FORMS: [&str; 6] = ["fyc", "fvm", "svm", "img", "rbc", "bc"];

/// The extensions of files that accompany programs: expected results, input, sources and baselines.
const COMPANIONS: [&str; 16] = [
    "out", "exit", "err", "in", "flags", "args", "events", "train", "names", "js", "fy", "fs", "c", "md",
    "keys", "internal",
];

const REFUSED: i32 = 65;

pub struct Case {
    pub program: PathBuf,
}

/// The cases and the examples of one VM, of `source` or of `host`.
pub fn cases(vm: &str) -> Vec<Case> {
    let folders = ["tests/cases", "examples"].map(|parent| project(parent).join(vm));
    let entries = folders
        .iter()
        .flat_map(|folder| fs::read_dir(folder).unwrap_or_else(|cause| panic!("{folder:?}: {cause}")));
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let is_program = |path: &Path| {
        let is_source = matches!(vm, "source" | "host") && has_extension(path, &["js"]);
        let is_forth = has_extension(path, &["fs"]) && !path.with_extension("img").exists();
        is_source || is_forth || (vm != "source" && !has_extension(path, &COMPANIONS))
    };
    paths.retain(|path| is_program(path) && path.with_extension("out").exists());
    assert!(!paths.is_empty(), "{vm} has no cases");
    paths.into_iter().map(|program| Case { program }).collect()
}

pub fn all_hold(cases: Vec<Case>, run: impl Fn(&Case) -> Output + Sync) {
    let mismatches: Vec<_> = cases.par_iter().filter_map(|case| case.mismatch(&run(case))).collect();
    assert!(mismatches.is_empty(), "{}", mismatches.join("\n"));
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|extension| own == *extension))
}

impl Case {
    /// The content of the companion file with this extension, or an empty string if there is none.
    pub fn text(&self, extension: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.program.with_extension(extension)).unwrap_or_default())
            .into_owned()
    }

    fn words(&self, extension: &str) -> Vec<String> {
        shlex::split(&self.text(extension)).unwrap()
    }

    pub fn extension(&self) -> &str {
        self.program.extension().unwrap().to_str().unwrap()
    }

    pub fn is_binary(&self) -> bool {
        has_extension(&self.program, &BINARY_FORMS)
    }

    fn status(&self) -> i32 {
        self.text("exit").trim().parse().unwrap_or(0)
    }

    pub fn loads(&self) -> bool {
        self.status() != REFUSED
    }

    /// Whether the case needs no input, flags or arguments, and exits with status 0.
    pub fn is_plain(&self) -> bool {
        ["exit", "in", "flags", "args"].iter().all(|extension| self.text(extension).is_empty())
    }

    /// `unstack` with the program and its flags after `arguments`.
    fn unstack(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(UNSTACK);
        command.current_dir(self.program.parent().unwrap());
        command.args(arguments).arg(self.program.file_name().unwrap()).args(self.words("flags"));
        command
    }

    fn run(&self, command: &mut Command, more: &[&str]) -> Output {
        let input = File::open(self.program.with_extension("in")).map_or_else(|_| Stdio::null(), Stdio::from);
        let command = command.current_dir(self.program.parent().unwrap()).args(self.words("args")).args(more);
        command.stdin(input).output().unwrap()
    }

    pub fn interpreted(&self) -> Output {
        self.run(self.unstack(&["run", "--interpret"]).arg("--"), &[])
    }

    /// Builds the case and runs it with `more` arguments. Returns the build's output if the build fails.
    pub fn compiled(&self, level: &str, more: &[&str]) -> Output {
        let folder = Folder::new();
        let executable = folder.path("program");
        let built = self.unstack(&["build", "--verify", level]).arg("-o").arg(&executable).output().unwrap();
        if built.status.success() { self.run(&mut Command::new(executable), more) } else { built }
    }

    /// Describes how a run differs from the expected results, if it does.
    pub fn mismatch(&self, got: &Output) -> Option<String> {
        let (out, err) = (String::from_utf8_lossy(&got.stdout), String::from_utf8_lossy(&got.stderr));
        let expected = self.text("out");
        let difference = if got.status.code() != Some(self.status()) {
            format!("{}, expected {}: {err:.300}", got.status, self.status())
        } else if got.stdout != fs::read(self.program.with_extension("out")).unwrap() {
            let line =
                out.lines().zip(expected.lines()).take_while(|(got, expected)| got == expected).count();
            format!(
                "line {} is {:?}, expected {:?}",
                line + 1,
                out.lines().nth(line),
                expected.lines().nth(line)
            )
        } else if !err.contains(self.text("err").trim()) {
            format!("standard error lacks {:?}: {err:.300}", self.text("err").trim())
        } else {
            return None;
        };
        Some(format!("{}: {difference}", self.program.display()))
    }
}
