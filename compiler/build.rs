//! Builds the runtime for `link/runtime.rs` to embed, and lists its sources, which that embeds too.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

#[path = "src/link/recipe.rs"]
mod recipe;

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("Cargo sets {name}"))
}

/// Adds the files under `name`, each with its path from `root`.
fn list(root: &Path, name: &str, files: &mut Vec<(String, PathBuf)>) -> io::Result<()> {
    if !root.join(name).is_dir() {
        files.push((name.into(), root.join(name)));
        return Ok(());
    }
    fs::read_dir(root.join(name))?.try_for_each(|entry| match entry?.file_name().to_string_lossy() {
        hidden if hidden.starts_with('.') => Ok(()),
        child => list(root, &format!("{name}/{child}"), files),
    })
}

fn main() -> io::Result<()> {
    let (root, out) =
        (PathBuf::from(variable("DEP_UNSTACK_RUNTIME_ROOT")), PathBuf::from(variable("OUT_DIR")));
    let mut files = Vec::new();
    for name in ["Cargo.toml", "src"] {
        println!("cargo::rerun-if-changed={}", root.join(name).display());
        list(&root, name, &mut files)?;
    }
    // A package has its own, and a checkout has the workspace's.
    let lock = [root.join("Cargo.lock"), root.join("../Cargo.lock")].into_iter().find(|path| path.is_file());
    files.extend(lock.map(|path| ("Cargo.lock".into(), path)));
    files.sort();

    let contents = files.iter().map(|(_, path)| fs::read_to_string(path)).collect::<io::Result<Vec<_>>>()?;
    let sources: Vec<_> =
        files.iter().zip(&contents).map(|((name, _), content)| (&**name, &**content)).collect();
    fs::write(out.join("sources.rs"), format!("&{sources:?}"))?;
    // A file left from an earlier build could clash with one that has moved. The first build has none.
    _ = fs::remove_dir_all(out.join("runtime/src"));
    // The outer build has downloaded the runtime's dependencies, since the compiler depends on it too.
    recipe::build(&sources, &variable("TARGET"), "strip", &out.join("runtime"), false)
        .unwrap_or_else(|error| panic!("the runtime did not build: {error}"));
    Ok(())
}
