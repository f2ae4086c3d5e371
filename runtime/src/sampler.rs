//! Records stacks for `unstack profile`, when [`SAMPLES_VARIABLE`] names a file to write them to.
//!
//! A CPU-time timer ticks only a few hundred times a second. So a real-time timer takes the samples, and
//! each is weighted by the CPU time since the previous one. While the program is blocked, a CPU-time
//! timer takes over. Each sample is written at once, so none is lost however the program ends.
//!
//! The file is a series of 64-bit words: the address of the compiled code, then for each sample its
//! [`SampleKind`], its weight, its depth, and that many addresses, innermost first.

use core::ffi::{CStr, c_int};

use crate::frames::{Frames, NativeFrame};
use crate::global::Global;
use crate::{exit, running, sys};

pub const SAMPLES_VARIABLE: &CStr = c"UNSTACK_SAMPLES";
pub const PERIOD_NANOSECONDS: u64 = 1_000_000;
/// The last address of a stack whose outer frames were left out.
pub const CUT_SHORT: u64 = 0;

#[derive(Clone, Copy)]
pub enum SampleKind {
    /// The weight is in nanoseconds.
    Time = 0,
    /// The weight is in bytes.
    Allocation = 1,
}

/// These bound the cost of a sample in a deep recursion.
const MAX_FRAMES_WALKED: usize = 2048;
const MAX_FRAMES_KEPT: usize = 250;
const HEADER_WORDS: usize = 3;

static FILE: Global<Option<c_int>> = Global::new(None);
static CPU_TIME_SAMPLED: Global<u64> = Global::new(0);

pub(crate) fn start_if_asked() {
    // SAFETY: the path is terminated.
    let file = sys::environment(SAMPLES_VARIABLE)
        .map(|path| unsafe { libc::open(path.as_ptr(), libc::O_WRONLY | libc::O_APPEND) });
    FILE.set(file.filter(|&file| file >= 0));
    if FILE.get().is_some() {
        write(&[running::program().code as u64]);
        for signal in [libc::SIGALRM, libc::SIGPROF] {
            // SAFETY: the handler takes `SA_SIGINFO`'s arguments.
            unsafe {
                sys::handle_signal(
                    signal,
                    on_tick as *const () as usize,
                    libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_RESTART,
                )
            };
        }
        CPU_TIME_SAMPLED.set(sys::nanoseconds(libc::CLOCK_THREAD_CPUTIME_ID));
        arm(libc::ITIMER_REAL);
        // Writing a backtrace is not the program's time.
        exit::at_exit(|| FILE.set(None));
    }
}

/// Charges `bytes` to the allocation site that is running. A collector calls this when space runs out,
/// which samples sites in proportion to how much they allocate.
#[inline(never)]
pub fn note_allocation(bytes: usize) {
    if FILE.get().is_some() {
        record(SampleKind::Allocation, bytes as u64, Frames::here().skip(1));
    }
}

fn arm(timer: c_int) {
    sys::set_timer(timer, PERIOD_NANOSECONDS / 1000, 0);
}

extern "C" fn on_tick(_: c_int, _: &libc::siginfo_t, context: &libc::ucontext_t) {
    let spent = sys::nanoseconds(libc::CLOCK_THREAD_CPUTIME_ID) - CPU_TIME_SAMPLED.get();
    if spent < PERIOD_NANOSECONDS / 4 {
        return arm(libc::ITIMER_PROF);
    }
    CPU_TIME_SAMPLED.set(CPU_TIME_SAMPLED.get() + spent);
    record(SampleKind::Time, spent, Frames::interrupted(context));
    arm(libc::ITIMER_REAL);
}

fn record(kind: SampleKind, weight: u64, mut frames: impl Iterator<Item = NativeFrame>) {
    let mut words = [CUT_SHORT; HEADER_WORDS + MAX_FRAMES_KEPT + 1];
    let stack = &mut words[HEADER_WORDS..];
    let mut depth = 0;
    for pc in frames.by_ref().take(MAX_FRAMES_WALKED).map(|frame| frame.pc as u64) {
        if depth < MAX_FRAMES_KEPT && stack[..depth].last() != Some(&pc) {
            stack[depth] = pc;
            depth += 1;
        }
    }
    depth += usize::from(depth == MAX_FRAMES_KEPT || frames.next().is_some());
    words[..HEADER_WORDS].copy_from_slice(&[kind as u64, weight, depth as u64]);
    write(&words[..HEADER_WORDS + depth]);
}

fn write(words: &[u64]) {
    if let Some(file) = FILE.get() {
        // SAFETY: the pointer and size come from one slice. A sample that fails is merely missing.
        unsafe { libc::write(file, words.as_ptr().cast(), size_of_val(words)) };
    }
}
