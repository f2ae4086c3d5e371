//! Assembly text, which can spell every byte of a binary file.

mod assemble;
mod disassemble;
mod json;
mod sweep;

pub use assemble::Assembly;
pub use disassemble::disassemble;
pub use json::json;
pub use sweep::sweep;
