//! Compiles the IR to machine code through Cranelift. Nothing outside this folder sees CLIF.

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

use crate::ir::Listing;

pub struct Settings {
    pub target: Target,
    /// Whether Cranelift verifies its input.
    pub verify: bool,
    /// Whether to omit debug information. Fault backtraces do not need it.
    pub strip: bool,
}

/// The text that line numbers refer to.
#[derive(Clone, Copy)]
pub struct Lines<'a> {
    /// How debuggers and backtraces name the file.
    pub path: &'a str,
    pub listing: &'a Listing,
}

/// A progress callback, called from any thread with a stage's name, its finished steps and its total steps.
pub type Progress<'a> = &'a (dyn Fn(&'static str, usize, usize) + Sync);

pub const SILENT: Progress<'static> = &|_, _, _| ();

#[derive(Debug, thiserror::Error)]
#[error("code generation failed: {0}")]
pub struct Error(String);

impl Error {
    fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}
