//! Cleans up a newly built body: removes redundant `check_assigned` instructions and dead values, and
//! renumbers the remaining values in block order.
//!
//! A check is redundant unless an unassigned value can reach it through block parameters. Dead values are
//! found by mark and sweep from the instructions that may have an effect or fault.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};

use super::body::{Block, HirBlockData, HirBody, HirInst, HirOp, HirValue, HirValues, JumpArgument};
use crate::vm::svml::lift::script::ScriptLiteral;
use crate::vm::svml::lift::script::captures::Captures;

type Insts = PrimaryMap<HirValue, HirInst>;

/// A block as the builder leaves it.
pub struct DraftBlock {
    /// Parameters first.
    pub values: Vec<HirValue>,
    pub loop_depth: u32,
}

pub fn run(mut insts: Insts, blocks: &[DraftBlock], captures: &Captures) -> HirBody {
    let mut incoming: SecondaryMap<HirValue, HirValues> = SecondaryMap::new();
    for inst in insts.values() {
        if let HirOp::Jump(target) = inst.op {
            let params = &blocks[target.index()].values;
            params.iter().zip(&inst.args).for_each(|(&param, &arg)| incoming[param].push(arg));
        }
    }
    let is_unassigned = maybe_unassigned(&insts, &incoming, captures);
    let is_needless = |inst: &HirInst| inst.op == HirOp::CheckAssigned && !is_unassigned[inst.args[0]];
    let replacements: Vec<HirValue> =
        insts.iter().map(|(value, inst)| if is_needless(inst) { inst.args[0] } else { value }).collect();
    let arguments = insts.values_mut().flat_map(|inst| &mut inst.args);
    arguments.chain(incoming.values_mut().flatten()).for_each(|arg| *arg = replacements[arg.index()]);

    let entry_params = blocks[Block::ENTRY.index()]
        .values
        .iter()
        .copied()
        .take_while(|&value| insts[value].op == HirOp::Param);
    let effects =
        insts.keys().filter(|&value| !is_removable(insts[value].op) && replacements[value.index()] == value);
    let mut pending: Vec<HirValue> = entry_params.chain(effects).collect();
    let mut is_live: SecondaryMap<HirValue, bool> = SecondaryMap::new();
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut is_live[value], true) && !matches!(insts[value].op, HirOp::Jump(_)) {
            pending.extend(insts[value].args.iter().chain(&incoming[value]));
        }
    }
    renumber(&insts, blocks, &is_live)
}

fn is_removable(op: HirOp) -> bool {
    matches!(
        op,
        HirOp::Param
            | HirOp::Literal(_)
            | HirOp::Refine(_)
            | HirOp::LoadCapture(_)
            | HirOp::LoadBox(_)
            | HirOp::LoadGlobal(_)
    )
}

fn maybe_unassigned(
    insts: &Insts,
    incoming: &SecondaryMap<HirValue, HirValues>,
    captures: &Captures,
) -> SecondaryMap<HirValue, bool> {
    let mut outgoing: SecondaryMap<HirValue, HirValues> = SecondaryMap::new();
    for (param, args) in incoming.iter() {
        args.iter().for_each(|&arg| outgoing[arg].push(param));
    }
    let is_source = |&value: &HirValue| match insts[value].op {
        HirOp::LoadCapture(var) | HirOp::LoadBox(var) | HirOp::LoadGlobal(var) => {
            captures.starts_unassigned[var]
        }
        op => op == HirOp::Literal(ScriptLiteral::Unassigned),
    };
    let mut pending: Vec<HirValue> = insts.keys().filter(is_source).collect();
    let mut found: SecondaryMap<HirValue, bool> = SecondaryMap::new();
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut found[value], true) {
            pending.extend(&outgoing[value]);
        }
    }
    found
}

fn renumber(insts: &Insts, blocks: &[DraftBlock], is_live: &SecondaryMap<HirValue, bool>) -> HirBody {
    let mut numbers = SecondaryMap::with_default(HirValue::CLOSURE);
    let live = blocks.iter().flat_map(|block| &block.values).filter(|&&value| is_live[value]);
    live.enumerate().for_each(|(number, &value)| numbers[value] = HirValue::new(number));
    let mut body = HirBody::default();
    for DraftBlock { values, loop_depth } in blocks {
        let (start, mut param_count) = (body.insts.len(), 0);
        for &value in values.iter().filter(|&&value| is_live[value]) {
            let inst = &insts[value];
            let is_passed = |position: usize| match inst.op {
                HirOp::Jump(target) => is_live[blocks[target.index()].values[position]],
                _ => true,
            };
            let passed = inst.args.iter().enumerate().filter(|&(position, _)| is_passed(position));
            let args: HirValues = passed.map(|(_, &arg)| numbers[arg]).collect();
            args.iter().for_each(|&arg| body.users[arg].push(numbers[value]));
            for (position, &arg) in args.iter().enumerate().filter(|_| matches!(inst.op, HirOp::Jump(_))) {
                body.passed_by[arg].push(JumpArgument { jump: numbers[value], position });
            }
            param_count += usize::from(inst.op == HirOp::Param);
            body.insts.push(HirInst { args, ..*inst });
        }
        body.blocks.push(HirBlockData {
            values: start..body.insts.len(),
            param_count,
            loop_depth: *loop_depth,
        });
    }
    body
}
