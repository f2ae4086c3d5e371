//! The parts of the C library that Fovium's devices use, as 64-bit Linux lays them out.

use alloc::ffi::CString;
use alloc::vec::Vec;
use core::ffi::{c_char, c_int, c_ulong, c_void};
use core::ptr;
use core::time::Duration;

use crate::sys;

pub const STDIN: c_int = 0;
pub const EEXIST: c_int = 17;
const EINVAL: c_int = 22;

pub const SIGHUP: c_int = 1;
pub const SIGINT: c_int = 2;
pub const SIGQUIT: c_int = 3;
pub const SIGALRM: c_int = 14;
pub const SIGTERM: c_int = 15;
pub const SIGSTOP: c_int = 19;
pub const SIGTSTP: c_int = 20;
pub const SIGWINCH: c_int = 28;

const O_RDONLY: c_int = 0;
/// `O_WRONLY | O_CREAT | O_EXCL`.
const O_CREATE_NEW: c_int = 0o301;
const AT_FDCWD: c_int = -100;
const RENAME_NOREPLACE: u32 = 1;
const POLLIN: i16 = 1;
const CLOCK_MONOTONIC: c_int = 1;
const ITIMER_REAL: c_int = 0;
const TIOCGWINSZ: c_ulong = 0x5413;
const TCSANOW: c_int = 0;
const TCSAFLUSH: c_int = 2;

/// `struct termios`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct LineSettings {
    input: u32,
    output: u32,
    control: u32,
    local: u32,
    discipline: u8,
    characters: [u8; 32],
    speeds: [u32; 2],
}

unsafe extern "C" {
    pub safe fn raise(signal: c_int) -> c_int;
    pub safe fn getpid() -> c_int;
    /// Returns the former handler.
    pub fn signal(signal: c_int, handler: usize) -> usize;
    pub safe fn __errno_location() -> *mut c_int;
    fn open(path: *const c_char, flags: c_int, ...) -> c_int;
    fn close(fd: c_int) -> c_int;
    safe fn fsync(fd: c_int) -> c_int;
    fn link(from: *const c_char, to: *const c_char) -> c_int;
    fn renameat2(from_fd: c_int, from: *const c_char, to_fd: c_int, to: *const c_char, flags: u32) -> c_int;
    fn unlink(path: *const c_char) -> c_int;
    fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
    fn ppoll(
        requests: *mut sys::PollRequest,
        count: u64,
        timeout: Option<&[u64; 2]>,
        mask: *const c_void,
    ) -> c_int;
    safe fn tcgetattr(fd: c_int, settings: &mut LineSettings) -> c_int;
    safe fn tcsetattr(fd: c_int, when: c_int, settings: &LineSettings) -> c_int;
    fn clock_gettime(clock: c_int, time: *mut [i64; 2]) -> c_int;
    fn setitimer(which: c_int, new: *const [i64; 4], old: *mut [i64; 4]) -> c_int;
}

fn checked(result: c_int) -> Result<c_int, c_int> {
    if result < 0 { Err(sys::errno()) } else { Ok(result) }
}

fn terminated(path: &[u8]) -> Result<CString, c_int> {
    CString::new(path).map_err(|_| EINVAL)
}

struct File(c_int);

impl File {
    fn open(path: &[u8], flags: c_int) -> Result<Self, c_int> {
        // SAFETY: the path is terminated.
        checked(unsafe { open(terminated(path)?.as_ptr(), flags, 0o666) }).map(Self)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: this value owns the descriptor.
        unsafe { close(self.0) };
    }
}

/// Fails with `errno`, as everything here does.
pub fn read(fd: c_int, buffer: &mut [u8]) -> Result<usize, c_int> {
    // SAFETY: the pointer and length come from one slice.
    usize::try_from(unsafe { sys::read(fd, buffer.as_mut_ptr(), buffer.len()) }).map_err(|_| sys::errno())
}

