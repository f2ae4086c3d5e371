//! The error for a failure inside Cranelift or while writing the object file.

use std::fmt::Display;

#[derive(Debug, thiserror::Error)]
#[error("code generation failed: {0}")]
pub struct CodegenError(String);

impl CodegenError {
    pub(super) fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}
