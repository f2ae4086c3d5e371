//! The names and numbers of keys.

use alloc::vec::Vec;

/// Names that are numbered consecutively, each run with its first number.
const RUNS: [(u32, &str); 14] = [
    (0, "0 1 2 3 4 5 6 7 8 9 a b c d e f g h i j k l m n o p q r s t u v w x y z"),
    (36, "space exclaim quotedbl hash dollar ampersand quote leftparen rightparen asterisk"),
    (46, "plus comma minus period slash colon semicolon less equals greater"),
    (56, "question at leftbracket backslash rightbracket caret underscore backquote"),
    (64, "kp_multiply kp_plus kp_minus kp_period kp_divide kp_equals"),
    (70, "delete escape backspace kp_enter return tab f1 f2 f3 f4 f5 f6 f7 f8"),
    (94, "f9"),
    (85, "f10 f11 f12 f13 f14 f15 sysreq break capslock clear down end euro help home insert"),
    (101, "kp0 kp1 kp2 kp3 kp4 kp5 kp6 kp7 kp8 kp9"),
    (111, "lalt left lctrl lmeta lshift lsuper menu mode numlock"),
    (120, "pagedown pageup pause power print ralt right rctrl rmeta rshift"),
    (130, "rsuper scrollock up"),
    (133, "mouse0 mouse1 mouse2 mouse3 mouse4 mouse5 mouse6 mouse7 mouse8 mouse9"),
    (UNKNOWN, "unknown"),
];

pub const UNKNOWN: u32 = 255;

fn all() -> impl Iterator<Item = (u32, &'static str)> {
    RUNS.into_iter().flat_map(|(first, names)| (first..).zip(names.split(' ')))
}

pub fn number(name: &str) -> Option<u32> {
    all().find(|&(_, known)| known == name).map(|(number, _)| number)
}

/// The name that a writer of `mistake` most likely meant.
pub fn nearest(mistake: &str) -> &'static str {
    /// Longer than any name, and short enough to compare quickly.
    const COMPARED: usize = 32;
    let mistake: Vec<u8> = mistake.bytes().take(COMPARED).map(|byte| byte.to_ascii_lowercase()).collect();
    match &*mistake {
        b"enter" => "return",
        b"esc" => "escape",
        b"del" => "delete",
        b"alt" => "lalt",
        _ => all()
            .map(|(_, name)| name)
            .min_by_key(|name| edit_distance(&mistake, name.as_bytes()))
            .unwrap_or_default(),
    }
}

/// The edit distance with insertions and deletions only, so that two swapped letters cost no more than
/// one wrong one.
fn edit_distance(from: &[u8], to: &[u8]) -> usize {
    let mut row: Vec<usize> = (0..=to.len()).collect();
    for &letter in from {
        let mut diagonal = row[0];
        row[0] += 1;
        for (column, &other) in to.iter().enumerate() {
            let cost = if letter == other { diagonal } else { 1 + row[column].min(row[column + 1]) };
            diagonal = core::mem::replace(&mut row[column + 1], cost);
        }
    }
    row[to.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_follow_the_original_table() {
        let names = ["7", "a", "backquote", "f8", "f9", "clear", "f10", "insert", "numlock", "up", "mouse9"];
        assert_eq!(names.map(|name| number(name).unwrap()), [7, 10, 63, 83, 94, 94, 85, 100, 119, 132, 142]);
    }

    #[test]
    fn mistakes_find_their_key() {
        let mistakes = ["spcae", "A", "Enter", "alt", "bakspace", "page_up"];
        assert_eq!(mistakes.map(nearest), ["space", "a", "return", "lalt", "backspace", "pageup"]);
    }
}
