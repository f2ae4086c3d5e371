//! Host functions: SVML programs that call C.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use crate::support::case::{all_hold, cases};
use crate::support::{Folder, UNSTACK, project, quoted};

const FLAGS: &str = "--internal functions.internal --host functions.c";

/// A folder with the C code of the host cases, and `program` as `a.js`.
fn folder_with(program: &str) -> Folder {
    let folder = Folder::with("a.js", program);
    for name in ["functions.internal", "functions.c"] {
        folder.write(name, std::fs::read(project("tests/cases/host").join(name)).unwrap());
    }
    folder
}

#[test]
fn cases_hold() {
    all_hold(cases("host"), |case| case.interpreted());
    all_hold(cases("host"), |case| case.compiled("-O0", &["--gc-stress"]));
    all_hold(cases("host"), |case| case.compiled("-O2", &[]));
}

#[test]
fn diff_starts_each_run_with_fresh_c_state() {
    let [examples, more] =
        ["examples/host", "tests/cases/host/fault_from_c.js"].map(|path| quoted(&project(path)));
    Folder::new().sh(&format!("unstack diff {examples} {more}")).exits(0);
}

#[test]
fn objects_and_libraries_serve_as_well_as_source() {
    let folder = folder_with("add(40, 2);");
    let compile = "cc -c -fPIC functions.c && ar rc libf.a functions.o && cc -shared functions.o -o libf.so";
    folder.sh(&format!("unstack runtime -o runtime.a --header unstack.h && {compile}")).exits(0);
    for host in ["functions.o", "libf.a", "libf.so"] {
        for run in ["run", "run --interpret"] {
            let done = folder.sh(&format!("unstack {run} a.js --internal functions.internal --host {host}"));
            assert_eq!(done.exits(0).out, "42\n");
        }
    }
    let by_hand =
        "unstack build a.js --internal functions.internal --emit obj && cc a.o libf.a runtime.a -lm -o a";
    assert_eq!(folder.sh(&format!("{by_hand} && ./a")).exits(0).out, "42\n");
    let assembled = "unstack asm a.js --internal functions.internal -o a.svm";
    assert_eq!(folder.sh(&format!("{assembled} && unstack run a.svm {FLAGS}")).exits(0).out, "42\n");
    folder.sh("unstack run a.svm").exits(70).says("invalid instruction");
}

#[test]
fn mistakes_are_named_when_building() {
    let folder = folder_with("1;");
    let build = |names: &str, host: &str| {
        folder.write("names.json", names);
        folder.sh(&format!("unstack build a.js --internal names.json {host} -o a"))
    };
    // The C library has a `sleep`, which must not be taken for the host's.
    build(r#"["add", "missing", "sleep"]"#, "--host functions.c")
        .exits(74)
        .says("defines `missing`, `sleep`,");
    build(r#"["add"]"#, "").exits(74).says("`add`");
    folder.write("own.c", "int write;");
    build(r#"["write"]"#, "--host own.c").exits(74).says("the runtime uses that name");
    folder.write("broken.c", "int x = ;");
    build("[]", "--host broken.c").exits(74).says("broken.c does not compile");
    build("[]", "--host absent.c").exits(66).says("absent.c");
    build("[\"add\",\n 5]", "").exits(65).says("names.json:2:2");
    build(r#"["a,b"]"#, "").exits(65).says("'a,b' cannot be");
    assert!(!folder.path("a").exists());
    folder.sh(&format!("unstack build a.js {FLAGS} -o functions.c")).exits(2);
}

#[test]
fn backtraces_and_profiles_name_the_function() {
    let folder = folder_with("function work() { spin(); return refuse(); }\nwork();");
    folder.sh(&format!("unstack run a.js {FLAGS}")).exits(70).says(" in refuse").says(" in work");
    folder.write("b.js", "spin();");
    let profile = folder.sh(&format!("unstack profile b.js {FLAGS} 2>&1")).exits(0).prints("spin");
    assert!(!profile.out.contains("[C library]"), "{}", profile.out);
}

#[test]
fn hooks_run_on_sigterm() {
    let folder = folder_with("");
    let engines = [&["run"][..], &["run", "--interpret"]];
    // The signal comes during a host function, or during the program's own code.
    let programs = ["guard(); hang();", "guard(); say(\"\"); while (true) {}"];
    for (engine, program) in engines.into_iter().flat_map(|engine| programs.map(|program| (engine, program)))
    {
        folder.write("a.js", program);
        let mut command = folder.command(UNSTACK);
        let mut child =
            command.args(engine).arg("a.js").args(FLAGS.split(' ')).stdout(Stdio::piped()).spawn().unwrap();
        let (mut reader, mut output) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        reader.read_line(&mut String::new()).unwrap();
        folder.sh(&format!("kill -TERM {}", child.id())).exits(0);
        reader.read_to_string(&mut output).unwrap();
        assert_eq!(
            (&*output, child.wait().unwrap().signal()),
            ("second hook\nfirst hook\n", Some(libc::SIGTERM))
        );
    }
}

#[test]
fn a_hook_from_a_constructor_runs_on_sigterm() {
    let folder = Folder::with("a.js", "halt();");
    folder.write("names.json", r#"["halt"]"#);
    folder.write(
        "halt.c",
        r#"#include <signal.h>
        #include <stdio.h>
        #include "unstack.h"
        static void hook(void) { puts("hook"); }
        __attribute__((constructor)) static void start(void) { puts("start"); unstack_at_exit(hook); }
        unstack_value halt(size_t argc, const unstack_value *argv) { raise(SIGTERM); return unstack_null(); }"#,
    );
    let run = folder.sh("unstack run a.js --internal names.json --host halt.c; echo $?");
    assert_eq!(run.exits(0).out, "start\nhook\n143\n");
}