/// Stops soon after `limit` bytes.
pub fn read_file(path: &[u8], limit: usize) -> Result<Vec<u8>, c_int> {
    let file = File::open(path, O_RDONLY)?;
    let (mut bytes, mut buffer) = (Vec::new(), [0; 4096]);
    while bytes.len() <= limit {
        match read(file.0, &mut buffer)? {
            0 => break,
            count => bytes.extend_from_slice(&buffer[..count]),
        }
    }
    Ok(bytes)
}

/// Fails if the file exists. Once this returns, the bytes are on the disk or the file is gone.
pub fn create_file(path: &[u8], bytes: &[u8]) -> Result<(), c_int> {
    let file = File::open(path, O_CREATE_NEW)?;
    sys::write_all(file.0, bytes)
        .and_then(|()| checked(fsync(file.0)))
        .map(drop)
        .inspect_err(|_| remove_file(path))
}

pub fn remove_file(path: &[u8]) {
    if let Ok(path) = terminated(path) {
        // SAFETY: the path is terminated.
        unsafe { unlink(path.as_ptr()) };
    }
}

/// Gives the file a name that must be free, in one step. It may keep its old name as well.
pub fn publish_file(from: &[u8], to: &[u8]) -> Result<(), c_int> {
    let (from, to) = (terminated(from)?, terminated(to)?);
    // SAFETY: both paths are terminated.
    unsafe {
        // Some file systems have only the one call, and some only the other.
        checked(renameat2(AT_FDCWD, from.as_ptr(), AT_FDCWD, to.as_ptr(), RENAME_NOREPLACE))
            .or_else(|_| checked(link(from.as_ptr(), to.as_ptr())))
            .map(drop)
    }
}

pub fn now() -> Duration {
    let mut time = [0; 2];
    // SAFETY: `timespec` is two words.
    unsafe { clock_gettime(CLOCK_MONOTONIC, &mut time) };
    Duration::new(time[0] as u64, time[1] as u32)
}

/// Sends `SIGALRM` at this interval, or no longer if it is zero.
pub fn set_alarm(interval: Duration) {
    let (seconds, microseconds) = (interval.as_secs() as i64, interval.subsec_micros().into());
    // SAFETY: `itimerval` is four words.
    unsafe { setitimer(ITIMER_REAL, &[seconds, microseconds, seconds, microseconds], ptr::null_mut()) };
}

/// Sleeps until standard input can be read, a signal comes, or the time is up.
pub fn await_input(timeout: Option<Duration>) -> bool {
    let mut request = sys::PollRequest { fd: STDIN, events: POLLIN, returned_events: 0 };
    let timeout = timeout.map(|timeout| [timeout.as_secs(), timeout.subsec_nanos().into()]);
    // SAFETY: there is one request, as the count says.
    unsafe { ppoll(&mut request, 1, timeout.as_ref(), ptr::null()) > 0 }
}

/// Columns and rows, if the terminal knows them.
pub fn window_size() -> Option<(usize, usize)> {
    let mut size = [0u16; 4];
    // SAFETY: `winsize` is four shorts.
    unsafe { ioctl(sys::STDOUT, TIOCGWINSZ, size.as_mut_ptr()) };
    (size[0] > 0 && size[1] > 0).then(|| (size[1].into(), size[0].into()))
}

impl LineSettings {
    pub fn of_input() -> Option<Self> {
        let mut settings = Self::default();
        (tcgetattr(STDIN, &mut settings) == 0).then_some(settings)
    }

    /// Delivers each byte at once and without echo. Ctrl-C and Ctrl-Z still send their signals.
    pub fn apply_raw(mut self) {
        const ICRNL_AND_IXON: u32 = 0o2400;
        const ICANON_ECHO_AND_IEXTEN: u32 = 0o100012;
        const VTIME: usize = 5;
        const VMIN: usize = 6;
        self.input &= !ICRNL_AND_IXON;
        self.local &= !ICANON_ECHO_AND_IEXTEN;
        (self.characters[VTIME], self.characters[VMIN]) = (0, 1);
        tcsetattr(STDIN, TCSANOW, &self);
    }

    /// Drops unread input, which was not meant for the shell.
    pub fn restore(&self) {
        tcsetattr(STDIN, TCSAFLUSH, self);
    }
}
