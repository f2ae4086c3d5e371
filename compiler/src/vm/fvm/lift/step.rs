//! Reads code as the lifter sees it. FVM takes targets, offsets and counts from the stack, but
//! they are nearly always pushed just before; such a push and its user make one step. That depends
//! on the address alone, so a jump between the two simply finds another step there.

use unstack_runtime::fault::FaultKind;

use crate::ir::Type;
use crate::vm::fvm::instruction::{Instruction, Opcode, address_in};
use crate::vm::lifting::Exit;

#[derive(Clone, Copy)]
pub struct Code<'a> {
    pub bytes: &'a [u8],
    pub word: Type,
}

#[derive(Clone, Copy)]
pub struct Step {
    pub opcode: Opcode,
    /// What a push pushes, or the constant that another opcode takes in place of the top word.
    pub constant: Option<i64>,
    /// The constant that a call takes in place of the word below that.
    pub callee: Option<i64>,
    /// Of its last instruction.
    pub address: u32,
    pub next: u32,
}

impl Step {
    /// The words that it takes from the stack and puts there, a call's arguments included.
    pub fn stack_effect(self) -> (usize, usize) {
        let (pops, pushes) = self.opcode.stack_effect();
        let constants = usize::from(self.constant.is_some()) + usize::from(self.callee.is_some());
        (pops.saturating_sub(constants) + self.argument_count().unwrap_or(0), pushes)
    }

    pub fn argument_count(self) -> Option<usize> {
        self.constant.filter(|_| self.opcode == Opcode::Call).map(|count| count.max(0) as usize)
    }
}

impl Code<'_> {
    pub fn step(self, address: u32) -> Result<Step, FaultKind> {
        let decode = |address| Instruction::decode(self.bytes, address);
        let pushed = |instruction: Instruction| instruction.operand.map(|operand| self.word.wrap(operand));
        let step = |address, last: Instruction, constant, callee| {
            Ok(Step { opcode: last.opcode, constant, callee, address, next: last.next })
        };
        let first = decode(address)?;
        if let (Some(_), Ok(second)) = (first.operand, decode(first.next)) {
            if second.opcode.is_jump()
                || matches!(second.opcode, Opcode::Call | Opcode::LoadLocal | Opcode::StoreLocal)
            {
                return step(first.next, second, pushed(first), None);
            }
            if let (Some(_), Ok(call @ Instruction { opcode: Opcode::Call, .. })) =
                (second.operand, decode(second.next))
            {
                return step(second.next, call, pushed(second), pushed(first));
            }
        }
        step(address, first, pushed(first), None)
    }

    /// `word` as an address, if it is a constant inside the code.
    pub fn target(self, word: Option<i64>) -> Option<u32> {
        address_in(self.bytes, word?)
    }

    /// Follows only known jumps, and takes a call to come back.
    pub fn exit(self, address: u32) -> Exit {
        let Ok(step) = self.step(address) else { return Exit::Stop };
        match (step.opcode, self.target(step.constant)) {
            (Opcode::Jump, Some(target)) => Exit::Jump(target),
            (Opcode::JumpZero | Opcode::JumpNotZero, Some(taken)) => Exit::Branch { taken, next: step.next },
            (Opcode::Jump | Opcode::Halt | Opcode::Return, _) => Exit::Stop,
            _ => Exit::Next(step.next),
        }
    }

    /// `word` as an address, if a function may well start there: a file has no table of them, but
    /// they follow code that does not run on.
    pub fn likely_function(self, word: i64) -> Option<u32> {
        let address = address_in(self.bytes, word)?;
        let before = Opcode::ALL.get(usize::from(self.bytes[address.checked_sub(1)? as usize]))?;
        let starts_well = self.step(address).is_ok_and(|step| step.opcode != Opcode::Halt);
        (matches!(before, Opcode::Halt | Opcode::Jump | Opcode::Return) && starts_well).then_some(address)
    }
}
