//! What `std` would supply to an executable: `main`, an allocator and a panic handler.

use core::alloc::{GlobalAlloc, Layout};
use core::ffi::{CStr, c_char, c_int, c_void};

use crate::fault::{self, FaultKind};
use crate::options::USAGE_STATUS;
use crate::tables::ProgramTables;
use crate::{exit, start, sys};

/// What a Rust program exits with after a panic.
const PANIC_STATUS: u8 = 101;
const MALLOC_ALIGNMENT: usize = 16;

unsafe extern "C" {
    // The linker defines these around `tables::PROGRAM_SECTION`.
    static __start_unstack_programs: u8;
    static __stop_unstack_programs: u8;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn main(count: c_int, arguments: *const *const c_char) -> ! {
    // SAFETY: the section holds nothing but programs.
    let programs = unsafe {
        let first = (&raw const __start_unstack_programs).cast::<ProgramTables>();
        let bytes = &raw const __stop_unstack_programs as usize - first as usize;
        core::slice::from_raw_parts(first, bytes / size_of::<ProgramTables>())
    };
    let chosen = match programs {
        [only] => Some(only),
        _ => sys::environment(start::PROGRAM_VARIABLE)
            .and_then(|index| programs.get(index.to_str().ok()?.parse::<usize>().ok()?)),
    };
    let Some(program) = chosen else {
        exit::fail(USAGE_STATUS, format_args!("set UNSTACK_PROGRAM to a number below {}", programs.len()))
    };
    if count > 0 {
        // `run` and `profile` start a temporary file, whose name is what `ps` would show.
        // SAFETY: the first argument is a terminated string, and so is each end of it.
        unsafe {
            let path = CStr::from_ptr(*arguments).to_bytes();
            let folder = path.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
            libc::prctl(libc::PR_SET_NAME, (*arguments).add(folder));
        }
    }
    // SAFETY: the C library passes `count` terminated strings.
    start::start(
        program,
        (1..count as usize).map(|index| unsafe { CStr::from_ptr(*arguments.add(index)) }.to_bytes()),
    )
}

struct Malloc;

#[global_allocator]
static ALLOCATOR: Malloc = Malloc;

fn checked(block: *mut c_void, layout: Layout) -> *mut u8 {
    assert!(layout.align() <= MALLOC_ALIGNMENT);
    if block.is_null() {
        fault::raise(FaultKind::OutOfMemory, "");
    }
    block.cast()
}

// SAFETY: each method hands its contract on to the C library, whose alignment `checked` asserts.
unsafe impl GlobalAlloc for Malloc {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { libc::malloc(layout.size()) }, layout)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { libc::calloc(1, layout.size()) }, layout)
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { libc::realloc(block.cast(), size) }, layout)
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        unsafe { libc::free(block.cast()) }
    }
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    exit::fail(PANIC_STATUS, format_args!("a bug in unstack's runtime: {info}"))
}

/// The precompiled `core` and `alloc` name these, though nothing here unwinds.
#[unsafe(no_mangle)]
extern "C" fn rust_eh_personality() {}

extern "C" fn resume_unwinding() -> ! {
    sys::exit(PANIC_STATUS)
}

// Weak, since a static C library brings its own.
core::arch::global_asm!(".weak _Unwind_Resume", ".set _Unwind_Resume, {}", sym resume_unwinding);
