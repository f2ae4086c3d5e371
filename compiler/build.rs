//! Builds the runtime as an optimised static library, for `link.rs` to embed.

use std::env;
use std::path::PathBuf;
use std::process::Command;

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("Cargo sets {name}"))
}

fn main() {
    let root = PathBuf::from(variable("DEP_UNSTACK_RUNTIME_ROOT"));
    let target = variable("TARGET");
    println!("cargo::rerun-if-changed={}", root.join("src").display());

    let library = PathBuf::from(variable("OUT_DIR")).join("runtime.a");
    // The runtime has no dependencies, so one call of rustc builds it. Relative paths keep the
    // builder's folders out of users' executables.
    let mut rustc = Command::new(variable("RUSTC"));
    rustc
        .current_dir(&root)
        .args(["src/lib.rs", "--crate-name=unstack_runtime", "--crate-type=staticlib"])
        .args(["--edition=2024", "--cfg=standalone", "--cap-lints=allow", "--target", &target])
        .args(["-Copt-level=3", "-Clto=fat", "-Ccodegen-units=1", "-Cpanic=abort"])
        .args(["-Cforce-frame-pointers=yes", "-Cforce-unwind-tables=yes", "-o"])
        .arg(&library);
    if target.starts_with("x86_64") {
        rustc.arg("-Ctarget-cpu=x86-64-v2");
    }
    let status = rustc.status().expect("rustc runs");
    assert!(status.success(), "the runtime did not build");

    // Rust's own libraries bring debug information and bitcode, which would be most of each executable.
    let mut strip = Command::new("strip");
    strip.args(["--strip-debug", "--enable-deterministic-archives", "-R", ".llvmbc", "-R", ".llvmcmd"]);
    if !strip.arg(&library).status().is_ok_and(|status| status.success()) {
        println!("cargo::warning=`strip` did not run, so executables will be larger and slower to link");
    }
}
