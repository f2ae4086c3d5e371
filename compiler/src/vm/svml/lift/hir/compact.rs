//! Cleans up a newly built body: removes redundant `check_assigned` instructions and dead values, and
//! renumbers the remaining values in block order.
//!
//! A check is redundant unless an unassigned value can reach it through block parameters. Dead values are
//! found by mark and sweep from the instructions that may have an effect or fault.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};

use super::body::{Block, BlockData, Body, Inst, Op, Value, Values};
use crate::vm::svml::lift::script::Literal;
use crate::vm::svml::lift::script::captures::Captures;

type Insts = PrimaryMap<Value, Inst>;

/// A block as the builder leaves it.
pub struct DraftBlock {
    /// Parameters first.
    pub values: Vec<Value>,
    pub may_repeat: bool,
}

pub fn run(mut insts: Insts, blocks: &[DraftBlock], captures: &Captures) -> Body {
    let mut incoming: SecondaryMap<Value, Values> = SecondaryMap::new();
    for inst in insts.values() {
        if let Op::Jump(target) = inst.op {
            let params = &blocks[target.index()].values;
            params.iter().zip(&inst.args).for_each(|(&param, &arg)| incoming[param].push(arg));
        }
    }
    let is_unassigned = maybe_unassigned(&insts, &incoming, captures);
    let is_needless = |inst: &Inst| inst.op == Op::CheckAssigned && !is_unassigned[inst.args[0]];
    let replacements: Vec<Value> =
        insts.iter().map(|(value, inst)| if is_needless(inst) { inst.args[0] } else { value }).collect();
    let arguments = insts.values_mut().flat_map(|inst| &mut inst.args);
    arguments.chain(incoming.values_mut().flatten()).for_each(|arg| *arg = replacements[arg.index()]);

    let entry_params =
        blocks[Block::ENTRY.index()].values.iter().copied().take_while(|&value| insts[value].op == Op::Param);
    let effects =
        insts.keys().filter(|&value| !is_removable(insts[value].op) && replacements[value.index()] == value);
    let mut pending: Vec<Value> = entry_params.chain(effects).collect();
    let mut is_live: SecondaryMap<Value, bool> = SecondaryMap::new();
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut is_live[value], true) && !matches!(insts[value].op, Op::Jump(_)) {
            pending.extend(insts[value].args.iter().chain(&incoming[value]));
        }
    }
    renumber(&insts, blocks, &is_live)
}

fn is_removable(op: Op) -> bool {
    matches!(
        op,
        Op::Param | Op::Literal(_) | Op::Refine(_) | Op::LoadCapture(_) | Op::LoadBox(_) | Op::LoadGlobal(_)
    )
}

fn maybe_unassigned(
    insts: &Insts,
    incoming: &SecondaryMap<Value, Values>,
    captures: &Captures,
) -> SecondaryMap<Value, bool> {
    let mut outgoing: SecondaryMap<Value, Values> = SecondaryMap::new();
    for (param, args) in incoming.iter() {
        args.iter().for_each(|&arg| outgoing[arg].push(param));
    }
    let is_source = |&value: &Value| match insts[value].op {
        Op::LoadCapture(var) | Op::LoadBox(var) | Op::LoadGlobal(var) => captures.starts_unassigned[var],
        op => op == Op::Literal(Literal::Unassigned),
    };
    let mut pending: Vec<Value> = insts.keys().filter(is_source).collect();
    let mut found: SecondaryMap<Value, bool> = SecondaryMap::new();
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut found[value], true) {
            pending.extend(&outgoing[value]);
        }
    }
    found
}

fn renumber(insts: &Insts, blocks: &[DraftBlock], is_live: &SecondaryMap<Value, bool>) -> Body {
    let mut numbers = SecondaryMap::with_default(Value::CLOSURE);
    let live = blocks.iter().flat_map(|block| &block.values).filter(|&&value| is_live[value]);
    live.enumerate().for_each(|(number, &value)| numbers[value] = Value::new(number));
    let mut body = Body::default();
    for DraftBlock { values, may_repeat } in blocks {
        let (start, mut param_count) = (body.insts.len(), 0);
        for &value in values.iter().filter(|&&value| is_live[value]) {
            let inst = &insts[value];
            let is_passed = |position: usize| match inst.op {
                Op::Jump(target) => is_live[blocks[target.index()].values[position]],
                _ => true,
            };
            let passed = inst.args.iter().enumerate().filter(|&(position, _)| is_passed(position));
            let args: Values = passed.map(|(_, &arg)| numbers[arg]).collect();
            args.iter().for_each(|&arg| body.users[arg].push(numbers[value]));
            param_count += usize::from(inst.op == Op::Param);
            body.insts.push(Inst { args, ..*inst });
        }
        body.blocks.push(BlockData { values: start..body.insts.len(), param_count, may_repeat: *may_repeat });
    }
    body
}
