//! The HIR verifier. It checks these invariants:
//!
//! - Each block consists of parameters, then instructions, then one terminator.
//! - Each instruction has the right number of operands, and each operand's definition dominates its use.
//! - A branch's targets have one predecessor and no parameters.
//! - A tail call is followed by the return of its result.

use cranelift_entity::{EntityRef, SecondaryMap};

use super::body::{Block, BranchFact, HirBody, HirInst, HirOp, HirValue};
use crate::ir::cfg::Dominators;

pub fn body(body: &HirBody) -> Result<(), String> {
    let mut homes = SecondaryMap::with_default(Block::ENTRY);
    for (block, data) in &body.blocks {
        for (position, value) in data.all().enumerate() {
            let op = body.insts[value].op;
            homes[value] = block;
            if (op == HirOp::Param) != (position < data.param_count)
                || op.is_terminator() != (value == data.terminator())
            {
                return Err(format!("{value} is out of place in {block}"));
            }
        }
    }
    let edges = body.edges();
    let mut predecessors = vec![0; body.blocks.len()];
    edges.iter().for_each(|&(_, to)| predecessors[to as usize] += 1);
    let dominators = Dominators::of_graph(&body.blocks.keys().collect::<Vec<_>>(), &edges, Block::index);
    for (value, inst) in &body.insts {
        let is_available = |&arg: &HirValue| {
            arg < value && body.insts[arg].op.has_value() && dominators.dominates(homes[arg], homes[value])
        };
        if let Some(arg) = inst.args.iter().find(|arg| !is_available(arg)) {
            return Err(format!("{value} uses {arg}, which is not defined there"));
        }
        if operand_count(body, inst.op).is_some_and(|count| count != inst.args.len()) {
            return Err(format!("{value} has the wrong number of operands"));
        }
        match inst.op {
            HirOp::Branch(targets)
                if targets
                    .iter()
                    .any(|&to| predecessors[to.index()] != 1 || body.blocks[to].param_count != 0) =>
            {
                return Err(format!("{value} branches to a join"));
            }
            HirOp::Call { tail: true, .. }
                if !returns(&body.insts[HirValue::new(value.index() + 1)], value) =>
            {
                return Err(format!("{value} is a tail call whose result is not returned"));
            }
            _ => {}
        }
    }
    Ok(())
}

fn returns(inst: &HirInst, value: HirValue) -> bool {
    inst.op == HirOp::Return && inst.args[..] == [value]
}

/// `None` if the operation takes a variable number of operands.
fn operand_count(body: &HirBody, op: HirOp) -> Option<usize> {
    Some(match op {
        HirOp::Param | HirOp::Literal(_) | HirOp::NewBox(_) | HirOp::LoadGlobal(_) | HirOp::Fail(..) => 0,
        HirOp::Binary(_)
        | HirOp::LoadElement
        | HirOp::StoreBox(_)
        | HirOp::CheckArity
        | HirOp::Refine(BranchFact::Compares(..)) => 2,
        HirOp::StoreElement => 3,
        HirOp::Jump(target) => body.blocks[target].param_count,
        HirOp::Primitive(_) | HirOp::NewArray | HirOp::NewClosure(_) | HirOp::Call { .. } => return None,
        _ => 1,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::svml::lift::hir::HirBlockData;

    fn complaint(blocks: &[&[(HirOp, &[usize])]]) -> Option<String> {
        let mut built = HirBody::default();
        for insts in blocks {
            let start = built.insts.len();
            for &(op, args) in *insts {
                built.insts.push(HirInst {
                    op,
                    args: args.iter().map(|&arg| HirValue::new(arg)).collect(),
                    address: 0,
                    name: None,
                });
            }
            let param_count = insts.iter().filter(|(op, _)| *op == HirOp::Param).count();
            built.blocks.push(HirBlockData { values: start..built.insts.len(), param_count, loop_depth: 0 });
        }
        body(&built).err()
    }

    #[test]
    fn each_kind_of_flaw_is_named() {
        let [left, right, join] = [1, 2, 3].map(Block::new);
        let diamond = |right_args: &[usize], returned: usize| {
            complaint(&[
                &[(HirOp::Param, &[]), (HirOp::Branch([left, right]), &[0])],
                &[(HirOp::Not, &[0]), (HirOp::Jump(join), &[2])],
                &[(HirOp::Jump(join), right_args)],
                &[(HirOp::Param, &[]), (HirOp::Return, &[returned])],
            ])
        };
        assert_eq!(diamond(&[0], 5), None);
        assert_eq!(diamond(&[0], 2).unwrap(), "v6 uses v2, which is not defined there");
        assert_eq!(diamond(&[], 5).unwrap(), "v4 has the wrong number of operands");
        assert_eq!(
            complaint(&[&[(HirOp::Param, &[]), (HirOp::Not, &[0])]]).unwrap(),
            "v1 is out of place in b0"
        );
        let twice = complaint(&[
            &[(HirOp::Param, &[]), (HirOp::Branch([left, left]), &[0])],
            &[(HirOp::Return, &[0])],
        ]);
        assert_eq!(twice.unwrap(), "v1 branches to a join");
    }
}
