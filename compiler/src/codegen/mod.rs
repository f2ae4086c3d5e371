//! Compiles the IR to machine code through Cranelift. Nothing outside this folder sees CLIF.

mod block_order;
mod code;
mod debug;
mod disassemble;
mod error;
mod lower;
mod map;
mod object;
mod overflow;
mod settings;
mod tables;
mod target;

pub use disassemble::{assembly_text, clif_text};
pub use error::CodegenError;
pub use map::AddressMap;
pub use object::{ObjectFile, object};
pub use settings::{CodegenSettings, LineSource, Progress, SILENT};
pub use target::Target;
