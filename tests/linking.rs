//! What executables are linked with, and how.

use std::process::Command;

use crate::support::{Folder, LETTER, project, quoted};

fn contains(bytes: &[u8], text: &str) -> bool {
    bytes.windows(text.len()).any(|window| window == text.as_bytes())
}

#[test]
fn executables_are_position_independent_with_full_relro() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    for flags in ["", "--static"] {
        let headers =
            folder.sh(&format!("unstack build letter.fvmasm {flags} && readelf -ldW letter")).exits(0);
        headers.prints("file type is DYN").prints("GNU_RELRO").prints("BIND_NOW");
    }
}

#[test]
fn only_a_program_that_can_use_libm_loads_it() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    folder.sh("unstack build letter.fvmasm").exits(0);
    assert!(!contains(&folder.read("letter"), "libm.so"));
}

/// Any other would make the digits depend on the C library, and might need a newer one.
#[test]
fn the_only_transcendental_function_from_the_c_library_is_pow() {
    let text = "const x = math_random(); math_pow(x, x) + math_sin(x) + math_atan2(x, 2) + math_hypot(x, 2);";
    let symbols = Folder::with("a.js", text).sh("unstack build a.js && readelf -W --dyn-syms a").exits(0).out;
    let names = symbols.split_whitespace().filter_map(|word| Some(word.split_once("@GLIBC")?.0));
    let stems = ["pow", "sin", "cos", "tan", "exp", "log", "cbrt", "hypot"];
    let transcendental = names.filter(|name| stems.iter().any(|stem| name.contains(stem)));
    assert_eq!(transcendental.collect::<Vec<_>>(), ["pow"]);
}

#[test]
fn musl_links_by_target_and_by_cc() {
    if Command::new("musl-gcc").arg("--version").output().is_err() {
        return eprintln!("skipped, since there is no musl-gcc");
    }
    let (folder, target) = (Folder::new(), format!("--target {}-unknown-linux-musl", std::env::consts::ARCH));
    for example in ["fovium/alphabet.fovasm", "svml/queens.svm"] {
        let program = project(&format!("examples/{example}"));
        let expected = std::fs::read_to_string(program.with_extension("out")).unwrap();
        for (cc, flags) in [("musl-gcc", ""), ("musl-gcc", "--static"), ("cc", &target)] {
            let build = format!("CC={cc} unstack build {} {flags} -o a", quoted(&program));
            assert_eq!(folder.sh(&format!("{build} && ./a")).exits(0).out, expected);
            assert!(!contains(&folder.read("a"), "GLIBC_"));
            assert_eq!(contains(&folder.read("a"), "/lib/ld-musl"), flags != "--static");
        }
    }
}

#[test]
fn a_target_without_its_tools_says_what_to_install() {
    let folder = Folder::with("letter.fvmasm", LETTER);
    folder.sh("mkdir tools && ln -s $(command -v cc) $(command -v unstack) tools/").exits(0);
    let build = |target: &str| {
        folder.sh(&format!("CC= PATH=$PWD/tools unstack build letter.fvmasm --target {target}"))
    };
    let other = if cfg!(target_arch = "x86_64") { "aarch64" } else { "x86_64" };
    build(&format!("{other}-unknown-linux-gnu")).exits(74).says("apt install gcc-").says("rustup target add");
    build(&format!("{}-unknown-linux-musl", std::env::consts::ARCH)).exits(74).says("musl-tools");
    build("riscv64gc-unknown-linux-gnu").exits(2).says("--emit obj");
    assert_eq!(folder.names(), ["letter.fvmasm", "tools"]);
}
