//! What differs between processors: switching stacks, and finding frames.

use core::arch::{asm, naked_asm};

pub use imp::*;

#[cfg(target_arch = "x86_64")]
mod imp {
    use super::*;

    pub fn pc_and_fp(context: &libc::mcontext_t) -> (usize, usize) {
        (context.gregs[libc::REG_RIP as usize] as usize, context.gregs[libc::REG_RBP as usize] as usize)
    }

    /// # Safety
    /// `top` is the aligned end of memory that nothing else uses.
    #[unsafe(naked)]
    pub unsafe extern "C" fn run_on_stack(top: usize, run: extern "C" fn() -> !) -> ! {
        naked_asm!(
            ".cfi_startproc",
            ".cfi_undefined rip",
            "mov rsp, rdi",
            "xor ebp, ebp",
            "call rsi",
            "ud2",
            ".cfi_endproc"
        )
    }

    #[inline(always)]
    pub fn frame_pointer() -> usize {
        let fp;
        // SAFETY: it only reads a register.
        unsafe { asm!("mov {}, rbp", out(reg) fp, options(nomem, preserves_flags)) };
        fp
    }
}

#[cfg(target_arch = "aarch64")]
mod imp {
    use super::*;

    pub fn pc_and_fp(context: &libc::mcontext_t) -> (usize, usize) {
        (context.pc as usize, context.regs[29] as usize)
    }

    /// # Safety
    /// `top` is the aligned end of memory that nothing else uses.
    #[unsafe(naked)]
    pub unsafe extern "C" fn run_on_stack(top: usize, run: extern "C" fn() -> !) -> ! {
        naked_asm!(
            ".cfi_startproc",
            ".cfi_undefined x30",
            "mov sp, x0",
            "mov x29, xzr",
            "blr x1",
            "udf #0",
            ".cfi_endproc"
        )
    }

    #[inline(always)]
    pub fn frame_pointer() -> usize {
        let fp;
        // SAFETY: it only reads a register.
        unsafe { asm!("mov {}, x29", out(reg) fp, options(nomem, preserves_flags)) };
        fp
    }
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
compile_error!("the runtime supports Linux on x86-64 and AArch64");
