//! Fovium's own features: `save`, `--train`, and self-modifying code.

use crate::support::Folder;
use crate::support::damage::Damage;

#[test]
fn save_skips_names_that_exist() {
    let folder =
        Folder::with("vm-00007", "# vm: fovium\nbranch 4\nlit 0 lit 4 lit 1 syscall\nlit 0 lit 0 syscall");
    folder.write("vm-00008", "mine");
    folder.sh("unstack run vm-00007 && unstack run --interpret vm-00007").exits(0);
    assert_eq!(folder.names(), ["vm-00007", "vm-00008", "vm-00009", "vm-00010"]);
    assert_eq!(
        ["vm-00008", "vm-00009", "vm-00010"].map(|name| folder.read(name)),
        [*b"mine", [15, 1, 0, 0], [15, 1, 0, 0]]
    );
}

#[test]
fn only_new_code_is_interpreted_and_training_compiles_it() {
    let source = "branch main\nmain: lit 0x3ab lit 0x8000 ! lit 6\ncall 0x8000\nlit 0 syscall";
    let folder = Folder::with("a.fovasm", source);
    folder.write("none.events", "");
    folder.sh("unstack run a.fovasm -- --stats").exits(7).says("interpreted opcodes: 2\n");
    folder
        .sh("unstack run a.fovasm --train none.events -- --stats")
        .exits(7)
        .says("interpreted opcodes: 0\n");
}

#[test]
fn a_bad_script_is_refused_with_its_line() {
    let folder = Folder::with("a.fovasm", "branch 4\nlit 0 lit 0 syscall");
    folder.write("bad.events", "idle\ndown spcae\n");
    folder.sh("unstack run a.fovasm -- --events bad.events").exits(65).says("line 2").says("`space`");
    folder.sh("unstack build a.fovasm --train bad.events").exits(65).says("bad.events").says("`space`");
}

#[test]
fn a_damaged_script_is_treated_the_same_by_both_engines() {
    let echo = "branch 4\nagain: lit 0 lit 17 syscall\n0branch again\ndrop + lit 16 syscall\nbranch again";
    let (folder, mut damage) = (Folder::with("a.fovasm", echo), Damage::default());
    folder.sh("unstack build a.fovasm").exits(0);
    let statuses: Vec<_> = (0..60)
        .map(|_| {
            folder.write("keys", damage.of(b"# a comment\ndown a\nidle\nup #98\n\n\\ another\ndown space\n"));
            let [native, reference] = ["./a", "unstack run --interpret a.fovasm --"]
                .map(|engine| folder.sh(&format!("{engine} --events keys")));
            assert_eq!((native.status, native.out), (reference.status, reference.out));
            native.status
        })
        .collect();
    assert_eq!(statuses.into_iter().collect::<std::collections::BTreeSet<_>>(), [Some(0), Some(65)].into());
}

#[test]
fn an_address_inside_straight_line_code_starts_no_forth_word() {
    let source = "branch main\nword: 1+ ;\nmain: lit inside lit word\ninside: + lit 0 syscall";
    let report = Folder::with("a.fovasm", source).sh("unstack build a.fovasm --report").exits(0).out;
    let starts: Vec<_> =
        report.lines().filter_map(|line| line.split(' ').next()).filter(|start| !start.is_empty()).collect();
    assert_eq!(starts, ["0x0000", "0x0004"]);
}

/// A program that pushes 1, runs `body` the given number of times, and exits with the top item.
fn repeating(times: u32, body: &str, words: &str) -> Folder {
    let main = format!("main: lit 1 lit {times} >r\nagain: {body}\nr> 1- ? >r\n?branch again\nlit 0 syscall");
    Folder::with("a.fovasm", format!("branch main\n{words}\n{main}").replace(" | ", "\n"))
}

