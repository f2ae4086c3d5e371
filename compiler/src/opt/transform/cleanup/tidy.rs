//! CFG simplification: removes redundant parameters, bypasses empty blocks, turns a branch to a trap into a
//! `trap_if`, and merges a block into its only predecessor.

use cranelift_entity::SecondaryMap;

use super::redundant_params;
use crate::ir::cfg::Cfg;
use crate::ir::*;

pub fn run(function: &mut Function) {
    let cfg = Cfg::new(function);
    redundant_params::run(function, &cfg);
    let bypassed = bypass_empty_blocks(function, &cfg);
    if remove_needless_branches(function, &cfg) || bypassed {
        let cfg = Cfg::new(function);
        redundant_params::run(function, &cfg);
        join_blocks(function, &cfg);
    } else {
        join_blocks(function, &cfg);
    }
}

fn bypass_empty_blocks(function: &mut Function, cfg: &Cfg) -> bool {
    // A block must stay if other blocks use its parameters.
    let mut uses: SecondaryMap<Value, usize> = SecondaryMap::with_capacity(function.values.len());
    cfg.order.iter().flat_map(|&block| function.blocks[block].uses()).for_each(|value| uses[value] += 1);
    let mut is_empty: SecondaryMap<Block, bool> = SecondaryMap::new();
    for &block in &cfg.order[1..] {
        let BlockData { params, insts, terminator, cold, .. } = &function.blocks[block];
        let is_local =
            |&param: &Value| uses[param] == terminator.uses().filter(|&value| value == param).count();
        // Bypassing a loop's header could merge that loop with an inner one that starts at its target.
        let is_header = || cfg.predecessors[block].iter().any(|from| cfg.is_retreating(from.block, block));
        is_empty[block] = insts.is_empty()
            && terminator.flow == Flow::Jump
            && !cold
            && params.iter().all(is_local)
            && !is_header();
    }
    let mut changed = false;
    // In postorder, each empty block has already been made to jump past the empty blocks after it.
    for &block in cfg.order.iter().rev() {
        for index in 0..function.blocks[block].terminator.edges.len() {
            let edge = &function.blocks[block].terminator.edges[index];
            let empty = &function.blocks[edge.target];
            if is_empty[edge.target] && empty.terminator.edges[0].target != edge.target {
                let mut onward = empty.terminator.edges[0].clone();
                for arg in &mut onward.args {
                    *arg = empty
                        .params
                        .iter()
                        .position(|param| param == arg)
                        .map_or(*arg, |index| edge.args[index]);
                }
                function.blocks[block].terminator.edges[index] = onward;
                changed = true;
            }
        }
    }
    changed
}

fn remove_needless_branches(function: &mut Function, cfg: &Cfg) -> bool {
    let mut changed = false;
    for &block in &cfg.order {
        let Terminator { flow, args, edges, loc } = &function.blocks[block].terminator;
        let trap_at = |index: usize| match &function.blocks[edges[index].target] {
            BlockData { insts, terminator: Terminator { flow: Flow::Trap(trap), loc, .. }, .. }
                if insts.is_empty() =>
            {
                Some((index, *trap, *loc))
            }
            _ => None,
        };
        if edges.len() > usize::from(*flow == Flow::Jump) && edges.iter().all(|edge| *edge == edges[0]) {
            function.blocks[block].terminator = Terminator::jump(edges[0].clone(), *loc);
            changed = true;
        } else if *flow == Flow::Branch
            && let Some((index, trap, trap_loc)) = trap_at(0).or_else(|| trap_at(1))
        {
            let (mut condition, onward) = (args[0], Terminator::jump(edges[1 - index].clone(), *loc));
            if index == 1 {
                let (operands, opposite) =
                    ([condition, function.int(Type::BOOL, 1)], function.new_value(Type::BOOL));
                function.blocks[block].insts.push(Inst::new(
                    Op::Binary(BinaryOp::Xor),
                    &operands,
                    &[opposite],
                    onward.loc,
                ));
                condition = opposite;
            }
            function.blocks[block].insts.push(Inst::new(Op::TrapIf(trap), &[condition], &[], trap_loc));
            function.blocks[block].terminator = onward;
            changed = true;
        }
    }
    changed
}

fn join_blocks(function: &mut Function, cfg: &Cfg) {
    for &block in &cfg.order {
        while let Terminator { flow: Flow::Jump, edges, loc, .. } = &function.blocks[block].terminator
            && let Edge { target, args } = &edges[0]
            && cfg.predecessors[*target].len() == 1
            && args.is_empty()
        {
            let (target, gone) = (*target, Terminator::exit(Flow::Unreachable, &[], *loc));
            let next = &mut function.blocks[target];
            let (insts, terminator) =
                (std::mem::take(&mut next.insts), std::mem::replace(&mut next.terminator, gone));
            let cold = next.cold;
            let joined = &mut function.blocks[block];
            joined.insts.extend(insts);
            joined.terminator = terminator;
            joined.cold |= cold && block != Block::ENTRY;
        }
    }
}
