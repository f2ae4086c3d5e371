//! Makes a checked addition `add; jo` on x86-64.
//!
//! Cranelift fuses an addition with a branch only on the carry flag. So lowering asks for that, under
//! a trap code of its own, and here the branch is changed to test the overflow flag.

use std::ops::Range;

use cranelift_codegen::MachTrap;
use cranelift_codegen::ir::TrapCode;
use rustc_hash::FxHashSet;

use super::Error;

pub const TRAP_CODE: TrapCode = TrapCode::unwrap_user(2);

const JUMP_IF_CARRY: [u8; 2] = [0x0f, 0x82];
const JUMP_IF_OVERFLOW: [u8; 2] = [0x0f, 0x80];
/// With its 32-bit distance.
const JUMP_SIZE: usize = 6;

/// `checks` are the ranges of `code` that checks were lowered to.
pub fn retarget_branches(
    code: &mut [u8],
    traps: &[MachTrap],
    checks: impl Iterator<Item = Range<u32>>,
) -> Result<(), Error> {
    let mut pending: FxHashSet<usize> =
        traps.iter().filter(|trap| trap.code == TRAP_CODE).map(|trap| trap.offset as usize).collect();
    for check in checks {
        // Backwards, since an operand's constant comes before the branch and could look like one.
        for end in (check.start as usize + JUMP_SIZE..=check.end as usize).rev() {
            let (opcode, distance) = code[end - JUMP_SIZE..end].split_at_mut(JUMP_IF_CARRY.len());
            let distance = i32::from_le_bytes([distance[0], distance[1], distance[2], distance[3]]);
            if *opcode == JUMP_IF_CARRY && pending.remove(&end.wrapping_add_signed(distance as isize)) {
                opcode.copy_from_slice(&JUMP_IF_OVERFLOW);
            }
        }
    }
    if pending.is_empty() {
        Ok(())
    } else {
        Err(Error::new("the branch of a checked addition was not found"))
    }
}
