//! Turns trap instructions and accesses to a guard page into faults. A check in compiled code then costs
//! one branch, and a stack check costs nothing.

use core::ffi::c_int;
use core::fmt::Write;

use crate::fault::{self, FaultKind};
use crate::frames::Frames;
use crate::global::Global;
use crate::standard_error::StandardError;
use crate::tables::{NONE, UNREACHABLE};
use crate::{backtrace, exit, memory, running, sys};

const HANDLER_STACK_SIZE: usize = 1 << 18;
static HANDLER_STACK: Global<[u8; HANDLER_STACK_SIZE]> = Global::new([0; HANDLER_STACK_SIZE]);

pub fn install() {
    let stack =
        libc::stack_t { ss_sp: HANDLER_STACK.as_ptr().cast(), ss_flags: 0, ss_size: HANDLER_STACK_SIZE };
    // The handler runs exit hooks, in which a fault must not find its signal blocked.
    let flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER;
    // SAFETY: the stack is used for nothing else, and the handler takes `SA_SIGINFO`'s arguments.
    unsafe {
        libc::sigaltstack(&stack, core::ptr::null_mut());
        for signal in [libc::SIGILL, libc::SIGSEGV, libc::SIGBUS] {
            sys::handle_signal(signal, on_trap as *const () as usize, flags);
        }
        // With these ignored, `write` returns an error instead.
        sys::handle_signal(libc::SIGPIPE, libc::SIG_IGN, 0);
        sys::handle_signal(libc::SIGXFSZ, libc::SIG_IGN, 0);
    }
}

extern "C" fn on_trap(signal: c_int, info: &libc::siginfo_t, context: &libc::ucontext_t) {
    // SAFETY: these signals all carry an address.
    let (address, frames) = (unsafe { info.si_addr() } as usize, Frames::interrupted(context));
    if signal != libc::SIGILL && memory::is_in_guard(address) {
        fault::raise_from_signal(FaultKind::StackOverflow, "", frames);
    }
    let program = running::program();
    let site = program.site_at(address).filter(|site| {
        signal == libc::SIGILL && program.code + site.offset as usize == address && site.payload != NONE
    });
    if site.is_some_and(|site| site.payload == UNREACHABLE) {
        report_unreachable(frames);
    }
    match site.map(|site| (program.payload(site.payload), program.payload(site.payload + 1))) {
        Some((kind, detail)) => {
            fault::raise_from_signal(FaultKind::ALL[kind as usize], program.string(detail), frames)
        }
        // This is a bug in unstack, or a processor that lacks an instruction. Returning runs the
        // instruction again, and the signal then kills the process.
        None => {
            exit::run_hooks();
            // SAFETY: the default action needs no handler.
            unsafe { sys::handle_signal(signal, libc::SIG_DFL, 0) };
        }
    }
}

fn report_unreachable(frames: Frames) -> ! {
    exit::run_hooks();
    let mut out = StandardError::new();
    // Standard error has nowhere to report its own failure.
    _ = out.write_str("error: the program reached code that was compiled as unreachable\n");
    _ = backtrace::write(&mut out, running::program(), frames);
    _ = out.write_str("  This is a bug in unstack. Try -O0, or `unstack run --interpret`.\n");
    drop(out);
    exit::unstack_exit(exit::INTERNAL_ERROR_STATUS.into())
}
