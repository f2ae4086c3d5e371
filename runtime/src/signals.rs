//! Turns trap instructions and touches of a guard page into faults, so that a check in compiled
//! code is one branch and a stack check is none.

use core::ffi::c_int;

use crate::fault::{self, FaultKind};
use crate::frames::Frames;
use crate::global::Global;
use crate::tables::NONE;
use crate::{memory, start, sys};

const HANDLER_STACK_SIZE: usize = 1 << 18;
static HANDLER_STACK: Global<[u8; HANDLER_STACK_SIZE]> = Global::new([0; HANDLER_STACK_SIZE]);

pub fn install() {
    let stack = sys::SignalStack { base: HANDLER_STACK.as_ptr().cast(), flags: 0, size: HANDLER_STACK_SIZE };
    // A restart leaves the handler without returning, so the signal must not stay blocked.
    let flags = sys::SA_SIGINFO | sys::SA_ONSTACK | sys::SA_NODEFER;
    // SAFETY: the stack is used for nothing else, and the handler takes `SA_SIGINFO`'s arguments.
    unsafe {
        sys::sigaltstack(&stack, core::ptr::null_mut());
        for signal in [sys::SIGILL, sys::SIGSEGV, sys::SIGBUS] {
            sys::handle_signal(signal, on_trap as *const () as usize, flags);
        }
        // Both come back as errors of `write`.
        sys::handle_signal(sys::SIGPIPE, sys::SIG_IGN, 0);
        sys::handle_signal(sys::SIGXFSZ, sys::SIG_IGN, 0);
    }
}

extern "C" fn on_trap(signal: c_int, info: &sys::SignalInfo, context: *const usize) {
    // SAFETY: the kernel passed this context.
    let frames = unsafe { Frames::interrupted(context) };
    if signal != sys::SIGILL && memory::is_in_guard(info.address) {
        fault::report(FaultKind::StackOverflow, &"", None, frames);
    }
    let program = start::program();
    let site = program.site_at(info.address).filter(|site| {
        signal == sys::SIGILL && program.code + site.offset as usize == info.address && site.payload != NONE
    });
    match site.map(|site| (program.payload(site.payload), program.payload(site.payload + 1))) {
        Some((NONE, _)) => start::restart(),
        Some((kind, detail)) => {
            fault::report(FaultKind::ALL[kind as usize], &program.string(detail), None, frames)
        }
        // A bug of ours, or a processor without the instructions that were asked for. Returning
        // runs the instruction again, and then the signal ends the process as it would any other.
        None => {
            start::run_exit_hooks();
            // SAFETY: the default action needs no handler.
            unsafe { sys::handle_signal(signal, sys::SIG_DFL, 0) };
        }
    }
}
