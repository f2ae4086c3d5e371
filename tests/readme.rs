//! Runs the README's transcripts.

use crate::support::{Folder, project, quoted};

/// In a `console` block, `$ ` starts a command and the lines up to the next are what it prints.
/// A line with `...` stands for output that varies, and is not compared.
#[test]
fn transcripts_are_true() {
    let readme = std::fs::read_to_string(project("README.md")).unwrap();
    let folder = Folder::new();
    folder.sh(&format!("cp -R {} {} .", quoted(&project("examples")), quoted(&project("benches")))).exits(0);
    let blocks = readme.split("```console").skip(1).filter_map(|rest| rest.split("```").next());
    let steps: Vec<_> = blocks.flat_map(|block| block.split("\n$ ").skip(1)).collect();
    assert!(!steps.is_empty(), "the README has no transcript");
    for step in steps {
        let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
        let run = folder.sh(&format!("exec 2>&1; {command}"));
        assert!(run.status == Some(0) || expected.contains("fault: "), "{command}: {run:?}");
        // The figures of a profile differ from run to run.
        if !command.contains("unstack profile") {
            expected.lines().filter(|line| !line.contains("...")).fold(run, |run, line| run.prints(line));
        }
    }
}
