//! Splits Forth text at white space, and drops its comments.

use crate::vm::assembly::Token;
use crate::vm::{Refusal, Source};

/// A string is one token, from its `s"` or `,"` to its closing quote. `text` is that of `source`.
pub fn tokens<'a>(source: &Source, text: &'a str) -> Result<Vec<Token<'a>>, Refusal> {
    let (mut tokens, mut end, mut line, mut counted) = (Vec::new(), 0, 1, 0);
    while let Some(gap) = text[end..].find(|each: char| !each.is_whitespace()) {
        let start = end + gap;
        line += text[counted..start].matches('\n').count() as u32;
        counted = start;
        end = text[start..].find(char::is_whitespace).map_or(text.len(), |length| start + length);
        let (token, rest) = (Token { text: &text[start..end], start, line }, &text[end..]);
        match token.text {
            "\\" => end += rest.find('\n').unwrap_or(rest.len()),
            "(" => end += 1 + rest.find(')').ok_or_else(|| token.refuse("this comment has no `)`"))?,
            "s\"" | ",\"" => {
                let close = rest.find(['"', '\n']).filter(|&at| rest[at..].starts_with('"'));
                end += 1 + close.ok_or_else(|| token.refuse("this string has no `\"` on its line"))?;
                let string = Token { text: &text[start..end], ..token };
                if source.undecodable_in(string.text).is_some() {
                    return Err(string.is_not("text"));
                }
                tokens.push(string);
            }
            _ => tokens.push(token),
        }
    }
    Ok(tokens)
}

/// The text of a string that starts with `opener`. The one space after the opener is not part of it.
pub fn string_after<'a>(opener: &str, token: Token<'a>) -> Option<&'a str> {
    token.text.strip_prefix(opener)?.strip_prefix(char::is_whitespace)?.strip_suffix('"')
}

/// The value of `12`, `-1`, `$ff` or `'a'`, or None if the token is not written as a number.
pub fn number(token: Token<'_>) -> Option<Result<u32, Refusal>> {
    if let [b'\'', character, b'\''] = token.text.as_bytes() {
        return Some(Ok(u32::from(*character)));
    }
    let (sign, unsigned) = token.text.strip_prefix('-').map_or((1, token.text), |rest| (-1, rest));
    let (radix, digits) = unsigned.strip_prefix('$').map_or((10, unsigned), |rest| (16, rest));
    (!digits.is_empty() && digits.chars().all(|digit| digit.is_digit(radix))).then(|| {
        let magnitude = u32::from_str_radix(digits, radix).ok();
        let value = magnitude.map(|magnitude| sign * i64::from(magnitude));
        let value = value.filter(|&value| value >= i32::MIN.into()).map(|value| value as u32);
        value.ok_or_else(|| token.refuse(format!("{token} does not fit in 32 bits")))
    })
}
