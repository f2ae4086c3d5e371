//! Decodes the bytes that a terminal sends for keys, in the traditional encodings and in kitty's.

use crate::fovium::keys;

pub const SHIFT: u32 = 1;
pub const ALT: u32 = 2;
pub const CONTROL: u32 = 4;
const ESCAPE: u8 = 0x1b;

/// The keys of a US keyboard whose character does not name them, and what Shift makes of the others.
const PUNCTUATION: (&str, &str) = (
    " ',-./;=[\\]`!\"#$&()*+:<>?@^_",
    "space quote comma minus period slash semicolon equals leftbracket backslash rightbracket backquote \
     exclaim quotedbl hash dollar ampersand leftparen rightparen asterisk plus colon less greater question at \
     caret underscore",
);
const SHIFTED: (&[u8], &[u8]) = (b")!@#$%^&*(\"<_>?:+{|}~", b"0123456789',-./;=[\\]`");

/// Runs of the kitty protocol's key codes, with `-` for a key that Fovium lacks.
const CODES: [(u32, &str); 8] = [
    (8, "backspace tab return - - return"),
    (27, "escape"),
    (127, "backspace"),
    (57358, "capslock scrollock numlock print pause menu"),
    (57376, "f13 f14 f15"),
    (
        57399,
        "kp0 kp1 kp2 kp3 kp4 kp5 kp6 kp7 kp8 kp9 kp_period kp_divide kp_multiply kp_minus kp_plus kp_enter",
    ),
    (57415, "kp_equals - left right up down pageup pagedown home end insert delete"),
    (57441, "lshift lctrl lalt lsuper - lmeta rshift rctrl ralt rsuper - rmeta mode"),
];
/// By the number in `CSI number ~`.
const NUMBERED: &str =
    "- home insert delete end pageup pagedown home end - - f1 f2 f3 f4 f5 - f6 f7 f8 f9 f10 - f11 f12";
/// By the letter in `CSI letter` or `SS3 letter`, from A.
const LETTERED: &str = "up down right left - end - home - - - - kp_enter - - f1 f2 f3 f4";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyAction {
    /// A character. No release follows: under the kitty protocol, it was pasted.
    Text,
    /// A sequence that does not say. Only under the kitty protocol will a release follow.
    Typed,
    Press,
    Repeat,
    Release,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    Key {
        key: u32,
        modifiers: u32,
        action: KeyAction,
    },
    /// The terminal has agreed to report releases.
    KittyProtocol,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Ground,
    Escape,
    Sequence,
}

#[derive(Default)]
pub struct Decoder {
    state: State,
    /// `[` or `O`, until more of the sequence follows.
    lone_introducer: Option<u8>,
    is_reply: bool,
    /// Fields part at `;`, and their parts at `:`.
    fields: [[u32; 3]; 2],
    position: (usize, usize),
}

impl Decoder {
    pub fn is_in_sequence(&self) -> bool {
        self.state != State::Ground
    }

    pub fn feed(&mut self, byte: u8) -> Option<Report> {
        match (self.state, byte) {
            (_, ESCAPE) => {
                let unfinished = self.end_sequence();
                self.state = State::Escape;
                unfinished
            }
            (State::Ground, _) => typed(byte, 0),
            (State::Escape, b'[' | b'O') => {
                (self.state, self.lone_introducer) = (State::Sequence, Some(byte));
                None
            }
            (State::Escape, _) => {
                self.state = State::Ground;
                typed(byte, ALT)
            }
            (State::Sequence, 0x20..0x40) => {
                self.add_parameter(byte);
                None
            }
            (State::Sequence, _) => core::mem::take(self).finish(byte),
        }
    }

    /// Takes what has come so far as all that will.
    pub fn end_sequence(&mut self) -> Option<Report> {
        let unfinished = core::mem::take(self);
        match unfinished.state {
            State::Ground => None,
            State::Escape => typed(ESCAPE, 0),
            State::Sequence => typed(unfinished.lone_introducer?, ALT),
        }
    }

    fn add_parameter(&mut self, byte: u8) {
        self.lone_introducer = None;
        let (field, part) = self.position;
        match byte {
            b';' => self.position = (field + 1, 0),
            b':' => self.position = (field, part + 1),
            b'0'..=b'9' => {
                if let Some(number) = self.fields.get_mut(field).and_then(|parts| parts.get_mut(part)) {
                    *number = number.saturating_mul(10).saturating_add((byte - b'0').into());
                }
            }
            _ => self.is_reply = true,
        }
    }

    fn finish(self, last: u8) -> Option<Report> {
        /// Event types, and all keys as sequences.
        const NEEDED_FLAGS: u32 = 2 | 8;
        const MODIFIER_KEYS: core::ops::RangeInclusive<u32> = 57441..=57454;
        let [[number, _, on_us_keyboard], [modifiers, action, _]] = self.fields;
        if self.is_reply {
            return (last == b'u' && number & NEEDED_FLAGS == NEEDED_FLAGS).then_some(Report::KittyProtocol);
        }
        let key = match last {
            b'u' if key_of_code(number) == keys::UNKNOWN => key_of_code(on_us_keyboard),
            b'u' => key_of_code(number),
            b'~' => nth_key(NUMBERED, number)?,
            b'Z' => return typed(b'\t', SHIFT),
            _ => nth_key(LETTERED, last.checked_sub(b'A')?.into())?,
        };
        let action = match action {
            0 if !MODIFIER_KEYS.contains(&number) => KeyAction::Typed,
            2 => KeyAction::Repeat,
            3 => KeyAction::Release,
            _ => KeyAction::Press,
        };
        Some(Report::Key { key, modifiers: modifiers.saturating_sub(1), action })
    }
}

/// The key and modifiers that make `byte` on a US keyboard.
fn typed(byte: u8, modifiers: u32) -> Option<Report> {
    let (plain, implied) = match byte {
        8..=10 | b'\r' | ESCAPE => (byte, 0),
        0 => (b' ', CONTROL),
        1..0x20 => ((byte + 0x40).to_ascii_lowercase(), CONTROL),
        b'A'..=b'Z' => (byte.to_ascii_lowercase(), SHIFT),
        0x80.. => return None,
        _ => SHIFTED
            .0
            .iter()
            .position(|&shifted| shifted == byte)
            .map_or((byte, 0), |at| (SHIFTED.1[at], SHIFT)),
    };
    Some(Report::Key {
        key: key_of_code(plain.into()),
        modifiers: modifiers | implied,
        action: KeyAction::Text,
    })
}

fn key_of_code(code: u32) -> u32 {
    let character = char::from_u32(code).unwrap_or_default();
    character
        .to_digit(36)
        .or_else(|| nth_key(PUNCTUATION.1, PUNCTUATION.0.find(character)? as u32))
        .or_else(|| CODES.iter().find_map(|&(first, names)| nth_key(names, code.checked_sub(first)?)))
        .unwrap_or(keys::UNKNOWN)
}

fn nth_key(names: &str, index: u32) -> Option<u32> {
    keys::number(names.split(' ').nth(index as usize)?)
}
