//! Escape analysis and scalar replacement: an object that never leaves its function is removed, and its
//! fields become variables.
//!
//! An object is a `Ref` made from a result of the module's allocator. It does not escape if its only uses
//! are as the base of whole-word loads and stores at constant offsets. Any other use counts as an escape,
//! including being stored or passed to a block. No alias of the object can then exist, so those accesses
//! are the only ones to its fields.
//!
//! The allocator call is left unused, and the next run of the pass removes it. That run also finds the
//! objects that were stored only in removed ones.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ir::*;
use crate::opt::analysis::module_facts::PassContext;

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let callees = &context.outline.references.callees;
    let Some(allocator) = context.allocator.filter(|allocator| callees.contains(allocator)) else {
        return false;
    };
    let blocks = function.reachable_blocks();
    let objects = local_objects(function, &blocks, allocator);
    let mut fields: FxHashMap<(Value, i32), Variable> = FxHashMap::default();
    let mut is_used: SecondaryMap<Value, bool> = SecondaryMap::new();
    for &block in &blocks {
        function.blocks[block].uses().for_each(|value| is_used[value] = true);
    }
    let mut changed = false;
    for &block in &blocks {
        let mut insts = std::mem::take(&mut function.blocks[block].insts);
        let count = insts.len();
        insts.retain(|inst| {
            inst.op != Op::Call(Callee::Func(allocator)) || inst.results.iter().any(|&result| is_used[result])
        });
        changed |= insts.len() < count;
        for inst in &mut insts {
            if let Some((offset, ty)) = field(function, inst)
                && objects[inst.args[0]]
            {
                let variable =
                    *fields.entry((inst.args[0], offset)).or_insert_with(|| function.variables.push(ty));
                inst.op = if inst.results.is_empty() { Op::Set(variable) } else { Op::Get(variable) };
                inst.args.drain(..2);
            }
        }
        function.blocks[block].insts = insts;
    }
    ssa::construct(function);
    changed || !fields.is_empty()
}

/// The offset and type of a whole-word load or store without an index. Two such accesses from one base
/// either coincide or are disjoint.
fn field(function: &Function, inst: &Inst) -> Option<(i32, Type)> {
    let (Op::Load(access) | Op::Store(access)) = inst.op else { return None };
    let ty = function.ty(*inst.results.first().or(inst.args.last())?);
    (function.bits(inst.args[1]) == Some(0) && ty.bytes() == 8).then_some((access.offset, ty))
}

fn local_objects(function: &Function, blocks: &[Block], allocator: Func) -> SecondaryMap<Value, bool> {
    let (mut is_fresh, mut is_local) = (SecondaryMap::<Value, bool>::new(), SecondaryMap::new());
    let mut types: FxHashMap<(Value, i32), Type> = FxHashMap::default();
    // Reverse postorder visits a definition before its uses.
    for block in blocks.iter().map(|&block| &function.blocks[block]) {
        for inst in &block.insts {
            let is_plain_access = field(function, inst).is_some_and(|(offset, ty)| {
                is_local[inst.args[0]] && *types.entry((inst.args[0], offset)).or_insert(ty) == ty
            });
            inst.args[usize::from(is_plain_access)..].iter().for_each(|&arg| is_local[arg] = false);
            match (inst.op, &*inst.results) {
                (Op::Call(Callee::Func(callee)), &[address]) => is_fresh[address] = callee == allocator,
                (Op::Binary(BinaryOp::Add), &[address]) => {
                    is_fresh[address] = is_fresh[inst.args[0]] && function.is_constant(inst.args[1])
                }
                (Op::Convert(Conversion::Bitcast), &[object]) => {
                    is_local[object] = is_fresh[inst.args[0]] && function.ty(object) == Type::Ref
                }
                _ => {}
            }
        }
        block.terminator.uses().for_each(|value| is_local[value] = false);
    }
    is_local
}
