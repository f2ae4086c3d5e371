//! Tests of the loaders, the assembly text and the generator together. What programs print is
//! tested by the cases in `tests/cases/svml`.

use std::time::{Duration, Instant};

use unstack_runtime::options::Options;

use super::*;
use crate::vm::refusal::Place;
use crate::vm::{Choices, VmProgram as _};

fn source(name: &str, bytes: impl Into<Vec<u8>>) -> Source {
    Source { path: name.into(), bytes: bytes.into() }
}

fn load(name: &str, bytes: impl Into<Vec<u8>>) -> Result<LoadedSvml, Refusal> {
    LoadedSvml::new(&source(name, bytes), &Flags::default())
}

fn assemble(text: &str) -> Vec<u8> {
    (VM.assemble)(&source("a.svms", text)).unwrap_or_else(|refusal| panic!("{refusal:?} in\n{text}"))
}

/// The text from the refusal's position to the end, and the refusal's cause.
fn refusal_of<'a>(name: &str, text: &'a str) -> (&'a str, String) {
    match load(name, text).err() {
        Some(Refusal { place: Place::Text(span), cause, .. }) => (&text[span.start..], cause),
        other => panic!("{text} gave {other:?}"),
    }
}

fn generated(seed: u64) -> crate::vm::Generated {
    generate::generate(&mut Choices::seeded(seed))
}

#[test]
fn json_and_binary_load_alike() {
    let json = r#"[1, [[2, 1, 1, [[43, 0], [61, 3], [13, "\u00e9"], [71], [4, 0.1], [70]]],
                       [2, 0, 0, [[40, [0]], [8], [65, 1], [200, {"dead": []}], [62, 99]]]]]"#;
    let from_json = load("a.json", json).unwrap();
    let from_binary = load("a.svm", assemble(&from_json.listing().text)).unwrap();
    assert_eq!(from_json.program, from_binary.program);
    assert_eq!(from_json.program.strings, [[0xe9]]);
    assert_eq!(from_json.program.functions[1].code.len(), 3);
}

