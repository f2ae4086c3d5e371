//! Folds the 85 opcodes into [`Instruction`]. A typed form means what its `.g` form means.

use unstack_runtime::svml::common::{Operator, Primitive, Unknown};

use crate::vm::svml::opcode::{Op, Opcode, Operand};
use crate::vm::svml::program::Instruction;

/// Strings, functions and targets are still the places that `op` names.
pub fn fold(op: Op) -> Instruction {
    use Instruction as I;
    use Opcode::*;
    let (first, second) = match op.operand {
        Operand::Integer(value) => return I::Number(value.into()),
        Operand::Single(value) => return number(value.into()),
        Operand::Double(value) => return number(value),
        Operand::None => (0, 0),
        Operand::Place(only) | Operand::One(only) => (only, 0),
        Operand::Two(first, second) => (first, second),
    };
    let primitive = Primitive::from_id(first);
    let no_primitive = I::Invalid(Unknown::Primitive(first));
    match op.opcode {
        LdcI | LgcI | LdcF32 | LgcF32 | LdcF64 | LgcF64 => {
            unreachable!("a numeric constant has a numeric operand")
        }
        Nop => I::Nop,
        LdcB0 | LgcB0 => I::Boolean(false),
        LdcB1 | LgcB1 => I::Boolean(true),
        LgcU => I::Undefined,
        LgcN => I::Null,
        LgcS => I::String(first),
        PopG | PopB | PopF => I::Pop,
        Dup => I::Dup,
        AddG | AddF => I::Binary(Operator::Add),
        SubG | SubF => I::Binary(Operator::Subtract),
        MulG | MulF => I::Binary(Operator::Multiply),
        DivG | DivF => I::Binary(Operator::Divide),
        ModG | ModF => I::Binary(Operator::Remainder),
        LtG | LtF => I::Binary(Operator::Less),
        GtG | GtF => I::Binary(Operator::Greater),
        LeG | LeF => I::Binary(Operator::LessOrEqual),
        GeG | GeF => I::Binary(Operator::GreaterOrEqual),
        EqG | EqF | EqB => I::Binary(Operator::Equal),
        NeqG | NeqF | NeqB => I::Binary(Operator::NotEqual),
        NotG | NotB => I::Not,
        NegG | NegF => I::Negate,
        NewC => I::NewClosure(first),
        NewA => I::NewArray,
        LdlG | LdlF | LdlB | LdpG | LdpF | LdpB => I::Load { slot: first, up: second },
        StlG | StlB | StlF | StpG | StpB | StpF => I::Store { slot: first, up: second },
        LdaG | LdaB | LdaF => I::LoadElement,
        StaG | StaB | StaF => I::StoreElement,
        BrT | BrF => I::Branch { when: op.opcode == BrT, target: first },
        Br | Jmp => I::Jump(first),
        Call | CallT => I::Call { arguments: first, tail: op.opcode == CallT },
        CallP | CallTP => primitive.map_or(no_primitive, |primitive| I::CallPrimitive {
            primitive,
            arguments: second,
            tail: op.opcode == CallTP,
        }),
        NewCP => primitive.map_or(no_primitive, I::Primitive),
        CallV | CallTV | NewCV => I::Invalid(Unknown::Internal(first)),
        RetG | RetF | RetB => I::Return,
        RetU => I::ReturnUndefined,
        RetN => I::ReturnNull,
        Newenv => I::NewEnv(first),
        Popenv => I::PopEnv,
    }
}

/// A NaN with a payload could pass for a pointer where values are boxed in NaNs.
fn number(value: f64) -> Instruction {
    Instruction::Number(if value.is_nan() { f64::NAN } else { value })
}
