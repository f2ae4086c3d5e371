//! Properties that hold for every VM, tested on its cases and examples.

use std::collections::BTreeMap;
use std::fs;

use rayon::prelude::*;

use crate::support::case::{Case, all_hold, cases};
use crate::support::damage::Damage;
use crate::support::{Folder, quoted};

macro_rules! for_every_vm {
    ($($vm:ident)*: $tests:tt) => { $(for_every_vm!(@module $vm $tests);)* };
    (@module $vm:ident [$($test:ident),* $(,)?]) => {
        mod $vm {
            $(#[test]
            fn $test() {
                super::$test(stringify!($vm));
            })*
        }
    };
}

for_every_vm!(fvm svml fovium rvm taro: [
    cases_hold_interpreted,
    cases_hold_unoptimised,
    cases_hold_optimised,
    binaries_survive_disasm_and_asm,
    text_reads_the_same_however_it_was_saved,
    damaged_files_are_refused_or_agree,
    generated_programs_agree,
    builds_are_reproducible,
    executables_start_in_little_address_space,
    static_executables_run,
    objects_are_made_for_three_architectures,
]);

fn cases_hold_interpreted(vm: &str) {
    all_hold(cases(vm), Case::interpreted);
}

fn cases_hold_unoptimised(vm: &str) {
    all_hold(cases(vm), |case| case.compiled("-O0", &[]));
}

fn cases_hold_optimised(vm: &str) {
    all_hold(cases(vm), |case| case.compiled("-O2", &[]));
}

#[test]
fn svml_cases_hold_when_every_allocation_collects() {
    let light = [
        "array_basics",
        "array_of_doubles",
        "callbacks_",
        "closure_",
        "list_basics",
        "odd_",
        "pairs_",
        "stream_",
        "string_characters",
        "string_utf16",
    ];
    let mut chosen = cases("svml");
    chosen.retain(|case| {
        light.iter().any(|start| case.program.file_name().unwrap().to_string_lossy().starts_with(start))
    });
    assert!(chosen.len() >= light.len());
    all_hold(chosen, |case| case.compiled("-O2", &["--gc-stress"]));
}

/// The cases that print something and need no input or flags, smallest program first.
fn plain_cases(vm: &str) -> Vec<Case> {
    let mut plain = cases(vm);
    plain.retain(|case| case.is_plain() && !case.text("out").is_empty());
    plain.sort_by_key(|case| fs::metadata(&case.program).unwrap().len());
    plain
}

fn binaries_survive_disasm_and_asm(vm: &str) {
    for case in cases(vm).iter().filter(|case| case.loads()) {
        let (folder, program) = (Folder::new(), quoted(&case.program));
        let again = format!("again.{}", if case.is_binary() { case.extension() } else { "binary" });
        let run = folder.sh(&format!(
            "unstack disasm --vm {vm} {program} > text && unstack asm --vm {vm} text -o {again}"
        ));
        // RVM and Taro text can express programs that their binary forms cannot.
        if !case.is_binary() && run.err.contains("cannot hold") {
            continue;
        }
        run.exits(0);
        let (original, assembled) = (fs::read(&case.program).unwrap(), folder.read(&again));
        let same = match case.extension() {
            "rbc" => assembled.trim_ascii() == original.trim_ascii(),
            _ if case.is_binary() => assembled == original,
            // One program has many spellings as text, so compare the binaries that they assemble to.
            _ => {
                folder
                    .sh(&format!(
                        "unstack disasm --vm {vm} {again} > text && unstack asm --vm {vm} text -o third"
                    ))
                    .exits(0);
                folder.read("third") == assembled
            }
        };
        assert!(same, "{program}");
    }
}

fn text_reads_the_same_however_it_was_saved(vm: &str) {
    let case = &plain_cases(vm)[0];
    let text = Folder::new().sh(&format!("unstack disasm {}", quoted(&case.program))).exits(0).out;
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let variants: [Vec<u8>; 5] = [
        text.replace('\n', " \t\n\n").into(),
        text.trim_end().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
    ];
    for (number, variant) in variants.into_iter().enumerate() {
        let run = Folder::with("mon été.TEXT", variant)
            .sh(&format!("unstack run --interpret --vm {vm} 'mon été.TEXT'"));
        assert_eq!(run.exits(0).out, case.text("out"), "variant {number}");
    }
}

