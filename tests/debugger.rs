//! Executables under `gdb`, which `.ci/run` installs. Without `gdb` these tests are skipped.

use crate::support::{Folder, Run};

/// Builds a file with these flags, and returns what gdb prints for `commands`.
fn debugged(name: &str, text: &str, flags: &str, commands: &[&str]) -> Option<Run> {
    let folder = Folder::with(name, text);
    if folder.sh("gdb --version").status != Some(0) {
        eprintln!("there is no gdb");
        return None;
    }
    let commands = shlex::try_join(commands.iter().flat_map(|command| ["-ex", command])).unwrap();
    folder.sh(&format!("unstack build {name} {flags} -o a")).exits(0);
    Some(folder.sh(&format!("gdb -nx -batch -iex 'add-auto-load-safe-path .' {commands} ./a 2>&1")))
}

#[test]
fn every_fault_stops_with_the_stack_intact() {
    for fault in ["n + 'a'", "error(n)", "inner()", "late", "1 + inner(n)", "enum_list(1, 1e9)"] {
        let text = format!(
            "function inner(n) {{\n    const r = {fault};\n    return r;\n}}\n1 + inner(1);\nconst late = 1;"
        );
        let commands = ["run --max-stack 64K --max-heap 8M", "bt 20", "continue"];
        let Some(run) = debugged("a.js", &text, "-O0", &commands) else { return };
        run.prints("received signal").prints("inner () at a.js:2").prints("exited with code 0106");
    }
}

#[test]
fn taro_shows_its_locals() {
    let text = "func f()\nlocal $n: int = 0\nlocal $x: float = 1.5\nlocal $s: string = \"a b\"\npopi $n\npushi $n\nret\nend\npushi -7\ncall $f()";
    let Some(run) = debugged("a.taro", text, "-O0", &["break a.taro:6", "run", "info locals"]) else {
        return;
    };
    run.prints("n = -7\nx = 1.5\ns = \"a b\"\n");
}

#[test]
fn a_correct_program_never_stops() {
    let text =
        "let n = 1;\nfor (let i = 0; i < 80; i = i + 1) {\n    n = n * 2;\n}\nlength(enum_list(1, 1e6));";
    let Some(run) = debugged("a.js", text, "-O2", &["run"]) else { return };
    run.prints("exited normally");
}

#[test]
fn source_shows_its_variables_as_it_prints_them() {
    let text = "function f(xs, half) {\n    let count = 0;\n    const bump = () => count = count + 1;\n    bump();\n\
                { const gone = 1; }\n    for (let i = 0; i < 1; i = i + 1) {\n        display(i);\n    }\n\
                const late = 'é';\n    return late;\n}\nconst top = list('a', true);\n1 + length(list(f(top, 0.5)));";
    let commands = [
        "break f",
        "break a.js:7",
        "run --gc-stress",
        "print half",
        "continue",
        "info locals",
        "up",
        "print top",
    ];
    let Some(run) = debugged("a.js", text, "-O0", &commands) else { return };
    assert!(!run.out.contains("gone"), "{run:?}");
    if run.out.contains("Couldn't write extended state status") {
        eprintln!("this gdb is too old to call a function on this processor, so it cannot print a value");
        run.prints("count = ").prints("late = <not yet declared>\n");
        return;
    }
    run.prints("$1 = 0.5\n")
        .prints("i = 0\n")
        .prints("xs = [\"a\", [true, null]]\nhalf = 0.5\n")
        .prints("count = 1\nbump = () => count = count + 1\n")
        .prints("late = <not yet declared>\n")
        .prints("$2 = [\"a\", [true, null]]\n");
}

#[test]
fn forth_shows_its_words_and_lines() {
    let text = ": ratio ? if 1- ratio ; then\n  / ;\n: main\n  1 2 ratio 0 syscall";
    let Some(run) = debugged("a.fs", text, "-O0", &["run", "bt"]) else { return };
    run.prints("ratio () at a.fs:2").prints("main () at a.fs:4");
}
