//! What a user's CI relies on in `diff` and `fuzz`.

use std::process::Stdio;

use serde_json::Value;

use crate::support::{ASK, Folder, LETTER, NEVER, Run};

fn letter() -> Folder {
    Folder::with("a.fvmasm", LETTER)
}

fn json(run: Run) -> Value {
    serde_json::from_str(&run.out).unwrap_or_else(|_| panic!("{run:?}"))
}

#[test]
fn comparing_nothing_fails_and_skipped_files_are_listed() {
    let folder = Folder::with("package.json", "{}");
    folder.write("notes.txt", "");
    let run = folder.sh("unstack diff .").exits(1).says("nothing was compared");
    run.prints("./package.json: refused\n").prints("./notes.txt: skipped");
    folder.write("a.fvmasm", LETTER);
    let results = json(folder.sh("unstack diff . --json").exits(0));
    assert_eq!((&results["refused"], &results["skipped"][0]["file"]), (&1.into(), &"./notes.txt".into()));
}

#[test]
fn open_standard_input_is_read_only_as_far_as_needed_and_only_until_the_timeout() {
    let folder = Folder::with("ask.js", ASK);
    folder.sh("mkfifo in; exec 3<> in; echo Ada >&3; unstack diff ask.js < in").exits(0);
    let mut child = folder
        .shell("sh", "unstack diff ask.js --timeout 0.2")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let _held_open = child.stdin.take();
    Run::from(child.wait_with_output().unwrap()).exits(1).prints("interpreter waited for standard input");
}

#[test]
fn a_timeout_names_its_engine_and_the_flag() {
    let run = Folder::with("never.js", NEVER).sh("unstack diff never.js --timeout 0.2").exits(1);
    run.prints("interpreter hit the time limit; --timeout");
    for command in ["sleep 600; cat", "exec >&- 2>&-; sleep 600; cat"] {
        let run = letter().sh(&format!("unstack diff a.fvmasm --timeout 1 --against '{command}'")).exits(1);
        run.prints("--against hit the time limit");
    }
}

#[test]
fn expected_results_are_compared() {
    for (files, status, report) in [
        (&[("out", "A"), ("exit", "3\r\n")][..], 0, "1 agree"),
        (&[("exit", "3")], 0, "1 agree"),
        (&[("out", "B"), ("exit", "3")], 1, "expected     \"B\""),
        (&[("out", "A")], 1, "expected     exit 0"),
        (&[("out", "A"), ("exit", "3"), ("err", "fault\n")], 1, "standard error lacks \"fault\""),
        (&[("exit", "three")], 2, "0 agree"),
        (&[], 66, "0 agree"),
    ] {
        let folder = letter();
        files.iter().for_each(|(extension, text)| folder.write(&format!("a.{extension}"), text));
        folder.sh("unstack diff --expected a.fvmasm").exits(status).prints(report);
    }
    letter().sh("unstack diff --expected .").exits(1).prints("has no expected results");
}

#[test]
fn a_refusal_agrees_only_if_it_is_expected() {
    let folder = Folder::with("a.fvmasm", "hlat");
    folder.write("a.out", "");
    folder.sh("unstack diff --expected .").exits(1).prints("it is refused");
    folder.sh("echo 65 > a.exit; echo hlat > a.err; unstack diff --expected .").exits(0).prints("1 agree");
}

#[test]
fn another_implementation_gets_the_name_as_one_argument() {
    let folder = Folder::with("-it's $(touch x) \"a\" {}*.fvmasm", LETTER);
    for word in ["{}", "'{}'", "\\\"{}\\\"", ""] {
        folder
            .sh(&format!("unstack diff . --against \"unstack run --interpret {word}\""))
            .exits(0)
            .prints("1 agree");
    }
    assert_eq!(folder.names().len(), 1);
    letter()
        .sh("unstack diff a.fvmasm --against 'printf B; exit 3; {}'")
        .exits(1)
        .prints("--against    \"B\"");
    letter().sh("unstack diff a.fvmasm --against 'printf A; : {}'").exits(1).prints("--against    exit 0");
    Folder::with("ask.js", ASK)
        .sh("echo Ada | unstack diff ask.js --against 'unstack run --interpret {}'")
        .exits(0);
}

