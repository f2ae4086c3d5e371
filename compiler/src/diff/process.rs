//! Child processes that do not outlive the command: a program under test may never end by itself.

use std::io;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};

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
