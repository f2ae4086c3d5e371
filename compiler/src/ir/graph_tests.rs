//! Checks dominators, loops and cold blocks against their definitions, on random graphs.

use std::collections::BTreeSet;

use cranelift_entity::EntityRef;

use super::loops::Shape;
use super::*;
use crate::vm::Choices;

fn random_function(seed: u64) -> Function {
    let mut choices = Choices::seeded(seed);
    let mut function = Function::new(String::new(), Signature::default(), Routine::new(0), 0);
    let count = 2 + choices.below(16);
    (1..count).for_each(|_| _ = function.new_block(&[]));
    for (block, data) in function.blocks.iter_mut() {
        let next = Some(block.index() + 1).filter(|&next| next < count && choices.chance(70));
        let others = (0..choices.below(3)).map(|_| 1 + choices.below(count - 1));
        data.terminator.edges = others.chain(next).map(|target| Block::new(target).into()).collect();
        // A block that ends in a return is never cold because of its successors.
        data.terminator.flow = Flow::Return;
        data.cold = block != Block::ENTRY && choices.chance(15);
    }
    function
}

/// The blocks on paths from `start` that enter no barred block.
fn reached(function: &Function, start: Block, is_barred: impl Fn(Block) -> bool) -> BTreeSet<Block> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
    while let Some(block) = pending.pop() {
        if !is_barred(block) && seen.insert(block) {
            pending.extend(function.blocks[block].terminator.successors());
        }
    }
    seen
}

fn dominates(function: &Function, above: Block, below: Block) -> bool {
    !reached(function, Block::ENTRY, |block| block == above).contains(&below)
}

fn for_random_graphs(check: impl Fn(&Function, &Shape, Block, u64)) {
    for seed in 0..1500 {
        let function = random_function(seed);
        let shape = Shape::new(&function);
        shape.cfg.order.iter().for_each(|&block| check(&function, &shape, block, seed));
    }
}

#[test]
fn a_dominator_lies_on_every_path_from_the_entry() {
    for_random_graphs(|function, shape, above, seed| {
        for &below in &shape.cfg.order {
            assert_eq!(shape.dominators.dominates(above, below), dominates(function, above, below), "{seed}");
        }
    });
}

#[test]
fn a_frontier_holds_the_blocks_where_dominance_ends() {
    for_random_graphs(|_, Shape { cfg, dominators, .. }, above, seed| {
        let is_in_frontier = |&join: &Block| {
            cfg.predecessors[join].iter().any(|from| dominators.dominates(above, from.block))
                && (join == above || !dominators.dominates(above, join))
        };
        let expected: Vec<Block> = cfg.order.iter().copied().filter(is_in_frontier).collect();
        let frontier =
            &dominance::frontiers(&dominators.numbered(cfg), &cfg.numbered_edges())[cfg.position(above)];
        let found: Vec<Block> = frontier.iter().map(|&join| cfg.order[join as usize]).collect();
        assert_eq!(found, expected, "{seed}");
    });
}

#[test]
fn a_loop_holds_the_blocks_that_reach_its_back_edges_without_its_header() {
    for_random_graphs(|function, shape, header, seed| {
        let sources = shape.cfg.predecessors[header].iter().map(|from| from.block);
        let (latches, outsiders): (Vec<_>, Vec<_>) =
            sources.partition(|&source| dominates(function, header, source));
        let found = shape.loops.loops.keys().find(|&id| shape.loops.loops[id].header == header);
        assert_eq!(found.is_some(), !latches.is_empty(), "{seed}");
        let Some(id) = found else { return };
        assert_eq!(shape.back_edges(id).map(|from| from.block).collect::<Vec<_>>(), latches, "{seed}");
        assert_eq!(shape.entries(id).map(|from| from.block).collect::<Vec<_>>(), outsiders, "{seed}");
        for &block in &shape.cfg.order {
            let onward = reached(function, block, |other| other == header);
            let is_inside = block == header || latches.iter().any(|latch| onward.contains(latch));
            assert_eq!(shape.loops.contains(id, block), is_inside, "{seed}");
        }
    });
}

#[test]
fn a_block_is_hot_if_some_path_reaches_it_through_no_marked_block() {
    for_random_graphs(|function, shape, block, seed| {
        let hot = reached(function, Block::ENTRY, |block| function.blocks[block].cold);
        assert_eq!(shape.cold[block], !hot.contains(&block), "{seed}");
    });
}
