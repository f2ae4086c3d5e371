//! Taro's assembly text.

mod assemble;
mod disassemble;

pub(super) use assemble::parse;
pub(super) use disassemble::disassemble;

use crate::vm::Likeness;
use crate::vm::assembly::Syntax;

const SYNTAX: Syntax = Syntax { punctuation: &[':', '=', '(', ')'], ..Syntax::PLAIN };
/// The prefix of a float written as its bits in hexadecimal, for infinities and NaNs.
const FLOAT_BITS: &str = "0f";

pub fn recognise(text: &str) -> Likeness {
    SYNTAX.likeness(text, &["pushi", "pushf", "push.i", "push.f", "stores", "local"], || {
        parse(text.to_owned()).is_ok()
    })
}
