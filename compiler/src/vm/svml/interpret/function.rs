//! The values that can be called.

use unstack_runtime::svml::common::Primitive;

use super::arena::Object;
use super::env::NO_ENV;
use super::value::{Id, SvmlValue};

#[derive(Clone, Copy)]
pub enum FunctionObject {
    Closure {
        index: usize,
        env: Id,
    },
    Primitive(Primitive),
    Internal(u32),
    /// The tail of a stream that a primitive made, with the variables of the task that it continues.
    Tail {
        primitive: Primitive,
        variables: [SvmlValue; 3],
    },
}

impl Default for FunctionObject {
    fn default() -> Self {
        Self::Closure { index: 0, env: NO_ENV }
    }
}

impl Object for FunctionObject {
    fn owned_bytes(&self) -> usize {
        0
    }
}
