//! Signed division with the two cases that the IR leaves to lifters.

use unstack_runtime::fault::FaultKind;

use crate::ir::{BinaryOp, Builder, Value};

pub fn check_divisor(b: &mut Builder<'_>, divisor: Value) {
    let zero = b.eq(divisor, 0);
    b.trap_if(zero, FaultKind::DivisionByZero);
}

/// Division by -1 can overflow, so it is left to `negate`, on a path of its own.
pub fn divide(
    b: &mut Builder<'_>,
    op: BinaryOp,
    x: Value,
    y: Value,
    negate: impl FnOnce(&mut Builder<'_>) -> Value,
) -> Value {
    check_divisor(b, y);
    let (by_minus_one, by_other, done) = (b.new_cold_block(), b.new_block(), b.new_block_with(&[b.ty(x)]));
    let is_minus_one = b.eq(y, -1);
    b.branch(is_minus_one, by_minus_one, by_other);
    b.switch_to(by_minus_one);
    let negated = negate(b);
    b.jump((done, &[negated][..]));
    b.switch_to(by_other);
    let quotient = b.binary(op, x, y);
    b.jump((done, &[quotient][..]));
    b.switch_to(done);
    b.params(done)[0]
}
