//! RVM's assembly text.
//!
//! We add one directive to RVM's own language. After `.raw`, a text can express any `.rbc`: it may use
//! `.byte` and targets such as `@0x0012`, lack `hlt`, and be of any size.

mod assemble;
mod disassemble;

pub(super) use assemble::{NumberRange, parse};
pub(super) use disassemble::disassemble;

use crate::vm::Likeness;
use crate::vm::assembly::Syntax;

const SYNTAX: Syntax =
    Syntax { comments: &[";", "#", "//"], separators: &[' ', '\t', ',', '"'], ..Syntax::PLAIN };

/// The most bytes of code in a text without `.raw`.
const MAX_CODE_SIZE: usize = u16::MAX as usize;

pub fn recognise(text: &str) -> Likeness {
    SYNTAX.likeness(text, &["pushn", "pushs", "popn", "hlt", ".raw"], || {
        parse(text, NumberRange::Words).is_ok()
    })
}

#[cfg(test)]
mod tests;
