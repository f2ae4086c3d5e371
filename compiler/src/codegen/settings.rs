//! The inputs of code generation, besides the module.

use super::target::Target;
use crate::ir::Listing;

pub struct CodegenSettings {
    pub target: Target,
    /// Whether Cranelift verifies its input.
    pub verify: bool,
    /// Whether to omit debug information. Fault backtraces do not need it.
    pub strip: bool,
}

/// The text that line numbers refer to.
#[derive(Clone, Copy)]
pub struct LineSource<'a> {
    /// How debuggers and backtraces name the file.
    pub path: &'a str,
    pub listing: &'a Listing,
}

/// A progress callback, called from any thread with a stage's name, its finished steps and its total steps.
pub type Progress<'a> = &'a (dyn Fn(&'static str, usize, usize) + Sync);

pub const SILENT: Progress<'static> = &|_, _, _| ();
