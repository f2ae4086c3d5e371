//! Decodes bytecode into *steps*, which fuse an instruction with the pushes of its constant operands.
//!
//! FVM takes jump targets, offsets and argument counts from the stack, but they are nearly always pushed
//! just before their use. For example, `push_u32 f; push_u8 2; call` is one step. Fusion depends only on
//! the starting address, so a jump into the middle of a step decodes a shorter step, which pops the operand
//! instead.

use unstack_runtime::fault::FaultKind;

use crate::ir::Type;
use crate::vm::fvm::instruction::{FvmInstruction, FvmOpcode, StackEffect, address_in};
use crate::vm::lifting::Exit;

#[derive(Clone, Copy)]
pub struct Bytecode<'a> {
    pub bytes: &'a [u8],
    pub word: Type,
}

#[derive(Clone, Copy)]
pub struct FusedStep {
    pub opcode: FvmOpcode,
    /// The immediate of a push, or the fused constant that replaces another opcode's top operand.
    pub constant: Option<i64>,
    /// The fused constant that replaces a call's second operand.
    pub callee: Option<i64>,
    /// The address of the step's last instruction, which is where a fault is reported.
    pub address: u32,
    pub next: u32,
}

impl FusedStep {
    /// Includes a call's arguments, and leaves out the fused constants.
    pub fn stack_effect(self) -> StackEffect {
        let StackEffect { pops, pushes } = self.opcode.stack_effect();
        let constants = usize::from(self.constant.is_some()) + usize::from(self.callee.is_some());
        StackEffect { pops: pops.saturating_sub(constants) + self.argument_count().unwrap_or(0), pushes }
    }

    pub fn argument_count(self) -> Option<usize> {
        self.constant.filter(|_| self.opcode == FvmOpcode::Call).map(|count| count.max(0) as usize)
    }
}

impl Bytecode<'_> {
    pub fn step(self, address: u32) -> Result<FusedStep, FaultKind> {
        let decode = |address| FvmInstruction::decode(self.bytes, address);
        let pushed = |instruction: FvmInstruction| instruction.operand.map(|operand| self.word.wrap(operand));
        let step = |address, last: FvmInstruction, constant, callee| {
            Ok(FusedStep { opcode: last.opcode, constant, callee, address, next: last.next })
        };
        let first = decode(address)?;
        if let (Some(_), Ok(second)) = (first.operand, decode(first.next)) {
            if second.opcode.is_jump()
                || matches!(second.opcode, FvmOpcode::Call | FvmOpcode::LoadLocal | FvmOpcode::StoreLocal)
            {
                return step(first.next, second, pushed(first), None);
            }
            if let (Some(_), Ok(call @ FvmInstruction { opcode: FvmOpcode::Call, .. })) =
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

    /// How control leaves the step at `address`. Only constant jumps are followed, and a call is assumed to
    /// return.
    pub fn exit(self, address: u32) -> Exit {
        let Ok(step) = self.step(address) else { return Exit::Stop };
        match (step.opcode, self.target(step.constant)) {
            (FvmOpcode::Jump, Some(target)) => Exit::Jump(target),
            (FvmOpcode::JumpZero | FvmOpcode::JumpNotZero, Some(taken)) => {
                Exit::Branch { taken, next: step.next }
            }
            (FvmOpcode::Jump | FvmOpcode::Halt | FvmOpcode::Return, _) => Exit::Stop,
            _ => Exit::Next(step.next),
        }
    }

    /// `word` as an address, if a function probably starts there. A file has no table of functions, but
    /// each follows an instruction that does not fall through.
    pub fn likely_function(self, word: i64) -> Option<u32> {
        let address = address_in(self.bytes, word)?;
        let before = FvmOpcode::ALL.get(usize::from(self.bytes[address.checked_sub(1)? as usize]))?;
        let starts_well = self.step(address).is_ok_and(|step| step.opcode != FvmOpcode::Halt);
        (matches!(before, FvmOpcode::Halt | FvmOpcode::Jump | FvmOpcode::Return) && starts_well)
            .then_some(address)
    }
}
