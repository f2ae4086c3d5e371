//! Splits a procedure's stack code into basic blocks, and threads jumps.
//!
//! `a && b` compiles to code that leaves a boolean for a later branch to test. Here a jump to a branch
//! becomes a copy of that branch, and a branch on a literal becomes a jump. Then `a` and `b` each control
//! an edge of their own, on which their operands can be refined.

use std::ops::Range;

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

use crate::ir::Block;
use crate::ir::cfg::reverse_postorder;
use crate::vm::svml::lift::script::{Procedure, ScriptLiteral, StackOp};

pub struct StackBlock {
    /// The block's operations, without the final jump or branch.
    pub ops: Range<usize>,
    /// The stack depth at entry.
    pub depth: usize,
    /// Empty if the block leaves the procedure, one block for a jump, or the true and false blocks of a
    /// branch.
    pub successors: Vec<usize>,
    /// The bytecode address of the final jump or branch.
    pub address: u32,
    /// How many targets of backward jumps have the block between them and such a jump.
    pub loop_depth: u32,
}

struct BlockSplitter<'a> {
    procedure: &'a Procedure,
    jumps_followed: usize,
    is_target: Vec<bool>,
    blocks: Vec<StackBlock>,
    starting_at: FxHashMap<usize, usize>,
    pending: Vec<usize>,
}

/// Returns the reachable blocks in reverse postorder. Both edges of each branch are split by an empty
/// block.
pub fn split(procedure: &Procedure, jumps_followed: usize) -> Vec<StackBlock> {
    let mut is_target = vec![false; procedure.code.len() + 1];
    let (mut loops_opened, mut is_header) = (vec![0; procedure.code.len() + 1], is_target.clone());
    for (index, &op) in procedure.code.iter().enumerate().rev() {
        if let Some(target) = op.jump_target() {
            is_target[target] = true;
            if target <= index && !std::mem::replace(&mut is_header[target], true) {
                loops_opened[target] += 1;
                loops_opened[index + 1] -= 1;
            }
        }
    }
    let mut splitter = BlockSplitter {
        procedure,
        jumps_followed,
        is_target,
        blocks: Vec::new(),
        starting_at: FxHashMap::default(),
        pending: Vec::new(),
    };
    splitter.block_at(0, procedure.arity);
    while let Some(block) = splitter.pending.pop() {
        splitter.fill(block);
    }
    (1..loops_opened.len()).for_each(|index| loops_opened[index] += loops_opened[index - 1]);
    splitter.blocks.iter_mut().for_each(|block| block.loop_depth = loops_opened[block.ops.start] as u32);
    in_reverse_postorder(splitter.blocks)
}

impl BlockSplitter<'_> {
    fn threaded(&self, index: usize) -> usize {
        (0..self.jumps_followed).fold(index, |index, _| match self.procedure.code[index] {
            StackOp::Jump(target) => target,
            _ => index,
        })
    }

    fn add(&mut self, start: usize, depth: usize, successors: Vec<usize>) -> usize {
        let address = self.procedure.addresses[start];
        self.blocks.push(StackBlock { ops: start..start, depth, successors, address, loop_depth: 0 });
        self.blocks.len() - 1
    }

    fn block_at(&mut self, index: usize, depth: usize) -> usize {
        let start = self.threaded(index);
        self.starting_at.get(&start).copied().unwrap_or_else(|| {
            let block = self.add(start, depth, Vec::new());
            self.starting_at.insert(start, block);
            self.pending.push(block);
            block
        })
    }

    fn fill(&mut self, block: usize) {
        let code = &self.procedure.code;
        let (start, mut depth) = (self.blocks[block].ops.start, self.blocks[block].depth);
        let mut end = start;
        while !matches!(code[end], StackOp::Jump(_) | StackOp::Branch { .. })
            && (end == start || !self.is_target[end])
        {
            depth = depth - code[end].operand_count() + code[end].result_count();
            end += 1;
            if code[end - 1].exits() {
                self.blocks[block].ops.end = end;
                return;
            }
        }
        let next = self.threaded(end);
        let successors = match code[next] {
            StackOp::Branch { when, target } => {
                let targets = if when { [target, next + 1] } else { [next + 1, target] };
                if let Some(&StackOp::Push(ScriptLiteral::Boolean(truth))) = code[start..end].last() {
                    end -= 1;
                    vec![self.block_at(targets[usize::from(!truth)], depth - 1)]
                } else {
                    let edge = |target: usize| {
                        let onward = self.block_at(target, depth - 1);
                        self.add(target, depth - 1, vec![onward])
                    };
                    targets.map(edge).to_vec()
                }
            }
            _ => vec![self.block_at(next, depth)],
        };
        let data = &mut self.blocks[block];
        (data.ops.end, data.successors, data.address) = (end, successors, self.procedure.addresses[next]);
    }
}

/// Sorts and renumbers the blocks. A first successor is placed earliest, which puts a loop's body before its
/// exit.
fn in_reverse_postorder(blocks: Vec<StackBlock>) -> Vec<StackBlock> {
    let successors = |block: Block| blocks[block.index()].successors.iter().map(|&next| Block::new(next));
    let order = reverse_postorder(blocks.len(), successors);
    debug_assert_eq!(order.len(), blocks.len(), "a block is created only when an edge leads to it");
    let mut positions = vec![0; blocks.len()];
    order.iter().enumerate().for_each(|(position, block)| positions[block.index()] = position);
    let renumbered = |block: &Block| {
        let block = &blocks[block.index()];
        StackBlock {
            ops: block.ops.clone(),
            successors: block.successors.iter().map(|&next| positions[next]).collect(),
            ..*block
        }
    };
    order.iter().map(renumbered).collect()
}
