//! Changes the terminal's modes, and puts them back at the end, at a fatal signal and while the
//! process is suspended. Handlers call all of this, so it takes no lock and does not allocate.

use core::ffi::c_int;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use core::time::Duration;

use crate::fovium::os::{self, LineSettings};
use crate::global::Global;
use crate::sys;

const RESET_COLOURS: &[u8] = b"\x1b[m";
/// The alternate screen, without a cursor and without wrapping.
const ENTER_FULL_SCREEN: &[u8] = b"\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE_FULL_SCREEN: &[u8] = b"\x1b[?7h\x1b[?25h\x1b[?1049l";
/// Asks for presses and releases of all keys by the kitty protocol, and then whether that worked.
/// Other terminals ignore both.
const ENTER_KITTY: &[u8] = b"\x1b[>11u\x1b[?u";
const LEAVE_KITTY: &[u8] = b"\x1b[<u";

const FATAL_SIGNALS: [c_int; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

static FORMER_HANDLERS: [AtomicUsize; 4] = [const { AtomicUsize::new(libc::SIG_DFL) }; 4];
static COLOURED: AtomicBool = AtomicBool::new(false);
static FULL_SCREEN: AtomicBool = AtomicBool::new(false);
static DISTURBED: AtomicBool = AtomicBool::new(true);
/// Present if keys are read. Written only while [`FULL_SCREEN`] is false, and read while it is true.
static FORMER_SETTINGS: Global<Option<LineSettings>> = Global::new(None);

/// A terminal that fails has nowhere to show that.
pub fn send(bytes: &[u8]) {
    let _ = sys::write_all(sys::STDOUT, bytes);
}

/// Whether the window has lost its content or changed its size since the last call.
pub fn take_disturbance() -> bool {
    DISTURBED.swap(false, SeqCst)
}

pub fn enter_colour() {
    if COLOURED.swap(true, SeqCst) {
        return;
    }
    for (signal, former) in FATAL_SIGNALS.into_iter().zip(&FORMER_HANDLERS) {
        // SAFETY: the handler takes a signal's number.
        unsafe {
            former.store(libc::signal(signal, libc::SIG_IGN), SeqCst);
            if former.load(SeqCst) != libc::SIG_IGN {
                libc::signal(signal, on_fatal_signal as *const () as usize);
            }
        }
    }
}

pub fn enter_full_screen(reads_keys: bool) {
    enter_colour();
    FORMER_SETTINGS.set(LineSettings::of_input().filter(|_| reads_keys));
    FULL_SCREEN.store(true, SeqCst);
    // SAFETY: the handlers take a signal's number.
    unsafe {
        libc::signal(libc::SIGWINCH, on_resize as *const () as usize);
        libc::signal(libc::SIGTSTP, on_suspend as *const () as usize);
    }
    take_window();
}

pub fn leave() {
    if FULL_SCREEN.swap(false, SeqCst) {
        os::set_alarm(Duration::ZERO);
        give_window_back();
    }
    if COLOURED.swap(false, SeqCst) {
        send(RESET_COLOURS);
    }
}

fn take_window() {
    send(ENTER_FULL_SCREEN);
    if let Some(settings) = FORMER_SETTINGS.get() {
        settings.apply_raw();
        send(ENTER_KITTY);
    }
    DISTURBED.store(true, SeqCst);
}

fn give_window_back() {
    if let Some(settings) = FORMER_SETTINGS.get() {
        send(LEAVE_KITTY);
        settings.restore();
    }
    send(RESET_COLOURS);
    send(LEAVE_FULL_SCREEN);
}

extern "C" fn on_fatal_signal(signal: c_int) {
    leave();
    if let Some(index) = FATAL_SIGNALS.iter().position(|&fatal| fatal == signal) {
        // SAFETY: this handler was installed for the same signal before.
        unsafe { libc::signal(signal, FORMER_HANDLERS[index].load(SeqCst)) };
    }
    os::raise(signal);
}

extern "C" fn on_resize(_: c_int) {
    DISTURBED.store(true, SeqCst);
}

extern "C" fn on_suspend(_: c_int) {
    if FULL_SCREEN.load(SeqCst) {
        give_window_back();
        os::raise(libc::SIGSTOP);
        take_window();
    }
}
