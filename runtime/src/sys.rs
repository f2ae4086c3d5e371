//! Safe wrappers for the C library calls that the core of the runtime makes.

use alloc::vec::Vec;
use core::ffi::{CStr, c_int, c_void};

pub use libc::{STDERR_FILENO as STDERR, STDIN_FILENO as STDIN, STDOUT_FILENO as STDOUT};

pub fn errno() -> c_int {
    // SAFETY: the C library keeps this location valid for the thread's life.
    unsafe { *libc::__errno_location() }
}

/// Lets a signal handler restore `errno`.
pub fn set_errno(errno: c_int) {
    // SAFETY: as for `errno`.
    unsafe { *libc::__errno_location() = errno };
}

pub fn error_text(errno: c_int) -> &'static str {
    // SAFETY: `strerror` takes any number, and always returns a terminated string.
    unsafe { CStr::from_ptr(libc::strerror(errno)) }.to_str().unwrap_or("unknown error")
}

pub fn is_terminal(fd: c_int) -> bool {
    // SAFETY: it takes any number.
    unsafe { libc::isatty(fd) == 1 }
}

/// Ends the process at once.
pub fn exit(status: u8) -> ! {
    // SAFETY: it takes any number.
    unsafe { libc::_exit(status.into()) }
}

/// Writes out what C code has buffered.
pub fn flush_c_streams() {
    // SAFETY: null stands for all streams.
    unsafe { libc::fflush(core::ptr::null_mut()) };
}

pub fn nanoseconds(clock: libc::clockid_t) -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec.wrapping_mul(1_000_000_000).wrapping_add(time.tv_nsec) as u64
}

/// Has a timer fire after `first` microseconds and then at each `interval`. Zero means never.
pub fn set_timer(timer: c_int, first: u64, interval: u64) {
    let time =
        |micros: u64| libc::timeval { tv_sec: (micros / 1_000_000) as _, tv_usec: (micros % 1_000_000) as _ };
    let setting = libc::itimerval { it_interval: time(interval), it_value: time(first) };
    // SAFETY: the pointer is to a live `itimerval`, and the old setting is not asked for.
    unsafe { libc::setitimer(timer, &setting, core::ptr::null_mut()) };
}

/// The first 4 KiB of a file, which is enough for the files in `/proc` and `/sys` that are read.
pub fn read_start(path: &CStr) -> Option<Vec<u8>> {
    let mut page = [0; 1 << 12];
    // SAFETY: the path is terminated.
    let fd = Some(unsafe { libc::open(path.as_ptr(), libc::O_RDONLY) }).filter(|&fd| fd >= 0)?;
    let count = read(fd, &mut page);
    // SAFETY: the descriptor was opened above.
    unsafe { libc::close(fd) };
    Some(page[..count.ok()?].to_vec())
}

pub fn environment(name: &CStr) -> Option<&'static CStr> {
    // SAFETY: the name is terminated, and nothing here changes the environment.
    unsafe {
        let value = libc::getenv(name.as_ptr());
        (!value.is_null()).then(|| CStr::from_ptr(value))
    }
}

/// The current handler: `SIG_DFL`, `SIG_IGN` or a function.
pub fn handler_of(signal: c_int) -> libc::sighandler_t {
    // SAFETY: zeros are a valid action, and with no new one the call only reads.
    unsafe {
        let mut action: libc::sigaction = core::mem::zeroed();
        libc::sigaction(signal, core::ptr::null(), &mut action);
        action.sa_sigaction
    }
}

/// Installs a handler, and returns the previous one.
///
/// # Safety
/// `handler` is `SIG_DFL`, `SIG_IGN`, or a function of the shape that `flags` asks for.
#[inline(never)]
pub unsafe fn handle_signal(signal: c_int, handler: libc::sighandler_t, flags: c_int) -> libc::sighandler_t {
    // SAFETY: zeros are an action with an empty mask, and the caller vouches for the handler.
    unsafe {
        let mut former: libc::sigaction = core::mem::zeroed();
        let mut action = former;
        (action.sa_sigaction, action.sa_flags) = (handler, flags);
        libc::sigaction(signal, &action, &mut former);
        former.sa_sigaction
    }
}

/// Fails with `errno`.
pub fn read(fd: c_int, buffer: &mut [u8]) -> Result<usize, c_int> {
    // SAFETY: the pointer and length come from one slice.
    usize::try_from(unsafe { libc::read(fd, buffer.as_mut_ptr().cast(), buffer.len()) }).map_err(|_| errno())
}

/// Whether a call that failed with `errno` should be retried. For a non-blocking descriptor, this first
/// waits for `event`.
pub fn should_retry(errno: c_int, fd: c_int, event: i16) -> bool {
    if errno == libc::EAGAIN {
        // SAFETY: there is one request, as the count says.
        unsafe { libc::poll(&mut libc::pollfd { fd, events: event, revents: 0 }, 1, -1) };
    }
    matches!(errno, libc::EAGAIN | libc::EINTR)
}

/// Writes all of `bytes`. Fails with `errno`.
pub fn write_all(fd: c_int, mut bytes: &[u8]) -> Result<(), c_int> {
    while !bytes.is_empty() {
        // SAFETY: the pointer and length come from one slice.
        match usize::try_from(unsafe { libc::write(fd, bytes.as_ptr().cast::<c_void>(), bytes.len()) }) {
            Ok(written) => bytes = &bytes[written..],
            Err(_) if should_retry(errno(), fd, libc::POLLOUT) => {}
            Err(_) => return Err(errno()),
        }
    }
    Ok(())
}
