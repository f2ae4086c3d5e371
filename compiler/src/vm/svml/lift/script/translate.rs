//! The translation of single instructions, shared by the structured and exact tiers.

use unstack_runtime::fault::FaultKind;

use super::code::*;
use super::internals;
use super::writer::Writer;
use crate::vm::svml::program::Instruction;

impl Writer<'_> {
    /// Translates an instruction that does not involve environments. Label `i` stands for instruction `i`.
    pub fn instruction(&mut self, instruction: Instruction) {
        let op = match instruction {
            Instruction::Nop => return,
            Instruction::Number(number) => Op::Push(Literal::Number(number)),
            Instruction::Boolean(boolean) => Op::Push(Literal::Boolean(boolean)),
            Instruction::Undefined => Op::Push(Literal::Undefined),
            Instruction::Null => Op::Push(Literal::Null),
            Instruction::String(index) => Op::Push(Literal::String(index)),
            Instruction::Primitive(primitive) => Op::Push(Literal::Primitive(primitive)),
            Instruction::Pop => Op::Pop,
            Instruction::Show(local) => Op::Show(local),
            Instruction::Dup => Op::Dup,
            Instruction::Binary(operator) => Op::Binary(operator),
            Instruction::Not => Op::Not,
            Instruction::Negate => Op::Negate,
            Instruction::NewArray => Op::Array(0),
            Instruction::LoadElement => Op::LoadElement,
            Instruction::StoreElement => Op::StoreElement,
            Instruction::Branch { when, target } => Op::Branch { when, target: target as usize },
            Instruction::Jump(target) => Op::Jump(target as usize),
            Instruction::Call { arguments, tail } => {
                Op::Call { callee: None, arguments: arguments as usize, tail }
            }
            Instruction::CallPrimitive { primitive, arguments, tail } => {
                return self.call_primitive(primitive, arguments as usize, tail);
            }
            Instruction::Internal(id) => Op::Closure(internals::procedure(self.script, id)),
            Instruction::CallInternal { id, arguments, tail } => {
                // Never a tail call, so that backtraces keep the caller's frame.
                let callee = Some(internals::procedure(self.script, id));
                self.all([Op::Array(arguments), Op::Call { callee, arguments: 1, tail: false }]);
                return self.all(tail.then_some(Op::Return));
            }
            Instruction::Apply { tail } => Op::Apply { tail },
            Instruction::Return => Op::Return,
            Instruction::ReturnUndefined => return self.all([Op::Push(Literal::Undefined), Op::Return]),
            Instruction::ReturnNull => return self.all([Op::Push(Literal::Null), Op::Return]),
            Instruction::Invalid(_) => {
                Op::Fail(FaultKind::InvalidInstruction, "there is no such primitive or VM-internal function")
            }
            Instruction::NewClosure(_)
            | Instruction::Load { .. }
            | Instruction::Store { .. }
            | Instruction::NewEnv(_)
            | Instruction::PopEnv => {
                unreachable!("the caller knows its environments")
            }
        };
        self.push(op);
    }
}
