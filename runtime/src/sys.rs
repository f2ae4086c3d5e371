//! The parts of the C library that the core of the runtime uses, as 64-bit Linux lays them out.

use alloc::vec::Vec;
use core::ffi::{CStr, c_char, c_int, c_void};

pub const STDOUT: c_int = 1;
pub const STDERR: c_int = 2;

pub const EINTR: c_int = 4;
pub const EAGAIN: c_int = 11;
pub const EPIPE: c_int = 32;

pub const SIGILL: c_int = 4;
pub const SIGBUS: c_int = 7;
pub const SIGSEGV: c_int = 11;
pub const SIGPIPE: c_int = 13;
pub const SIGXFSZ: c_int = 25;
pub const SIG_DFL: usize = 0;
pub const SIG_IGN: usize = 1;
pub const SA_SIGINFO: c_int = 4;
pub const SA_ONSTACK: c_int = 0x0800_0000;
pub const SA_RESTART: c_int = 0x1000_0000;
pub const SA_NODEFER: c_int = 0x4000_0000;

pub const PROT_NONE: c_int = 0;
pub const PROT_READ_WRITE: c_int = 3;
/// `MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE`.
pub const MAP_LAZY: c_int = 0x4022;
pub const MAP_FAILED: *mut c_void = usize::MAX as *mut c_void;

pub const RELEASE: c_int = 4;
pub const USE_LARGE_PAGES: c_int = 14;

pub const MONOTONIC_CLOCK: c_int = 1;
pub const THREAD_CPU_CLOCK: c_int = 3;

pub const POLLOUT: i16 = 4;
pub const RLIMIT_DATA: c_int = 2;
pub const RLIMIT_AS: c_int = 9;
pub const SC_PAGESIZE: c_int = 30;
pub const SC_PHYS_PAGES: c_int = 85;

#[repr(C)]
struct SignalAction {
    handler: usize,
    mask: [u64; 16],
    flags: c_int,
    restorer: usize,
}

#[repr(C)]
pub struct SignalStack {
    pub base: *mut u8,
    pub flags: c_int,
    pub size: usize,
}

/// The start of `siginfo_t`, for the signals that carry an address.
#[repr(C)]
pub struct SignalInfo {
    pub number: c_int,
    pub errno: c_int,
    pub code: c_int,
    pub address: usize,
}

#[repr(C)]
pub struct PollRequest {
    pub fd: c_int,
    pub events: i16,
    pub returned_events: i16,
}

#[link(name = "m")]
#[link(name = "c")]
unsafe extern "C" {
    pub fn read(fd: c_int, buffer: *mut u8, count: usize) -> isize;
    pub fn write(fd: c_int, buffer: *const u8, count: usize) -> isize;
    pub fn poll(requests: *mut PollRequest, count: u64, milliseconds: c_int) -> c_int;
    pub safe fn isatty(fd: c_int) -> c_int;
    pub safe fn _exit(status: c_int) -> !;
    pub fn mmap(
        at: *mut c_void,
        size: usize,
        access: c_int,
        flags: c_int,
        fd: c_int,
        offset: i64,
    ) -> *mut c_void;
    pub fn mprotect(at: *mut c_void, size: usize, access: c_int) -> c_int;
    pub fn munmap(at: *mut c_void, size: usize) -> c_int;
    fn open(path: *const c_char, flags: c_int, ...) -> c_int;
    fn close(fd: c_int) -> c_int;
    fn getrlimit(resource: c_int, limits: *mut [u64; 2]) -> c_int;
    pub safe fn sysconf(name: c_int) -> i64;
    pub fn sigaltstack(new: *const SignalStack, old: *mut SignalStack) -> c_int;
    fn sigaction(signal: c_int, new: *const SignalAction, old: *mut SignalAction) -> c_int;
    fn madvise(at: *mut c_void, size: usize, advice: c_int) -> c_int;
    fn clock_gettime(clock: c_int, time: *mut [i64; 2]) -> c_int;
    fn getenv(name: *const c_char) -> *const c_char;
    safe fn strerror(errno: c_int) -> *const c_char;
    safe fn __errno_location() -> *mut c_int;
}

pub fn errno() -> c_int {
    // SAFETY: the C library keeps this location valid for the thread's life.
    unsafe { *__errno_location() }
}

pub fn error_text(errno: c_int) -> &'static str {
    // SAFETY: `strerror` always returns a terminated string.
    unsafe { CStr::from_ptr(strerror(errno)) }.to_str().unwrap_or("unknown error")
}

pub fn nanoseconds(clock: c_int) -> u64 {
    let mut time = [0; 2];
    // SAFETY: `timespec` is two words.
    unsafe { clock_gettime(clock, &mut time) };
    (time[0] * 1_000_000_000 + time[1]) as u64
}

/// For memory that the runtime has mapped. [`RELEASE`] is for a part whose content is not needed.
pub(crate) fn advise(range: core::ops::Range<usize>, advice: c_int) {
    if !range.is_empty() {
        // SAFETY: see above. If the advice is not taken, nothing changes.
        unsafe { madvise(range.start as *mut c_void, range.len(), advice) };
    }
}

/// The limit that is in force on a resource.
pub fn soft_limit(resource: c_int) -> usize {
    let mut limits = [u64::MAX; 2];
    // SAFETY: `rlimit` is two words.
    unsafe { getrlimit(resource, &mut limits) };
    limits[0] as usize
}

/// The first page of a file, which is all of one that describes the process.
pub fn read_start(path: &CStr) -> Option<Vec<u8>> {
    let mut page = [0; 1 << 12];
    // SAFETY: the path is terminated, and the pointer and length come from one array.
    let count = unsafe {
        let fd = Some(open(path.as_ptr(), 0)).filter(|&fd| fd >= 0)?;
        let count = read(fd, page.as_mut_ptr(), page.len());
        close(fd);
        count
    };
    Some(page[..usize::try_from(count).ok()?].to_vec())
}

pub fn environment(name: &CStr) -> Option<&'static CStr> {
    // SAFETY: the name is terminated, and nothing here changes the environment.
    unsafe {
        let value = getenv(name.as_ptr());
        (!value.is_null()).then(|| CStr::from_ptr(value))
    }
}

/// # Safety
/// `handler` is `SIG_DFL`, `SIG_IGN`, or a function of the shape that `flags` asks for.
pub unsafe fn handle_signal(signal: c_int, handler: usize, flags: c_int) {
    let action = SignalAction { handler, mask: [0; 16], flags, restorer: 0 };
    // SAFETY: the action is initialised, and the caller vouches for the handler.
    unsafe { sigaction(signal, &action, core::ptr::null_mut()) };
}

/// Writes all of `bytes`, waiting if the descriptor does not block. Fails with `errno`.
pub fn write_all(fd: c_int, mut bytes: &[u8]) -> Result<(), c_int> {
    while !bytes.is_empty() {
        // SAFETY: the pointer and length come from one slice.
        match usize::try_from(unsafe { write(fd, bytes.as_ptr(), bytes.len()) }) {
            Ok(written) => bytes = &bytes[written..],
            Err(_) if errno() == EINTR => {}
            Err(_) if errno() == EAGAIN => {
                let mut request = PollRequest { fd, events: POLLOUT, returned_events: 0 };
                // SAFETY: there is one request, as the count says.
                unsafe { poll(&mut request, 1, -1) };
            }
            Err(_) => return Err(errno()),
        }
    }
    Ok(())
}
