//! Runs the files in `tests/ir`. Each is a module whose comments say what to do and what to expect:
//!
//! - `; run: NAME...` names the passes; `roots` and `cold-calls` count too.
//! - `; check: TEXT` and `; not: TEXT` are those of [`file_check`].
//! - `; malformed: TEXT` must be in the verifier's complaint about the module as it is written.
//!
//! A module without an entry gets one that lets the address of `f0` escape.

use super::*;
use crate::file_check::{self, directives};
use crate::ir::parse;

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
        "roots" => insert_roots(module),
        "cold-calls" => cold_calls::run(module),
        _ => {
            let (_, pass) = *PIPELINE.iter().find(|pass| pass.0 == name).expect("it is a pass");
            let mut module_facts = ModuleFacts::new(module);
            apply(pass, module, &mut module_facts);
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
    for pass in passes() {
        let is_tested = files
            .iter()
            .any(|(_, text)| directives(text, "run").any(|names| names.split(' ').any(|name| name == pass)));
        assert!(is_tested, "no file runs {pass}");
    }
}
