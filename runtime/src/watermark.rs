//! Stack watermarks, which keep a deep stack from being scanned by every minor collection.
//!
//! After a collection every reference on the stack is old, and a frame cannot change until its callee
//! returns. So the collector replaces some return addresses by the address of a return barrier, which
//! removes itself when it runs. The frames beyond a barrier that is still in place have not run since,
//! and hold only old references. A minor collection therefore stops scanning there.
//!
//! The stack is divided into zones, each with one entry in a table. A barrier's real return address is
//! kept in the entry for the zone of the *caller's* frame. That frame never moves, whereas a tail call
//! can move the callee's frame record and leave a dead copy behind. So the barrier and the stack walker
//! both find the entry from a live frame pointer, and nothing searches the stack.

use core::ops::Range;

use crate::global::Global;
use crate::memory;

/// Zones have 8 KiB. A minor collection rescans at most about one zone of unchanged frames.
const ZONE_BITS: u32 = 13;

/// The table's address, biased so that a frame pointer's zone number indexes it directly. An entry is 0
/// while its zone has no barrier.
static TABLE: Global<*mut usize> = Global::new(core::ptr::null_mut());

/// Clears the caller's entry, and continues at the real return address. It preserves every register, so
/// it suits every calling convention. It ends with a jump, since a second `ret` would unbalance the
/// return predictor.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
extern "C" fn return_barrier() {
    core::arch::naked_asm!(
        "mov [rsp - 16], rax",
        "mov rax, rbp",
        "shr rax, {zone_bits}",
        "shl rax, 3",
        "add rax, [rip + {table}]",
        "push qword ptr [rax]",
        "mov qword ptr [rax], 0",
        "mov rax, [rsp - 8]",
        "add rsp, 8",
        "jmp [rsp - 8]",
        zone_bits = const ZONE_BITS,
        table = sym TABLE,
    )
}

/// As above. No calling convention keeps anything in `x16`, `x17` or `x30` across a call.
#[cfg(target_arch = "aarch64")]
#[unsafe(naked)]
extern "C" fn return_barrier() {
    core::arch::naked_asm!(
        "adrp x16, {table}",
        "ldr x16, [x16, :lo12:{table}]",
        "lsr x17, x29, {zone_bits}",
        "ldr x30, [x16, x17, lsl 3]",
        "str xzr, [x16, x17, lsl 3]",
        "br x30",
        zone_bits = const ZONE_BITS,
        table = sym TABLE,
    )
}

pub fn is_barrier(return_address: usize) -> bool {
    return_address == return_barrier as *const () as usize
}

fn entry(frame_pointer: usize) -> *mut usize {
    TABLE.get().wrapping_add(frame_pointer >> ZONE_BITS)
}

/// The return address that a barrier has replaced.
///
/// # Safety
/// The frame at `caller` lies in the stack, and its callee returns to a barrier.
pub unsafe fn real_return_address(caller: usize) -> usize {
    // SAFETY: there is a barrier, so there is a table, which has an entry for each zone of the stack.
    unsafe { entry(caller).read_volatile() }
}

/// Puts a barrier between two frames, if they lie in different zones.
///
/// # Safety
/// Both are the frame pointers of live frames in `stack`, and the first returns straight to the second.
#[inline]
pub unsafe fn set_if_due(callee: usize, caller: usize, stack: &Range<usize>) {
    if callee >> ZONE_BITS == caller >> ZONE_BITS || (TABLE.get().is_null() && !map_table(stack)) {
        return;
    }
    debug_assert!(callee < caller && stack.contains(&callee) && stack.contains(&caller));
    let (entry, slot) = (entry(caller), (callee + 8) as *mut usize);
    // SAFETY: the table covers the stack, and a frame record's second word is its return address. The
    // entry is written first, because the sampler may walk the stack between the two stores.
    unsafe {
        // The entry can be in use if a tail call has moved a frame with a barrier up into this zone.
        if *entry == 0 {
            entry.write_volatile(*slot);
            slot.write_volatile(return_barrier as *const () as usize);
        }
    }
}

/// Without a table there are no barriers, which costs only time.
#[cold]
fn map_table(stack: &Range<usize>) -> bool {
    let (first, last) = (stack.start >> ZONE_BITS, stack.end >> ZONE_BITS);
    let table = memory::map((last - first + 1) * size_of::<usize>());
    table.inspect(|table| TABLE.set(table.as_ptr().cast::<usize>().wrapping_sub(first))).is_some()
}
