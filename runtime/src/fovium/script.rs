//! Event scripts: one event a line.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::{self, Display};
use core::ops::Range;

use super::{Event, Failure, keys, os};
use crate::{sys, text};

const REFUSED_STATUS: u8 = 65;
const UNREADABLE_STATUS: u8 = 66;
const LARGEST_SCRIPT: usize = 64 << 20;

/// Reads the script in the file at `path`.
pub fn read(path: &[u8]) -> Result<Vec<Event>, Failure> {
    let name = text::printable_name(path);
    let refuse = |cause| Failure { status: REFUSED_STATUS, message: format!("{name}: {cause}") };
    let bytes = os::read_file(path, LARGEST_SCRIPT).map_err(|errno| Failure {
        status: UNREADABLE_STATUS,
        message: format!("cannot read {name}: {}", sys::error_text(errno)),
    })?;
    if bytes.len() > LARGEST_SCRIPT {
        return Err(refuse(format!("an event script may have at most {} MiB", LARGEST_SCRIPT >> 20)));
    }
    parse(&bytes).map_err(|bad| refuse(bad.to_string()))
}

#[derive(Debug)]
pub struct BadLine {
    /// Counted from 1.
    pub number: usize,
    /// The line's bytes in the decoded text.
    pub span: Range<usize>,
    pub cause: String,
}

impl Display for BadLine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}: {}", self.number, self.cause)
    }
}

pub fn parse(bytes: &[u8]) -> Result<Vec<Event>, BadLine> {
    let (mut events, mut start) = (Vec::new(), 0);
    for (number, line) in (1..).zip(text::decode(bytes).split('\n')) {
        let span = start..start + line.len();
        start = span.end + 1;
        events.extend(parse_line(line).map_err(|cause| BadLine { number, span, cause })?);
    }
    Ok(events)
}

fn parse_line(line: &str) -> Result<Option<Event>, String> {
    let mut words = line.split_whitespace();
    let is_code = |word: &&str| !word.starts_with(['#', '\\']);
    let event = match words.next().filter(is_code) {
        None => return Ok(None),
        Some("idle") => Event::Timeout,
        Some(action @ ("down" | "up")) => {
            let name = words.next().ok_or_else(|| format!("`{action}` needs a key, as in `{action} a`"))?;
            Event::Key { key: parse_key(name)?, down: action == "down" }
        }
        Some(other) => {
            return Err(format!("expected `down KEY`, `up KEY` or `idle`, found `{}`", shown(other)));
        }
    };
    match words.next().filter(is_code) {
        None => Ok(Some(event)),
        Some(extra) => Err(format!("unexpected `{}`: a line holds one event", shown(extra))),
    }
}

fn parse_key(name: &str) -> Result<u32, String> {
    match name.strip_prefix('#') {
        Some(digits) => digits.parse().ok().filter(|_| !digits.starts_with('+')).ok_or_else(|| {
            format!("`{}` is not a key number, such as `#10`; the # key is `hash`", shown(name))
        }),
        None => keys::number(name).ok_or_else(|| {
            format!("unknown key `{}`; the nearest is `{}`", shown(name), keys::nearest(name))
        }),
    }
}

/// A word of the script for a message: shortened, and with control characters escaped.
fn shown(word: &str) -> String {
    word.chars().take(40).flat_map(char::escape_debug).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_blank_lines_and_line_ends_do_not_matter() {
        let events = parse(b"\xef\xbb\xbf# caf\xe9\r\n\r\n down a  \\ press\r\nidle # wait\nup #10").unwrap();
        assert_eq!(
            events,
            [Event::Key { key: 10, down: true }, Event::Timeout, Event::Key { key: 10, down: false }]
        );
    }

    #[test]
    fn a_bad_line_is_named() {
        let error = |text: &str| parse(text.as_bytes()).unwrap_err().to_string();
        assert_eq!(error("idle\n\ndown spcae"), "line 3: unknown key `spcae`; the nearest is `space`");
        assert_eq!(error("up"), "line 1: `up` needs a key, as in `up a`");
        assert_eq!(error("down a b"), "line 1: unexpected `b`: a line holds one event");
        assert!(error("down #4294967296").contains("is not a key number"));
        assert!(error("\x1b[2J").ends_with("found `\\u{1b}[2J`"));
    }
}
