//! Walks the native stack by its frame pointers, which all code in an executable keeps.

use core::ops::Range;

use crate::global::Global;
use crate::tables::NONE;
use crate::{arch, running, watermark};

/// A function that is running or waiting for a call to return.
#[derive(Clone, Copy)]
pub struct NativeFrame {
    /// An address inside the instruction that it is at.
    pub pc: usize,
    pub fp: usize,
}

/// Frames from the innermost outwards, the runtime's own included.
#[derive(Clone)]
pub struct Frames {
    next: Option<NativeFrame>,
    stack: Range<usize>,
}

impl Frames {
    /// Starts at the calling function, whose `pc` is given as 0.
    #[inline(always)]
    pub fn here() -> Self {
        Self::from(NativeFrame { pc: 0, fp: arch::frame_pointer() })
    }

    /// Starts at the code that a signal interrupted.
    pub fn interrupted(context: &libc::ucontext_t) -> Self {
        let (pc, fp) = arch::pc_and_fp(&context.uc_mcontext);
        Self::from(NativeFrame { pc, fp })
    }

    /// Whether a frame record at `fp` lies in the stack. It may not, since the C library can use the
    /// frame pointer's register for other data.
    fn holds(&self, fp: usize) -> bool {
        fp.is_multiple_of(8) && fp >= self.stack.start && fp.saturating_add(16) <= self.stack.end
    }
}

impl From<NativeFrame> for Frames {
    fn from(frame: NativeFrame) -> Self {
        Self { next: Some(frame), stack: running::stack() }
    }
}

impl Iterator for Frames {
    type Item = NativeFrame;

    #[inline]
    fn next(&mut self) -> Option<NativeFrame> {
        let frame = self.next.take()?;
        if self.holds(frame.fp) {
            // SAFETY: both words lie inside the stack.
            let [fp, mut return_address] = unsafe { *(frame.fp as *const [usize; 2]) };
            if watermark::is_barrier(return_address) && self.holds(fp) {
                // SAFETY: the caller's frame lies in the stack, and this frame returns to a barrier.
                return_address = unsafe { watermark::real_return_address(fp) };
            }
            if fp > frame.fp {
                self.next = Some(NativeFrame { pc: return_address.wrapping_sub(1), fp });
            }
        }
        Some(frame)
    }
}

/// Maps a return address to its stack map, which saves a binary search for each frame of a deep
/// recursion.
static PAYLOAD_CACHE: Global<[(usize, u32); 256]> = Global::new([(0, NONE); 256]);

impl NativeFrame {
    /// Visits the frames from the innermost up to the first return barrier, and installs new barriers
    /// among them. Only these frames can have run since the previous call.
    #[inline(never)]
    pub fn for_each_above_watermark(mut visit: impl FnMut(NativeFrame)) {
        let mut frames = Frames::here();
        while let Some(frame) = frames.next() {
            visit(frame);
            let Some(caller) = frames.next.filter(|caller| frames.holds(caller.fp)) else { return };
            // SAFETY: the frame has a caller, so its record lies in the stack, and both are live.
            unsafe {
                if watermark::is_barrier(*(frame.fp as *const usize).add(1)) {
                    return;
                }
                watermark::set_if_due(frame.fp, caller.fp, &frames.stack);
            }
        }
    }

    /// Visits the slot of each reference that is live at this frame's safepoint. There are none in a
    /// frame of the runtime, or at a call that cannot collect.
    #[inline]
    pub fn for_each_root(self, mut visit: impl FnMut(*mut u64)) {
        // SAFETY: this is the cache's only use, and the reference is not held across `visit`.
        let cached = unsafe { &mut (*PAYLOAD_CACHE.as_ptr())[self.pc % 256] };
        if cached.0 != self.pc {
            *cached = (self.pc, running::program().site_at(self.pc).map_or(NONE, |site| site.payload));
        }
        let payload = cached.1;
        if payload != NONE {
            let program = running::program();
            for root in 1..=program.payload(payload) {
                visit((self.fp - program.payload(payload + root) as usize) as *mut u64);
            }
        }
    }
}
