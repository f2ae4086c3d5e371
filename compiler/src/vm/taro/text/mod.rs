//! Taro's assembly text.

mod assemble;
mod disassemble;

pub(super) use assemble::parse;
pub(super) use disassemble::disassemble;

use crate::vm::Likeness;
use crate::vm::assembly::Syntax;

const SYNTAX: Syntax = Syntax { punctuation: &[':', '=', '(', ')'], ..Syntax::PLAIN };
/// Starts the bits of a float in hexadecimal, for those that no decimal spells.
const FLOAT_BITS: &str = "0f";

pub fn recognise(text: &str) -> Likeness {
    SYNTAX.likeness(text, &["pushi", "pushf", "push.i", "push.f", "stores", "local"], || {
        parse(text.to_owned()).is_ok()
    })
}