#[test]
fn junit_has_a_test_for_each_file() {
    let folder = letter();
    folder.write("<b&>.fvmasm", LETTER);
    folder.write("c.fvmasm", "\x01hlat");
    folder
        .sh("echo 3 > a.exit; echo 4 > '<b&>.exit'; unstack diff . -j 1 --expected --junit out.xml")
        .exits(1);
    let read = "import xml.etree.ElementTree as xml\nsuite = xml.parse('out.xml').getroot()[0]\n\
                print(suite.get('tests'), suite.get('failures'), [(t.get('name'), [m.tag for m in t]) for t in suite])";
    folder.write("read.py", read);
    let tests = "3 1 [('./<b&>.fvmasm', ['failure']), ('./a.fvmasm', []), ('./c.fvmasm', ['skipped'])]\n";
    assert_eq!(folder.sh("python3 read.py").exits(0).out, tests);
    assert_eq!(letter().sh("unstack diff . --junit missing/out.xml").exits(74).out, "");
}

#[test]
fn fuzz_counts_the_optimised_loops_that_ran() {
    let results = json(Folder::new().sh("unstack fuzz --vm rvm --count 60 --json --ignore-time").exits(0));
    for (kind, pass) in [("versioned", "version"), ("vectorised", "vectorise")] {
        let [ran, made] =
            [&results["loops_run"][kind], &results["passes"][pass]].map(|count| count.as_u64().unwrap());
        assert!((1..=made).contains(&ran), "{results}");
    }
    assert_eq!(results["loops_run"]["copy"], 0, "{results}");
    assert!((10_000..128 << 20).contains(&results["peak_build_bytes"].as_u64().unwrap()), "{results}");
}

#[test]
fn fuzz_compares_with_another_implementation_and_prints_json() {
    let fuzz = "unstack fuzz --vm taro --count 6 -j 1 --json --ignore-time --fail-fast --against";
    let results = json(Folder::new().sh(&format!("{fuzz} 'unstack run --interpret {{}}'")).exits(0));
    assert!(results["programs"] == 6 && results["differ"] == 0 && results["ran_against"] != 0, "{results}");
    let folder = Folder::new();
    let results = json(folder.sh(&format!("{fuzz} 'echo wrong; : {{}}'")).exits(1));
    folder.sh(results["findings"][0]["reproduce"].as_str().unwrap()).exits(1).prints("wrong");
}

#[test]
fn fuzz_reports_a_cost_only_if_it_repeats() {
    let folder = Folder::new();
    // This stands in for the linker. Its executable is the real one, with a false figure at `-O2`.
    folder.write(
        "greedy-cc",
        r#"cc "$@" || exit
for word; do [ "$last" = -o ] && out=$word; last=$word; done
[ -e linked ] && [ "$ONCE" ] && exit
: > linked
mv "$out" "$out.real"
cat > "$out" <<'END'
#!/bin/sh
"$0.real" "$@" 2> "$0.err"
status=$?
[ "$UNSTACK_PROGRAM" = 1 ] && sed -i 's/^peak stack: /&99999/' "$0.err"
cat "$0.err" >&2
exit $status
END
chmod +x "$out"
"#,
    );
    let fuzz = "CC='sh greedy-cc' unstack fuzz --vm taro --count 1 --fail-fast --ignore-time";
    folder.sh(&format!("ONCE=1 {fuzz}")).exits(0);
    folder.sh(fuzz).exits(1).prints("seed 0: costs too much").prints("the stack peaked at 99999");
}

#[test]
fn statistics_give_the_peak_of_the_stack() {
    let peak = |depth: u32| -> u64 {
        let program = format!("function f(n) {{ return n === 0 ? 0 : 0.5 + f(n - 1); }} f({depth});");
        let run = Folder::with("deep.js", program).sh("unstack run -O0 deep.js --stats 2>&1").exits(0);
        let figure = run.out.lines().find_map(|line| line.strip_prefix("peak stack: ")).unwrap();
        figure.trim_end_matches(" bytes").parse().unwrap()
    };
    assert!(peak(10) < 4 << 20 && peak(1_000_000) >= 16_000_000);
}
