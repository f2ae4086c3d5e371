//! Random programs.

use crate::vm::{Choices, Generated};

pub fn generate(_: &mut Choices) -> Generated {
    Generated::default()
}
