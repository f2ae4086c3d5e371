//! Moves a pure instruction down into the one block that uses it, if that block runs less often:
//! a cold path, or one arm of a branch.

use cranelift_entity::SecondaryMap;

use super::Context;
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
    let Shape { cfg, loops, cold, .. } = shape_with_landings(function);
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
                is_arm || (cold[user] && !cold[block] && loops.depth(user) <= loops.depth(block))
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
    false
}

/// Gives each branch that passes values to cold code a block of its own, in which to compute them.
fn shape_with_landings(function: &mut Function) -> Shape {
    let (shape, block_count) = (Shape::new(function), function.blocks.len());
    for &target in shape.cfg.order.iter().filter(|&&block| shape.cold[block]) {
        for &from in shape.cfg.predecessors[target].iter().filter(|from| !shape.cold[from.block]) {
            let edge = function.edge(from).clone();
            if edge.args.iter().any(|&arg| !function.is_constant(arg)) {
                let landing = function.new_block(&[]);
                function.blocks[landing].terminator =
                    Terminator::jump(edge, function.blocks[from.block].terminator.loc);
                *function.edge_mut(from) = landing.into();
            }
        }
    }
    if function.blocks.len() == block_count { shape } else { Shape::new(function) }
}
