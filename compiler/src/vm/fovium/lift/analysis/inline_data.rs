//! Predicts the return address of a Forth word that skips inline data after its call, such as a string.
//!
//! The callee is run by partial evaluation, for a bounded number of steps, on the memory of build time.
//! Only the return address is known at first. Compiled code guards the prediction, so a wrong one only
//! costs a side exit.

use unstack_runtime::fovium::ADDRESS_MASK;

use crate::ir::{BinaryOp, Cond};
use crate::vm::fovium::code::CodeMap;
use crate::vm::fovium::lift::frame::{CodeCursor, SlotFrame, SlotItem, StackId};
use crate::vm::fovium::lift::step::{Domain, StepResult, operand_count, step};

/// `step` folds operations on constants, so an operation that gets here has an unknown result. Only a load
/// from a constant address gives a known value.
impl Domain for &CodeMap {
    type Value = Option<u32>;

    fn binary(&mut self, _: BinaryOp, _: SlotItem<Option<u32>>, _: SlotItem<Option<u32>>) -> Option<u32> {
        None
    }

    fn compare(&mut self, _: Cond, _: SlotItem<Option<u32>>, _: SlotItem<Option<u32>>) -> Option<u32> {
        None
    }

    fn load(&mut self, address: SlotItem<Option<u32>>, size: u32) -> Option<u32> {
        Some(CodeMap::load(self, address.constant()?, size))
    }
}

/// The address at which the call of `callee` that pushed `link` probably returns.
pub fn resumption(mut code: &CodeMap, callee: u32, link: u32) -> Option<u32> {
    let (mut frame, mut cursor, mut assumed_flag) =
        (SlotFrame::new(|_| Some(None)), CodeCursor::at(callee), false);
    frame.push(StackId::Returns, SlotItem::Constant(link));
    for _ in 0..code.limits.evaluation_steps {
        if !frame.tops.have_room() || (cursor.iw == 0 && !code.has_code_at(cursor.ip)) {
            return None;
        }
        if cursor.iw == 0 {
            cursor = CodeCursor::fetched(cursor.ip, code.cell(cursor.ip));
            continue;
        }
        cursor = match step(&mut code, &mut frame, cursor) {
            StepResult::Go(next) | StepResult::Store { next, .. } => next,
            StepResult::Literal { address, next } => {
                frame.push(StackId::Data, SlotItem::Constant(code.cell(address)));
                next
            }
            StepResult::Fork(fork) => {
                // Alternating on unknown flags gets out of a loop whose trip count is unknown.
                assumed_flag ^= fork.flag.constant().is_none();
                (frame, cursor) =
                    fork.take(&frame, fork.flag.constant().map_or(assumed_flag, |flag| flag == 1));
                cursor
            }
            StepResult::Call { target, .. } => CodeCursor::at(target),
            StepResult::Return => match frame.pop(StackId::Returns) {
                SlotItem::Link(inner) => CodeCursor::at(inner),
                item => {
                    let address = item.constant()? & ADDRESS_MASK;
                    return (address >= link && code.is_plausible_target(address)).then_some(address);
                }
            },
            StepResult::Syscall { next } => {
                (0..operand_count(frame.pop(StackId::Data).constant()?))
                    .for_each(|_| _ = frame.pop(StackId::Data));
                next
            }
        };
        if let SlotItem::Other(Some(loaded)) = frame.top_item(StackId::Data) {
            frame.shuffle(|[_]| [SlotItem::Constant(loaded)]);
        }
    }
    None
}
