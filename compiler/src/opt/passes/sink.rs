//! Code sinking: moves a pure instruction down into the blocks that use it, if they all run less often.
//! Those are cold paths, the arms of a branch, and a loop's exits.
//!
//! Each such block gets its own copy. The operands dominate the original position, which dominates every
//! use, so they are available there. An instruction that uses a reference stays, because below a safepoint it
//! would keep the object alive.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::cfg::Predecessor;
use crate::ir::loops::Shape;
use crate::ir::*;
use crate::opt::analysis::expressions::{self, ScalarExprs};
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::analysis::references::is_reference;

/// An instruction that is used in more blocks than this is not sunk.
const MAX_COPIES: usize = 4;

/// The blocks that use each value. A list stops growing at one more than [`MAX_COPIES`].
#[derive(Default)]
struct Users(SecondaryMap<Value, SmallVec<[Block; 2]>>);

impl Users {
    fn note(&mut self, value: Value, block: Block) {
        let known = &mut self.0[value];
        if known.len() <= MAX_COPIES && !known.contains(&block) {
            known.push(block);
        }
    }
}

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let size_before = (function.blocks.len(), function.values.len());
    let (shape, exits) = add_landings(function);
    let expressions = expressions::of_blocks(function, &shape.cfg.order);
    shape.cfg.order.iter().for_each(|&block| repeat_scaling(function, &expressions, block));
    let mut users = Users::default();
    // The instructions sunk into each block, in reverse order.
    let mut arrivals: SecondaryMap<Block, Vec<Inst>> = SecondaryMap::new();
    // Going backwards, every use of a value is seen before its definition.
    for &block in shape.cfg.order.iter().rev() {
        function.blocks[block].terminator.uses().for_each(|value| users.note(value, block));
        let mut kept = Vec::new();
        for inst in std::mem::take(&mut function.blocks[block].insts).into_iter().rev() {
            let mut destinations =
                inst.results.first().map(|&result| users.0[result].clone()).unwrap_or_default();
            // A reference that is made from an address must exist before the next collection.
            let can_copy = (1..=MAX_COPIES).contains(&destinations.len())
                && inst.op.is_pure()
                && !inst.args.iter().chain(&inst.results).any(|&value| is_reference(function, value));
            let sinks = can_copy
                && destinations.iter().all(|&user| is_better_place(function, &shape, &inst, block, user));
            if !sinks {
                inst.args.iter().for_each(|&value| users.note(value, block));
                destinations.retain(|user| *user != block);
                let is_rest_cold = !shape.cold[block] && destinations.iter().all(|&user| shape.cold[user]);
                // A comparison that only a branch uses needs no register.
                let gains_from_copies =
                    matches!(inst.op, Op::Compare(_)) || is_masked_sum(function, &inst, kept.last());
                if !(can_copy && is_rest_cold && gains_from_copies) {
                    destinations.clear();
                }
            }
            for user in destinations {
                inst.args.iter().for_each(|&value| users.note(value, user));
                arrivals[user].push(inst.clone());
            }
            kept.extend((!sinks).then_some(inst));
        }
        kept.reverse();
        function.blocks[block].insts = kept;
    }
    for &block in &shape.cfg.order {
        insert_copies(function, block, std::mem::take(&mut arrivals[block]));
    }
    for exit in exits {
        let landing = &function.blocks[function.edge(exit).target];
        if landing.insts.is_empty() {
            *function.edge_mut(exit) = landing.terminator.edges[0].clone();
        }
    }
    // Every change adds a block or a value.
    (function.blocks.len(), function.values.len()) != size_before
}

/// Gives each load and store its own copy of the shift that scales its index. The addressing mode absorbs
/// that copy, and the original can then sink to its other uses.
fn repeat_scaling(function: &mut Function, expressions: &ScalarExprs, block: Block) {
    for mut inst in std::mem::take(&mut function.blocks[block].insts) {
        if let Op::Load(_) | Op::Store(_) = inst.op
            && let Some(shift) =
                expressions[inst.args[1]].filter(|definition| definition.op == Op::Binary(BinaryOp::Shl))
            && matches!(function.bits(shift.args[1]), Some(1..=3))
        {
            inst.args[1] = function.append(block, shift.op, shift.operands(), Type::I64, inst.loc);
        }
        function.blocks[block].insts.push(inst);
    }
}

fn is_better_place(function: &Function, shape: &Shape, inst: &Inst, home: Block, user: Block) -> bool {
    let Shape { cfg, dominators, loops, cold } = shape;
    let is_in_same_loop = user != home && loops.innermost[user] == loops.innermost[home];
    let is_arm = matches!(*cfg.predecessors[user], [from] if from.block == home);
    // An instruction with one variable operand can move far without adding register pressure. Outside loops
    // that pays only for a sum with a constant, which is cheap to repeat and would otherwise hold a
    // register across the calls in between.
    let gains_from_long_move = || {
        let can_skip_user = |from: Predecessor| !cold[from.block] && !dominators.dominates(user, from.block);
        inst.args.iter().filter(|&&arg| !function.is_constant(arg)).count() == 1
            && match loops.innermost[user] {
                Some(id) => shape.back_edges(id).take(MAX_COPIES).any(can_skip_user),
                None => inst.op == Op::Binary(BinaryOp::Add),
            }
    };
    let is_outside = loops.depth(user) < loops.depth(home)
        && loops.innermost[user].is_none_or(|outer| loops.contains(outer, home));
    (is_in_same_loop && (is_arm || gains_from_long_move()))
        || is_outside
        || (cold[user] && !cold[home] && loops.depth(user) <= loops.depth(home))
}

/// Whether the instruction is a sum with a constant, and the next one masks it. If cold blocks compute the
/// sum again, the mask can overwrite it and needs no copy.
fn is_masked_sum(function: &Function, inst: &Inst, next: Option<&Inst>) -> bool {
    inst.op == Op::Binary(BinaryOp::Add)
        && function.is_constant(inst.args[1])
        && next.is_some_and(|next| next.op == Op::Binary(BinaryOp::And) && next.args[0] == inst.results[0])
}

/// Inserts instructions, given in reverse order, at the start of a block, and gives each a fresh result.
fn insert_copies(function: &mut Function, block: Block, arrivals: Vec<Inst>) {
    if arrivals.is_empty() {
        return;
    }
    let renamed: FxHashMap<Value, Value> = arrivals
        .iter()
        .map(|inst| (inst.results[0], function.new_value(function.ty(inst.results[0]))))
        .collect();
    function.blocks[block].insts.splice(0..0, arrivals.into_iter().rev());
    function.blocks[block].rename(|value| *renamed.get(&value).unwrap_or(&value), |target| target);
}

/// Splits each edge that passes values to cold code or out of a loop, so that the values can be computed on
/// the edge. Returns the split loop exits.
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
