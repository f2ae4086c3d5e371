//! Each command's output, files and exit status.

use crate::support::{FLOOD, Folder, LETTER};

fn letter() -> Folder {
    Folder::with("letter.fvmasm", LETTER)
}

#[test]
fn an_executable_is_named_after_its_file_and_stands_alone() {
    let folder = letter();
    assert_eq!(
        folder.sh("unstack build letter.fvmasm && rm letter.fvmasm && PATH= ./letter").exits(3).out,
        "A"
    );
    assert_eq!(folder.names(), ["letter"]);
}

#[test]
fn run_passes_on_the_status_and_leaves_nothing_behind() {
    let folder = letter();
    for engine in ["--interpret", "-O0", "-O2", "--cpu native"] {
        folder
            .sh(&format!("unstack run {engine} letter.fvmasm -- --stats"))
            .exits(3)
            .prints("A")
            .says("peak heap");
    }
    assert_eq!(folder.names(), ["letter.fvmasm"]);
}

#[test]
fn an_object_links_by_hand() {
    let script = "unstack build letter.fvmasm --emit obj && unstack runtime -o runtime.a &&
                  cc letter.o runtime.a -lm -Wl,--gc-sections -o letter && ./letter";
    letter().sh(script).exits(3).prints("A");
}

#[test]
fn text_forms_and_the_report_use_the_names_of_a_map() {
    let folder = letter();
    folder.write("map", "0 beginning\n");
    folder.sh("unstack asm letter.fvmasm -o letter.fyc").exits(0);
    for command in ["disasm", "build --emit ir", "build --emit clif", "build --emit asm", "build --report"] {
        folder.sh(&format!("unstack {command} letter.fyc --names map 2>&1")).exits(0).prints("beginning");
    }
}

#[test]
fn assembly_does_not_show_constants_as_instructions() {
    let folder = Folder::with("a.js", "let x = 0.3; while (x < 1e9) { x = x * 1.7 + 0.1; } x;");
    let assembly =
        folder.sh("unstack build --emit asm a.js").exits(0).prints("bytes of constants").out.clone();
    assert!(!assembly.contains("add byte ptr"), "{assembly}");
}

#[test]
fn strip_removes_symbols_and_g_writes_the_listing() {
    let folder = letter();
    folder.sh("unstack asm letter.fvmasm -o a.fyc && unstack build -g a.fyc && unstack build --strip a.fyc -o b").exits(0);
    let has_symbol = |name| folder.read(name).windows(7).any(|bytes| bytes == b".symtab");
    assert!(has_symbol("a") && !has_symbol("b"));
    folder.sh("cat a.fyc.dis").exits(0).prints("put_chr");
}

#[test]
fn wrong_usage_is_2() {
    for line in [
        "",
        "build",
        "build letter.fvmasm -O7",
        "fuzz --vm jvm",
        "run --interpret letter.fvmasm -- --max-heap lots",
        "run letter.fvmasm -- --fast",
    ] {
        let run = letter().sh(&format!("unstack {line}")).exits(2);
        assert!(run.out.is_empty() && !run.err.is_empty(), "{line}: {run:?}");
    }
}

#[test]
fn a_file_that_cannot_be_read_is_66() {
    for line in ["build missing.fyc", "run --interpret .", "disasm missing.fyc", "asm missing.fvmasm -o a"] {
        letter().sh(&format!("unstack {line}")).exits(66).says("cannot read");
    }
}

#[test]
fn a_refusal_names_the_place_and_leaves_the_output_alone() {
    for (name, content, place) in [
        ("empty.fyc", "", "empty.fyc"),
        ("prose.doc", "Dear reader,\n", "--vm"),
        ("typo.fvmasm", "halt\n  hlat\n", "typo.fvmasm:2:3"),
        ("shape.json", "[0, [[1, 0, 0,\n {}]]]", "shape.json:2:2"),
        ("queens.js", "display(1);\nqueen(8);\n", "queens.js:2:1"),
        ("queens.rvm", "display(1);\n", "this is Source"),
        ("primes.fy", "func main() {}\n", "funcy build primes.fy"),
    ] {
        let folder = Folder::with(name, content);
        folder.write("out", "precious");
        folder.sh(&format!("unstack build {name} -o out")).exits(65).says(name).says(place);
        assert_eq!(folder.read("out"), b"precious");
    }
}

