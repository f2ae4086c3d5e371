//! From the IR to machine code, through Cranelift. Nothing outside this folder sees CLIF.

mod code;
mod debug;
mod disassemble;
mod lower;
mod map;
mod object;
mod overflow;
mod tables;
mod target;

use std::fmt::Display;

pub use disassemble::{assembly_text, clif_text};
pub use map::CodeMap;
pub use object::{Object, object};
pub use target::Target;

#[derive(Debug, thiserror::Error)]
#[error("code generation failed: {0}")]
pub struct Error(String);

impl Error {
    fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}
