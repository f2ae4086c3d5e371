//! Cleans up when a signal ends the command: removes temporary files, kills the programs under test and
//! flushes buffered output.
//!
//! Little is safe in a signal handler, so the handler only wakes a thread through a pipe.

use std::io::{self, Read, Write};
use std::os::fd::IntoRawFd;
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Mutex, PoisonError, mpsc};

use unstack_runtime::output::RESCUE_TIME;

use crate::diff::process;
use crate::files;

static PIPE: AtomicI32 = AtomicI32::new(-1);
/// The child to which signals are forwarded, or 0.
static CHILD: AtomicI32 = AtomicI32::new(0);

static OUTPUT: Mutex<Option<Box<dyn Write + Send>>> = Mutex::new(None);

/// An interpreter's buffered output, which is flushed before a signal ends the process.
pub struct Rescued(());

impl Rescued {
    pub fn new(buffered: Box<dyn Write + Send>) -> Self {
        *OUTPUT.lock().unwrap_or_else(PoisonError::into_inner) = Some(buffered);
        Self(())
    }

    fn with<T>(&self, action: impl FnOnce(&mut dyn Write) -> T) -> T {
        action(OUTPUT.lock().unwrap_or_else(PoisonError::into_inner).as_mut().expect("`new` has set it"))
    }
}

impl Write for Rescued {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with(|output| output.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.with(|output| output.flush())
    }
}

/// Flushes the interpreter's output, but gives up after [`RESCUE_TIME`] if nobody reads it.
fn rescue_output() {
    let (done, wait) = mpsc::channel();
    let flush = move || {
        let mut output = OUTPUT.lock().unwrap_or_else(PoisonError::into_inner);
        _ = output.as_mut().map(|output| output.flush());
        // The lock is never released, so the program prints no more.
        std::mem::forget(output);
        _ = done.send(());
    };
    _ = std::thread::Builder::new().spawn(flush).map(|_| wait.recv_timeout(RESCUE_TIME));
}

extern "C" fn on_signal(signal: libc::c_int) {
    // SAFETY: both calls are safe in a handler, and the byte outlives its call.
    unsafe {
        match CHILD.load(Ordering::Relaxed) {
            child @ 1.. => _ = libc::kill(child, signal),
            _ => _ = libc::write(PIPE.load(Ordering::Relaxed), [signal as u8].as_ptr().cast(), 1),
        }
    }
}

pub fn install() {
    // SAFETY: ignoring a signal needs no handler. This one then comes back as an error of `write`.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let Ok((mut reader, writer)) = std::io::pipe() else { return };
    PIPE.store(writer.into_raw_fd(), Ordering::Relaxed);
    let watch = move || {
        let mut signal = [0];
        if reader.read_exact(&mut signal).is_ok() {
            clean_up();
            rescue_output();
            // SAFETY: the default action needs no handler, and ends the process.
            unsafe {
                libc::signal(signal[0].into(), libc::SIG_DFL);
                libc::raise(signal[0].into());
            }
        }
    };
    if std::thread::Builder::new().stack_size(1 << 18).spawn(watch).is_err() {
        return;
    }
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        // SAFETY: the handler has the right type. What `nohup` ignores stays ignored.
        unsafe {
            if libc::signal(signal, on_signal as *const () as libc::sighandler_t) == libc::SIG_IGN {
                libc::signal(signal, libc::SIG_IGN);
            }
        }
    }
}

/// Kills children and removes temporary files, in a process that is about to end without running
/// destructors.
pub fn clean_up() {
    process::abandon_all();
    files::abandon_scratch_folders();
}

/// Waits for a child, which meanwhile gets the signals that would end us.
pub fn wait_for(child: &mut std::process::Child) -> std::io::Result<std::process::ExitStatus> {
    CHILD.store(child.id() as i32, Ordering::Relaxed);
    let status = child.wait();
    CHILD.store(0, Ordering::Relaxed);
    status
}
