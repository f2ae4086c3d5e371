//! Builds the runtime as an optimised static library, through Cargo. The build script includes this
//! file to make the library that is embedded, and `unstack` uses it for other architectures.
//!
//! The sources are written out as a package of their own. The runtime's real manifest will not do: it
//! is part of a workspace that an installed compiler no longer has.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

/// The start of the manifest. Its profile is spelled out, so that the user's settings for `release` do
/// not change it.
const PACKAGE: &str = r#"
[package]
name = "unstack-runtime"
version = "0.0.0"
edition = "2024"

[lib]
crate-type = ["staticlib"]

[workspace]

[profile.embedded]
inherits = "release"
opt-level = 3
lto = "fat"
codegen-units = 1
panic = "abort"
incremental = false
debug = false
debug-assertions = false
overflow-checks = false
"#;

/// The files of the runtime, each with its path from the crate's root: `Cargo.toml`, those under
/// `src`, and perhaps a `Cargo.lock` whose versions are to be used.
pub type Sources<'a> = [(&'a str, &'a str)];

/// Builds the library in `folder`, and returns its path. `strip` is a `strip` command that knows the
/// target. Cargo uses the network only if `may_download` is set.
pub fn build(
    sources: &Sources,
    triple: &str,
    strip: &str,
    folder: &Path,
    may_download: bool,
) -> io::Result<PathBuf> {
    for &(name, content) in sources {
        let (path, own_manifest) = (folder.join(name), (name == "Cargo.toml").then(|| manifest(content)));
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, own_manifest.as_deref().unwrap_or(content))?;
    }
    run(cargo(triple, folder).arg("--offline")).or_else(|_| {
        if may_download {
            return run(&mut cargo(triple, folder));
        }
        // An install without `--locked` has downloaded other versions than the lock file's.
        _ = fs::remove_file(folder.join("Cargo.lock"));
        run(cargo(triple, folder).arg("--offline"))
    })?;
    let library = folder.join("runtime.a");
    fs::copy(folder.join("target").join(triple).join("embedded/libunstack_runtime.a"), &library)?;
    // Rust's own libraries bring debug information and bitcode, which would be most of each executable.
    let arguments = ["--strip-debug", "--enable-deterministic-archives", "-R", ".llvmbc", "-R", ".llvmcmd"];
    if run(Command::new(strip).args(arguments).arg(&library)).is_err() {
        eprintln!("warning: `{strip}` did not run, so executables will be larger and slower to link");
    }
    Ok(library)
}

/// Takes the dependencies from the real manifest, as written or as `cargo package` rewrites it.
fn manifest(real: &str) -> String {
    let tables = real.split("\n[").filter(|table| table.starts_with("dependencies"));
    tables.fold(PACKAGE.into(), |manifest, table| format!("{manifest}\n[{table}"))
}

fn cargo(triple: &str, folder: &Path) -> Command {
    let mut flags: Vec<String> =
        ["--cfg=standalone", "--cap-lints=allow", "-Cforce-frame-pointers=yes", "-Cforce-unwind-tables=yes"]
            .map(Into::into)
            .into();
    flags.extend(triple.starts_with("x86_64").then(|| "-Ctarget-cpu=x86-64-v2".into()));
    if cfg!(debug_assertions) {
        flags.extend(["-Cdebug-assertions=on", "-Coverflow-checks=off"].map(Into::into));
    }
    // Keeps the builder's folders out of users' executables.
    let home = env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")));
    let registries = home.and_then(|home| fs::read_dir(home.join("registry/src")).ok());
    for registry in registries.into_iter().flatten().flatten() {
        flags.push(format!("--remap-path-prefix={}=crates", registry.path().display()));
    }
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(["build", "--quiet", "--profile=embedded", "--target", triple]);
    cargo
        .arg("--manifest-path")
        .arg(folder.join("Cargo.toml"))
        .arg("--target-dir")
        .arg(folder.join("target"));
    // A build script inherits the wrapper of `cargo clippy`, and must not share the outer build's locks.
    cargo.env_remove("RUSTC_WORKSPACE_WRAPPER").env("CARGO_BUILD_BUILD_DIR", folder.join("target"));
    cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    cargo
}

fn run(command: &mut Command) -> io::Result<()> {
    let done = command.stdin(Stdio::null()).output()?;
    if done.status.success() {
        Ok(())
    } else {
        Err(io::Error::other(String::from_utf8_lossy(&done.stderr).trim_end()))
    }
}