#[test]
fn no_output_overwrites_its_input() {
    let folder = Folder::with("letter", LETTER);
    folder.sh("ln -s letter alias").exits(0);
    for line in [
        "build letter",
        "build letter -o alias",
        "disasm letter -o ./letter",
        "asm letter -o letter",
        "profile letter --folded alias",
    ] {
        folder.sh(&format!("unstack {line}")).exits(2).says("overwrite");
    }
    assert_eq!(folder.read("letter"), LETTER.as_bytes());
}

#[test]
fn diff_tells_agreement_from_a_timeout() {
    let folder = letter();
    folder.sh("unstack diff . --json").exits(0).prints("\"agree\": 1");
    folder.write("spin.fvmasm", "again: push_u8 again\njump\n");
    folder
        .sh("unstack diff spin.fvmasm --timeout 1 --json")
        .exits(1)
        .prints("\"timeout\": 1")
        .prints("\"agree\": 0");
}

#[test]
fn diff_reports_an_executable_that_differs() {
    let folder = letter();
    folder.write("other", "#!/bin/sh\necho B\n");
    folder.link_as("other");
    folder
        .sh("CC='sh bad-cc' unstack diff letter.fvmasm 2>&1")
        .exits(1)
        .prints("B")
        .prints("unstack diff letter.fvmasm");
    folder.sh("CC='sh bad-cc' unstack fuzz --vm fvm --count 1 --fail-fast --keep found").exits(1);
    folder.sh("unstack diff found").exits(0);
}

#[test]
fn diff_excuses_an_early_overflow_only_near_a_limit() {
    let folder = letter();
    folder.write("overflow", "#!/bin/sh\necho 'fault: stack overflow' >&2\nexit 70\n");
    folder.link_as("overflow");
    for (arguments, status) in [("", 1), ("--max-heap 1M", 1), ("--max-stack 1M", 1), ("--max-stack 64", 0)] {
        folder.sh(&format!("CC='sh bad-cc' unstack diff letter.fvmasm -O2 -- {arguments}")).exits(status);
    }
}

#[test]
fn diff_never_excuses_the_overflow_of_a_fixed_stack() {
    let folder = Folder::with("brim.taro", "pushi 1\nj -1\n");
    folder.write("calls.taro", "func f()\ncall f\nend\ncall f\n");
    // This script overflows only under the reduced limit with which `diff` tests whether a run was near the
    // given limit.
    folder.write(
        "quiet",
        "#!/bin/sh\ncase $* in *max-stack=*) echo 'fault: stack overflow' >&2; exit 70; esac\n",
    );
    folder.link_as("quiet");
    folder.sh("CC='sh bad-cc' unstack diff brim.taro -- --max-stack 1M").exits(1);
    folder.sh("CC='sh bad-cc' unstack diff calls.taro -- --max-stack 1M").exits(0);
}

#[test]
fn fuzz_shrinks_every_finding_and_keeps_statistics_out_of_its_report() {
    let folder = Folder::with("wrong", "#!/bin/sh\necho 'peak heap: 0 bytes' >&2\nexit 99\n");
    folder.link_as("wrong");
    let run = folder.sh("CC='sh bad-cc' unstack fuzz --vm rvm --count 5").exits(1);
    assert_eq!((run.out.matches(", shrunk from").count(), run.out.contains("peak heap")), (5, false));
}

