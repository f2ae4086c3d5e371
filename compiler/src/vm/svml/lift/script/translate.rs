//! The translation of single instructions, shared by the structured and exact tiers.

use unstack_runtime::fault::FaultKind;

use super::code::*;
use super::internals;
use super::writer::ProcWriter;
use crate::vm::svml::program::SvmlInstruction;

impl ProcWriter<'_> {
    /// Translates an instruction that does not involve environments. Label `i` stands for instruction `i`.
    pub fn instruction(&mut self, instruction: SvmlInstruction) {
        let op = match instruction {
            SvmlInstruction::Nop => return,
            SvmlInstruction::Number(number) => StackOp::Push(ScriptLiteral::Number(number)),
            SvmlInstruction::Boolean(boolean) => StackOp::Push(ScriptLiteral::Boolean(boolean)),
            SvmlInstruction::Undefined => StackOp::Push(ScriptLiteral::Undefined),
            SvmlInstruction::Null => StackOp::Push(ScriptLiteral::Null),
            SvmlInstruction::String(index) => StackOp::Push(ScriptLiteral::String(index)),
            SvmlInstruction::Primitive(primitive) => StackOp::Push(ScriptLiteral::Primitive(primitive)),
            SvmlInstruction::Pop => StackOp::Pop,
            SvmlInstruction::Show(local) => StackOp::Show(local),
            SvmlInstruction::Dup => StackOp::Dup,
            SvmlInstruction::Binary(operator) => StackOp::Binary(operator),
            SvmlInstruction::Not => StackOp::Not,
            SvmlInstruction::Negate => StackOp::Negate,
            SvmlInstruction::NewArray => StackOp::Array(0),
            SvmlInstruction::LoadElement => StackOp::LoadElement,
            SvmlInstruction::StoreElement => StackOp::StoreElement,
            SvmlInstruction::Branch { when, target } => StackOp::Branch { when, target: target as usize },
            SvmlInstruction::Jump(target) => StackOp::Jump(target as usize),
            SvmlInstruction::Call { arguments, tail } => {
                StackOp::Call { callee: None, arguments: arguments as usize, tail }
            }
            SvmlInstruction::CallPrimitive { primitive, arguments, tail } => {
                return self.call_primitive(primitive, arguments as usize, tail);
            }
            SvmlInstruction::Internal(id) => StackOp::Closure(internals::procedure(self.script, id)),
            SvmlInstruction::CallInternal { id, arguments, tail } => {
                // Never a tail call, so that backtraces keep the caller's frame.
                let callee = Some(internals::procedure(self.script, id));
                self.all([StackOp::Array(arguments), StackOp::Call { callee, arguments: 1, tail: false }]);
                return self.all(tail.then_some(StackOp::Return));
            }
            SvmlInstruction::Apply { tail } => StackOp::Apply { tail },
            SvmlInstruction::Return => StackOp::Return,
            SvmlInstruction::ReturnUndefined => {
                return self.all([StackOp::Push(ScriptLiteral::Undefined), StackOp::Return]);
            }
            SvmlInstruction::ReturnNull => {
                return self.all([StackOp::Push(ScriptLiteral::Null), StackOp::Return]);
            }
            SvmlInstruction::Invalid(_) => StackOp::Fail(
                FaultKind::InvalidInstruction,
                "there is no such primitive or VM-internal function",
            ),
            SvmlInstruction::NewClosure(_)
            | SvmlInstruction::Load { .. }
            | SvmlInstruction::Store { .. }
            | SvmlInstruction::NewEnv(_)
            | SvmlInstruction::PopEnv => {
                unreachable!("the caller knows its environments")
            }
        };
        self.push(op);
    }
}
