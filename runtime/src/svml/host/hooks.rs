//! The exit hooks of C code.
//!
//! A hook is likely to call `printf` or `malloc`, which is unsafe in a signal handler that has
//! interrupted one of them. So a signal that arrives during a host function is deferred until the
//! function returns. A function that does not return in time is most likely blocked in a system call,
//! and the hooks then run anyway.

use alloc::vec::Vec;
use core::ffi::c_int;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicBool, AtomicI32};
use core::time::Duration;

use crate::global::Global;
use crate::{exit, output, sys};

const GRACE: Duration = Duration::from_millis(100);

static HOOKS: Global<Vec<extern "C" fn()>> = Global::new(Vec::new());
static IS_INSTALLED: Global<bool> = Global::new(false);
static IS_IN_C: AtomicBool = AtomicBool::new(false);
static IS_ENDING: AtomicBool = AtomicBool::new(false);
/// The signal that is waiting, or 0.
static PENDING: AtomicI32 = AtomicI32::new(0);

/// C writes through a buffer of its own, so each side flushes before the other runs.
pub fn enter_c() {
    output::flush();
    IS_IN_C.store(true, SeqCst);
}

pub fn leave_c() {
    sys::flush_c_streams();
    IS_IN_C.store(false, SeqCst);
    if PENDING.load(SeqCst) != 0 {
        flush_and_die(0);
    }
}

#[unsafe(no_mangle)]
extern "C" fn unstack_at_exit(hook: Option<extern "C" fn()>) {
    HOOKS.with(|hooks| hooks.extend(hook));
    if IS_INSTALLED.get() {
        return;
    }
    IS_INSTALLED.set(true);
    exit::at_exit(run_hooks);
    // SAFETY: the function takes no arguments.
    unsafe { libc::atexit(on_c_exit) };
    for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGHUP] {
        // What `nohup` ignores stays ignored.
        if sys::handler_of(signal) != libc::SIG_IGN {
            handle(signal, on_signal);
        }
    }
}

/// Installs a handler. A second Ctrl-C ends the process at once. The other signals keep their handler,
/// because they often arrive twice: for the process and for its group, or for each thread of a dying
/// parent.
fn handle(signal: c_int, handler: extern "C" fn(c_int)) {
    let flags =
        libc::SA_ONSTACK | libc::SA_NODEFER | if signal == libc::SIGINT { libc::SA_RESETHAND } else { 0 };
    // SAFETY: the handler takes a signal's number.
    unsafe { sys::handle_signal(signal, handler as usize, flags) };
}

fn after(delay: Duration, handler: extern "C" fn(c_int)) {
    handle(libc::SIGALRM, handler);
    sys::set_timer(libc::ITIMER_REAL, delay.as_micros() as u64, 0);
}

/// Runs one hook, after registering itself again for the rest. So if a hook faults, the others still
/// run.
fn run_hooks() {
    IS_ENDING.store(true, SeqCst);
    sys::set_timer(libc::ITIMER_REAL, 0, 0);
    if let Some(hook) = HOOKS.with(Vec::pop) {
        exit::at_exit(run_hooks);
        output::flush();
        hook();
        sys::flush_c_streams();
    }
}

extern "C" fn on_c_exit() {
    exit::run_hooks();
}

extern "C" fn on_signal(signal: c_int) {
    // Hooks that are running already are left to finish.
    if IS_ENDING.load(SeqCst) || PENDING.compare_exchange(0, signal, SeqCst, SeqCst).is_err() {
        return;
    }
    if IS_IN_C.load(SeqCst) { after(GRACE, flush_and_die) } else { flush_and_die(0) }
}

/// A reader that has stopped reading must not keep the hooks from running.
extern "C" fn flush_and_die(_: c_int) {
    IS_ENDING.store(true, SeqCst);
    after(output::RESCUE_TIME, die);
    output::flush();
    die(0)
}

extern "C" fn die(_: c_int) {
    exit::run_hooks();
    let signal = PENDING.load(SeqCst);
    // SAFETY: the default action needs no handler.
    unsafe {
        sys::handle_signal(signal, libc::SIG_DFL, 0);
        libc::raise(signal);
    }
    // The first process of a container is immune to its own signals.
    sys::exit(128 + signal as u8)
}
