//! What only SVML has: guesses, and the restart when one fails.

use crate::support::{Folder, project, quoted};

fn assert_bail_outs(case: &str, count: usize) {
    let program = quoted(&project(&format!("tests/cases/svml/{case}.svm")));
    Folder::new()
        .sh(&format!("unstack run {program} -- --stats"))
        .exits(0)
        .says(&format!("bail-outs: {count}\n"));
}

#[test]
fn a_quotient_that_is_used_as_an_integer_is_guessed_to_be_one() {
    assert_bail_outs("quotient_late_fraction", 1);
}

#[test]
fn usual_programs_keep_to_the_guesses() {
    for case in ["quotient_uses", "number_rounding", "array_of_doubles", "string_characters"] {
        assert_bail_outs(case, 0);
    }
}