#[test]
fn forth_idioms_stay_in_compiled_code() {
    let words = "execute: >r ; | triple: lit 3 * ; | bump: 1+ ; | table: .word triple, bump \
        | switch: 4* r> + @ | >r ; | choose: call switch | .word triple, bump \
        | address: r> ; | variable: call address | .word 0 | vector: branch bump \
        | yield: r> r> swap >r >r | ; | partner: 1+ call yield | dup + | call yield | branch partner \
        | skip: r> dup b@ + | >r ; | leave: rdrop ; | outer: 1+ call leave | not ; \
        | spread: dup lit 3 and | more: ? | 0branch spread_out | lit 1 swap 1- | branch more | spread_out: drop ;";
    let gather =
        "lit 0 swap | call spread | gather: swap ? | 0branch gathered | + branch gather | gathered: drop 1+";
    for (body, status) in [
        ("r@ lit 1 and 4* | lit table + @ | call execute", 67),
        ("r@ lit 1 and | call choose", 67),
        ("lit triple | call variable | ! call variable | @ call execute", 139),
        ("lit triple lit 6 << | lit 15 or lit vector ! | call vector", 139),
        ("call partner | call yield | rdrop", 126),
        ("call skip | .byte 8, 255, 255, 255, 255, 255, 255, 255 | 4+", 29),
        ("call outer", 8),
        (gather, 27),
    ] {
        let folder = repeating(7, body, words);
        folder
            .sh("unstack run a.fovasm -- --stats")
            .exits(status)
            .says("bail-outs: 0\ninterpreted opcodes: 0\n");
    }
}

#[test]
fn a_store_by_a_computed_address_reaches_a_variable_that_is_in_a_register() {
    let body = "lit total @ + | dup lit pointer @ ! | lit total @ +";
    repeating(3, body, "total: .word 1 | pointer: .word total").sh("unstack run a.fovasm").exits(36);
}

/// Whether the compiled program has the number as a constant. The exact tier folds nothing.
fn folds_to(folder: &Folder, number: u32) -> bool {
    folder
        .sh("unstack build a.fovasm --emit ir -o /dev/stdout")
        .exits(0)
        .out
        .contains(&format!("{number}:i32"))
}

#[test]
fn the_offset_of_a_field_is_folded_and_still_sees_a_store() {
    let words = "field: r> @ + ; | offset: call field | .word 777 | after: ; | zero: .word 0";
    let folder = repeating(101, "lit 77000 call offset | xor", words);
    folder.sh("unstack run a.fovasm").exits((1 ^ 77777) % 256);
    assert!(folds_to(&folder, 77777));
    let body = "call offset | lit 5 | lit after lit zero @ xor | 4- !";
    repeating(3, body, words).sh("unstack run a.fovasm").exits((1 + 777 + 5 + 5) % 256);
}

#[test]
fn a_cell_that_may_change_is_not_folded() {
    for (body, words) in [
        ("call child | lit 77000 + xor", "value: r> @ ; | child: call value | .word 777"),
        ("lit 777 call child | xor", "array: r> @ + ; | child: call array | .word 77000"),
        (
            "lit 77000 call child | xor",
            "array: r> @ + ; | child: call array | .word 777 | token: .word child",
        ),
    ] {
        let folder = repeating(101, body, words);
        folder.sh("unstack run a.fovasm").exits((1 ^ 77777) % 256);
        assert!(!folds_to(&folder, 77777), "{words}");
    }
}

#[test]
fn hot_new_code_is_compiled_and_still_sees_stores() {
    // The word at 0x8000 is `1+ ;` for 50,001 iterations, and `4+ ;` for the last 20,002.
    let body = "lit 0x3ab r@ lit 20003 < | 0branch patch | 1+ 1+ | patch: lit 0x8000 ! | call 0x8000";
    let folder = repeating(70_003, body, "");
    let run = folder.sh("unstack run a.fovasm -- --stats").exits((1 + 50_001 + 4 * 20_002) % 256);
    let interpreted = run.err.lines().find_map(|line| line.strip_prefix("interpreted opcodes: ")).unwrap();
    if cfg!(target_arch = "x86_64") {
        assert!(interpreted.parse::<u32>().unwrap() < 10_000, "{interpreted}");
    }
}

#[test]
fn a_return_to_the_last_byte_of_memory_is_a_fault() {
    let folder = Folder::with("a.fovasm", "branch 4\nlit -1 >r ;");
    folder.sh("unstack run a.fovasm").exits(70).says("fault: invalid address");
}

/// A program that exits with 7 by way of `hidden`, which only a computed jump reaches. Each cell of the data
/// after it decodes as a branch, and the last of them leads to zeros.
fn beside_data(hidden: &str) -> Folder {
    let data: String = (1..=2000).map(|cell| format!(".word {}\n", (0x1000 + 4 * cell) << 6 | 15)).collect();
    let main = "branch main\nmain: lit 6 lit half @ dup +\n>r ;\nhalf: .word 0x400";
    Folder::with("a.fovasm", format!("{main}\n.org 0x800\n{hidden}\n.org 0x1000\n{data}.word 0, 1"))
}

