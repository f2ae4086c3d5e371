//! Lets an induction variable and its next value share a register, so that the back edge needs no move.
//!
//! They cannot share one while the old value is used after the increment. So the increment moves down to
//! its first use, and code that the latch's exit dominates recomputes the old value by subtracting the
//! step. `simplify` would undo that, so no cleaning follows this pass.

use cranelift_entity::SecondaryMap;

use crate::ir::cfg::Predecessor;
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::module_facts::PassContext;

/// `next = old + step` in a loop's latch, where `old` is a parameter of the header.
#[derive(Clone, Copy)]
struct Increment {
    next: Value,
    step: Value,
    /// The latch's other edge, which leaves the loop.
    exit: Predecessor,
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let shape = Shape::new(function);
    let mut increments: SecondaryMap<Value, Option<Increment>> = SecondaryMap::new();
    let (mut exits, mut changed) = (Vec::new(), false);
    for (id, data) in shape.loops.loops.iter().filter(|(_, data)| data.children.is_empty()) {
        let [back_edge] = *shape.back_edges(id).collect::<Vec<_>>() else { continue };
        if function.blocks[back_edge.block].terminator.flow != Flow::Branch {
            continue;
        }
        let exit = Predecessor { block: back_edge.block, edge: 1 - back_edge.edge };
        if shape.loops.contains(id, function.edge(exit).target) {
            continue;
        }
        exits.push(exit);
        let order = |function: &Function| -> Vec<Values> {
            function.blocks[exit.block].insts.iter().map(|inst| inst.results.clone()).collect()
        };
        let order_before = order(function);
        let BlockData { insts, terminator, .. } = &function.blocks[exit.block];
        // Delay the test first, or it would be the increment's first use and keep the increment from
        // moving.
        let is_test = |inst: &Inst| {
            matches!(inst.op, Op::Compare(_))
                && inst.results == terminator.args
                && function.ty(inst.args[0]) != Type::Ref
        };
        if let Some(test) = insts.iter().position(is_test) {
            delay(&mut function.blocks[exit.block].insts, test);
        }
        let params = function.blocks[data.header].params.clone();
        for (old, next) in params.into_iter().zip(function.edge(back_edge).args.clone()) {
            increments[old] =
                delay_increment(function, exit.block, old, next).map(|step| Increment { next, step, exit });
        }
        changed |= order(function) != order_before;
    }
    let value_count = function.values.len();
    // Split the exit edges last, because `shape` does not include the new blocks.
    for &block in &shape.cfg.order {
        replace_uses(function, block, |function, old| {
            increments[old].filter(|found| {
                let target = function.edge(found.exit).target;
                shape.cfg.predecessors[target].len() == 1 && shape.dominators.dominates(target, block)
            })
        });
    }
    for exit in exits {
        let leaving_here = |old: Value| increments[old].filter(|found| found.exit == exit);
        if function.edge(exit).args.iter().any(|&arg| leaving_here(arg).is_some()) {
            let landing = function.split_edge(exit);
            replace_uses(function, landing, |_, old| leaving_here(old));
        }
    }
    changed || function.values.len() > value_count
}

/// Moves `next = old + step` down to its first use. Returns the step, if the latch does not use `old` after
/// that.
fn delay_increment(function: &mut Function, latch: Block, old: Value, next: Value) -> Option<Value> {
    let insts = &function.blocks[latch].insts;
    let position = insts.iter().position(|inst| *inst.results == [next])?;
    let Inst { op: Op::Binary(BinaryOp::Add), args, .. } = &insts[position] else { return None };
    let step = Some(args[1]).filter(|&step| args[0] == old && function.is_constant(step))?;
    let insts = &mut function.blocks[latch].insts;
    let after = delay(insts, position);
    insts[after..].iter().all(|inst| !inst.args.contains(&old)).then_some(step)
}

/// Moves a pure instruction down to just before its first use in the block. Returns the position after it.
fn delay(insts: &mut [Inst], position: usize) -> usize {
    debug_assert!(insts[position].op.is_pure());
    let result = insts[position].results[0];
    let first_use = insts.iter().position(|inst| inst.args.contains(&result)).unwrap_or(insts.len());
    insts[position..first_use].rotate_left(1);
    first_use
}

/// In `block`, replaces each old value that `increment_of` accepts by its next value minus the step.
fn replace_uses(
    function: &mut Function,
    block: Block,
    increment_of: impl Fn(&Function, Value) -> Option<Increment>,
) {
    let mut found: Vec<(Value, Increment)> =
        function.blocks[block].uses().filter_map(|old| Some((old, increment_of(function, old)?))).collect();
    found.sort_by_key(|&(old, _)| old);
    found.dedup_by_key(|&mut (old, _)| old);
    for (old, Increment { next, step, .. }) in found {
        let restored = function.new_value(function.ty(old));
        let data = &mut function.blocks[block];
        data.uses_mut().filter(|value| **value == old).for_each(|value| *value = restored);
        data.insts
            .insert(0, Inst::new(Op::Binary(BinaryOp::Sub), &[next, step], &[restored], data.terminator.loc));
    }
}
