//! Runs the files in `tests/ir`. Each is a module whose comments say what to do and what to expect:
//!
//! - `; run: NAME...` names the passes; `roots` and `cold-calls` count too.
//! - `; check: TEXT` must be in a line of the result, below the line of the check before it.
//! - `; not: TEXT` must be in no line.
//! - `; malformed: TEXT` must be in the verifier's complaint about the module as it is written.
//!
//! A module without an entry gets one that lets the address of `f0` escape.

use std::fs;
use std::path::Path;

use super::*;
use crate::ir::parse;

fn directives<'a>(text: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines()
        .filter_map(move |line| Some(line.strip_prefix("; ")?.strip_prefix(name)?.strip_prefix(':')?.trim()))
}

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
    match name {
        "roots" => show_roots(module),
        "cold-calls" => cold_calls::run(module),
        _ => {
            let (_, pass) = *PIPELINE.iter().find(|pass| pass.0 == name).expect("it is a pass");
            apply(pass, module, &mut Surroundings::new(module));
        }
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
        verify::module(&module)?;
    }
    let result = module.to_string();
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
        _ if parse::module(&result).to_string() != result => {
            Err(format!("this does not read back as it was printed:\n{result}"))
        }
        _ => Ok(()),
    }
}

fn files() -> Vec<(String, String)> {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/ir")).unwrap();
    folder
        .map(|entry| entry.unwrap())
        .map(|entry| (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap()))
        .collect()
}

#[test]
fn every_file_holds() {
    let failures: Vec<String> = files()
        .iter()
        .filter_map(|(name, text)| Some(format!("{name}: {}", run_file(text).err()?)))
        .collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn every_pass_has_a_file() {
    let files = files();
    for pass in passes() {
        let is_tested = files
            .iter()
            .any(|(_, text)| directives(text, "run").any(|names| names.split(' ').any(|name| name == pass)));
        assert!(is_tested, "no file runs {pass}");
    }
}
