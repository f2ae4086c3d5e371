//! The rules for moving instructions that make or use a collected reference.

use crate::ir::*;

/// Whether the value can keep an object alive, and can be changed by the collector.
pub fn is_reference(function: &Function, value: Value) -> bool {
    function.ty(value) == Type::Ref && !function.is_constant(value)
}

/// Whether the instruction makes a reference from an integer. It must not move above the tests that guard
/// it, because the integer could look like an address and the collector would follow it.
pub fn makes_reference(function: &Function, inst: &Inst) -> bool {
    inst.op == Op::Convert(Conversion::Bitcast) && function.ty(inst.results[0]) == Type::Ref
}
