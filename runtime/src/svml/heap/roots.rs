//! The roots: the references that lie outside the heap.

use crate::frames::{Frames, NativeFrame};
use crate::svml::value::TaggedValue;
use crate::{arch, running};

/// A traversal visits each slot exactly once. The compactor relies on that, since its update is not
/// idempotent.
pub struct Roots<'a> {
    /// The references that the running runtime function needs after the collection.
    pub held: &'a mut [TaggedValue],
    /// The program's top-level variables.
    pub globals: *mut [u64],
}

impl Roots<'_> {
    /// The size of what [`Self::for_each`] walks through.
    pub fn bytes(&self) -> usize {
        running::stack().end.saturating_sub(arch::frame_pointer()) + 8 * self.globals.len()
    }

    pub fn for_each(&mut self, mut visit: impl FnMut(*mut u64)) {
        self.for_each_off_the_stack(&mut visit);
        Frames::here().for_each(|frame| frame.for_each_root(&mut visit));
    }

    /// Skips the frames beyond the first return barrier, and installs barriers among the rest. So
    /// `visit` must leave every reference old.
    pub fn for_each_that_may_be_young(&mut self, mut visit: impl FnMut(*mut u64)) {
        self.for_each_off_the_stack(&mut visit);
        NativeFrame::for_each_above_watermark(|frame| frame.for_each_root(&mut visit));
    }

    fn for_each_off_the_stack(&mut self, mut visit: impl FnMut(*mut u64)) {
        self.held.iter_mut().for_each(|value| visit(core::ptr::from_mut(value).cast()));
        (0..self.globals.len()).for_each(|index| visit(self.globals.cast::<u64>().wrapping_add(index)));
    }
}
