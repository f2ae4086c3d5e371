//! Addressing-mode selection: folds the constant parts of addresses into access offsets, and merges stores
//! of constants to adjacent addresses. In an innermost loop, it also adds an index's invariant term to the
//! base in the preheader.
//!
//! It runs late, after unrolling has created those constants. A sum that is passed along a back edge is not
//! folded, because using its operand instead would keep both values live.

use cranelift_entity::SecondaryMap;

use crate::ir::cfg::Cfg;
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr, ScalarExprs};
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::loops::shape_with_preheaders;

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    let shape = context.outline.has_cycle.then(|| shape_with_preheaders(function)).flatten();
    let cfg = match &shape {
        Some(shape) => &shape.cfg,
        None => &Cfg::new(function),
    };
    let expressions = expressions::of_blocks(function, &cfg.order);
    let mut is_loop_carried: SecondaryMap<Value, bool> = SecondaryMap::new();
    for &block in &cfg.order {
        let retreating = function.blocks[block]
            .terminator
            .edges
            .iter()
            .filter(|edge| cfg.is_retreating(block, edge.target));
        retreating.flat_map(|edge| &edge.args).for_each(|&arg| is_loop_carried[arg] = true);
    }
    let mut changed = false;
    for &block in &cfg.order {
        let mut insts: Vec<Inst> = Vec::new();
        for mut inst in std::mem::take(&mut function.blocks[block].insts) {
            changed |= fold_offset(function, &expressions, &is_loop_carried, &mut inst);
            while let Some(joined) = insts.last().and_then(|previous| join_stores(function, previous, &inst))
            {
                inst = joined;
                insts.pop();
            }
            insts.push(inst);
        }
        function.blocks[block].insts = insts;
    }
    for inner in shape.iter().flat_map(|shape| InnerLoop::all(function, shape)).collect::<Vec<_>>() {
        changed |= hoist_invariant_terms(function, &expressions, &inner);
    }
    changed
}

fn hoist_invariant_terms(function: &mut Function, expressions: &ScalarExprs, inner: &InnerLoop<'_>) -> bool {
    let (varying, mut changed) = (inner.definitions(function), false);
    for &block in inner.blocks {
        for position in 0..function.blocks[block].insts.len() {
            let inst = &function.blocks[block].insts[position];
            if let (Op::Load(access) | Op::Store(access), &[base, index, ..]) = (inst.op, &*inst.args)
                && let Some(ScalarExpr { op: Op::Binary(BinaryOp::Add), args: [a, b, _] }) = expressions[index]
                && let Some((moving, fixed)) = [(a, b), (b, a)].into_iter().find(|(moving, fixed)| {
                    varying.contains(moving) && !varying.contains(fixed) && !function.is_constant(*fixed)
                })
                // The collector would not update a pointer into the middle of an object.
                && function.ty(base) == Type::I64
                && !varying.contains(&base)
            {
                let moved =
                    InstEmitter::at_end_of(function, inner.preheader).binary(BinaryOp::Add, base, fixed);
                let inst = &mut function.blocks[block].insts[position];
                inst.args[..2].copy_from_slice(&[moved, moving]);
                let access = Access { forward: false, ..access };
                inst.op = if inst.results.is_empty() { Op::Store(access) } else { Op::Load(access) };
                changed = true;
            }
        }
    }
    changed
}

fn fold_offset(
    function: &Function,
    expressions: &ScalarExprs,
    is_loop_carried: &SecondaryMap<Value, bool>,
    inst: &mut Inst,
) -> bool {
    let (Op::Load(access) | Op::Store(access)) = &mut inst.op else { return false };
    let mut changed = false;
    for part in inst.args[..2].iter_mut().filter(|part| !is_loop_carried[**part]) {
        if let Some(ScalarExpr { op: Op::Binary(BinaryOp::Add), args: [start, step, _] }) = expressions[*part]
            && let Some(offset) =
                function.bits(step).and_then(|step| access.offset.checked_add(step.try_into().ok()?))
        {
            (*part, access.offset, access.forward) = (start, offset, false);
            changed = true;
        }
    }
    changed
}

fn join_stores(function: &mut Function, low: &Inst, high: &Inst) -> Option<Inst> {
    let (Op::Store(access), Op::Store(above)) = (low.op, high.op) else { return None };
    let ty = function.ty(low.args[2]);
    let are_adjacent = low.args[..2] == high.args[..2]
        && above == Access { offset: access.offset.checked_add(ty.bytes() as i32)?, ..access };
    if !are_adjacent || !ty.is_int() || ty == Type::I64 || function.ty(high.args[2]) != ty {
        return None;
    }
    let bits = ty.unsigned(function.bits(low.args[2])?) as i64 | function.bits(high.args[2])? << ty.bits();
    Some(Inst::new(
        low.op,
        &[low.args[0], low.args[1], function.int(Type::int(2 * ty.bits()), bits)],
        &[],
        low.loc,
    ))
}
