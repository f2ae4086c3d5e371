//! Patches checked additions on x86-64 into `add; jo`.
//!
//! Cranelift can fuse an addition with a branch only on the carry flag. So lowering emits that instruction
//! under a trap code of its own, and this module changes each branch to such a trap to test the overflow
//! flag. The patch keeps the instruction's length, and a branch that is not found is an error.
//!
//! It assumes that Cranelift emits a real `add` for the instruction whatever its operands are, and that
//! nothing between that and the branch changes the flags. The test below checks both.

use std::ops::Range;

use cranelift_codegen::MachTrap;
use cranelift_codegen::ir::TrapCode;
use rustc_hash::FxHashSet;

use super::error::CodegenError;

pub const ADDITION: TrapCode = TrapCode::unwrap_user(2);

const JUMP_IF_CARRY: [u8; 2] = [0x0f, 0x82];
const JUMP_IF_OVERFLOW: [u8; 2] = [0x0f, 0x80];
/// The size of a conditional jump with a 32-bit displacement.
const JUMP_SIZE: usize = 6;

/// `checks` are the ranges of `code` that the checked operations were lowered to.
pub fn patch_checks(
    code: &mut [u8],
    traps: &[MachTrap],
    checks: impl Iterator<Item = Range<u32>>,
) -> Result<(), CodegenError> {
    let mut pending: FxHashSet<usize> =
        traps.iter().filter(|trap| trap.code == ADDITION).map(|trap| trap.offset as usize).collect();
    for check in checks {
        // Search backwards, because an immediate operand precedes the branch and could look like one.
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
        Err(CodegenError::new("the branch of a checked addition was not found"))
    }
}

#[cfg(test)]
mod tests {
    use crate::codegen::{CodegenSettings, assembly_text};
    use crate::ir::parse;

    /// The mnemonics of a function's machine code, without its moves.
    fn mnemonics(function: &str) -> Vec<String> {
        let target = "x86_64-unknown-linux-gnu".parse().unwrap();
        let settings = CodegenSettings { target, verify: true, strip: true };
        let text = assembly_text(&parse::module(function), &settings).unwrap();
        let all = text.lines().filter_map(|line| line.split_once(": ")?.1.split_whitespace().next());
        all.filter(|mnemonic| !mnemonic.starts_with("mov")).map(str::to_owned).collect()
    }

    #[test]
    fn a_checked_addition_is_add_and_jo_whatever_its_operands() {
        for ty in ["i32", "i64"] {
            // `v3` is a load that can become a memory operand, and 33295 has the bytes of `jb`.
            let constants = [0, 1, -1, 128, 33295, i32::MIN].map(|number| format!("{number}:{ty}"));
            let operands = [&["v0", "v1", "v3"].map(str::to_owned)[..], &constants].concat();
            for (a, b) in operands.iter().flat_map(|a| operands.iter().map(move |b| (a, b))) {
                // A check must stay even if its result is unused, and `lea` tempts when an operand lives on.
                for result in ["v4", "v0"] {
                    let code = mnemonics(&format!(
                        "entry f0\nfunction f0 \"f\" ({ty}, {ty}, i64) -> ({ty}, {ty})\n\
                         b0(v0:{ty}, v1:{ty}, v2:i64):\n  \
                           v3:{ty} = load region0 +8(v2, 0:i64)\n  \
                           v4:{ty} = checked add({a}, {b})\n  \
                           return({result}, v1)\n"
                    ));
                    let branches = code.windows(2).filter(|pair| pair[1].starts_with('j'));
                    assert!(branches.eq([["add", "jo"]]), "{a} + {b}: {code:?}");
                }
            }
        }
    }
}
