//! The check for a zero divisor, which the IR leaves to lifters.

use unstack_runtime::fault::FaultKind;

use crate::ir::{BinaryOp, Builder, Value};

pub fn check_divisor(b: &mut Builder<'_>, divisor: Value) {
    let zero = b.eq(divisor, 0);
    b.trap_if(zero, FaultKind::DivisionByZero);
}

/// Signed division that rounds toward zero, and wraps on overflow.
pub fn divide(b: &mut Builder<'_>, x: Value, y: Value) -> Value {
    check_divisor(b, y);
    b.binary(BinaryOp::DivS, x, y)
}
