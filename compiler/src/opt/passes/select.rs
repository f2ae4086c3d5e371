//! If-conversion: replaces a branch over a few cheap instructions with selects, which cannot be
//! mispredicted.
//!
//! Both arms then always run, so they may contain only instructions that are safe to speculate. An overflow
//! check is speculated too: when it fails, cold code faults only if its arm was the one selected. Other
//! checks are not, because they could fail every time that their arm is not selected.

use unstack_runtime::fault::FaultKind;

use crate::ir::cfg::Cfg;
use crate::ir::*;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::analysis::references::makes_reference;

/// Roughly the cost of a misprediction, averaged over the branches that are predicted correctly.
const MAX_COST: usize = 9;

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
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

/// The instructions on one side of a branch, and the edge by which that side reaches the join.
struct Arm {
    insts: Vec<Inst>,
    onward: Edge,
}

fn cost(function: &Function, inst: &Inst) -> Option<usize> {
    match inst.op {
        _ if makes_reference(function, inst) => None,
        Op::Binary(op) if op.is_division() || op.is_float() => None,
        Op::Binary(BinaryOp::Mul | BinaryOp::MulHighS | BinaryOp::MulHighU) => Some(2),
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
        if is_own && target.terminator.flow == Flow::Jump && target.insts.len() <= MAX_COST {
            Arm { insts: target.insts.clone(), onward: target.terminator.edges[0].clone() }
        } else {
            Arm { insts: Vec::new(), onward: edge.clone() }
        }
    };
    let arms = [arm(&edges[0]), arm(&edges[1])];
    let differing = arms[0].onward.args.iter().zip(&arms[1].onward.args).filter(|(a, b)| a != b);
    // x86-64 has no conditional move for floats.
    let selects = differing.map(|(&value, _)| (!function.ty(value).is_float()).then_some(1));
    let total: usize = arms
        .iter()
        .flat_map(|arm| &arm.insts)
        .map(|inst| cost(function, inst))
        .chain(selects)
        .sum::<Option<_>>()?;
    (arms[0].onward.target == arms[1].onward.target && total <= MAX_COST).then_some(arms)
}

fn convert(function: &mut Function, mut block: Block, [if_true, if_false]: [Arm; 2]) {
    let (condition, loc) = (function.blocks[block].terminator.args[0], function.blocks[block].terminator.loc);
    let one = function.int(Type::BOOL, 1);
    let opposite = function.append(block, Op::Binary(BinaryOp::Xor), &[condition, one], Type::BOOL, loc);
    for (insts, taken) in [(if_true.insts, condition), (if_false.insts, opposite)] {
        block = insts.into_iter().fold(block, |block, inst| speculate(function, block, inst, taken));
    }
    let mut onward = if_true.onward;
    for (arg, other) in onward.args.iter_mut().zip(if_false.onward.args) {
        *arg = function.append(block, Op::Select, &[condition, *arg, other], function.ty(other), loc);
    }
    function.blocks[block].terminator = Terminator::jump(onward, loc);
}

/// Appends an arm's instruction to `block`, and returns the block in which execution continues.
fn speculate(function: &mut Function, block: Block, inst: Inst, taken: Value) -> Block {
    let Op::Checked(op) = inst.op else {
        function.blocks[block].insts.push(inst);
        return block;
    };
    let overflows = function.append(block, Op::Overflows(op), &inst.args, Type::BOOL, inst.loc);
    let next = function.new_block(&[]);
    let check = Inst::new(Op::TrapIf(FaultKind::IntegerOverflow.into()), &[taken], &[], inst.loc);
    let failed = function.blocks.push(BlockData {
        params: Values::new(),
        insts: vec![check],
        terminator: Terminator::jump(next, inst.loc),
        cold: true,
        heads_short_loop: false,
    });
    function.blocks[block].terminator = Terminator::branch(overflows, failed, next, inst.loc);
    function.blocks[next].insts.push(Inst { op: Op::Binary(op.wrapping()), ..inst });
    next
}
