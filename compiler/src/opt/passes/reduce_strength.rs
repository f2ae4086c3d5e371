//! Strength reduction: gives a linear index that takes arithmetic to compute its own induction variable.
//!
//! Constant offsets and small scales are left alone, because an addressing mode can hold them. An index
//! that depends on a mask or an extension is skipped, so its step is valid in every iteration.

use rustc_hash::FxHashMap;

use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExpr};
use crate::opt::analysis::induction::Induction;
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::emitter::InstEmitter;
use crate::opt::transform::loops::shape_with_preheaders;
use crate::opt::transform::span::InitialValues;

const MAX_SIZE: usize = 200;
/// Each new induction variable takes a register.
const MAX_VARIABLES: usize = 3;

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    let mut changed = false;
    for inner in InnerLoop::long(function, &shape).iter().filter(|inner| inner.size <= MAX_SIZE) {
        let Some(induction) = Induction::new(function, &shape, &expressions, inner) else { continue };
        let mut replaced: FxHashMap<Value, Value> = FxHashMap::default();
        let always_run = inner
            .blocks
            .iter()
            .filter(|&&block| shape.dominators.dominates(block, induction.back_edge.block));
        let indexes: Vec<(Value, i64)> = always_run
            .flat_map(|&block| &function.blocks[block].insts)
            .filter(|inst| matches!(inst.op, Op::Load(_) | Op::Store(_)))
            .filter_map(|inst| costly_part(function, &induction, inst.args[1]))
            .collect();
        for (index, step) in indexes {
            if replaced.len() < MAX_VARIABLES && !replaced.contains_key(&index) {
                let entry = function.blocks[inner.preheader].terminator.edges[0].args.clone();
                let first =
                    InitialValues::new(InstEmitter::at_end_of(function, inner.preheader), &induction, &entry)
                        .of(index);
                function.blocks[inner.preheader].terminator.edges[0].args.push(first);
                replaced.insert(index, induction.add_variable(function, Type::I64, step));
            }
        }
        for &block in inner.blocks {
            function.blocks[block]
                .uses_mut()
                .for_each(|value| *value = *replaced.get(value).unwrap_or(value));
        }
        changed |= !replaced.is_empty();
    }
    changed
}

/// The part of an index that an addressing mode cannot compute, and its step.
fn costly_part(function: &Function, induction: &Induction<'_>, index: Value) -> Option<(Value, i64)> {
    let without_offset = |value: Value| expressions::split_offset(function, induction.expressions, value).0;
    let mut part = without_offset(index);
    if let Some(ScalarExpr { op: Op::Binary(BinaryOp::Shl), args: [scaled, count, _] }) =
        induction.expression(part)
        && matches!(function.bits(count), Some(1..=3))
    {
        part = without_offset(scaled);
    }
    let step = induction.step(part).filter(|&step| step != 0)?;
    let mut wrapping = Vec::new();
    induction.collect_wrapping(function, part, &mut wrapping);
    (wrapping.is_empty() && matches!(induction.expression(part)?.op, Op::Binary(_))).then_some((part, step))
}
