//! Tells an `.rbc` file from assembly text, and reads and writes `.rbc`, which has eight binary digits for
//! each byte of code.

use super::{RvmProgram, text};
use crate::vm::assembly::Token;
use crate::vm::{Flags, Likeness, Refusal, Source};

pub fn recognise(source: &Source) -> Likeness {
    let text = source.text();
    match read_digits(&text) {
        Ok(_) => Likeness::Certain,
        Err(_) if opens_with_a_byte(&text) => Likeness::Weak,
        Err(_) => text::recognise(&text),
    }
}

pub(super) fn load(source: &Source, flags: &Flags) -> Result<RvmProgram, Refusal> {
    read(source, text::NumberRange::Words).map(|program| RvmProgram { flags: flags.clone(), ..program })
}

pub fn assemble(source: &Source) -> Result<Vec<u8>, Refusal> {
    read(source, text::NumberRange::Bytes).map(|program| write_digits(&program.code))
}

fn read(source: &Source, numbers: text::NumberRange) -> Result<RvmProgram, Refusal> {
    let text = source.text();
    let is_rbc =
        opens_with_a_byte(&text) || (source.extension() == "rbc" && text::recognise(&text) == Likeness::None);
    if is_rbc {
        read_digits(&text).map(|code| RvmProgram { code, ..RvmProgram::default() })
    } else {
        text::parse(&text, numbers)
    }
}

fn opens_with_a_byte(text: &str) -> bool {
    text.trim_ascii_start().bytes().take(8).filter(|digit| matches!(digit, b'0' | b'1')).count() == 8
}

fn read_digits(text: &str) -> Result<Vec<u8>, Refusal> {
    let (digits, end) = (text.trim_ascii(), text.trim_ascii_end().len());
    if digits.is_empty() {
        return Err(Refusal::in_text(0..0, "the file is empty"));
    }
    if let Some((index, stray)) = digits.match_indices(|digit| !matches!(digit, '0' | '1')).next() {
        let stray = Token { text: stray, start: end - digits.len() + index, line: 1 };
        return Err(stray
            .is_not("`0` or `1`")
            .with_help("an .rbc file is one unbroken line of binary digits"));
    }
    let (bytes, rest) = digits.as_bytes().as_chunks::<8>();
    if !rest.is_empty() {
        let cause = format!("the last byte has {} of its 8 digits", rest.len());
        return Err(Refusal::in_text(end - rest.len()..end, cause));
    }
    Ok(bytes.iter().map(|digits| digits.iter().fold(0, |byte, digit| byte << 1 | digit & 1)).collect())
}

pub fn write_digits(code: &[u8]) -> Vec<u8> {
    code.iter().flat_map(|byte| (0..8).rev().map(move |bit| b'0' + (byte >> bit & 1))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn source(name: &str, text: &str) -> Source {
        Source { path: name.into(), bytes: text.into() }
    }

    #[test]
    fn white_space_around_the_digits_is_ignored() {
        assert_eq!(read_digits("\n 000110000000010100011101 \n\n"), Ok(vec![24, 5, 29]));
        assert_eq!(write_digits(&[24, 5, 29]), b"000110000000010100011101");
    }

    #[test]
    fn bad_digits_are_placed() {
        assert_eq!(read_digits(" \n"), Err(Refusal::in_text(0..0, "the file is empty")));
        assert_eq!(
            read_digits(" 00011101010\n"),
            Err(Refusal::in_text(9..12, "the last byte has 3 of its 8 digits"))
        );
        let second_line = read_digits(" 00011101\n00011101").unwrap_err();
        assert_eq!(second_line.place, Refusal::in_text(9..10, "").place);
        assert_eq!(second_line.cause, r"expected `0` or `1`, found `\n`");
    }

    #[test]
    fn content_decides_the_form_before_the_extension() {
        for (name, text) in [("a.rvm", "00011101"), ("a.rbc", "hlt")] {
            assert_eq!(recognise(&source(name, text)), Likeness::Certain);
            assert_eq!(assemble(&source(name, text)).unwrap(), b"00011101");
        }
        assert_eq!(recognise(&source("a", "pushn 1\nmod\nhlt")), Likeness::Weak);
        assert_eq!(recognise(&source("a.txt", "1 cup of flour\nadd\n")), Likeness::None);
    }
}
