//! An executable's buffered standard output.

use core::ffi::c_int;
use core::fmt::{self, Write};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicI32, compiler_fence};
use core::time::Duration;

use crate::global::Global;
use crate::{exit, sys};

/// The exit status when output cannot be written.
pub const WRITE_FAILED_STATUS: u8 = 74;
/// The exit status when the reader closed the pipe: what a shell shows for other commands then.
pub const PIPE_CLOSED_STATUS: u8 = 141;

/// How long a program that is dying of a signal waits for its last output to be read.
pub const RESCUE_TIME: Duration = Duration::from_secs(1);

const CAPACITY: usize = 1 << 16;

static BUFFER: Global<[u8; CAPACITY]> = Global::new([0; CAPACITY]);
static LENGTH: Global<usize> = Global::new(0);
static BY_LINE: Global<bool> = Global::new(false);
static FAILED: Global<bool> = Global::new(false);
static IS_FLUSHING: AtomicBool = AtomicBool::new(false);
/// The signal that is ending the program, or 0.
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);

/// Flushes the buffer, and then dies of the signal. If the signal has interrupted a flush, that flush
/// finishes and then dies instead.
extern "C" fn on_fatal_signal(signal: c_int) {
    FATAL_SIGNAL.store(signal, SeqCst);
    // SAFETY: the handler takes a signal's number.
    unsafe { sys::handle_signal(libc::SIGALRM, die as *const () as usize, 0) };
    sys::set_timer(libc::ITIMER_REAL, RESCUE_TIME.as_micros() as u64, 0);
    if !IS_FLUSHING.load(SeqCst) {
        flush();
    }
}

extern "C" fn die(_: c_int) {
    let signal = FATAL_SIGNAL.load(SeqCst);
    // SAFETY: the default action needs no handler, and zeros are a set with no signal to block.
    unsafe {
        sys::handle_signal(signal, libc::SIG_DFL, 0);
        libc::sigprocmask(libc::SIG_SETMASK, &core::mem::zeroed(), core::ptr::null_mut());
        libc::raise(signal);
    }
    // The first process of a container is immune to its own signals.
    sys::exit(128 + signal as u8)
}

pub(crate) fn open() {
    for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGTERM] {
        // What `nohup` ignores stays ignored, and what a constructor of host code handles stays handled.
        if sys::handler_of(signal) == libc::SIG_DFL {
            // SAFETY: the handler takes a signal's number.
            unsafe { sys::handle_signal(signal, on_fatal_signal as *const () as usize, libc::SA_ONSTACK) };
        }
    }
    BY_LINE.set(sys::is_terminal(sys::STDOUT));
    exit::at_exit(flush);
}

#[inline]
pub fn put_byte(byte: u8) {
    let length = LENGTH.get();
    // SAFETY: a full buffer is flushed at once, so there is always room for one byte.
    unsafe { BUFFER.as_ptr().cast::<u8>().add(length).write(byte) };
    // A signal's handler must not find a length that counts bytes which are not there yet.
    compiler_fence(SeqCst);
    LENGTH.set(length + 1);
    if length + 1 == CAPACITY || (byte == b'\n' && BY_LINE.get()) {
        flush();
    }
}

#[inline]
pub fn put_bytes(bytes: &[u8]) {
    put_all(bytes, |byte| byte);
}

/// Writes the low byte of each unit.
#[inline]
pub fn put_narrowed(units: &[u16]) {
    put_all(units, |unit| unit as u8);
}

#[inline(always)]
fn put_all<T: Copy>(items: &[T], byte_of: impl Fn(T) -> u8) {
    let length = LENGTH.get();
    if length + items.len() >= CAPACITY || BY_LINE.get() {
        return items.iter().for_each(|&item| put_byte(byte_of(item)));
    }
    // SAFETY: nothing else uses the buffer while this slice does.
    let free = unsafe { &mut (&mut *BUFFER.as_ptr())[length..] };
    free.iter_mut().zip(items).for_each(|(byte, &item)| *byte = byte_of(item));
    compiler_fence(SeqCst);
    LENGTH.set(length + items.len());
}

/// Ends the program if the output cannot be written.
#[cold]
pub fn flush() {
    IS_FLUSHING.store(true, Relaxed);
    compiler_fence(SeqCst);
    let length = LENGTH.get();
    LENGTH.set(0);
    // SAFETY: nothing writes to the buffer while this slice is in use.
    let buffer = unsafe { &*BUFFER.as_ptr() };
    let written = if FAILED.get() { Ok(()) } else { sys::write_all(sys::STDOUT, &buffer[..length]) };
    IS_FLUSHING.store(false, SeqCst);
    if FATAL_SIGNAL.load(SeqCst) != 0 {
        die(0);
    }
    if let Err(errno) = written {
        FAILED.set(true);
        if errno == libc::EPIPE {
            exit::unstack_exit(PIPE_CLOSED_STATUS.into());
        }
        exit::fail(
            WRITE_FAILED_STATUS,
            format_args!("cannot write to standard output: {}", sys::error_text(errno)),
        );
    }
}

/// Formats into the buffered standard output.
pub struct StandardOutput;

impl Write for StandardOutput {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        put_bytes(text.as_bytes());
        Ok(())
    }
}
