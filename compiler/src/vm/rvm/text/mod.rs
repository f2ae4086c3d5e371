//! Assembly text, read and written.
//!
//! To RVM's own language it adds one directive, `.raw`, after which a text can say all that an
//! `.rbc` can: it may use `.byte` and targets such as `@0x0012`, lack `hlt`, and be of any size.

mod assemble;
mod disassemble;

pub(super) use assemble::{Numbers, parse};
pub(super) use disassemble::disassemble;

use crate::vm::Likeness;
use crate::vm::assembly::Syntax;

const SYNTAX: Syntax =
    Syntax { comments: &[";", "#", "//"], separators: &[' ', '\t', ',', '"'], ..Syntax::PLAIN };

/// In bytes of code, without `.raw`.
const LONGEST_PROGRAM: usize = u16::MAX as usize;

pub fn recognise(text: &str) -> Likeness {
    SYNTAX.likeness(text, &["pushn", "pushs", "popn", "hlt", ".raw"], || parse(text, Numbers::Words).is_ok())
}

#[cfg(test)]
mod tests;
