//! Fast paths that convert numbers and short strings to and from text. They bypass the layout of arrays,
//! and reuse one buffer instead of calling `malloc`.

use alloc::vec::Vec;

use super::common::{number, text};
use super::string;
use super::value::{Tag, TaggedValue};
use crate::global::Global;
use crate::output::{self, StandardOutput};

/// A longer string takes the general path, which limits the memory that it uses.
const LONGEST: usize = 1 << 14;

/// The buffer never shrinks, so it need not be cleared for each use.
static SCRATCH: Global<Vec<u16>> = Global::new(Vec::new());

fn with_scratch<T>(length: usize, action: impl FnOnce(&mut [u16]) -> T) -> T {
    SCRATCH.with(|scratch| {
        if scratch.len() < length {
            scratch.resize(length, 0);
        }
        action(&mut scratch[..length])
    })
}

fn is_short_string(value: TaggedValue) -> bool {
    value.is(Tag::String) && string::length(value) <= LONGEST
}

fn with_units(string: TaggedValue, action: impl FnOnce(&[u16])) {
    with_scratch(string::length(string), |units| {
        string::copy_units(string, units);
        action(units)
    })
}

/// Writes units as UTF-8. Half a surrogate pair becomes U+FFFD.
pub fn put_units(units: &[u16]) {
    if units.iter().fold(0, |all, unit| all | unit) < 0x80 {
        return output::put_narrowed(units);
    }
    for decoded in char::decode_utf16(units.iter().copied()) {
        output::put_bytes(decoded.unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf8(&mut [0; 4]).as_bytes());
    }
}

/// Writes the line of `display` for a number or a short string. Returns false, having written nothing,
/// for any other value.
pub fn display(value: TaggedValue, prefix: TaggedValue) -> bool {
    let number = value.number();
    if !(number.is_some() || is_short_string(value))
        || !(prefix == TaggedValue::UNDEFINED || is_short_string(prefix))
    {
        return false;
    }
    if prefix != TaggedValue::UNDEFINED {
        with_units(prefix, put_units);
        output::put_byte(b' ');
    }
    match number {
        Some(number) => output::put_bytes(number::Buffer::default().format(number).as_bytes()),
        None => with_units(value, |units| {
            if text::is_plain(units) {
                output::put_byte(b'"');
                output::put_narrowed(units);
                output::put_byte(b'"');
            } else {
                // A failure to write ends the program by itself.
                _ = text::write_quoted(&mut StandardOutput, units);
            }
        }),
    }
    output::put_byte(b'\n');
    true
}

/// The result of `stringify` for a number, or for a short string that needs no escapes. May collect,
/// unless it returns None.
pub fn stringify(value: TaggedValue) -> Option<TaggedValue> {
    if let Some(number) = value.number() {
        return Some(match number::natural(number) {
            Some(natural) => string::from_natural(natural),
            None => from_ascii(number::Buffer::default().format(number).as_bytes()),
        });
    }
    let length = is_short_string(value).then(|| string::length(value))?;
    with_scratch(length + 2, |quoted| {
        (quoted[0], quoted[length + 1]) = (b'"'.into(), b'"'.into());
        string::copy_units(value, &mut quoted[1..=length]);
        text::is_plain(&quoted[1..=length]).then(|| string::from_units(quoted))
    })
}

fn from_ascii(ascii: &[u8]) -> TaggedValue {
    with_scratch(ascii.len(), |units| {
        units.iter_mut().zip(ascii).for_each(|(unit, &byte)| *unit = byte.into());
        string::from_units(units)
    })
}

/// Decodes bytes from outside the program into a string. May collect.
pub fn from_utf8(bytes: &[u8]) -> TaggedValue {
    if bytes.len() <= LONGEST && bytes.is_ascii() {
        from_ascii(bytes)
    } else {
        string::from_units(&text::from_utf8(bytes))
    }
}
