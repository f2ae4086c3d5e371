//! Predicts where a word goes on that skips data after its call, such as a string.
//!
//! It steps through the callee with the memory of the build, and with stacks that hold nothing known
//! but the return address. The program tests the prediction as it runs.

use unstack_runtime::fovium::ADDRESS_MASK;

use crate::ir::{BinaryOp, Cond};
use crate::vm::fovium::code::Code;
use crate::vm::fovium::lift::frame::{Cursor, Frame, Item, Stack};
use crate::vm::fovium::lift::step::{Domain, Step, operand_count, step};

const MOST_STEPS: usize = 20_000;

/// An item that `step` does not fold is known only if it has just been loaded.
impl Domain for &Code {
    type Value = Option<u32>;

    fn binary(&mut self, _: BinaryOp, _: Item<Option<u32>>, _: Item<Option<u32>>) -> Option<u32> {
        None
    }

    fn compare(&mut self, _: Cond, _: Item<Option<u32>>, _: Item<Option<u32>>) -> Option<u32> {
        None
    }

    fn load(&mut self, address: Item<Option<u32>>, size: u32) -> Option<u32> {
        Some(Code::load(self, address.constant()?, size))
    }
}

pub fn resumption(mut code: &Code, callee: u32, link: u32) -> Option<u32> {
    let (mut frame, mut cursor, mut guess) = (Frame::new(|_| Some(None)), Cursor::at(callee), false);
    frame.push(Stack::Returns, Item::Constant(link));
    for _ in 0..MOST_STEPS {
        if !frame.tops.have_room() || (cursor.iw == 0 && !code.has_code_at(cursor.ip)) {
            return None;
        }
        if cursor.iw == 0 {
            cursor = Cursor::fetched(cursor.ip, code.cell(cursor.ip));
            continue;
        }
        cursor = match step(&mut code, &mut frame, cursor) {
            Step::Go(next) | Step::Store { next, .. } => next,
            Step::Literal { address, next } => {
                frame.push(Stack::Data, Item::Constant(code.cell(address)));
                next
            }
            Step::Fork(fork) => {
                // Taking each way in turn gets out of a loop whose count is unknown.
                guess ^= fork.flag.constant().is_none();
                (frame, cursor) = fork.take(&frame, fork.flag.constant().map_or(guess, |flag| flag == 1));
                cursor
            }
            Step::Call { target, .. } => Cursor::at(target),
            Step::Return => match frame.pop(Stack::Returns) {
                Item::Link(inner) => Cursor::at(inner),
                item => {
                    let address = item.constant()? & ADDRESS_MASK;
                    return (address >= link && code.is_plausible_target(address)).then_some(address);
                }
            },
            Step::Syscall { next } => {
                (0..operand_count(frame.pop(Stack::Data).constant()?))
                    .for_each(|_| _ = frame.pop(Stack::Data));
                next
            }
        };
        if let Item::Other(Some(loaded)) = frame.top_item(Stack::Data) {
            frame.shuffle(|[_]| [Item::Constant(loaded)]);
        }
    }
    None
}
