//! Makes a checked addition `add; jo` on x86-64, and a checked subtraction `sub; jo`.
//!
//! Cranelift fuses only an addition with a branch, and only on the carry flag. So lowering asks for that, under
//! a trap code of its own. Here the branch is changed to test the overflow flag, and for a subtraction the `add`
//! is changed to a `sub` with the same operands.

use std::ops::Range;

use capstone::prelude::*;
use cranelift_codegen::MachTrap;
use cranelift_codegen::ir::TrapCode;
use rustc_hash::FxHashMap;

use super::Error;

pub const ADDITION: TrapCode = TrapCode::unwrap_user(2);
/// The first operand must be neither a constant nor a load, or Cranelift exchanges the operands. The second must
/// not be a constant, which has another encoding.
pub const SUBTRACTION: TrapCode = TrapCode::unwrap_user(3);

const JUMP_IF_CARRY: [u8; 2] = [0x0f, 0x82];
const JUMP_IF_OVERFLOW: [u8; 2] = [0x0f, 0x80];
/// With its 32-bit distance.
const JUMP_SIZE: usize = 6;
/// The opcodes of `add r, r/m` and `sub r, r/m`.
const ADD: u8 = 0x03;
const SUB: u8 = 0x2b;

/// `checks` are the ranges of `code` that checks were lowered to.
pub fn patch_checks(
    code: &mut [u8],
    traps: &[MachTrap],
    checks: impl Iterator<Item = Range<u32>>,
) -> Result<(), Error> {
    let mut pending: FxHashMap<usize, TrapCode> = (traps.iter())
        .filter(|trap| [ADDITION, SUBTRACTION].contains(&trap.code))
        .map(|trap| (trap.offset as usize, trap.code))
        .collect();
    let mut subtractions = Vec::new();
    for check in checks {
        // Backwards, since an operand's constant comes before the branch and could look like one.
        for end in (check.start as usize + JUMP_SIZE..=check.end as usize).rev() {
            let (opcode, distance) = code[end - JUMP_SIZE..end].split_at_mut(JUMP_IF_CARRY.len());
            let distance = i32::from_le_bytes([distance[0], distance[1], distance[2], distance[3]]);
            if *opcode == JUMP_IF_CARRY
                && let Some(kind) = pending.remove(&end.wrapping_add_signed(distance as isize))
            {
                opcode.copy_from_slice(&JUMP_IF_OVERFLOW);
                subtractions.extend((kind == SUBTRACTION).then_some(check.start as usize..end));
            }
        }
    }
    if !pending.is_empty() {
        return Err(Error::new("the branch of a checked operation was not found"));
    }
    if subtractions.is_empty() {
        return Ok(());
    }
    let decoder = Capstone::new().x86().mode(arch::x86::ArchMode::Mode64).build().map_err(Error::new)?;
    subtractions.into_iter().try_for_each(|range| make_subtraction(&decoder, &mut code[range]))
}

/// Changes the last `add` in `code`. The register allocator may have put moves around it.
fn make_subtraction(decoder: &Capstone, code: &mut [u8]) -> Result<(), Error> {
    let decoded = decoder.disasm_all(code, 0).map_err(Error::new)?;
    let addition = decoded.iter().rfind(|inst| inst.mnemonic() == Some("add"));
    let opcode = addition.map(|inst| {
        let has_rex_prefix = inst.bytes()[0] & 0xf0 == 0x40;
        inst.address() as usize + usize::from(has_rex_prefix)
    });
    let opcode = opcode.filter(|&opcode| code[opcode] == ADD);
    code[opcode.ok_or_else(|| Error::new("the instruction of a checked subtraction was not found"))?] = SUB;
    Ok(())
}
