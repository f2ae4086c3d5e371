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
/// in `context` the tree of a function that runs through the blocks in the chosen order. The tests
/// below check both assumptions.
pub fn choose(context: &mut Context) {
    context.compute_loop_analysis();
    let mut order = with_adjacent_loops(context);
    let leads_to_hot_code = blocks_leading_to_hot_code(context);
    order[1..].sort_by_key(|&block| !leads_to_hot_code.contains(block));
    if !order.iter().eq(context.domtree.cfg_rpo()) {
        context.domtree = tree_of_chain(&order, context.func.dfg.num_blocks());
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

/// The dominator tree of a function in which each block of `order` only jumps to the next.
fn tree_of_chain(order: &[Block], block_count: usize) -> DominatorTree {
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
    DominatorTree::with_function(&function, &ControlFlowGraph::with_function(&function))
}

#[cfg(test)]
mod tests {
    use cranelift_codegen::control::ControlPlane;
    use cranelift_codegen::ir::{AbiParam, MemFlagsData, SourceLoc, types};
    use cranelift_codegen::isa::TargetIsa;
    use cranelift_codegen::{CompiledCode, verify_function};

    use super::*;
    use crate::codegen::Target;

    /// A loop of 1, 2, 3 and 4. Block 2 exits to 5, and the latch to 6.
    const LOOP_WITH_EXITS: &[&[u32]] = &[&[1], &[4, 2], &[5, 3], &[4], &[1, 6], &[], &[]];
    const NESTED_LOOPS: &[&[u32]] = &[&[1], &[2, 6], &[3, 7], &[4, 5], &[5], &[2, 8], &[], &[], &[1]];
    const IRREDUCIBLE: &[&[u32]] = &[&[1, 2], &[2, 3], &[1, 4], &[5], &[5], &[]];

    /// A function whose blocks have these successors. Each block has its number as its source location,
    /// and stores a value that it computes from its immediate dominator's.
    fn function(successors: &[&[u32]], cold: &[u32]) -> Context {
        let mut context = Context::new();
        let blocks: Vec<Block> = successors.iter().map(|_| context.func.dfg.make_block()).collect();
        context.func.signature.params.push(AbiParam::new(types::I64));
        let address = context.func.dfg.append_block_param(blocks[0], types::I64);
        let mut cursor = FuncCursor::new(&mut context.func);
        for (&block, successors) in blocks.iter().zip(successors) {
            cursor.insert_block(block);
            match *successors.iter().copied().map(Block::from_u32).collect::<Vec<_>>() {
                [first, second] => cursor.ins().brif(address, first, &[], second, &[]),
                [next] => cursor.ins().jump(next, &[]),
                _ => cursor.ins().return_(&[]),
            };
        }
        cold.iter().for_each(|&block| context.func.layout.set_cold(Block::from_u32(block)));
        context.flowgraph();
        let mut values = vec![address; blocks.len()];
        for &block in context.domtree.cfg_rpo() {
            let inherited =
                context.domtree.idom(block).map_or(address, |above| values[above.as_u32() as usize]);
            let mut cursor = FuncCursor::new(&mut context.func).at_first_inst(block);
            cursor.set_srcloc(SourceLoc::new(block.as_u32()));
            let value = cursor.ins().imul(inherited, address);
            cursor.ins().store(MemFlagsData::trusted(), value, address, 0);
            values[block.as_u32() as usize] = value;
        }
        context
    }

    fn order(context: &Context) -> Vec<u32> {
        context.domtree.cfg_rpo().map(|block| block.as_u32()).collect()
    }

    fn compiled(context: &Context, isa: &dyn TargetIsa) -> CompiledCode {
        verify_function(&context.func, isa).unwrap();
        let (allocator, control) = (&mut regalloc2::Ctx::default(), &mut ControlPlane::default());
        let stencil = isa.compile_function(&context.func, &context.domtree, allocator, false, control);
        stencil.unwrap().apply_params(&context.func.params)
    }

    fn for_each_isa(check: impl Fn(&dyn TargetIsa)) {
        for architecture in ["x86_64", "aarch64", "riscv64gc"] {
            check(&*format!("{architecture}-unknown-linux-gnu").parse::<Target>().unwrap().isa(true));
        }
    }

    #[test]
    fn exits_follow_their_loop_and_cold_ends_come_last() {
        for (cold, expected) in [(&[][..], [0, 1, 2, 3, 4, 5, 6]), (&[3, 5], [0, 1, 2, 3, 4, 6, 5])] {
            let mut context = function(LOOP_WITH_EXITS, cold);
            choose(&mut context);
            assert_eq!(order(&context), expected);
        }
    }

    #[test]
    fn cranelift_emits_the_blocks_in_the_chosen_order() {
        for_each_isa(|isa| {
            let mut context = function(LOOP_WITH_EXITS, &[]);
            let usual = order(&context);
            choose(&mut context);
            assert_ne!(order(&context), usual, "Cranelift's own order is as good, so this file can go");
            let code = compiled(&context, isa);
            let located = code.buffer.get_srclocs_sorted().iter().filter(|range| !range.loc.is_default());
            let mut emitted: Vec<u32> = located.map(|range| range.loc.bits()).collect();
            emitted.dedup();
            assert_eq!(emitted, order(&context), "{}", isa.name());
        });
    }

    /// The real tree and a chain in the same order differ in everything else that a tree can tell.
    #[test]
    fn cranelift_reads_only_the_order_from_the_dominator_tree() {
        for_each_isa(|isa| {
            for successors in [LOOP_WITH_EXITS, NESTED_LOOPS, IRREDUCIBLE] {
                let mut context = function(successors, &[3]);
                let real = compiled(&context, isa);
                let blocks: Vec<Block> = context.domtree.cfg_rpo().copied().collect();
                context.domtree = tree_of_chain(&blocks, successors.len());
                assert_eq!(compiled(&context, isa).code_buffer(), real.code_buffer(), "{}", isa.name());
            }
        });
    }
}
