//! The references that lie outside the heap.

use crate::frames::{Frame, Frames};
use crate::svml::value::Value;

/// Each slot is visited once, which the compactor relies on.
pub struct Roots<'a> {
    /// What the running function of the runtime needs afterwards.
    pub held: &'a mut [Value],
    /// The program's top-level variables.
    pub globals: *mut [u64],
}

impl Roots<'_> {
    pub fn for_each(&mut self, mut visit: impl FnMut(*mut u64)) {
        self.for_each_off_the_stack(&mut visit);
        Frames::here().for_each(|frame| frame.for_each_root(&mut visit));
    }

    /// Leaves out the frames beyond the watermark, and moves that up. So `visit` must make
    /// each reference old.
    pub fn for_each_that_may_be_young(&mut self, mut visit: impl FnMut(*mut u64)) {
        self.for_each_off_the_stack(&mut visit);
        Frame::for_each_above_watermark(|frame| frame.for_each_root(&mut visit));
    }

    fn for_each_off_the_stack(&mut self, mut visit: impl FnMut(*mut u64)) {
        self.held.iter_mut().for_each(|value| visit(&mut value.0));
        (0..self.globals.len()).for_each(|index| visit(self.globals.cast::<u64>().wrapping_add(index)));
    }
}
