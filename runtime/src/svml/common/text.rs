//! Strings are UTF-16 inside a program and UTF-8 outside it.

use alloc::string::String;
use alloc::vec::Vec;

/// The most UTF-16 units in a string; making a longer one is `out of memory`. It is about V8's
/// limit, and keeps a rope that is doubled again and again from overflowing its length.
pub const MAX_LENGTH: usize = 1 << 29;

/// Text for output. Half a surrogate pair becomes U+FFFD.
pub fn to_utf8(units: &[u16]) -> String {
    String::from_utf16_lossy(units)
}

/// The string that bytes from outside stand for. What is not UTF-8 becomes U+FFFD.
pub fn from_utf8(bytes: &[u8]) -> Vec<u16> {
    String::from_utf8_lossy(bytes).encode_utf16().collect()
}

/// The string that `prompt` gives for a line of input, which may still have its ending.
pub fn from_line(line: &[u8]) -> Vec<u16> {
    let line = match line {
        [line @ .., b'\r', b'\n'] | [line @ .., b'\n'] | line => line,
    };
    from_utf8(line)
}
