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
fn an_indexed_store_that_may_reach_a_list_leaves_its_pairs_two_words() {
    let text = "const things = [[1, 2, 3], null];
        for (let i = 0; i < 200000; i = i + 1) { things[1] = pair(i, things[1]); }
        const chosen = things[head(things[1]) % 2 === 0 ? 1 : 0];
        for (let r = 0; r < 3; r = r + 1) {
            for (let i = 0; i < 3; i = i + 1) { chosen[i] = chosen[i] + r; }
        }
        chosen;";
    Folder::with("a.js", text).sh("unstack run a.js -- --max-heap 6M").exits(0).prints("[4, 5, 6]");
}

#[test]
fn a_deep_stack_makes_full_collections_rarer() {
    // Each string is large enough to start in the old space, so every collection is a full one. They take
    // 200 MiB in all, and the deep stack at least 32.
    let collections = |depth: u32| {
        let text = format!(
            "let big = 'abcdefgh';
            for (let i = 0; i < 16; i = i + 1) {{ big = big + big; }}
            char_at(big, 0);
            function garbage(n) {{ return n === 0 || char_at(stringify(n) + big, n) !== 'z' && garbage(n - 1); }}
            function down(n, f) {{ return n === 0 ? garbage(200) : !f(n - 1, f); }}
            down({depth}, down);"
        );
        let run = Folder::with("a.js", text).sh("unstack run -O0 a.js -- --stats").exits(0).prints("true");
        run.err.lines().find_map(|line| line.strip_prefix("collections: ")?.parse::<u32>().ok()).unwrap()
    };
    let (shallow, deep) = (collections(0), collections(1 << 21));
    assert!(shallow >= 30 && deep <= 8, "{shallow} and {deep}");
}

#[test]
fn the_report_says_where_a_side_exit_is_and_why() {
    let program = quoted(&project("tests/cases/svml/side_exit_then_integers.js"));
    Folder::new()
        .sh(&format!("unstack run --report {program}"))
        .says("the arithmetic at line 2 has a side exit to doubles, on");
}
