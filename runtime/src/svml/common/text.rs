//! Strings are UTF-16 inside a program and UTF-8 outside it.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Write};

/// The most UTF-16 units in a string; making a longer one is `out of memory`. It is about V8's
/// limit, and keeps a rope that is doubled again and again from overflowing its length.
pub const MAX_LENGTH: usize = 1 << 29;

/// Text for output. Half a surrogate pair becomes U+FFFD.
pub fn to_utf8(units: &[u16]) -> String {
    String::from_utf16_lossy(units)
}

/// Decodes bytes from outside the program. What is not UTF-8 becomes U+FFFD.
pub fn from_utf8(bytes: &[u8]) -> Vec<u16> {
    String::from_utf8_lossy(bytes).encode_utf16().collect()
}

/// A line of input as `prompt` returns it: without its line ending, and the first without a byte-order
/// mark.
pub fn content(line: &[u8], is_first: bool) -> &[u8] {
    match line.strip_prefix("\u{feff}".as_bytes()).filter(|_| is_first).unwrap_or(line) {
        [line @ .., b'\r', b'\n'] | [line @ .., b'\n'] | line => line,
    }
}

/// Whether all the units are ASCII that needs no escape between quotes.
pub fn is_plain(units: &[u16]) -> bool {
    // Without an early exit, so that it is vectorised.
    let is_plain = |unit: u16| (0x20..0x80).contains(&unit) & (unit != b'"'.into()) & (unit != b'\\'.into());
    units.iter().fold(true, |all, &unit| all & is_plain(unit))
}

/// Writes a string as Source prints it.
pub fn write_quoted(out: &mut impl Write, units: &[u16]) -> fmt::Result {
    out.write_char('"')?;
    for decoded in char::decode_utf16(units.iter().copied()) {
        match decoded {
            Ok('"') => out.write_str("\\\""),
            Ok('\\') => out.write_str("\\\\"),
            Ok('\u{8}') => out.write_str("\\b"),
            Ok('\u{c}') => out.write_str("\\f"),
            Ok('\n') => out.write_str("\\n"),
            Ok('\r') => out.write_str("\\r"),
            Ok('\t') => out.write_str("\\t"),
            Ok(control @ ..' ') => write!(out, "\\u{:04x}", u32::from(control)),
            Ok(plain) => out.write_char(plain),
            Err(half) => write!(out, "\\u{:04x}", half.unpaired_surrogate()),
        }?;
    }
    out.write_char('"')
}
