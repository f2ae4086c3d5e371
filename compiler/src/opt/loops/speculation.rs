//! Decides whether a load may run before the tests that guard it.
//!
//! Range analysis removes a mask that a test has made needless, so an index that was once masked may now be in
//! bounds only under that test. Only its own expression, with nothing known of the values that it starts from, bounds
//! it everywhere.

use crate::ir::*;
use crate::opt::fold::Expressions;
use crate::opt::ranges::interval::{self, Interval};

const MAX_DEPTH: u32 = 5;

pub fn is_readable(function: &Function, expressions: &Expressions, load: &Inst, access: Access) -> bool {
    access.readable_below > 0 && {
        let index = bounds(function, expressions, load.args[1], MAX_DEPTH);
        let (low, high) = index.exact(Arithmetic::Add, Interval::only(access.offset.into()));
        low >= 0 && high < access.readable_below.into()
    }
}

fn bounds(function: &Function, expressions: &Expressions, value: Value, depth: u32) -> Interval {
    let ty = function.ty(value);
    match (function.bits(value), expressions[value]) {
        (Some(bits), _) if ty.is_int() => Interval::only(bits),
        (_, Some(made)) if ty.is_int() && depth > 0 => {
            let operands: Vec<Interval> = made
                .operands()
                .iter()
                .map(|&operand| bounds(function, expressions, operand, depth - 1))
                .collect();
            interval::result_of(made.op, function.ty(made.args[0]), ty, &operands)
        }
        _ => Interval::full(ty),
    }
}
