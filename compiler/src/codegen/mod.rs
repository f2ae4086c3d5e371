//! Code generation.

mod target;

pub use target::Target;

#[derive(Debug, thiserror::Error)]
#[error("code generation failed: {0}")]
pub struct Error(String);

pub struct Object {
    pub bytes: Vec<u8>,
}
