//! SVML's own features: local speculation, and its side exits.

use crate::support::{Folder, project, quoted};

fn assert_side_exits(case: &str, count: usize) {
    let program = quoted(&project(&format!("tests/cases/svml/{case}")));
    Folder::new()
        .sh(&format!("unstack run {program} -- --stats"))
        .exits(0)
        .says(&format!("bail-outs: {count}\n"));
}

#[test]
fn a_failed_guard_costs_only_where_it_fails() {
    assert_side_exits("side_exit_then_integers.js", 1);
}

#[test]
fn usual_programs_take_no_side_exit() {
    for case in ["array_of_doubles.svm", "string_characters.svm"] {
        assert_side_exits(case, 0);
    }
}

#[test]
fn the_report_says_where_a_side_exit_is_and_why() {
    let program = quoted(&project("tests/cases/svml/side_exit_then_integers.js"));
    Folder::new()
        .sh(&format!("unstack run --report {program}"))
        .says("the arithmetic at line 2 has a side exit to doubles, on");
}
