//! Where a procedure is cut into the blocks that inference visits.

use crate::vm::svml::lift::script::Op;

/// A longer run of operations is split, so that little is done again when one result changes. The end
/// of a statement is the best place, since constants on the stack are not known beyond it.
const LONG_BLOCK: usize = 128;
const LONGEST_BLOCK: usize = 512;

pub fn block_starts(code: &[Op]) -> Vec<bool> {
    let mut starts = vec![false; code.len() + 1];
    starts[0] = true;
    let mut length = 0;
    for (index, op) in code.iter().enumerate() {
        length = if starts[index] { 1 } else { length + 1 };
        match *op {
            Op::Branch { target, .. } | Op::Jump(target) => {
                (starts[target], starts[index + 1]) = (true, true)
            }
            Op::Pop if length >= LONG_BLOCK => starts[index + 1] = true,
            _ => starts[index + 1] |= length >= LONGEST_BLOCK,
        }
    }
    starts
}
