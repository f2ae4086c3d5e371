//! Turns what a terminal reports into presses and releases of physical keys.
//!
//! Without the kitty protocol a terminal reports only whole keystrokes. Each becomes a press and a
//! release inside those of its modifiers, except that Alt stays down, so that chords can be typed.

use core::ffi::c_int;

use super::sequences::{ALT, CONTROL, Decoder, KeyAction, Report, SHIFT};
use crate::fovium::{Event, keys};

pub const BYTES_AT_ONCE: usize = 32;
/// A key and three modifiers, down and up.
const EVENTS_PER_BYTE: usize = 8;
const CAPACITY: usize = 1024;
const SIGNAL_KEYS: [(&str, c_int); 3] =
    [("c", libc::SIGINT), ("z", libc::SIGTSTP), ("backslash", libc::SIGQUIT)];

pub struct Keyboard {
    decoder: Decoder,
    reports_releases: bool,
    holds_alt: bool,
    /// That of Ctrl-C, Ctrl-Z or Ctrl-\, which the kitty protocol sends as keys.
    pub signal: Option<c_int>,
    /// By number, those whose press has been passed on and whose release has not.
    held: [bool; 256],
    /// A ring, since a signal handler fills it and so must not allocate.
    queue: [Event; CAPACITY],
    first: usize,
    length: usize,
}

impl Default for Keyboard {
    fn default() -> Self {
        Self {
            decoder: Decoder::default(),
            reports_releases: false,
            holds_alt: false,
            signal: None,
            held: [false; 256],
            queue: [Event::Timeout; CAPACITY],
            first: 0,
            length: 0,
        }
    }
}

fn named(name: &str) -> u32 {
    keys::number(name).unwrap_or(keys::UNKNOWN)
}

impl Keyboard {
    /// Whether [`BYTES_AT_ONCE`] more bytes may be fed.
    pub fn has_room(&self) -> bool {
        self.length + BYTES_AT_ONCE * EVENTS_PER_BYTE + self.held.len() <= CAPACITY
    }

    pub fn holds_alt(&self) -> bool {
        self.holds_alt
    }

    pub fn is_in_sequence(&self) -> bool {
        self.decoder.is_in_sequence()
    }

    pub fn feed(&mut self, byte: u8) {
        if let Some(report) = self.decoder.feed(byte) {
            self.handle(report);
        }
    }

    pub fn end_sequence(&mut self) {
        if let Some(report) = self.decoder.end_sequence() {
            self.handle(report);
        }
    }

    pub fn take_event(&mut self) -> Option<Event> {
        self.length = self.length.checked_sub(1)?;
        let event = self.queue[self.first];
        self.first = (self.first + 1) % CAPACITY;
        Some(event)
    }

    fn handle(&mut self, report: Report) {
        self.reports_releases |=
            !matches!(report, Report::Key { action: KeyAction::Text | KeyAction::Typed, .. });
        let Report::Key { key, modifiers, action } = report else { return };
        let signal = SIGNAL_KEYS
            .iter()
            .find(|(name, _)| key == named(name) && modifiers & (SHIFT | ALT | CONTROL) == CONTROL);
        if let Some(&(_, signal)) = signal.filter(|_| action != KeyAction::Release) {
            self.signal = Some(signal);
            // Whatever is held will be let go while the shell has the keyboard.
            (0..self.held.len()).for_each(|key| {
                if self.held[key] {
                    self.push(key as u32, false)
                }
            });
            self.holds_alt = false;
        } else if !self.reports_releases || action == KeyAction::Text {
            self.keystroke(key, modifiers);
        } else if action != KeyAction::Repeat {
            self.hold_alt(false);
            self.push(key, action != KeyAction::Release);
        }
    }

