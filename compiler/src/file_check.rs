//! The checker of file tests, in the manner of LLVM's FileCheck. A test file's comments state what the
//! compiler's output for that file must contain:
//!
//! - `check: TEXT` must occur in a line below the line that matched the previous `check`.
//! - `not: TEXT` must occur in no line.

use std::fs;
use std::path::{Path, PathBuf};

/// The rest of each comment line that starts with `name` and a colon.
pub fn directives<'a>(text: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    let comments =
        text.lines().filter_map(|line| ["; ", "// ", "# "].iter().find_map(|mark| line.strip_prefix(mark)));
    comments.filter_map(move |comment| Some(comment.strip_prefix(name)?.strip_prefix(':')?.trim()))
}

pub fn check(text: &str, result: &str) -> Result<(), String> {
    let squeezed: Vec<String> =
        result.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let mut below = squeezed.iter();
    let missing = directives(text, "check").find(|wanted| !below.any(|line| line.contains(wanted)));
    let unwanted =
        directives(text, "not").find(|unwanted| squeezed.iter().any(|line| line.contains(unwanted)));
    match (missing, unwanted) {
        (Some(missing), _) => Err(format!("`{missing}` is missing from\n{result}")),
        (_, Some(unwanted)) => Err(format!("`{unwanted}` is in\n{result}")),
        _ if directives(text, "check").next().is_none() => Err("it checks nothing".to_owned()),
        _ => Ok(()),
    }
}

/// The path and text of each file in a folder of `tests`.
pub fn files(folder: &str) -> Vec<(PathBuf, String)> {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests").join(folder)).unwrap();
    folder
        .map(|entry| entry.unwrap().path())
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

pub fn assert_all_hold(folder: &str, run: impl Fn(&Path, &str) -> Result<(), String>) {
    let failure =
        |(path, text): &(PathBuf, String)| Some(format!("{}: {}", path.display(), run(path, text).err()?));
    let failures: Vec<String> = files(folder).iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
