//! Patches checked additions and subtractions on x86-64 into `add; jo` and `sub; jo`.
//!
//! Cranelift can fuse only an addition with a branch, and only on the carry flag. So lowering emits that
//! instruction for both operations, under special trap codes. This module then finds each branch to such a
//! trap and changes it to test the overflow flag. For a subtraction it also changes the `add` to a `sub`
//! with the same operands. Each patch keeps the instruction's length, and a check that is not found is an
//! error.

use std::ops::Range;

use capstone::prelude::*;
use cranelift_codegen::MachTrap;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{self as clif, InstBuilder, InstructionData, Opcode, TrapCode};
use rustc_hash::FxHashMap;

use super::error::CodegenError;
use super::lower;

pub const ADDITION: TrapCode = TrapCode::unwrap_user(2);
pub const SUBTRACTION: TrapCode = TrapCode::unwrap_user(3);

const JUMP_IF_CARRY: [u8; 2] = [0x0f, 0x82];
const JUMP_IF_OVERFLOW: [u8; 2] = [0x0f, 0x80];
/// The size of a conditional jump with a 32-bit displacement.
const JUMP_SIZE: usize = 6;
/// The opcodes of `add r, r/m` and `sub r, r/m`.
const ADD: u8 = 0x03;
const SUB: u8 = 0x2b;

/// Replaces each subtraction that could not be patched with an ordinary overflow check. Cranelift swaps the
/// operands of an addition if the first is a constant or a load, and encodes a constant second operand
/// differently.
pub fn unfuse_subtractions(function: &mut clif::Function) {
    let subtractions: Vec<clif::Inst> = (function.layout.blocks())
        .flat_map(|block| function.layout.block_insts(block))
        .filter(|&inst| {
            matches!(function.dfg.insts[inst], InstructionData::IntAddTrap { code: SUBTRACTION, .. })
        })
        .collect();
    let has_subtractions = !subtractions.is_empty();
    for inst in subtractions {
        let graph = &function.dfg;
        let operands = [0, 1].map(|position| graph.resolve_aliases(graph.inst_args(inst)[position]));
        let [first, second] =
            operands.map(|value| graph.value_def(value).inst().map(|made| graph.insts[made].opcode()));
        if first.is_some_and(Opcode::can_load) || [first, second].contains(&Some(Opcode::Iconst)) {
            let (result, location) = (graph.first_result(inst), function.srcloc(inst));
            let mut cursor = FuncCursor::new(function).at_inst(inst).with_srcloc(location);
            let (difference, overflowed) = cursor.ins().ssub_overflow(operands[0], operands[1]);
            cursor.ins().trapnz(overflowed, lower::TRAP_CODE);
            cursor.remove_inst();
            function.dfg.clear_results(inst);
            function.dfg.change_to_alias(result, difference);
        }
    }
    if has_subtractions {
        function.dfg.resolve_all_aliases();
    }
}

/// `checks` are the ranges of `code` that the checked operations were lowered to.
pub fn patch_checks(
    code: &mut [u8],
    traps: &[MachTrap],
    checks: impl Iterator<Item = Range<u32>>,
) -> Result<(), CodegenError> {
    let mut pending: FxHashMap<usize, TrapCode> = (traps.iter())
        .filter(|trap| [ADDITION, SUBTRACTION].contains(&trap.code))
        .map(|trap| (trap.offset as usize, trap.code))
        .collect();
    let mut subtractions = Vec::new();
    for check in checks {
        // Search backwards, because an immediate operand precedes the branch and could look like one.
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
        return Err(CodegenError::new("the branch of a checked operation was not found"));
    }
    if subtractions.is_empty() {
        return Ok(());
    }
    let decoder =
        Capstone::new().x86().mode(arch::x86::ArchMode::Mode64).build().map_err(CodegenError::new)?;
    subtractions.into_iter().try_for_each(|range| make_subtraction(&decoder, &mut code[range]))
}

/// Changes the last `add` in `code` to `sub`. The register allocator may have put moves around it.
fn make_subtraction(decoder: &Capstone, code: &mut [u8]) -> Result<(), CodegenError> {
    let decoded = decoder.disasm_all(code, 0).map_err(CodegenError::new)?;
    let addition = decoded.iter().rfind(|inst| inst.mnemonic() == Some("add"));
    let opcode = addition.map(|inst| {
        let has_rex_prefix = inst.bytes()[0] & 0xf0 == 0x40;
        inst.address() as usize + usize::from(has_rex_prefix)
    });
    let opcode = opcode.filter(|&opcode| code[opcode] == ADD);
    code[opcode
        .ok_or_else(|| CodegenError::new("the instruction of a checked subtraction was not found"))?] = SUB;
    Ok(())
}
