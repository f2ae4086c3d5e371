//! Assembly text, which can express every byte of a binary file, and the JSON writer.

mod assemble;
mod disassemble;
mod json;
mod sweep;

pub use assemble::AssembledSvml;
pub use disassemble::disassemble;
pub use json::json;
pub use sweep::sweep;
