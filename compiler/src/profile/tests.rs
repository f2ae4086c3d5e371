//! Feeds recorded samples to the reporting code.

use super::resolve::runtime_row;
use super::*;
use crate::vm::Listing;

fn listing() -> Listing {
    let mut listing = Listing::new("taro");
    ["call $outer()", "call $inner()", "addi", "mul"]
        .into_iter()
        .zip(0..)
        .for_each(|(text, address)| listing.instruction(address, text));
    listing
}

/// 75 ms in `inner`, 20 in `outer`, which is recursive, and 5 in the collector.
fn recorded() -> Profile {
    let mut profile = Profile::default();
    let [main, outer, inner, collector] =
        [("main", "structured"), ("outer", "exact"), ("a<b", "structured"), ("[collector]", "runtime")]
            .map(|(name, tier)| profile.rows.push(RowData { name: name.to_owned(), tier }));
    let at = |row, address| SampleFrame { row, address: Some(address) };
    let collecting = vec![at(main, 0), at(outer, 2), SampleFrame { row: collector, address: None }];
    for (count, stack) in [
        (75, vec![at(main, 0), at(outer, 1), at(outer, 1), at(inner, 3)]),
        (20, vec![at(main, 0), at(outer, 2)]),
        (5, collecting.clone()),
    ] {
        profile.time.extend((0..count).map(|_| Sample { weight: 1_000_000, stack: stack.clone() }));
    }
    profile.allocations.push(Sample { weight: 3_000_000, stack: collecting });
    profile
}

#[test]
fn the_report_has_functions_instructions_and_allocations() {
    let report = recorded().report(&listing()).to_string();
    for line in [
        "100 ms of CPU time, in 100 samples",
        " 75.0%      75.0   75.0%      75.0  structured  a<b",
        " 20.0%      20.0  100.0%     100.0  exact       outer",
        "  5.0%       5.0    5.0%       5.0  runtime     [collector]",
        " 75.0%      5  mul",
        " 25.0%      4  addi",
        "100.0%      4  outer: addi",
    ] {
        assert!(report.lines().any(|printed| printed == line), "`{line}` is missing from\n{report}");
    }
}

#[test]
fn a_short_program_says_so() {
    assert!(Profile::default().report(&listing()).to_string().contains("too short to sample"));
    assert!(
        String::from_utf8(Profile::default().flame_graph("short").unwrap())
            .unwrap()
            .contains("too short to sample")
    );
}

#[test]
fn exports_hold_the_stacks_with_names_as_text() {
    let profile = recorded();
    assert_eq!(
        profile.folded_stacks(),
        "main;outer 20000\nmain;outer;[collector] 5000\nmain;outer;a<b 75000\n"
    );
    let svg = String::from_utf8(profile.flame_graph("x.taro").unwrap()).unwrap();
    assert!(svg.contains("<title>a&lt;b (75,000 µs, 75.00%)</title>"));
    let json: serde_json::Value =
        serde_json::from_slice(&profile.firefox_profile("x.taro").unwrap()).unwrap();
    assert_eq!(json["threads"][0]["samples"]["length"], 100);
}

#[test]
fn a_recording_that_was_cut_short_keeps_its_whole_samples() {
    let words: [u64; 10] = [0x5000, 1, 64, 2, 0x5010, 0x5020, 0, 1000, 3, 0x5010];
    let recording = Recording::read(&words.map(u64::to_ne_bytes).concat());
    let [sample] = &recording.samples[..] else { panic!("there is one whole sample") };
    assert_eq!(
        (recording.code_address, sample.is_allocation, sample.weight, &sample.stack[..]),
        (0x5000, true, 64, &[0x5010, 0x5020][..])
    );
}

#[test]
fn the_runtime_is_named_by_its_part_or_its_entry() {
    assert_eq!(
        runtime_row(&[None, Some("_ZN15unstack_runtime4svml9collector4copy"), Some("unstack_svml_append")]),
        "[collector]"
    );
    assert_eq!(runtime_row(&[Some("_ZN4core4iter7collect"), Some("unstack_svml_append")]), "[svml_append]");
    assert_eq!(runtime_row(&[None]), "[C library]");
}
