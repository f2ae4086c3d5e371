//! Duplicates blocks within a function, and repairs SSA form.
//!
//! After copying, a value from the copied blocks has several definitions. So [`isolate`] first routes each
//! value that is used outside its group through a variable, whose assignment is then copied with the block.
//! The pass finishes with [`ssa::construct`], which merges the definitions.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ir::*;

/// Prepares groups of blocks for copying. The groups must be disjoint, and each must be entered only at a
/// block that dominates the rest of the group.
pub fn isolate<'a>(function: &mut Function, groups: impl IntoIterator<Item = &'a [Block]>) {
    let mut group_of: SecondaryMap<Block, usize> = SecondaryMap::new();
    let mut home: SecondaryMap<Value, Option<Block>> = SecondaryMap::new();
    for (blocks, group) in groups.into_iter().zip(1..) {
        for &block in blocks {
            debug_assert_eq!(group_of[block], 0, "{block} is in two groups");
            group_of[block] = group;
            function.blocks[block].definitions().for_each(|value| home[value] = Some(block));
        }
    }
    if group_of.is_empty() {
        return;
    }
    let mut variables: SecondaryMap<Value, Option<Variable>> = SecondaryMap::new();
    for block in function.reachable_blocks() {
        let is_foreign = |value: Value| home[value].is_some_and(|home| group_of[home] != group_of[block]);
        if !function.blocks[block].uses().any(is_foreign) {
            continue;
        }
        let mut foreign: Vec<Value> =
            function.blocks[block].uses().filter(|&value| is_foreign(value)).collect();
        foreign.sort_unstable();
        foreign.dedup();
        let reads: Vec<Inst> = (foreign.iter())
            .map(|&value| {
                let ty = function.ty(value);
                let variable = *variables[value].get_or_insert_with(|| function.variables.push(ty));
                Inst::new(Op::Get(variable), &[], &[function.new_value(ty)], function.start)
            })
            .collect();
        for value in function.blocks[block].uses_mut() {
            *value = foreign.binary_search(value).map_or(*value, |index| reads[index].results[0]);
        }
        function.blocks[block].insts.splice(0..0, reads);
    }
    for (value, variable) in variables.iter() {
        if let (Some(variable), Some(home)) = (variable, home[value]) {
            function.blocks[home].insts.push(Inst::new(Op::Set(*variable), &[value], &[], function.start));
        }
    }
}

/// Returns the copies, in the same order. An edge between two of the blocks becomes an edge between their
/// copies.
pub fn copy(function: &mut Function, blocks: &[Block]) -> Vec<Block> {
    let copies: Vec<Block> =
        blocks.iter().map(|&block| function.blocks.push(function.blocks[block].clone())).collect();
    let copy_of: FxHashMap<Block, Block> = blocks.iter().copied().zip(copies.iter().copied()).collect();
    let defined: Vec<Value> = blocks.iter().flat_map(|&block| function.blocks[block].definitions()).collect();
    let renamed: FxHashMap<Value, Value> =
        defined.into_iter().map(|value| (value, function.new_value(function.ty(value)))).collect();
    for &copy in &copies {
        function.blocks[copy].rename(
            |value| *renamed.get(&value).unwrap_or(&value),
            |block| *copy_of.get(&block).unwrap_or(&block),
        );
    }
    copies
}

/// Retargets every edge from one of `blocks` to `old`, so that it leads to `new`.
pub fn redirect(function: &mut Function, blocks: &[Block], old: Block, new: Block) {
    for &block in blocks {
        function.blocks[block]
            .terminator
            .edges
            .iter_mut()
            .filter(|edge| edge.target == old)
            .for_each(|edge| edge.target = new);
    }
}

/// Replaces a block's terminator by a jump along one of its edges.
pub fn take_edge(function: &mut Function, block: Block, edge: usize) {
    let terminator = &mut function.blocks[block].terminator;
    *terminator = Terminator::jump(terminator.edges[edge].clone(), terminator.loc);
}
