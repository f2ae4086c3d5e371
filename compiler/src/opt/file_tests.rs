//! Runs the files in `tests/ir`. Each is a module whose comments say what to do and what to expect:
//!
//! - `; run: NAME...` names the passes; `roots` counts too.
//! - `; check: TEXT` and `; not: TEXT` are those of [`file_check`].
//! - `; malformed: TEXT` must be in the verifier's complaint about the module as it is written.
//!
//! A module without an entry gets one that lets the address of `f0` escape.

use super::manager::{OptSettings, PassManager};
use super::pipeline;
use crate::file_check::{self, directives};
use crate::ir::*;

fn add_entry(module: &mut Module) {
    let routine = module.add_routine("start", 0, Tier::Support);
    let entry = module.declare_start(routine);
    let mut builder = Builder::new(module, entry);
    let address = builder.func_address(Func::from_u32(0));
    let status = builder.convert(Conversion::Truncate, Type::I32, address);
    builder.exit_program(status);
    module.entry = Some(entry);
}

fn run_pass(module: &mut Module, name: &str) {
    let mut manager = PassManager::new(module, OptSettings { verify: true, ..OptSettings::O2 });
    match pipeline::listed().find(|pass| pass.name == name) {
        Some(pass) => _ = manager.run_pass(pass),
        None if name == "roots" => manager.assign_frame_slots(),
        None => panic!("{name} is not a pass"),
    }
}

fn run_file(text: &str) -> Result<(), String> {
    let mut module = parse::module(text);
    if module.entry.is_none() {
        add_entry(&mut module);
    }
    if let Some(expected) = directives(text, "malformed").next() {
        return match verify::module(&module) {
            Err(complaint) if complaint.contains(expected) => Ok(()),
            other => Err(format!("the verifier said {other:?}")),
        };
    }
    verify::module(&module)?;
    for name in directives(text, "run").flat_map(str::split_whitespace) {
        run_pass(&mut module, name);
    }
    let result = module.to_string();
    if parse::module(&result).to_string() != result {
        return Err(format!("this does not read back as it was printed:\n{result}"));
    }
    file_check::check(text, &result)
}

#[test]
fn every_file_holds() {
    file_check::assert_all_hold("ir", |_, text| run_file(text));
}

#[test]
fn every_pass_has_a_file() {
    let files = file_check::files("ir");
    for pass in pipeline::pass_names() {
        let is_tested = files
            .iter()
            .any(|(_, text)| directives(text, "run").any(|names| names.split(' ').any(|name| name == pass)));
        assert!(is_tested, "no file runs {pass}");
    }
}

/// The source files under a folder of `opt`, each with its depth below that folder.
fn sources(folder: &std::path::Path, depth: usize) -> Vec<(std::path::PathBuf, usize)> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| if path.is_dir() { sources(&path, depth + 1) } else { vec![(path, depth)] })
        .collect()
}

#[test]
fn imports_run_one_way() {
    let layers = ["manager", "pipeline", "passes", "transform", "analysis"];
    for (position, layer) in layers.iter().enumerate().skip(2) {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src/opt").join(layer);
        for (path, depth) in sources(&folder, 0) {
            let text = std::fs::read_to_string(&path).unwrap();
            for above in layers[..position].iter().chain(&["passes"]) {
                assert!(!text.contains(&format!("opt::{above}")), "{} imports {above}", path.display());
            }
            let is_pass = *layer == "passes" && (depth == 0 || path.ends_with("mod.rs"));
            assert!(!(is_pass && text.contains("\nuse super::")), "{} imports a pass", path.display());
        }
    }
}
