//! Stack watermarks, which keep a deep stack from being scanned by every minor collection.
//!
//! After a collection every reference on the stack is old, and a frame cannot change until its callee
//! returns. So some return addresses are replaced by that of a return barrier, and a scan ends at
//! the first that is still there.
//!
//! The stack is divided into zones, each with one entry in a table. The real return address lies in
//! the entry for the zone of the frame that is returned *to*. That frame stays where it is, whereas a
//! tail call can move the callee's frame record and leave a dead copy behind. So the barrier and the
//! stack walker both find the entry from a live frame pointer, and nothing searches the stack.

use core::ops::Range;

use crate::global::Global;
use crate::memory;

/// A minor collection scans again at most about one zone of frames that have not changed.
const ZONE_BITS: u32 = 13;

/// The address that the entry for address 0 would have. An entry is 0 while its zone has no barrier.
static TABLE: Global<*mut usize> = Global::new(core::ptr::null_mut());

/// Clears its entry, and goes on to the address that was there. It changes no register, so it suits
/// every calling convention. It jumps, since a second `ret` would unbalance the return predictor.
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

/// Where a barrier goes on to.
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
    let (entry, slot) = (entry(caller), (callee + 8) as *mut usize);
    // SAFETY: the table covers the stack, and a frame record's second word is its return address. The
    // entry is written first, because the sampler may walk the stack between the two stores.
    unsafe {
        // It can be in use, if a tail call has moved a frame with a barrier up into this zone.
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
