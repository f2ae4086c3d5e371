//! Tests of what is refused. What programs print is tested by the cases in `tests/cases/source`.

use unstack_runtime::svml::common::Primitive;
use unstack_runtime::svml::syntax::{MAX_MISTAKES, MAX_NESTING, tagged};

use super::{compile, with_deep_stack};
use crate::vm::{Choices, Source};

fn refusal(text: &str) -> Option<String> {
    compile(&Source { path: "a.js".into(), bytes: text.into() }, &[]).err().map(|refusal| refusal.cause)
}

#[test]
fn each_mistake_has_its_place_and_its_remedy() {
    for (text, place, remedy) in [
        ("var a = 1;", "1:1", "write `let`"),
        ("1 == 1;", "1:3", "write `===`"),
        ("let i = 0; i++;", "1:13", "write `i = i + 1`"),
        ("let i = 0; i += 2;", "1:14", "write `i = i + ...`"),
        ("2 ** 3;", "1:3", "math_pow"),
        ("const a = [];\na.length;", "2:2", "array_length(a)"),
        ("console.log(1);", "1:8", "display"),
        ("Math.floor(1);", "1:5", "math_floor"),
        ("display(1)\ndisplay(2);", "1:11", "a semicolon is missing"),
        ("const größe = 1; größ;", "1:18", "did you mean `größe`?"),
        ("dispaly(1);", "1:1", "did you mean `display`?"),
        ("if (true) 1;", "1:11", "braces"),
        ("let a;", "1:5", "a = undefined"),
        ("const f = function () {};", "1:11", "=> {"),
        ("const o = { a: 1 };", "1:11", "no objects"),
        ("`a${1}`;", "1:3", "join strings"),
        ("list(1, );", "1:7", "trailing comma"),
        ("function f() { return; }", "1:16", "return undefined;"),
        ("function f() { return\n1; }", "1:16", "on the line"),
        ("function f() {};", "1:16", "empty statement"),
        ("function f(a) { const a = 1; }", "1:23", "already declared"),
        ("function f() {\n1;", "1:14", "never closed"),
        ("const a = 1; a = 2;", "1:14", "is a constant"),
        ("head = 1;", "1:1", "predeclared"),
        ("for (let i = 0; i < 1; i = i + 1) { i = 2; }", "1:37", "variable of a `for` loop"),
        ("for (const x of []) {}", "1:14", "i = i + 1"),
        ("while (true) { () => { break; }; }", "1:24", "only in a loop"),
        ("return 1;", "1:1", "only in a function"),
        ("017;", "1:1", "leading zero"),
        ("'a\nb;", "1:1", "no closing quote"),
        ("'\\1';", "1:2", "no such escape"),
        ("const a = 1; export { a as default };", "1:28", "no default export"),
        ("const a² = 1;", "1:8", "cannot stand here"),
        ("\n#!a", "2:1", "cannot stand here"),
        ("call_cc(k => 1);", "1:1", "`call_cc` is not supported"),
        ("import { show } from 'rune';", "1:22", "`rune`"),
    ] {
        let message = refusal(text).unwrap_or_else(|| panic!("{text} is accepted"));
        assert!(
            message.starts_with(&format!("a.js:{place}: ")) && message.contains(remedy),
            "{text}: {message}"
        );
        assert!(!message.contains("error: "), "{text} has one mistake: {message}");
    }
}

#[test]
fn several_mistakes_are_reported_in_order() {
    let places = |text: &str| {
        let message = refusal(text).unwrap();
        message
            .split("a.js:")
            .skip(1)
            .map(|rest| rest.split(": ").next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(places("var a = b;\nif (a == 1) { a-- }"), ["1:1", "1:9", "2:7", "2:16", "2:18"]);
    assert_eq!(places("function f() { 1 +; 2 2; }\nf(;\nconst = 1;"), ["1:19", "1:23", "2:3", "3:7"]);
    assert_eq!(places(&"@;\n".repeat(100)).len(), MAX_MISTAKES);
}

#[test]
fn nesting_is_taken_up_to_its_limit() {
    for (before, middle, after, levels) in [
        ("(", "1", ")", 1),
        ("[", "1", "]", 1),
        ("pair(1, ", "1", ")", 2),
        ("- ", "1", "", 1),
        ("", "1", " + 1", 1),
        ("", "head", "(1)", 1),
        ("true ? 1 : ", "1", "", 1),
        ("{", "1;", "}", 1),
        ("if (true) {} else ", "{}", "", 1),
    ] {
        let nested = |count: u32| {
            let end = if middle.contains([';', '}']) { "" } else { ";" };
            format!("{}{middle}{}{end}", before.repeat(count as usize), after.repeat(count as usize))
        };
        assert_eq!(refusal(&nested(MAX_NESTING / levels - 5)), None, "{before}{middle}{after}");
        let message = refusal(&nested(MAX_NESTING + 1)).unwrap();
        assert!(message.contains("limit of 10000") && !message.contains("error: "), "{message}");
    }
}

#[test]
fn damaged_text_is_compiled_or_refused() {
    let texts = [include_str!("library.js"), SAMPLE].map(|text| text.chars().collect::<Vec<_>>());
    let (mut choices, mut accepted) = (Choices::seeded(1), 0);
    for text in texts.iter().cycle().take(1500) {
        let mut damaged = text.clone();
        for _ in 0..=choices.below(3) {
            let (at, from) = (choices.below(damaged.len()), choices.below(text.len()));
            let piece = text[from..].iter().copied().take(choices.below(6));
            damaged.splice(at..(at + choices.below(4)).min(damaged.len()), piece);
        }
        let damaged: String = damaged.into_iter().collect();
        accepted += usize::from(refusal(&damaged).is_none());
        let units: Vec<u16> = damaged.encode_utf16().collect();
        with_deep_stack(|| {
            [Primitive::Parse, Primitive::Tokenize].map(|each| tagged::steps::<()>(each, &units).is_ok())
        })
        .unwrap();
    }
    assert!((50..1400).contains(&accepted), "the damage is too heavy or too light: {accepted}");
}

const SAMPLE: &str = r#"export const é = (a, ...r) => a ? [r, .5e1, 0x1f][0] : - -a; /* c */
let s = `a
b` + '\u{1F600}\x41' + "\n"; // d
while (!(s < "z") && true || false) { if (s === s) { break; } else if (null) { continue; } s = é(...[s]); }
{ const f = () => { debugger; return f; }; [f][0] = f(); } export { s as t };
"#;