#[test]
fn the_same_seed_gives_the_same_program() {
    let script = "unstack fuzz --vm fvm --seed 5 --count 3 --ignore-time --keep a && unstack fuzz --vm fvm --seed 7 --count 1 --ignore-time --keep b &&
                  cd b && for file in *; do cmp \"$file\" \"../a/$file\" || exit 1; done";
    Folder::new().sh(script).exits(0);
}

#[test]
fn profile_keeps_its_report_apart_and_writes_each_form() {
    letter().sh("unstack profile letter.fvmasm").prints("A").says("too short to sample");
    // The program runs until `head` closes the pipe.
    let folder = Folder::with("flood.fvmasm", FLOOD);
    let run = folder.sh("unstack profile flood.fvmasm --flamegraph a.svg --folded a.txt --firefox a.json | head -c 200000000 | wc -c");
    assert_eq!(run.says("fn_0000").out.trim(), "200000000");
    folder.sh("cat a.svg").prints("<svg").prints("fn_0000");
    folder.sh("cat a.txt").prints("fn_0000");
    assert!(
        serde_json::from_slice::<serde_json::Value>(&folder.read("a.json")).unwrap()["threads"].is_array()
    );
}

#[test]
fn every_command_has_an_example_and_completes() {
    let folder = Folder::new();
    let (completions, manual) =
        (folder.sh("unstack completions bash").exits(0).out, folder.sh("unstack manual").exits(0).out);
    for command in
        ["build", "run", "diff", "fuzz", "profile", "disasm", "asm", "runtime", "completions", "manual"]
    {
        folder.sh(&format!("unstack {command} --help")).exits(0).prints("Example");
        assert!(completions.contains(command) && manual.contains(command), "{command}");
    }
}

#[test]
fn the_flags_of_other_compilers_are_accepted() {
    let folder = Folder::with("a.fvmasm", LETTER);
    let ir = |flags: &str| folder.sh(&format!("unstack build --emit ir {flags} a.fvmasm")).exits(0).out;
    assert_ne!(ir("-O 0"), ir("-O2"));
    for level in ["-O", "-O1", "-O3", "-Os"] {
        assert_eq!(ir(level), ir("-O2"));
    }
    folder.sh("unstack build -S a.fvmasm").exits(0).prints("call");
    folder.sh("unstack build -c a.fvmasm && unstack build -s a.fvmasm && ./a").exits(3);
    assert!(
        folder.read("a.o").starts_with(b"\x7fELF")
            && !folder.read("a").windows(7).any(|name| name == b".symtab")
    );
    folder.sh("unstack build -v a.fvmasm").exits(0).says("optimising").says("--gc-sections").says("linking");
    folder.sh("unstack run a.fvmasm --stats --max-stack 1M").exits(3).says("peak heap");
    folder.sh("unstack compile a.fvmasm -o a").exits(2).says("`unstack build`");
}

#[test]
fn a_dash_is_standard_input() {
    let folder = Folder::with("a.fvmasm", LETTER);
    for line in ["run -", "build - && ./a.out", "asm - -o b.fyc && unstack run b.fyc"] {
        folder.sh(&format!("cat a.fvmasm | unstack {line}")).exits(3).prints("A");
    }
    folder.sh("echo '6 * 7;' | unstack run -").exits(0).prints("42");
    folder.sh("echo 'const a = b;' | unstack run -").exits(65).says("<stdin>:1:11");
}

#[test]
fn several_files_are_built_in_spite_of_a_bad_one() {
    let folder = Folder::with("a.fvmasm", LETTER);
    folder
        .sh("cp a.fvmasm c.fvmasm; echo hlat > b.fvmasm; unstack build a.fvmasm b.fvmasm c.fvmasm")
        .exits(65);
    folder.sh("mkdir out; unstack build a.fvmasm c.fvmasm -o out; ./a; ./c; out/a; out/c").prints("AAAA");
    folder.sh("unstack build a.fvmasm c.fvmasm -o a").exits(2).says("folder");
    folder.sh("unstack build a.fvmasm a.rvm").exits(2).says("two of the files");
}

