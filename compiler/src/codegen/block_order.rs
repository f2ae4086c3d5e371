//! Chooses the order of a function's blocks for the register allocator. The machine code has the same order, except
//! that Cranelift puts all cold blocks last.
//!
//! Cranelift uses a reverse postorder, which leaves a loop's exits among the loop's own blocks. The register
//! allocator takes any block between a header and its latch to be in the loop. So it would keep the operands
//! of a side exit in registers there, and reload and spill them in every iteration.
//!
//! This starts from the same order, makes the blocks of each loop adjacent, and moves to the end the cold
//! blocks that never return to hot code. Cold blocks that do return stay where they are, because a jump back
//! from the end would look like a loop.
//!
//! Lowering needs only that a block follows its dominators, and both moves preserve that. A block outside a
//! loop dominates one inside only if it dominates the header. A block that cannot reach hot code dominates no
//! block that can.

use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, Function, InstBuilder};
use cranelift_codegen::loop_analysis::Loop;
use cranelift_entity::{EntitySet, SecondaryMap};

/// Cranelift's back end takes the order from a dominator tree, and reads nothing else from it. So this leaves
/// in `context` the tree of a function that runs through the blocks in the chosen order.
pub fn choose(context: &mut Context) {
    context.compute_loop_analysis();
    let mut order = with_adjacent_loops(context);
    let leads_to_hot_code = blocks_leading_to_hot_code(context);
    order[1..].sort_by_key(|&block| !leads_to_hot_code.contains(block));
    if !order.iter().eq(context.domtree.cfg_rpo()) {
        let chain = chain(&order, context.func.dfg.num_blocks());
        context.domtree = DominatorTree::with_function(&chain, &ControlFlowGraph::with_function(&chain));
    }
}

fn with_adjacent_loops(context: &Context) -> Vec<Block> {
    let loops = &context.loop_analysis;
    // A header stands for its whole loop in the list of the loop around it.
    let (mut pending, mut members) = (Vec::new(), SecondaryMap::<Loop, Vec<Block>>::new());
    for &block in context.domtree.cfg_postorder() {
        match loops.is_loop_header(block).map_or(loops.innermost_loop(block), |own| loops.loop_parent(own)) {
            Some(around) => members[around].push(block),
            None => pending.push(block),
        }
    }
    let mut order = Vec::new();
    while let Some(block) = pending.pop() {
        order.push(block);
        if let Some(own) = loops.is_loop_header(block) {
            pending.append(&mut members[own]);
        }
    }
    order
}

fn blocks_leading_to_hot_code(context: &Context) -> EntitySet<Block> {
    let layout = &context.func.layout;
    let mut pending: Vec<Block> = layout.blocks().filter(|&block| !layout.is_cold(block)).collect();
    let mut found = EntitySet::new();
    while let Some(block) = pending.pop() {
        if found.insert(block) {
            pending.extend(context.cfg.pred_iter(block).map(|from| from.block));
        }
    }
    found
}

/// A function in which each block of `order` only jumps to the next.
fn chain(order: &[Block], block_count: usize) -> Function {
    let mut function = Function::new();
    (0..block_count).for_each(|_| _ = function.dfg.make_block());
    let mut cursor = FuncCursor::new(&mut function);
    for (position, &block) in order.iter().enumerate() {
        cursor.insert_block(block);
        match order.get(position + 1) {
            Some(&next) => cursor.ins().jump(next, &[]),
            None => cursor.ins().return_(&[]),
        };
    }
    function
}

#[cfg(test)]
mod tests {
    use cranelift_codegen::ir::types;

    use super::*;

    /// The order of a function whose blocks have these successors.
    fn order(successors: &[&[u32]], cold: &[u32]) -> Vec<u32> {
        let mut context = Context::new();
        let blocks: Vec<Block> = successors.iter().map(|_| context.func.dfg.make_block()).collect();
        let flag = context.func.dfg.append_block_param(blocks[0], types::I8);
        let mut cursor = FuncCursor::new(&mut context.func);
        for (&block, successors) in blocks.iter().zip(successors) {
            cursor.insert_block(block);
            match *successors.iter().copied().map(Block::from_u32).collect::<Vec<_>>() {
                [first, second] => cursor.ins().brif(flag, first, &[], second, &[]),
                [next] => cursor.ins().jump(next, &[]),
                _ => cursor.ins().return_(&[]),
            };
        }
        cold.iter().for_each(|&block| context.func.layout.set_cold(Block::from_u32(block)));
        context.flowgraph();
        choose(&mut context);
        context.domtree.cfg_rpo().map(|block| block.as_u32()).collect()
    }

    #[test]
    fn exits_follow_their_loop_and_cold_ends_come_last() {
        // The loop is 1, 2, 3 and 4. Block 2 exits to 5, and the latch to 6.
        let successors: &[&[u32]] = &[&[1], &[4, 2], &[5, 3], &[4], &[1, 6], &[], &[]];
        assert_eq!(order(successors, &[]), [0, 1, 2, 3, 4, 5, 6]);
        assert_eq!(order(successors, &[3, 5]), [0, 1, 2, 3, 4, 6, 5]);
    }
}
