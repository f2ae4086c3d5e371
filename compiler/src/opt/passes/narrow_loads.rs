//! Load narrowing: splits a 64-bit load into two 32-bit loads if only its halves are used, as with a tag
//! and a payload.
//!
//! This saves the shift that extracts the upper half. Both new loads replace the old one in place, so they
//! read the same bytes.

use cranelift_entity::SecondaryMap;

use crate::ir::*;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::emitter::InstEmitter;

#[derive(Clone, Copy, PartialEq)]
enum Half {
    Low,
    High,
}

/// The half of its first operand that an instruction extracts.
fn extracted_half(function: &Function, inst: &Inst) -> Option<Half> {
    match inst.op {
        Op::Convert(Conversion::Truncate) => Some(Half::Low),
        Op::Binary(BinaryOp::ShrU) if function.bits(inst.args[1]) == Some(32) => Some(Half::High),
        _ => None,
    }
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let blocks = function.reachable_blocks();
    let (mut is_used_whole, mut is_shifted) =
        (SecondaryMap::<Value, bool>::new(), SecondaryMap::<Value, bool>::new());
    for &block in &blocks {
        for inst in &function.blocks[block].insts {
            match extracted_half(function, inst) {
                Some(half) => is_shifted[inst.args[0]] |= half == Half::High,
                None => inst.args.iter().for_each(|&arg| is_used_whole[arg] = true),
            }
        }
        function.blocks[block].terminator.uses().for_each(|value| is_used_whole[value] = true);
    }
    // Reverse postorder visits a definition before its uses.
    let mut halves: SecondaryMap<Value, Option<[Value; 2]>> = SecondaryMap::new();
    for &block in &blocks {
        for mut inst in std::mem::take(&mut function.blocks[block].insts) {
            if let (Op::Load(access), &[cell]) = (inst.op, &*inst.results)
                && is_shifted[cell]
                && !is_used_whole[cell]
                && function.ty(cell) == Type::I64
                && let Some(offset) = access.offset.checked_add(4)
            {
                let mut emit = InstEmitter { function, block, loc: inst.loc };
                halves[cell] = Some([access, Access { offset, ..access }].map(|access| {
                    let half = emit.op(Op::Load(access), &inst.args, Type::I32);
                    emit.convert(Conversion::ZeroExtend, Type::I64, half)
                }));
                continue;
            }
            if let Some([low, high]) = inst.args.first().and_then(|&cell| halves[cell]) {
                match extracted_half(function, &inst).expect("only its halves are used") {
                    Half::Low => inst.args[0] = low,
                    Half::High => inst.args = Values::from_slice(&[high, function.int(Type::I64, 0)]),
                }
            }
            function.blocks[block].insts.push(inst);
        }
    }
    !halves.is_empty()
}