#[test]
fn json_of_the_wrong_shape_is_refused_at_its_place() {
    for (code, place, cause) in [
        ("[2, 1.5], [70]", "1.5", "expected a 32-bit integer"),
        ("[2], [70]", "], [70]", "expected ',' and the instruction's operand"),
        ("[70, 1]", ", 1]", "takes no more operands"),
        ("[4, null], [70]", "null", "compile to the binary form"),
        ("[40, [1]], [70]", "[40", "there is no function 1"),
        ("[11], [85]", "[85]", "there is no opcode 85"),
        ("[11], [62, -2]", "[62", "out of its function"),
        ("[63, [1, 0]]", "[63", "out of its function"),
        ("[0], [11]", "[11]", "runs off the end"),
        ("[76, 65536], [73]", "65536", "from 0 to 65535"),
        (r#"[13, "a\q"], [70]"#, r"\q", "no such escape"),
    ] {
        let text = format!("[0, [[1, 0, 0, [{code}]]]]");
        let (rest, said) = refusal_of("a.json", &text);
        assert!(rest.starts_with(place) && said.contains(cause), "{code}: {said} at {rest}");
    }
    assert!(refusal_of("a.json", "[0, [[1, 0, 1, [[73]]]]]").1.contains("above its environment's size"));
    assert!(refusal_of("a.json", &"[".repeat(100_000)).1.contains("limit of 128"));
}

#[test]
fn damaged_binaries_are_refused_at_their_offset() {
    let good = assemble(
        ".function main\n lgc.s \"abc\"\n new.c other\n br end\n end: ret.g\n.function other\n ret.u",
    );
    for (at, byte, offset, cause) in [
        (0, 0, 0, "starts with the bytes"),
        (8, 30, 8, "not the address of a function"),
        (21, 0xff, 16, "ends inside constant 1 of 1"),
        (25, b'd', 16, "does not end in a zero byte"),
        (33, 17, 32, "not the address of a string"),
        (38, 16, 37, "not the address of a function"),
        (43, 5, 42, "out of its function"),
        (47, 85, 47, "there is no opcode 85"),
        (52, 0, 52, "runs off the end"),
        (52, 2, 52, "ends inside the instruction lgc.i"),
    ] {
        let mut damaged = good.clone();
        damaged[at] = byte;
        let refusal = load("a.svm", damaged).err().unwrap();
        assert!(refusal.place == Place::Offset(offset) && refusal.cause.contains(cause), "{at}: {refusal:?}");
    }
}

#[test]
fn mistakes_in_assembly_are_refused_at_their_token() {
    for (body, place, cause) in [
        ("lgc.j 1", "lgc.j", "unknown instruction `lgc.j`"),
        ("call.p dispaly, 1", "dispaly", "unknown primitive `dispaly`"),
        ("ldl.g 256", "256", "out of range"),
        ("here: new.c here", "here", "expected the name of a function"),
        ("br \"text\"", "\"text", "expected the label of an instruction"),
        ("lgc.u\nlgc.n", "lgc.n", "runs off the end"),
        ("ret.u\nend:", "end:", "nothing follows"),
    ] {
        let text = format!(".function main\n{body}");
        let (rest, said) = refusal_of("a.svms", &text);
        assert!(rest.starts_with(place) && said.contains(cause), "{body}: {said} at {rest}");
    }
}

#[test]
fn dead_functions_and_repeated_strings_are_listed() {
    let text = ".string \"a\"\nagain: .string \"a\"\n.constant 7, \"\\xff\"\n.function main\n\
                lgc.s again\nret.g\nnew.c dead\n.function dead args 1\nret.n";
    let bytes = assemble(text);
    let listing = load("a.svm", bytes.clone()).unwrap().listing().text;
    assert!(
        listing.contains("lgc.s at_0018") && listing.contains(".function fn_003c args 1, env 1"),
        "{listing}"
    );
    assert_eq!(assemble(&listing), bytes);
}

#[test]
fn a_damaged_file_is_refused_or_survives_the_round_trip() {
    let mut choices = Choices::seeded(0);
    let mut loaded = 0;
    for seed in 0..60 {
        let original = generated(seed).bytes;
        for damage in 0..12 {
            let mut bytes = original.clone();
            for _ in 0..damage % 4 {
                // Half of the damage goes to the header and the constants.
                let reach = choices.pick(&[bytes.len(), bytes.len().min(80)]);
                let at = choices.below(reach);
                bytes[at] = choices.pick(&[bytes[at] ^ 1, bytes[at] ^ 4, 0, 40, 62, 70, 0xff]);
            }
            bytes.resize(bytes.len() + damage / 4 - 1, 0);
            if let Ok(program) = load("a.svm", bytes.clone()) {
                loaded += 1;
                assert_eq!(assemble(&program.listing().text), bytes, "seed {seed}");
            }
        }
    }
    assert!((100..620).contains(&loaded), "{loaded} of 720 loaded");
}

#[test]
fn most_generated_programs_end_normally() {
    let mut normal = 0;
    for seed in 0..60 {
        let case = generated(seed);
        let options = Options::parse(case.arguments.iter().map(|argument| argument.as_bytes())).unwrap();
        let (mut input, mut output) = (case.input.as_slice(), Vec::new());
        let mut host = Host::new(&options, &mut input, &mut output);
        normal += usize::from(load("a.svm", case.bytes).unwrap().interpret(&mut host).is_ok());
    }
    assert!(normal >= 48, "{normal} of 60 ended normally");
}

#[test]
fn any_choices_make_a_program() {
    for choice in [0, 1, 2, 7, 50, 90, 99, u64::MAX] {
        let case = generate::generate(&mut Choices::replaying(vec![choice; 20_000]));
        assert_eq!(load("a.svm", case.bytes).err(), None, "{choice}");
    }
}

#[test]
fn a_walk_around_a_ring_obeys_the_deadline() {
    let text = ".function main env 1\nlgc.n\ndup\ncall.p pair, 2\nstl.g 0\nldl.g 0\ndup\ncall.p set_tail, 2\n\
                ldl.g 0\ncall.p is_list, 1\nret.g";
    let (options, mut input, mut output) = (Options::default(), &[][..], Vec::new());
    let mut host = Host::new(&options, &mut input, &mut output);
    host.deadline = Some(Instant::now() - Duration::from_millis(1));
    assert!(matches!(load("a.svms", text).unwrap().interpret(&mut host), Err(Stop::TimedOut)));
}