    fn keystroke(&mut self, key: u32, modifiers: u32) {
        if key == named("rightbracket") && modifiers == CONTROL {
            return self.hold_alt(!self.holds_alt);
        }
        if modifiers & ALT != 0 {
            self.hold_alt(true);
        } else if self.holds_alt && (key == named("return") || key == named("escape")) {
            return self.hold_alt(false);
        } else if key > named("backquote") && key != named("backspace") {
            // Only text continues a chord.
            self.hold_alt(false);
        }
        let held =
            [(CONTROL, "lctrl"), (SHIFT, "lshift")].into_iter().filter(|(bit, _)| modifiers & bit != 0);
        let chord = held.map(|(_, name)| named(name)).chain([key]);
        chord.clone().for_each(|key| self.push(key, true));
        chord.rev().for_each(|key| self.push(key, false));
    }

    fn hold_alt(&mut self, down: bool) {
        if core::mem::replace(&mut self.holds_alt, down) != down {
            self.push(named("lalt"), down);
        }
    }

    fn push(&mut self, key: u32, down: bool) {
        self.queue[(self.first + self.length) % CAPACITY] = Event::Key { key, down };
        self.length += 1;
        self.held[key as usize] = down;
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    /// `expected` has `+key` for a press, `-key` for a release, and `key` for both.
    fn check(input: &str, expected: &str) -> Keyboard {
        let mut keyboard = Keyboard::default();
        input.bytes().for_each(|byte| keyboard.feed(byte));
        keyboard.end_sequence();
        let expected = expected.split_whitespace().flat_map(|word| {
            let key = keys::number(word.trim_start_matches(['+', '-'])).unwrap();
            [(true, '-'), (false, '+')]
                .into_iter()
                .filter(|&(_, other)| !word.starts_with(other))
                .map(move |(down, _)| Event::Key { key, down })
        });
        assert_eq!(
            core::iter::from_fn(|| keyboard.take_event()).collect::<Vec<_>>(),
            expected.collect::<Vec<_>>()
        );
        keyboard
    }

    #[test]
    fn characters_become_physical_keys() {
        check("a7 .\r\x7f", "a 7 space period return backspace");
        check("A*~\x01", "+lshift a -lshift +lshift 8 -lshift +lshift backquote -lshift +lctrl a -lctrl");
    }

    #[test]
    fn sequences_name_other_keys() {
        check(
            "\x1b[A\x1bOD\x1b[6~\x1bOP\x1b[24~\x1b[1;2C\x1b",
            "up left pagedown f1 f12 +lshift right -lshift escape",
        );
        check("\x1b[?62;4c\x1b[99999999999999~é", "");
    }

    #[test]
    fn alt_stays_down_through_text() {
        check("\x1bsfi\x7f\x1bb\r\r", "+lalt s f i backspace b -lalt return");
        check("\x1bt\x1b[B", "+lalt t -lalt down");
        check("\x1d 1\x1b", "+lalt space 1 -lalt");
    }

    #[test]
    fn the_kitty_protocol_reports_each_change() {
        check("\x1b[?11u\x1b[A\x1b[1;1:2A\x1b[32u\x1b[1;1:3A", "+up +space -up");
        check("\x1b[57449;3u\x1b[115;3u\x1b[57449;1:3u\x1b[115;1:3u", "+ralt +s -ralt -s");
    }

    #[test]
    fn the_keys_of_signals_work_on_any_layout() {
        for (sequence, signal) in [
            ("99;69", libc::SIGINT),
            ("1089::99;5", libc::SIGINT),
            ("122;5", libc::SIGTSTP),
            ("92;5", libc::SIGQUIT),
        ] {
            assert_eq!(check(&alloc::format!("\x1b[57442;5u\x1b[{sequence}u"), "lctrl").signal, Some(signal));
        }
    }

    #[test]
    fn pasted_text_is_whole_keystrokes_under_the_kitty_protocol() {
        check("\x1b[?15uaB\x1b[1092::97u", "a +lshift b -lshift +a");
    }
}
