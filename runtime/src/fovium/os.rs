//! Safe wrappers for the C library calls that Fovium's devices make. An error is an `errno`.

use alloc::ffi::CString;
use alloc::vec::Vec;
use core::ffi::c_int;
use core::ptr;
use core::time::Duration;

use crate::sys;

/// The modes of a terminal.
#[derive(Clone, Copy)]
pub struct LineSettings(libc::termios);

pub fn raise(signal: c_int) {
    // SAFETY: it takes any number.
    unsafe { libc::raise(signal) };
}

/// Whether our process group has the terminal; None if that is not our controlling terminal.
pub fn is_in_foreground() -> Option<bool> {
    // SAFETY: neither call has conditions.
    let (owner, own) = unsafe { (libc::tcgetpgrp(sys::STDOUT), libc::getpgrp()) };
    (owner > 0).then_some(owner == own)
}

/// Sends a signal as the terminal would for a key: to the whole job.
pub fn signal_job(signal: c_int) {
    // SAFETY: it takes any numbers.
    unsafe { libc::kill(if is_in_foreground() == Some(true) { 0 } else { getpid() }, signal) };
}

/// Blocks or unblocks one signal, and returns the previous mask.
fn change_mask(how: c_int, signal: c_int) -> libc::sigset_t {
    // SAFETY: zeros are an empty set, and the pointers are to live ones.
    unsafe {
        let [mut change, mut former]: [libc::sigset_t; 2] = core::mem::zeroed();
        libc::sigaddset(&mut change, signal);
        libc::sigprocmask(how, &change, &mut former);
        former
    }
}

pub fn unblock(signal: c_int) {
    change_mask(libc::SIG_UNBLOCK, signal);
}

pub fn with_blocked<T>(signal: c_int, action: impl FnOnce() -> T) {
    let former = change_mask(libc::SIG_BLOCK, signal);
    action();
    // SAFETY: the pointer is to a live set.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, &former, ptr::null_mut()) };
}

pub fn sleep(time: Duration) {
    // SAFETY: there is no request.
    unsafe { libc::poll(ptr::null_mut(), 0, time.as_millis() as c_int) };
}

pub fn getpid() -> c_int {
    // SAFETY: it has no conditions.
    unsafe { libc::getpid() }
}

fn checked(result: c_int) -> Result<c_int, c_int> {
    if result < 0 { Err(sys::errno()) } else { Ok(result) }
}

fn terminated(path: &[u8]) -> Result<CString, c_int> {
    CString::new(path).map_err(|_| libc::EINVAL)
}

struct OwnedFile(c_int);

impl OwnedFile {
    fn open(path: &[u8], flags: c_int) -> Result<Self, c_int> {
        // SAFETY: the path is terminated.
        checked(unsafe { libc::open(terminated(path)?.as_ptr(), flags, 0o666) }).map(Self)
    }
}

impl Drop for OwnedFile {
    fn drop(&mut self) {
        // SAFETY: this value owns the descriptor.
        unsafe { libc::close(self.0) };
    }
}

/// Reads a file, but stops soon after `limit` bytes.
pub fn read_file(path: &[u8], limit: usize) -> Result<Vec<u8>, c_int> {
    let file = OwnedFile::open(path, libc::O_RDONLY)?;
    let (mut bytes, mut buffer) = (Vec::new(), [0; 4096]);
    while bytes.len() <= limit {
        match sys::read(file.0, &mut buffer)? {
            0 => break,
            count => bytes.extend_from_slice(&buffer[..count]),
        }
    }
    Ok(bytes)
}

/// Fails if the file exists. Once this returns, the bytes are on the disk or the file is gone.
pub fn create_file(path: &[u8], bytes: &[u8]) -> Result<(), c_int> {
    let file = OwnedFile::open(path, libc::O_WRONLY | libc::O_CREAT | libc::O_EXCL)?;
    sys::write_all(file.0, bytes)
        // SAFETY: the descriptor is open.
        .and_then(|()| checked(unsafe { libc::fsync(file.0) }))
        .map(drop)
        .inspect_err(|_| remove_file(path))
}

