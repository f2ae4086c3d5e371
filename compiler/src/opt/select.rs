//! Turns a branch over a few cheap instructions into selects, which cannot be mispredicted.
//!
//! Both arms then run, so they may hold only what is harmless to run for nothing. A check in an arm
//! is kept, but made to depend on the branch's condition.

use unstack_runtime::fault::FaultKind;

use super::Context;
use crate::ir::cfg::Cfg;
use crate::ir::*;

/// About what a mispredicted branch costs, spread over those that are predicted.
const MOST_COST: usize = 9;

pub fn run(function: &mut Function, _: &Context<'_>) -> bool {
    let cfg = Cfg::new(function);
    let mut changed = false;
    for &block in &cfg.order {
        if let Some(arms) = convertible_arms(function, &cfg, block) {
            convert(function, block, arms);
            changed = true;
        }
    }
    changed
}

/// The instructions on one way from a branch, and the edge by which it reaches the other way.
struct Arm {
    insts: Vec<Inst>,
    onward: Edge,
}

fn cost(inst: &Inst) -> Option<usize> {
    match inst.op {
        Op::Binary(op) if op.is_division() || op.is_float() => None,
        Op::Binary(BinaryOp::Mul | BinaryOp::MulHighS | BinaryOp::MulHighU) | Op::TrapIf(_) => Some(2),
        Op::Checked(_) => Some(3),
        Op::Compare(_) | Op::Convert(Conversion::Truncate) => Some(0),
        Op::Binary(_)
        | Op::Select
        | Op::Convert(Conversion::SignExtend | Conversion::ZeroExtend | Conversion::Bitcast) => Some(1),
        _ => None,
    }
}

fn convertible_arms(function: &Function, cfg: &Cfg, block: Block) -> Option<[Arm; 2]> {
    let Terminator { flow: Flow::Branch, edges, .. } = &function.blocks[block].terminator else {
        return None;
    };
    let arm = |edge: &Edge| {
        let target = &function.blocks[edge.target];
        let is_own = cfg.predecessors[edge.target].len() == 1 && target.params.is_empty() && !target.cold;
        if is_own && target.terminator.flow == Flow::Jump && target.insts.len() <= MOST_COST {
            Arm { insts: target.insts.clone(), onward: target.terminator.edges[0].clone() }
        } else {
            Arm { insts: Vec::new(), onward: edge.clone() }
        }
    };
    let arms = [arm(&edges[0]), arm(&edges[1])];
    let differing = arms[0].onward.args.iter().zip(&arms[1].onward.args).filter(|(a, b)| a != b);
    // x86-64 has no conditional move for floats.
    let selects = differing.map(|(&value, _)| (!function.ty(value).is_float()).then_some(1));
    let total: usize = arms.iter().flat_map(|arm| &arm.insts).map(cost).chain(selects).sum::<Option<_>>()?;
    (arms[0].onward.target == arms[1].onward.target && total <= MOST_COST).then_some(arms)
}

fn convert(function: &mut Function, block: Block, [if_true, if_false]: [Arm; 2]) {
    let (condition, loc) = (function.blocks[block].terminator.args[0], function.blocks[block].terminator.loc);
    let one = function.int(Type::BOOL, 1);
    let opposite = function.append(block, Op::Binary(BinaryOp::Xor), &[condition, one], Type::BOOL, loc);
    for (insts, taken) in [(if_true.insts, condition), (if_false.insts, opposite)] {
        insts.into_iter().for_each(|inst| speculate(function, block, inst, taken));
    }
    let mut onward = if_true.onward;
    for (arg, other) in onward.args.iter_mut().zip(if_false.onward.args) {
        *arg = function.append(block, Op::Select, &[condition, *arg, other], function.ty(other), loc);
    }
    function.blocks[block].terminator = Terminator::jump(onward, loc);
}

fn speculate(function: &mut Function, block: Block, mut inst: Inst, taken: Value) {
    let (fails, trap) = match inst.op {
        Op::TrapIf(trap) => (inst.args[0], trap),
        Op::Checked(op) => {
            let overflows = function.append(block, Op::Overflows(op), &inst.args, Type::BOOL, inst.loc);
            inst.op = Op::Binary(op.wrapping());
            function.blocks[block].insts.push(inst.clone());
            (overflows, FaultKind::IntegerOverflow.into())
        }
        _ => return function.blocks[block].insts.push(inst),
    };
    let fails = function.append(block, Op::Binary(BinaryOp::And), &[fails, taken], Type::BOOL, inst.loc);
    function.blocks[block].insts.push(Inst::new(Op::TrapIf(trap), &[fails], &[], inst.loc));
}
