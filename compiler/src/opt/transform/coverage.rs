//! Instruments optimised loops, so that `fuzz` can see that one really ran and not only its checked
//! version.
//!
//! The store lies on the way into the loop and in a region of its own, so later passes see the same loop as
//! in an ordinary build.

use unstack_runtime::coverage::FastLoop;

use super::emitter::InstEmitter;
use crate::ir::*;
use crate::opt::analysis::module_facts::LoopCoverage;

impl LoopCoverage {
    /// Returns an edge that records `kind` and then continues as `entry` does.
    pub fn entering(self, kind: FastLoop, emit: &mut InstEmitter<'_>, entry: Edge) -> Edge {
        let Some(flags) = self.0 else { return entry };
        let function = &mut *emit.function;
        let block = function.new_block(&[]);
        function.blocks[block].cold = function.blocks[entry.target].cold;
        let base = function.constant(Type::I64, Constant::Data(flags, 0));
        let operands = [base, function.int(Type::I64, 0), function.int(Type::I8, 1)];
        let mut emit = emit.at(block);
        emit.effect(Op::Store(Access::new(Region::STATISTICS, kind as i32)), &operands);
        emit.jump(entry);
        block.into()
    }
}
