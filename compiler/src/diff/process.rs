//! Child processes that do not outlive the command: a program under test may never end by itself.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

static RUNNING: Mutex<Vec<u32>> = Mutex::new(Vec::new());

fn running() -> MutexGuard<'static, Vec<u32>> {
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn spawn(command: &mut Command) -> io::Result<Child> {
    let mut running = running();
    command.spawn().inspect(|child| running.push(child.id()))
}

/// Whether the child ends within `time`. It is not reaped, so its id cannot yet be reused.
pub(super) fn ends_within(child: &Child, time: Duration) -> bool {
    let (start, mut pause) = (Instant::now(), Duration::from_micros(20));
    loop {
        // SAFETY: zeros are a valid `siginfo_t`, and the call writes only that.
        let has_ended = unsafe {
            let mut info: libc::siginfo_t = std::mem::zeroed();
            libc::waitid(libc::P_PID, child.id(), &mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT)
                != 0
                || info.si_pid() != 0
        };
        if has_ended || start.elapsed() >= time {
            return has_ended;
        }
        std::thread::sleep(pause);
        pause = (2 * pause).min(Duration::from_millis(20));
    }
}

fn kill_group(leader: u32) {
    // SAFETY: `kill` touches no memory, and the id is that of a child not yet waited for.
    unsafe { libc::kill(-leader.cast_signed(), libc::SIGKILL) };
}

/// Kills what is left of a child's process group, and reaps the child. It leaves the list of running
/// children first, since its id can be reused once it is reaped. Returns its status and its processor time.
pub(super) fn end(child: Child) -> io::Result<(ExitStatus, Duration)> {
    kill_group(child.id());
    running().retain(|&id| id != child.id());
    // SAFETY: zeros are a valid `rusage`.
    let (mut status, mut usage) = (0, unsafe { std::mem::zeroed::<libc::rusage>() });
    // SAFETY: the call writes only the two variables that it is given.
    while unsafe { libc::wait4(child.id().cast_signed(), &mut status, 0, &mut usage) } < 0 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    let duration = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    Ok((ExitStatus::from_raw(status), duration(usage.ru_utime) + duration(usage.ru_stime)))
}

/// Kills every child, and keeps new ones from starting: the process is about to end.
pub fn abandon_all() {
    let running = running();
    running.iter().copied().for_each(kill_group);
    std::mem::forget(running);
}
