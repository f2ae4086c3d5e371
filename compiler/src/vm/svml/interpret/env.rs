//! The environments that are in the heap.

use super::arena::Object;
use super::value::{Id, SvmlValue};

/// A released environment keeps a buffer of up to this many slots for the next one.
const KEPT_SLOTS: usize = 32;

/// The parent of the outermost environment.
pub const NO_ENV: Id = Id::MAX;

#[derive(Default)]
pub struct Env {
    pub parent: Id,
    pub slots: Vec<SvmlValue>,
}

impl Object for Env {
    #[inline]
    fn owned_bytes(&self) -> usize {
        size_of_val(self.slots.as_slice())
    }

    #[inline]
    fn release(&mut self) {
        if self.slots.capacity() > KEPT_SLOTS {
            self.slots = Vec::new();
        }
    }
}
