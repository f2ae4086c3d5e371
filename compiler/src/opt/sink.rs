//! Moves a pure instruction down into the one block that uses it, if that block runs less often:
//! a cold path, one arm of a branch, or the way out of a loop.

use cranelift_entity::SecondaryMap;

use super::Context;
use crate::ir::cfg::Predecessor;
use crate::ir::loops::Shape;
use crate::ir::*;

#[derive(Clone, Copy, Default, PartialEq)]
enum Users {
    #[default]
    None,
    In(Block),
    Scattered,
}

pub fn run(function: &mut Function, _: &Context<'_>) -> bool {
    let (Shape { cfg, loops, cold, .. }, exits) = add_landings(function);
    let mut users: SecondaryMap<Value, Users> = SecondaryMap::new();
    let note = |users: &mut SecondaryMap<Value, Users>, value: Value, block: Block| {
        users[value] = if users[value] == Users::None || users[value] == Users::In(block) {
            Users::In(block)
        } else {
            Users::Scattered
        };
    };
    // Last first, which is the order in which they are found.
    let mut arrivals: SecondaryMap<Block, Vec<Inst>> = SecondaryMap::new();
    // Going backwards, every use of a value is seen before its definition.
    for &block in cfg.order.iter().rev() {
        function.blocks[block].terminator.uses().for_each(|value| note(&mut users, value, block));
        let mut kept = Vec::new();
        for inst in std::mem::take(&mut function.blocks[block].insts).into_iter().rev() {
            let is_rarer = |user: Block| {
                let is_arm = matches!(*cfg.predecessors[user], [from] if from.block == block)
                    && loops.innermost[user] == loops.innermost[block];
                let is_outside = loops.depth(user) < loops.depth(block)
                    && loops.innermost[user].is_none_or(|outer| loops.contains(outer, block));
                is_arm
                    || is_outside
                    || (cold[user] && !cold[block] && loops.depth(user) <= loops.depth(block))
            };
            // A reference made from an address has to exist before the next collection.
            let destination = match inst.results.first().map(|&result| (users[result], function.ty(result))) {
                Some((Users::In(user), ty)) if inst.op.is_pure() && ty != Type::Ref && is_rarer(user) => user,
                _ => block,
            };
            inst.args.iter().for_each(|&value| note(&mut users, value, destination));
            if destination == block { kept.push(inst) } else { arrivals[destination].push(inst) }
        }
        kept.reverse();
        function.blocks[block].insts = kept;
    }
    for &block in &cfg.order {
        function.blocks[block].insts.splice(0..0, arrivals[block].drain(..).rev());
    }
    for exit in exits {
        let landing = &function.blocks[function.edge(exit).target];
        if landing.insts.is_empty() {
            *function.edge_mut(exit) = landing.terminator.edges[0].clone();
        }
    }
    false
}

/// Gives each edge that passes values to cold code, or out of a loop, a block in which to compute them.
/// Returns the edges that now lead to those of the second kind.
fn add_landings(function: &mut Function) -> (Shape, Vec<Predecessor>) {
    let (shape, block_count) = (Shape::new(function), function.blocks.len());
    let mut exits = Vec::new();
    for &target in &shape.cfg.order {
        for &from in shape.cfg.predecessors[target].iter().filter(|from| !shape.cold[from.block]) {
            let is_exit =
                shape.loops.innermost[from.block].is_some_and(|inner| !shape.loops.contains(inner, target));
            if (shape.cold[target] || is_exit)
                && function.edge(from).args.iter().any(|&arg| !function.is_constant(arg))
            {
                function.split_edge(from);
                exits.extend((!shape.cold[target]).then_some(from));
            }
        }
    }
    (if function.blocks.len() == block_count { shape } else { Shape::new(function) }, exits)
}