#[test]
fn data_that_decodes_as_code_is_not_compiled() {
    let folder = beside_data("call bump\nlit 0 syscall\n.word -1\nbump: 1+ ;");
    folder.sh("unstack run a.fovasm -- --stats").exits(7).says("interpreted opcodes: 0\n");
    let ir = folder.sh("unstack build a.fovasm --emit ir -o /dev/stdout").exits(0).out;
    assert!((1..50).contains(&ir.lines().filter(|line| line.starts_with("function ")).count()));
}

#[test]
fn code_that_calls_an_empty_vector_is_not_taken_for_data() {
    let install = "lit bump lit 6 <<\nlit 15 or lit vector !";
    let folder =
        beside_data(&format!("{install}\ncall vector\nlit 0 syscall\nvector: .word 0, 0\nbump: 1+ ;"));
    // Only the vector itself did not exist at the build.
    folder.sh("unstack run a.fovasm -- --stats").exits(7).says("interpreted opcodes: 1\n");
}

#[test]
fn a_word_without_a_known_entry_has_its_loops_and_callees_optimised() {
    let (step, end) = ("lit 70000 lit 7777 + xor", "lit 0 syscall\n;");
    let looping = format!("lit 101 >r\nagain: {step}\nr> 1- ? >r\n?branch again\n{end}");
    // The cell at 0x7fc is like a name that decodes as `lit`, so the call seems to be its literal.
    let calling = format!("call callee\n{end}\ncallee: {step} ;");
    for (before, hidden) in [(0, looping), (3, calling)] {
        let folder = beside_data(&hidden);
        let text = String::from_utf8(folder.read("a.fovasm")).unwrap();
        folder.write("a.fovasm", text.replace(".org 0x800", &format!(".org 0x7fc\n.word {before}")));
        folder.sh("unstack run a.fovasm").exits((6 ^ 77777) % 256);
        assert!(folds_to(&folder, 77777), "{hidden}");
    }
}

#[test]
fn a_chain_of_words_that_hand_over_has_a_bounded_native_depth() {
    let report = |count: usize| {
        // The loop keeps each word from being inlined.
        let word = |k| format!("w{k}: rdrop 1+ lit 2\nl{k}: 1- ? ?branch l{k}\ndrop call w{}\n", k + 1);
        let words: String = (0..count).map(word).collect();
        let source = format!("branch main\nmain: lit 0 call w0\n{words}w{count}: lit 0 syscall");
        let folder = Folder::with("a.fovasm", source);
        folder.sh("unstack build a.fovasm --report && ./a").exits(count as i32).out
    };
    assert!(!report(30).contains("exact"));
    assert!(report(80).contains("too many words in a row drop their return addresses"));
}

const DIVIDES_BY_ZERO: &str =
    ": ratio ( a b -- q ) swap\n  / ;\n: #s 0 swap ratio 1+ ;\n: main\n  7 #s 0 syscall";

#[test]
fn a_fault_in_forth_names_words_and_quotes_lines() {
    let run = Folder::with("a.fs", DIVIDES_BY_ZERO).sh("unstack run a.fs").exits(70);
    run.says("in ratio (a.fs:2)\n      / ;\n").says("in #s (a.fs:3)").says("in main (a.fs:5)");
}

#[test]
fn forth_disassembles_to_its_image_and_names_may_start_with_a_hash() {
    let folder = Folder::with("a.fs", DIVIDES_BY_ZERO);
    folder.sh("unstack asm a.fs -o a.img && unstack disasm a.fs | tee b.fovasm").prints("call ratio");
    folder.sh("unstack asm b.fovasm -o b.img && cmp a.img b.img").exits(0);
    folder.write("a.names", "# words\n4 # # a digit\n8 #s\n");
    folder.sh("unstack run a.img --names a.names").says("in #\n").says("in #s\n");
}

#[test]
fn diff_takes_forth_only_if_no_image_is_beside_it() {
    let folder = Folder::with("a.fs", ": main 0 0 syscall");
    folder.sh("unstack diff .").exits(0).prints("1 agree");
    folder
        .sh("unstack asm a.fs -o a.img && cp a.img image.fs && unstack run image.fs && rm image.fs")
        .exits(0);
    folder.write("a.fs", "not a program");
    assert!(!folder.sh("unstack diff .").exits(0).prints("1 agree").out.contains("a.fs"));
}
