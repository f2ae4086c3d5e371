//! Decodes text as editors save it. Text programs and event scripts are all read through here.

use alloc::string::String;
use core::char::REPLACEMENT_CHARACTER;

/// Decodes UTF-8, or UTF-16 or UTF-32 in either byte order, with or without a byte-order mark, and
/// turns CR LF and a lone CR into LF.
///
/// What cannot be decoded, such as a legacy code page, becomes U+FFFD. That is harmless in a
/// comment; a reader must refuse it anywhere else.
pub fn decode(bytes: &[u8]) -> String {
    let text: String = match bytes {
        [0xff, 0xfe, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(bytes, u32::from_be_bytes),
        // Every format starts with ASCII, which has a zero byte in UTF-16.
        [0xff, 0xfe, ..] | [1..0x80, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..0x80, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let mut pieces = text.trim_start_matches('\u{feff}').split('\r');
    let mut decoded = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        decoded.push('\n');
        decoded.push_str(piece.strip_prefix('\n').unwrap_or(piece));
    }
    decoded
}

/// A file's name, with a question mark for each character that could drive a terminal.
pub fn printable_name(name: &[u8]) -> String {
    let printable = |character: char| if character.is_control() { '?' } else { character };
    String::from_utf8_lossy(name).chars().map(printable).collect()
}

#[inline(never)]
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (units, rest) = bytes.as_chunks();
    char::decode_utf16(units.iter().copied().map(unit))
        .map(|decoded| decoded.unwrap_or(REPLACEMENT_CHARACTER))
        .chain(rest.first().map(|_| REPLACEMENT_CHARACTER))
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let (units, rest) = bytes.as_chunks();
    units
        .iter()
        .map(|&bytes| char::from_u32(unit(bytes)).unwrap_or(REPLACEMENT_CHARACTER))
        .chain(rest.first().map(|_| REPLACEMENT_CHARACTER))
        .collect()
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::decode;

    #[test]
    fn every_encoding_reads_the_same() {
        for text in ["up é\r\nidle\r", "\u{feff}up é\nidle\n"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes), "up é\nidle\n");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_marked() {
        assert_eq!(decode(b"# caf\xe9\n"), "# caf\u{fffd}\n");
    }
}
