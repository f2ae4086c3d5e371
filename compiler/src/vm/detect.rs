//! Finds which VM a file is for: by its content first, and its extension second.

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

/// `chosen` is the user's word, which wins.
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
    found.or(with(Likeness::Weak).filter(|_| source_code_refusal(source).is_none())).ok_or_else(|| {
        source_code_refusal(source).unwrap_or_else(|| {
            Refusal::at_offset(0, "neither its content nor its extension is that of a program")
                .with_help(format!("if it is one, name its VM with --vm: {}", names()))
        })
    })
}

/// For a file in Source or Funcy, which a compiler of its own must turn into bytecode first.
pub fn source_code_refusal(source: &Source) -> Option<Refusal> {
    let opening = source.opening();
    let has_line = |starts: &[&str]| {
        opening
            .lines()
            .any(|line| starts.iter().any(|start| line.starts_with(start)) && line.contains([';', '{']))
    };
    let name = |extension: &str| {
        shlex::try_quote(&source.path.with_extension(extension).to_string_lossy())
            .unwrap_or_default()
            .into_owned()
    };
    let own = name(&source.path.extension().unwrap_or_default().to_string_lossy());
    let (language, command) = match &*source.extension() {
        extension if extension == "fy" || (extension != "js" && has_line(&["func ", "include \""])) => {
            ("Funcy", format!("python -m funcy build {own} {}", name("fyc")))
        }
        extension if extension == "js" || has_line(&["function ", "const ", "let ", "display("]) => {
            ("Source", format!("npx js-slang svmc {own} -o {}", name("svm")))
        }
        _ => return None,
    };
    Some(
        Refusal::in_text(0..0, format!("this is {language} source code, not bytecode"))
            .with_help(format!("compile it first: {command}")),
    )
}
