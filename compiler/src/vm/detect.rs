//! Detects which VM a file is for, by its content first and its extension second.

use super::{ALL, Likeness, Refusal, Source, Vm};

pub fn named(name: &str) -> Option<&'static Vm> {
    ALL.into_iter().find(|vm| vm.name.eq_ignore_ascii_case(name))
}

pub fn by_extension(extension: &str) -> Option<&'static Vm> {
    ALL.into_iter().find(|vm| vm.extensions.contains(&extension))
}

pub fn names() -> String {
    ALL.map(|vm| vm.name).join(", ")
}

/// `chosen` is the VM given by `--vm`, which overrides detection.
pub fn vm_of(source: &Source, chosen: Option<&'static Vm>) -> Result<&'static Vm, Refusal> {
    if source.bytes.is_empty() && chosen.or(by_extension(&source.extension())).is_none() {
        return Err(Refusal::at_offset(0, "the file is empty"));
    }
    if let Some(vm) = chosen {
        return Ok(vm);
    }
    if let Some(name) = source.declared_vm() {
        return named(&name).ok_or_else(|| {
            Refusal::in_text(0..0, format!("there is no VM called `{name}`"))
                .with_help(format!("the VMs are {}", names()))
        });
    }
    let likenesses = ALL.map(|vm| (vm, (vm.recognise)(source)));
    let with =
        |wanted: Likeness| likenesses.iter().find(|(_, likeness)| *likeness == wanted).map(|&(vm, _)| vm);
    let found = with(Likeness::Certain).or(by_extension(&source.extension()));
    let weak = if reads_like_source(source) { named("svml") } else { with(Likeness::Weak) };
    let weak = weak.or(named("svml").filter(|_| ends_like_source(source)));
    found.or(weak.filter(|_| !reads_like_funcy(source))).ok_or_else(|| {
        source_code_refusal(source, None).unwrap_or_else(|| {
            Refusal::at_offset(0, "neither its content nor its extension is that of a program")
                .with_help(format!("if it is one, name its VM with --vm: {}", names()))
        })
    })
}

fn has_statement(source: &Source, starts: &[&str]) -> bool {
    source
        .opening()
        .lines()
        .any(|line| starts.iter().any(|start| line.starts_with(start)) && line.contains([';', '{']))
}

fn reads_like_funcy(source: &Source) -> bool {
    let extension = source.extension();
    extension == "fy" || (extension != "js" && has_statement(source, &["func ", "include \""]))
}

pub fn ends_like_source(source: &Source) -> bool {
    source.opening().trim_end().ends_with(';')
}

pub fn reads_like_source(source: &Source) -> bool {
    !reads_like_funcy(source)
        && has_statement(source, &["function ", "const ", "let ", "display(", "import {", "export "])
}

/// A more helpful refusal for a file that failed to load, if it looks like source code that `vm` cannot
/// read.
pub fn source_code_refusal(source: &Source, vm: Option<&Vm>) -> Option<Refusal> {
    let quoted =
        |path: &std::path::Path| shlex::try_quote(&path.to_string_lossy()).unwrap_or_default().into_owned();
    let (language, help) = if reads_like_funcy(source) {
        let (own, compiled) = (quoted(&source.path), quoted(&source.path.with_extension("fyc")));
        ("Funcy", format!("compile it first: python -m funcy build {own} {compiled}"))
    } else if reads_like_source(source) && vm.is_some_and(|vm| vm.name != "svml") {
        ("Source", "give it the extension .js, or pass --vm svml".to_owned())
    } else {
        return None;
    };
    Some(Refusal::in_text(0..0, format!("this is {language} source code, not bytecode")).with_help(help))
}
