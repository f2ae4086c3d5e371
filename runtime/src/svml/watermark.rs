//! Keeps a deep stack from being scanned by every minor collection.
//!
//! After a collection every reference on the stack is old, and a frame cannot change until its callee
//! returns. So some return addresses are replaced by a stub's, which removes the mark and goes on. A
//! scan ends at the first mark that is still there.

use alloc::vec::Vec;

use crate::frames::{Frame, Frames};
use crate::global::Global;

const FRAMES_PER_MARK: usize = 256;

#[derive(Clone, Copy)]
#[repr(C)]
struct Mark {
    /// The real return address.
    address: usize,
    /// The frame pointer of the function that it lies in.
    caller: usize,
}

/// Outermost first. The stub sees them through the other two.
static SAVED: Global<Vec<Mark>> = Global::new(Vec::new());
static COUNT: Global<usize> = Global::new(0);
static FIRST: Global<*const Mark> = Global::new(core::ptr::null());

/// Changes no register, so it suits every calling convention.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
extern "C" fn stub() {
    core::arch::naked_asm!(
        "push rax",
        "push rax",
        "dec qword ptr [rip + {count}]",
        "imul rax, [rip + {count}], 16",
        "add rax, [rip + {first}]",
        "mov rax, [rax]",
        "mov [rsp + 8], rax",
        "pop rax",
        "ret",
        count = sym COUNT,
        first = sym FIRST,
    )
}

/// Other processors have none, and scan the whole stack.
fn stub_address() -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    return Some(stub as *const () as usize);
    #[cfg(not(target_arch = "x86_64"))]
    None
}

/// Where the address that `frame` returns to is kept.
fn return_slot(frame: Frame) -> *mut usize {
    (frame.fp + 8) as *mut usize
}

fn is_marked(frame: Frame) -> bool {
    // SAFETY: the frame is on the stack.
    Some(unsafe { *return_slot(frame) }) == stub_address()
}

/// Visits the frames that have run since the last call, and marks the stack behind them.
#[inline(never)]
pub fn for_each_new_frame(mut visit: impl FnMut(Frame)) {
    // SAFETY: nothing that `visit` does comes back here.
    let saved = unsafe { &mut *SAVED.as_ptr() };
    saved.truncate(COUNT.get());
    // The outermost frames are the runtime's, so a mark is set only once a frame beyond it is seen.
    let mut due = None;
    for (depth, frame) in Frames::here().enumerate() {
        visit(frame);
        if let (Some(inner), Some(stub)) = (due.take(), stub_address()) {
            // SAFETY: the stub returns to the saved address.
            saved.push(Mark { address: unsafe { return_slot(inner).replace(stub) }, caller: frame.fp });
        }
        if is_marked(frame) {
            break;
        }
        due = (depth % FRAMES_PER_MARK == FRAMES_PER_MARK - 1).then_some(frame);
    }
    saved[COUNT.get()..].reverse();
    COUNT.set(saved.len());
    FIRST.set(saved.as_ptr());
}

/// Gives back every return address, for a full collection or a backtrace.
pub fn remove_all() {
    for index in 0..COUNT.get() {
        // SAFETY: a mark that the stub has not taken off is still on the stack, under its caller's
        // frame. A tail call with arguments on the stack may have moved it, up or down.
        unsafe {
            let Mark { address, caller } = *FIRST.get().add(index);
            let mut record = (caller - 16) as *mut [usize; 2];
            while *record != [caller, stub_address().unwrap_or(0)] {
                record = record.sub(1);
            }
            (*record)[1] = address;
        }
    }
    forget_all();
}

/// After a restart, the marked frames are gone.
pub fn forget_all() {
    COUNT.set(0);
}
