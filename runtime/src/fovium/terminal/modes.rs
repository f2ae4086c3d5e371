//! Changes the terminal's modes, and puts them back at the end, at a fatal signal and while the
//! process is suspended or in the background. Handlers call all of this, so it takes no lock and does not allocate.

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
/// Asks for presses and releases of all keys by the kitty protocol, each with its place on a US keyboard,
/// and then whether that worked. Other terminals ignore both.
const ENTER_KITTY: &[u8] = b"\x1b[>15u\x1b[?u";
const LEAVE_KITTY: &[u8] = b"\x1b[<u";

const FATAL_SIGNALS: [c_int; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

static FORMER_HANDLERS: [AtomicUsize; 4] = [const { AtomicUsize::new(libc::SIG_DFL) }; 4];
static COLOURED: AtomicBool = AtomicBool::new(false);
/// The program wants the window, and has it unless it is suspended or in the background.
static FULL_SCREEN: AtomicBool = AtomicBool::new(false);
static HAS_WINDOW: AtomicBool = AtomicBool::new(false);
static IS_SUSPENDING: AtomicBool = AtomicBool::new(false);
/// `SIGCONT` has come since the last call of [`claim_window`].
static WAS_CONTINUED: AtomicBool = AtomicBool::new(false);
static READS_KEYS: AtomicBool = AtomicBool::new(false);
static DISTURBED: AtomicBool = AtomicBool::new(true);
/// Present if keys are read. Written only while [`HAS_WINDOW`] is false, and read while it is true.
static FORMER_SETTINGS: Global<Option<LineSettings>> = Global::new(None);

/// A terminal that fails has nowhere to show that.
fn send(bytes: &[u8]) {
    let _ = sys::write_all(sys::STDOUT, bytes);
}

/// Sends nothing while the window is someone else's.
pub fn draw(bytes: &[u8]) {
    if has_window() || !FULL_SCREEN.load(SeqCst) {
        send(bytes);
    }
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
    READS_KEYS.store(reads_keys, SeqCst);
    FULL_SCREEN.store(true, SeqCst);
    // SAFETY: the handlers take a signal's number.
    unsafe {
        libc::signal(libc::SIGWINCH, on_resize as *const () as usize);
        libc::signal(libc::SIGCONT, on_continue as *const () as usize);
        if libc::signal(libc::SIGTSTP, on_suspend as *const () as usize) == libc::SIG_IGN {
            libc::signal(libc::SIGTSTP, libc::SIG_IGN);
        }
    }
    claim_window();
}

pub fn leave() {
    let was_full_screen = FULL_SCREEN.swap(false, SeqCst);
    if was_full_screen {
        os::set_alarm(Duration::ZERO);
        give_window_back();
    }
    if COLOURED.swap(false, SeqCst) && !was_full_screen {
        send(RESET_COLOURS);
    }
}

/// Takes the window if the program wants it and is in the foreground. Says whether it has it.
pub fn claim_window() -> bool {
    if IS_SUSPENDING.load(SeqCst) {
        return false;
    }
    // After `SIGSTOP`, which has no handler, a shell has changed the modes and may keep the window.
    if WAS_CONTINUED.swap(false, SeqCst) {
        give_window_back();
    }
    if !has_window() && FULL_SCREEN.load(SeqCst) {
        os::with_blocked(libc::SIGTSTP, || os::is_in_foreground().is_none_or(|is| is).then(take_window));
    }
    has_window()
}

pub fn has_window() -> bool {
    HAS_WINDOW.load(SeqCst)
}

fn take_window() {
    FORMER_SETTINGS.set(LineSettings::of_input().filter(|_| READS_KEYS.load(SeqCst)));
    HAS_WINDOW.store(true, SeqCst);
    send(ENTER_FULL_SCREEN);
    if let Some(settings) = FORMER_SETTINGS.get() {
        settings.apply_raw();
        send(ENTER_KITTY);
    }
    DISTURBED.store(true, SeqCst);
}

/// A parent may have stopped first, and the shell have moved us to the background, where touching the
/// terminal would stop us half way.
fn give_window_back() {
    if HAS_WINDOW.swap(false, SeqCst) {
        os::with_blocked(libc::SIGTTOU, || {
            if let Some(settings) = FORMER_SETTINGS.get() {
                send(LEAVE_KITTY);
                settings.restore();
            }
            send(RESET_COLOURS);
            send(LEAVE_FULL_SCREEN);
        });
    }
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

extern "C" fn on_continue(_: c_int) {
    WAS_CONTINUED.store(true, SeqCst);
}

/// The shell may continue the job as soon as our parent has stopped, and a stop after that would
/// last for ever. So the stop is asked for first, and stays pending while the window is given back:
/// `SIGCONT` discards it.
extern "C" fn on_suspend(signal: c_int) {
    let errno = sys::errno();
    IS_SUSPENDING.store(true, SeqCst);
    // SAFETY: the default action needs no handler, and this handler takes a signal's number.
    let set_action = |action: libc::sighandler_t| unsafe { libc::signal(signal, action) };
    set_action(libc::SIG_DFL);
    os::raise(signal);
    if WAS_CONTINUED.load(SeqCst) {
        // `SIGCONT` came before the request. Ignoring a signal discards a pending one too.
        set_action(libc::SIG_IGN);
    }
    give_window_back();
    os::unblock(signal);
    set_action(on_suspend as *const () as usize);
    IS_SUSPENDING.store(false, SeqCst);
    sys::set_errno(errno);
}