fn damaged_files_are_refused_or_agree(vm: &str) {
    let (folder, plain, mut damage) = (Folder::new(), plain_cases(vm), Damage::default());
    let mut originals: BTreeMap<&str, Vec<Vec<u8>>> = BTreeMap::new();
    for case in &plain {
        originals.entry(case.extension()).or_default().push(fs::read(&case.program).unwrap());
    }
    let disassembly =
        |case: &Case| folder.sh(&format!("unstack disasm {}", quoted(&case.program))).exits(0).out.into();
    originals.insert("text", plain.iter().take(4).map(disassembly).collect());
    for (form, originals) in originals {
        for (number, original) in originals.iter().take(4).cycle().take(24).enumerate() {
            // Damage rarely makes a Fovium image invalid, so the first file is truncated to guarantee a
            // refusal.
            let bytes = if number == 0 { original[..3].to_vec() } else { damage.of(original) };
            folder.write(&format!("{number}.{form}"), bytes);
        }
    }
    let run =
        folder.sh(&format!("unstack diff --json --vm {vm} --timeout 1 * -- --max-heap 16M --max-stack 1M"));
    let report: serde_json::Value = serde_json::from_str(&run.out).unwrap_or_else(|_| panic!("{run:?}"));
    let differing: Vec<_> = report["programs"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|program| program["verdict"] == "differ")
        .collect();
    assert!(differing.is_empty(), "{differing:#?}");
    assert!(report["agree"] != 0 && report["refused"] != 0, "the damage is too heavy or too light: {report}");
}

fn generated_programs_agree(vm: &str) {
    let run = Folder::new()
        .sh(&format!("unstack fuzz --vm {vm} --seed 1 --count 30 --fail-fast --ignore-time"))
        .exits(0)
        .prints("optimised loop: versioned ")
        .prints("30 programs, 0 differ");
    assert!(!run.out.contains("versioned 0"), "{}", run.out);
}

fn builds_are_reproducible(vm: &str) {
    let case = plain_cases(vm).pop().unwrap();
    let name = format!("program.{}", case.extension());
    let [one, other] = [1, 4].map(|threads| {
        let folder = Folder::with(&name, fs::read(&case.program).unwrap());
        folder.sh(&format!("RAYON_NUM_THREADS={threads} unstack build {name}")).exits(0);
        folder.read("program")
    });
    assert!(one == other, "{:?} builds to different bytes", case.program);
}

fn executables_start_in_little_address_space(vm: &str) {
    let case = &plain_cases(vm)[0];
    let run = Folder::new()
        .sh(&format!("unstack build {} -o a && ulimit -v 1000000 && ./a", quoted(&case.program)));
    assert_eq!(run.exits(0).out, case.text("out"));
}

fn static_executables_run(vm: &str) {
    let (folder, case) = (Folder::new(), plain_cases(vm).pop().unwrap());
    let run = folder.sh(&format!("unstack build --static {} -o a && ./a", quoted(&case.program)));
    assert_eq!(run.exits(0).out, case.text("out"));
    assert!(!folder.read("a").windows(7).any(|bytes| bytes == b".interp"), "it names a loader");
}

fn objects_are_made_for_three_architectures(vm: &str) {
    let mut chosen = cases(vm);
    chosen.retain(|case| case.loads() && case.text("flags").is_empty());
    chosen.par_iter().for_each(|case| {
        let (folder, program) = (Folder::new(), quoted(&case.program));
        for (architecture, elf_machine) in [("x86_64", 62), ("aarch64", 183), ("riscv64gc", 243)] {
            let build = format!("unstack build {program} --target {architecture}-unknown-linux-gnu");
            folder.sh(&format!("{build} --emit obj -o a.o")).exits(0);
            let object = folder.read("a.o");
            assert_eq!((&object[..4], object[18]), (&b"\x7fELF"[..], elf_machine));
        }
    });
}
