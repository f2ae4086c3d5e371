//! Hoists the constants that cannot be immediates, which are addresses and floats, into the preheader of a
//! loop without calls, so that they stay in registers. Elsewhere, constants are rematerialised at each use.

use crate::ir::*;
use crate::opt::analysis::inner_loops::InnerLoop;
use crate::opt::analysis::module_facts::PassContext;
use crate::opt::transform::loops::shape_with_preheaders;

/// Holding more would crowd the loop's own values out of the registers.
const MAX_INTEGERS: usize = 2;
const MAX_FLOATS: usize = 4;

pub fn run(function: &mut Function, _: &PassContext<'_>) -> bool {
    let Some(shape) = shape_with_preheaders(function) else { return false };
    let mut changed = false;
    for inner in InnerLoop::all(function, &shape) {
        let hot: Vec<Block> = inner.hot_blocks(&shape).collect();
        let insts = || hot.iter().flat_map(|&block| &function.blocks[block].insts);
        if insts().any(|inst| matches!(inst.op, Op::Call(_))) {
            continue;
        }
        let mut uses: Vec<Value> = insts()
            .flat_map(|inst| inst.args.iter().copied().filter(|&value| is_costly(function, value)))
            .collect();
        uses.sort_unstable();
        let mut by_use: Vec<&[Value]> = uses.chunk_by(Value::eq).collect();
        by_use.sort_by_key(|uses| std::cmp::Reverse(uses.len()));
        let (floats, integers): (Vec<Value>, Vec<Value>) =
            by_use.iter().map(|uses| uses[0]).partition(|&value| function.ty(value).is_float());
        for constant in floats.into_iter().take(MAX_FLOATS).chain(integers.into_iter().take(MAX_INTEGERS)) {
            let loc = function.blocks[inner.preheader].terminator.loc;
            let held = function.append(inner.preheader, Op::Hold, &[constant], function.ty(constant), loc);
            changed = true;
            for &block in &hot {
                function.blocks[block]
                    .insts
                    .iter_mut()
                    .flat_map(|inst| &mut inst.args)
                    .filter(|arg| **arg == constant)
                    .for_each(|arg| *arg = held);
            }
        }
    }
    changed
}

/// A 64-bit integer is not costly, because an instruction can take it from memory.
fn is_costly(function: &Function, value: Value) -> bool {
    match function.values[value] {
        ValueData { ty: Type::I64, constant: Some(Constant::Data(..)) } => true,
        ValueData { ty, constant } => ty.is_float() && constant.is_some(),
    }
}
