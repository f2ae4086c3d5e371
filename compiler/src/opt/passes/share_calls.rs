//! Removes partially redundant calls of pure functions, by memoising them in variables.
//!
//! `simplify` reuses a call's result only where that call dominates. Inlining a recursion into itself
//! leaves equal calls under different conditions. Here the first of them to run saves its results and sets
//! a flag that the others test; the flag starts as 0, like every variable. The function must have no cycle,
//! so that each SSA value is computed at most once and equal operands really are equal.

use rustc_hash::FxHashMap;

use crate::ir::*;
use crate::opt::analysis::expressions;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::emitter::InstEmitter;

/// A callee, and each argument as a value plus a constant.
type Key = (Func, Vec<(Value, i64)>);

struct Memo {
    is_known: Variable,
    results: Vec<Variable>,
}

pub fn run(function: &mut Function, context: &PassContext<'_>) -> bool {
    if context.outline.has_cycle || !context.outline.references.callees.contains(&context.func) {
        return false;
    }
    let blocks = function.reachable_blocks();
    let expressions = expressions::of_blocks(function, &blocks);
    let mut sites: Vec<(Block, usize, Key)> = Vec::new();
    for &block in &blocks {
        for (index, inst) in function.blocks[block].insts.iter().enumerate() {
            if let Op::Call(Callee::Func(callee)) = inst.op
                && context.summaries.of_inst(inst).pure
            {
                let args =
                    inst.args.iter().map(|&arg| expressions::split_offset(function, &expressions, arg));
                sites.push((block, index, (callee, args.collect())));
            }
        }
    }
    let mut counts: FxHashMap<&Key, usize> = FxHashMap::default();
    sites.iter().for_each(|(.., key)| *counts.entry(key).or_default() += 1);
    let mut memos: FxHashMap<&Key, Memo> = FxHashMap::default();
    // Split each block from its end, so that the indexes of earlier calls stay valid.
    for (block, index, key) in sites.iter().rev().filter(|(.., key)| counts[key] > 1) {
        let (call, rest) = function.split_at_call(*block, *index);
        let memo = memos.entry(key).or_insert_with(|| Memo {
            is_known: function.variables.push(Type::BOOL),
            results: call
                .results
                .iter()
                .map(|&result| function.variables.push(function.ty(result)))
                .collect(),
        });
        memo.call_once(&mut InstEmitter { function, block: *block, loc: call.loc }, call, rest);
    }
    ssa::construct(function);
    !memos.is_empty()
}

impl Memo {
    fn call_once(&self, emit: &mut InstEmitter<'_>, mut call: Inst, rest: Block) {
        let first_time = emit.function.new_block(&[]);
        let (is_known, known) =
            (emit.get(self.is_known), self.results.iter().map(|&result| emit.get(result)).collect());
        emit.branch(is_known, Edge { target: rest, args: known }, first_time);
        let mut emit = emit.at(first_time);
        call.results =
            call.results.iter().map(|&result| emit.function.new_value(emit.function.ty(result))).collect();
        emit.function.blocks[first_time].insts.push(call.clone());
        emit.set(self.is_known, 1);
        self.results.iter().zip(&call.results).for_each(|(&variable, &result)| emit.set(variable, result));
        emit.jump((rest, &*call.results));
    }
}