pub fn remove_file(path: &[u8]) {
    if let Ok(path) = terminated(path) {
        // SAFETY: the path is terminated.
        unsafe { libc::unlink(path.as_ptr()) };
    }
}

/// Atomically gives the file a name that must not be in use. It may keep its old name as well.
pub fn publish_file(from: &[u8], to: &[u8]) -> Result<(), c_int> {
    let (from, to) = (terminated(from)?, terminated(to)?);
    // SAFETY: both paths are terminated.
    unsafe {
        // Some file systems support only `renameat2`, and some only `link`. musl has no wrapper for the
        // first.
        let (here, flags) = (libc::AT_FDCWD, libc::RENAME_NOREPLACE);
        checked(libc::syscall(libc::SYS_renameat2, here, from.as_ptr(), here, to.as_ptr(), flags) as c_int)
            .or_else(|_| checked(libc::link(from.as_ptr(), to.as_ptr())))
            .map(drop)
    }
}

pub fn now() -> Duration {
    Duration::from_nanos(sys::nanoseconds(libc::CLOCK_MONOTONIC))
}

/// Sends `SIGALRM` at this interval, or no longer if it is zero.
pub fn set_alarm(interval: Duration) {
    sys::set_timer(libc::ITIMER_REAL, interval.as_micros() as u64, interval.as_micros() as u64);
}

/// Sleeps until standard input can be read, a signal comes, or the time is up.
pub fn await_input(timeout: Duration) -> bool {
    let mut request = libc::pollfd { fd: sys::STDIN, events: libc::POLLIN, revents: 0 };
    let timeout = libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos().into() };
    // SAFETY: there is one request, as the count says, and the timeout is live.
    unsafe { libc::ppoll(&mut request, 1, &timeout, ptr::null()) > 0 }
}

/// Columns and rows, if the terminal knows them.
pub fn window_size() -> Option<(usize, usize)> {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: this request takes a `winsize`.
    unsafe { libc::ioctl(sys::STDOUT, libc::TIOCGWINSZ, &mut size) };
    (size.ws_row > 0 && size.ws_col > 0).then(|| (size.ws_col.into(), size.ws_row.into()))
}

impl LineSettings {
    pub fn of_input() -> Option<Self> {
        // SAFETY: zeros are a valid `termios`, and the pointer is to it.
        unsafe {
            let mut settings = core::mem::zeroed();
            (libc::tcgetattr(sys::STDIN, &mut settings) == 0).then_some(Self(settings))
        }
    }

    /// Delivers each byte at once and without echo. Ctrl-C and Ctrl-Z still send their signals.
    pub fn apply_raw(self) {
        self.raw().apply(libc::TCSANOW);
    }

    fn raw(mut self) -> Self {
        self.0.c_iflag &= !(libc::ICRNL | libc::IXON);
        self.0.c_lflag &= !(libc::ICANON | libc::ECHO | libc::IEXTEN);
        (self.0.c_cc[libc::VTIME], self.0.c_cc[libc::VMIN]) = (0, 1);
        self
    }

    /// Restores these modes, and drops unread input, which was not meant for the shell. If the shell
    /// already has the terminal, the input is left alone, and so are any modes that the shell has set.
    pub fn restore(&self) {
        let modes = |Self(settings): Self| (settings.c_iflag, settings.c_lflag);
        if is_in_foreground() != Some(false) {
            self.apply(libc::TCSAFLUSH);
        } else if Self::of_input().map(modes) == Some(modes(self.raw())) {
            self.apply(libc::TCSANOW);
        }
    }

    fn apply(&self, when: c_int) {
        // SAFETY: the pointer is to a live `termios`.
        unsafe { libc::tcsetattr(sys::STDIN, when, &self.0) };
    }
}
