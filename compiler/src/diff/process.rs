//! Child processes that do not outlive the command: a program under test may never end by itself.

use std::io;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

static RUNNING: Mutex<Vec<u32>> = Mutex::new(Vec::new());

fn running() -> MutexGuard<'static, Vec<u32>> {
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn spawn(command: &mut Command) -> io::Result<Child> {
    let mut running = running();
    command.spawn().inspect(|child| running.push(child.id()))
}

/// For a child that is ending. It is forgotten first, since its id is then free for reuse.
pub(super) fn wait(mut child: Child) -> io::Result<ExitStatus> {
    running().retain(|&id| id != child.id());
    child.wait()
}

/// Kills every child, and keeps new ones from starting: the process is about to end.
pub fn abandon_all() {
    let running = running();
    for id in running.iter() {
        // SAFETY: `kill` touches no memory, and the id is that of a child not yet waited for.
        unsafe { libc::kill(id.cast_signed(), libc::SIGKILL) };
    }
    std::mem::forget(running);
}

/// The processor time that this thread has taken. Unlike the clock's, it does not depend on other work.
pub(super) fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only the structure that it is given.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
