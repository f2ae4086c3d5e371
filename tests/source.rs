//! Source files as programs.

use std::fs;

use crate::support::case::{Case, all_hold, cases};
use crate::support::{Folder, project, quoted};

#[test]
fn cases_hold_interpreted() {
    all_hold(cases("source"), Case::interpreted);
}

#[test]
fn cases_hold_unoptimised() {
    all_hold(cases("source"), |case| case.compiled("-O0", &[]));
}

#[test]
fn cases_hold_optimised() {
    all_hold(cases("source"), |case| case.compiled("-O2", &[]));
}

#[test]
fn parse_holds_when_every_allocation_collects() {
    let mut chosen = cases("source");
    chosen.retain(|case| case.program.file_name().unwrap().to_string_lossy().starts_with("s4_"));
    all_hold(chosen, |case| case.compiled("-O2", &["--gc-stress"]));
}

#[test]
fn only_a_program_that_parses_carries_the_parser() {
    for (text, has_parser) in [("display(1);", false), ("parse('1;');", true)] {
        let folder = Folder::with("a.js", text);
        folder.sh("unstack build a.js").exits(0);
        assert_eq!(String::from_utf8_lossy(&folder.read("a")).contains("a semicolon is missing"), has_parser);
    }
}

#[test]
fn a_profile_has_the_names_and_lines() {
    let text = "const spin = n => {\n    const until = get_time() + n;\n    while (get_time() < until) { keep = pair(n, null); }\n};\n\
                let keep = null;\nspin(1000);";
    let run = Folder::with("a.js", text)
        .sh("unstack profile a.js --report --folded - -o -")
        .exits(0)
        .says("  spin ");
    run.prints("Hottest instructions of spin").prints("3      while (get_time()").prints("program;spin");
}

#[test]
fn assembled_source_behaves_the_same_or_is_refused_with_a_reason() {
    let mut written = 0;
    for case in cases("source").iter().filter(|case| case.is_plain()) {
        // Bytecode has no text for functions.
        let prints_functions = ["=>", "function "].iter().any(|mark| case.text("out").contains(mark));
        for output in ["a.svm", "a.json"] {
            let (folder, program) = (Folder::new(), quoted(&case.program));
            let run =
                folder.sh(&format!("unstack asm {program} -o {output} && unstack run --interpret {output}"));
            if run.status == Some(65) {
                assert!(
                    run.err.contains("standard SVML has no") || run.err.contains("cannot hold"),
                    "{run:?}"
                );
            } else if !prints_functions {
                assert_eq!(run.exits(0).out, case.text("out"), "{program} as {output}");
                written += 1;
            }
        }
    }
    assert!(written > 40, "only {written} were written");
}

#[test]
fn asm_names_what_the_format_cannot_hold() {
    let names: String = (0..256).map(|number| format!("const n{number} = 0;\n")).collect();
    for (text, cause) in [
        ("const f = (...r) => r;", "a.js:1:11: standard SVML has no rest parameters"),
        ("math_max(...[1]);", "no spread arguments"),
        ("\nparse('1;');", "a.js:2:1: standard SVML has no `parse`"),
        ("apply_in_underlying_javascript(list, null);", "no `apply_in_underlying_javascript`"),
        (&format!("list({}0);", "0, ".repeat(255)), "the binary form cannot hold 256 arguments"),
        (&names, "256 variables in one scope"),
    ] {
        Folder::with("a.js", text).sh("unstack asm a.js -o a.svm").exits(65).says(cause);
    }
}

#[test]
fn disasm_gives_text_with_the_programs_names() {
    let folder = Folder::with(
        "a.js",
        "const größe = 2;\nconst $twice = n => größe * n;\nconst f = () => $twice(4);\nf();",
    );
    folder
        .sh("unstack disasm a.js > a.svms && cat a.svms")
        .exits(0)
        .prints(".function f args 0")
        .prints("__twice args 1");
    assert_eq!(folder.sh("unstack run --interpret a.svms").exits(0).out, "8\n");
}

fn with_imports() -> Folder {
    let folder = Folder::with(
        "main.js",
        "import { half as h, count } from './lib/a.js';\nimport { zero } from './b';\ndisplay(count + zero);\n1 + h('x');\n",
    );
    fs::create_dir(folder.path("lib")).unwrap();
    folder.write("lib/a.js", "import { zero } from '../b.js';\nexport let count = zero;\ncount = 5;\nexport function half(n) {\n    return n / 2;\n}\n");
    folder.write("b.js", "const hidden = display(0);\nexport { hidden as zero };\n");
    folder
}

#[test]
fn an_imported_file_runs_once_and_has_its_own_lines() {
    for how in ["--interpret", "-O0", "-O2"] {
        let run = with_imports().sh(&format!("unstack run {how} main.js")).exits(70);
        let run = run.says("in half (lib/a.js:5)\n      return n / 2;\n").says("in program (main.js:4)");
        assert_eq!(run.out, "0\n5\n");
    }
}

