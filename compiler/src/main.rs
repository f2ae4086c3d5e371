//! The `unstack` command.

use std::process::ExitCode;

use mimalloc::MiMalloc;
use unstack::MeteredAllocator;

/// A compiler makes many small allocations, which mimalloc serves faster than the C library.
#[global_allocator]
static ALLOCATOR: MeteredAllocator<MiMalloc> = MeteredAllocator(MiMalloc);

fn main() -> ExitCode {
    unstack::command_line()
}

/// Runs before Rust's start-up, which would put a writable `/dev/null` in place of a closed
/// standard output and so hide that the output is lost.
// SAFETY: the section holds pointers to functions that the loader calls, as this one is.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = keep_closed_output_unwritable;

extern "C" fn keep_closed_output_unwritable() {
    // SAFETY: nothing owns the descriptor that is replaced, since it is closed.
    unsafe {
        if libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFD) == -1 {
            libc::dup2(libc::open(c"/dev/null".as_ptr(), libc::O_RDONLY), libc::STDOUT_FILENO);
        }
    }
}