#[test]
fn profile_checks_its_outputs_before_it_runs() {
    for flags in ["--flamegraph missing/a.svg", "-o ."] {
        let run = Folder::with("a.fvmasm", LETTER).sh(&format!("unstack profile a.fvmasm {flags}"));
        assert_eq!(run.exits(74).out, "");
    }
}

#[test]
fn a_map_takes_any_name_and_warns_of_one_that_is_not_used() {
    for (file, text, address) in [
        ("a.fovasm", "branch main\nword: drop ;\nmain: call word\n", 4),
        ("a.fvmasm", "push_u8 f\npush_u8 0\ncall\nhalt\nf: push_u8 1\npush_u8 0\nbinary_divide\nreturn\n", 6),
        ("a.rvm", "call f\nhlt\nf:\nadd\nret\n", 4),
        ("a.svms", ".function main\nlgc.u\nnot.g\nret.g\n", 20),
    ] {
        for name in ["1+", "is-prime?", "c,", ":noname"] {
            let folder = Folder::with(file, text);
            folder.write("map", format!("{address} {name} # a comment\n0x9000, stray# another\n"));
            let run = folder
                .sh(&format!("unstack run --report {file} --names map"))
                .exits(70)
                .says(&format!("  {name} "));
            assert_eq!(
                run.says("no function starts at 0x9000, so the name `stray`").err.matches("warning").count(),
                1
            );
            let again = format!(
                "unstack asm {file} -o a && unstack disasm -q a --names map --vm $VM > text && unstack asm text -o b && cmp a b"
            );
            let vm = ["fovium", "fvm", "rvm", "svml"]
                .into_iter()
                .rfind(|vm| file[2..].starts_with(&vm[..2]))
                .unwrap();
            assert_eq!(folder.sh(&format!("VM={vm}; {again}")).exits(0).err, "");
        }
    }
}

#[test]
fn asm_writes_json_with_the_same_behaviour() {
    let program = crate::support::project("examples/svml/countdown.svms");
    let run = Folder::new().sh(&format!(
        "unstack asm '{}' -o a.json && python3 -m json.tool a.json > /dev/null && unstack run a.json",
        program.display()
    ));
    assert_eq!(run.exits(0).out, std::fs::read_to_string(program.with_extension("out")).unwrap());
}

#[test]
fn svml_refusals_name_bad_utf8_and_python() {
    Folder::with("a.json", b"[0, [[1, 0, 0, [[13, \"caf\xe9\"], [70]]]]]")
        .sh("unstack run a.json")
        .exits(65)
        .says("a.json:1:26")
        .says("UTF-8");
    Folder::with("a.json", "[0, [[1, 0, 0, [[103], [70]]]]]").sh("unstack run a.json").exits(65).says("PVML");
    Folder::with("a.svms", ".function main\n.byte 85").sh("unstack run a.svms").exits(65).says("PVML");
}

#[test]
fn a_pass_can_be_skipped_printed_and_timed() {
    let folder =
        Folder::with("tenth.js", "let n = 0; for (let i = 0; i < 100; i = i + 1) { n = n + i % 10; } n;");
    folder.sh("unstack build --emit ir tenth.js | grep -c 'rem_'").prints("0");
    folder.sh("unstack build --emit ir --skip-pass divide tenth.js").prints("rem_");
    for command in ["build", "run", "profile", "diff"] {
        let run = folder.sh(&format!("unstack {command} tenth.js --skip-pass divide --print-after sink"));
        run.exits(0).says("; after sink\n").says("rem_");
    }
    folder.sh("unstack fuzz --vm rvm --count 1 --print-after sink").exits(0).says("; after sink\n");
    let timed = folder.sh("unstack build -v --skip-pass peel tenth.js").exits(0).says("\n  unroll ");
    assert!(!timed.err.contains("\n  peel "));
    folder.sh("unstack run tenth.js --skip-pass unrol").exits(2).says("'unroll'");
}