#[test]
fn bad_imports_are_refused_and_good_ones_are_never_overwritten() {
    for (text, cause) in [
        ("export const zeor = 0;", "b.js does not export `zero`"),
        ("import { count } from './lib/a.js';", "b.js:1:23: `./lib/a.js` imports this file in turn"),
        ("import { c } from './c.js';", "there is no file c.js"),
        ("export const zero = 0", "b.js:1:22: a semicolon is missing"),
    ] {
        let folder = with_imports();
        folder.write("b.js", text);
        folder.sh("unstack run main.js").exits(65).says(cause);
    }
    for command in ["build", "asm", "disasm"] {
        with_imports().sh(&format!("unstack {command} main.js -o b.js")).exits(2).says("overwrite");
    }
}

#[test]
fn a_fault_names_its_variable_or_function() {
    for (text, detail) in [
        ("const f = () => late;\nf();\nconst late = 1;", "`late` is used before its declaration"),
        ("const two = (a, b) => a;\ntwo(1);", "`two` expected 2 arguments, got 1"),
        (
            "const two = (a, b) => a;\napply_in_underlying_javascript(two, list(1));",
            "`two` expected 2 arguments",
        ),
        (
            "function two(a, b) {}\napply_in_underlying_javascript(two, list(1, 2, 3));",
            "`two` expected 2 arg",
        ),
        (
            "const some = (a, ...r) => a;\napply_in_underlying_javascript(some, null);",
            "`some` expected at least 1",
        ),
        ("apply_in_underlying_javascript(3, null);", "a call expected a function, got 3\n"),
        ("const two = (a, b) => a;\nmap(two, list(1));", "`two` expected 2 arguments, got 1"),
        ("const two = (a, b) => a;\nconst g = f => f(...[1]);\ng(two);", "`two` expected 2 arguments"),
        ("const three = 3;\nthree(1);", "a call expected a function, got 3 from `three`"),
        ("const half = n => n / 2;\nhalf('');", "in half (a.js:1)"),
        ("\nmap(n => 1 + head(n), list(1));", "in lambda_at_2 (a.js:2)"),
    ] {
        for how in ["--interpret", "-O0", "-O2"] {
            Folder::with("a.js", text).sh(&format!("unstack run {how} a.js")).exits(70).says(detail);
        }
    }
}

#[test]
fn diff_takes_source_unless_its_bytecode_is_beside_it() {
    let folder = Folder::with("alone.js", "1;");
    folder.write("pair.js", "2;");
    folder.sh("unstack asm pair.js -o pair.svm && unstack diff .").exits(0).prints("2 agree");
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = "// café\nconst s = `é\n`;\ndisplay(s);\n";
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let wide: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (name, bytes) in [("a.js", marked.as_bytes()), ("A.JS", &wide), ("untitled", text.as_bytes())] {
        let run = Folder::with(name, bytes).sh(&format!("unstack run --interpret {name}"));
        assert_eq!(run.exits(0).out, "\"é\\n\"\n".repeat(2));
    }
    Folder::with("a.js", b"// caf\xe9\n'caf\xe9';")
        .sh("unstack run a.js")
        .exits(65)
        .says("a.js:2:5")
        .says("UTF-8");
}

#[test]
fn a_script_may_name_its_interpreter_and_keeps_its_lines() {
    let folder = Folder::with("script", "#!/usr/bin/env -S unstack run\ndisplay(1);\nparse('#!a\\n1;');\n");
    let run = folder.sh("chmod +x script && ./script").exits(70).says("'#' cannot stand").says("(script:3)");
    assert_eq!(run.out, "1\n");
}

#[test]
fn prompt_drops_a_byte_order_mark_and_asks_nothing_of_a_pipe() {
    let folder = Folder::with("a.js", "prompt('first?') === 'a' && prompt('second?') !== 'a';");
    folder.write("in", "\u{feff}a\n\u{feff}a\n");
    for how in ["--interpret", "-O2"] {
        let run = folder.sh(&format!("unstack run {how} a.js < in")).exits(0);
        assert_eq!((&*run.out, &*run.err), ("true\n", ""));
    }
}

#[test]
fn the_sources_of_the_bytecode_examples_give_the_same_output() {
    for name in ["derivatives", "primes", "queens", "square_roots"] {
        let program = project(&format!("examples/svml/{name}.js"));
        let run = Folder::new().sh(&format!("unstack run {}", quoted(&program))).exits(0);
        assert_eq!(run.out, fs::read_to_string(program.with_extension("out")).unwrap());
    }
}

#[test]
fn no_program_needs_the_exact_tier() {
    for case in cases("source").iter().filter(|case| case.text("out").len() > 1) {
        let run = Folder::new().sh(&format!("unstack build --emit hir {}", quoted(&case.program)));
        assert!(!run.exits(0).out.contains("function new_closure"), "{}", case.program.display());
    }
}
