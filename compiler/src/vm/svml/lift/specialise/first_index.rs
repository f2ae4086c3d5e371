//! Estimates whether a store first meets each of its arrays at a high index, as one that fills the rows of a
//! matrix from the diagonal does.
//!
//! It evaluates the index in the first iteration of each loop. A loop whose iterations store to different arrays
//! has no first iteration for that purpose, so its counter may be anything. The estimate affects only speed.

use unstack_runtime::svml::common::Operator;

use crate::vm::svml::lift::analysis::{InstanceStep, TypeAnalysis};
use crate::vm::svml::lift::hir::{HirBody, HirOp, HirValue};

/// Holes below this index cost less than a subtraction at every access.
const HIGH: f64 = 64.0;
/// How many definitions deep an expression is followed.
const DEPTH: u32 = 8;

pub fn seems_high(analysis: &TypeAnalysis, store: InstanceStep<'_>) -> bool {
    analysis.types[store.arg(1)].numbers.low >= HIGH
        || follows_array(&store.instance.body, store.inst.args[1], store.inst.args[0], DEPTH)
}

/// Whether the first value of `index` is computed from a loop counter that `array` also depends on.
fn follows_array(body: &HirBody, index: HirValue, array: HirValue, depth: u32) -> bool {
    let follows = |&value: &HirValue| depth > 0 && follows_array(body, value, array, depth - 1);
    let inst = &body.insts[index];
    match inst.op {
        HirOp::Refine(_) => follows(&inst.args[0]),
        HirOp::Binary(Operator::Add | Operator::Multiply) => inst.args.iter().any(follows),
        HirOp::Param => body
            .value_on_entry(index)
            .is_some_and(|first| depends_on(body, array, index, DEPTH) || follows(&first)),
        _ => false,
    }
}

/// Whether `value` seems to differ between the iterations of the loop that has `counter` as a parameter.
fn depends_on(body: &HirBody, value: HirValue, counter: HirValue, depth: u32) -> bool {
    let inst = &body.insts[value];
    match inst.op {
        HirOp::NewArray | HirOp::Call { .. } => value > counter,
        _ => {
            value == counter
                || (depth > 0 && inst.args.iter().any(|&arg| depends_on(body, arg, counter, depth - 1)))
        }
    }
}
