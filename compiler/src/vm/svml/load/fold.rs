//! Folds the 85 opcodes into [`SvmlInstruction`]. A typed opcode means the same as its generic `.g` variant.

use unstack_runtime::svml::common::{Operator, Primitive, Unknown};

use crate::vm::svml::opcode::{EncodedOp, EncodedOperand, OperandKind, SvmlOpcode};
use crate::vm::svml::program::SvmlInstruction;

/// The result still refers to strings, functions and targets by place, and its internal function id is
/// unchecked.
pub fn fold(op: EncodedOp) -> SvmlInstruction {
    use SvmlInstruction as I;
    use SvmlOpcode::*;
    let (first, second) = match op.operand {
        EncodedOperand::Integer(value) => return I::Number(value.into()),
        EncodedOperand::Single(value) => return number(value.into()),
        EncodedOperand::Double(value) => return number(value),
        EncodedOperand::None => (0, 0),
        EncodedOperand::Place(only) | EncodedOperand::One(only) => (only, 0),
        EncodedOperand::Two(first, second) => (first, second),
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
        CallV | CallTV => I::CallInternal { id: first, arguments: second, tail: op.opcode == CallTV },
        NewCV => I::Internal(first),
        RetG | RetF | RetB => I::Return,
        RetU => I::ReturnUndefined,
        RetN => I::ReturnNull,
        Newenv => I::NewEnv(first),
        Popenv => I::PopEnv,
    }
}

/// The generic opcode that folds to `instruction`. `Apply` has no opcode, and becomes a call so that it has
/// a size.
pub fn unfold(instruction: SvmlInstruction) -> EncodedOp {
    use EncodedOperand::{None, One, Place, Two};
    use SvmlInstruction as I;
    use SvmlOpcode::*;
    let (opcode, operand) = match instruction {
        I::Number(number) if f64::from(number as i32).to_bits() == number.to_bits() => {
            (LgcI, EncodedOperand::Integer(number as i32))
        }
        I::Number(number) => (LgcF64, EncodedOperand::Double(number)),
        I::String(place) => (LgcS, Place(place)),
        I::Primitive(primitive) => (NewCP, One(primitive as u32)),
        I::NewClosure(place) => (NewC, Place(place)),
        I::Load { slot, up: 0 } => (LdlG, One(slot)),
        I::Load { slot, up } => (LdpG, Two(slot, up)),
        I::Store { slot, up: 0 } => (StlG, One(slot)),
        I::Store { slot, up } => (StpG, Two(slot, up)),
        I::Branch { when, target } => (if when { BrT } else { BrF }, Place(target)),
        I::Jump(target) => (Br, Place(target)),
        I::Call { arguments, tail } => (if tail { CallT } else { Call }, One(arguments)),
        I::Apply { tail } => (if tail { CallT } else { Call }, One(1)),
        I::CallPrimitive { primitive, arguments, tail } => {
            (if tail { CallTP } else { CallP }, Two(primitive as u32, arguments))
        }
        I::Internal(id) => (NewCV, One(id)),
        I::CallInternal { id, arguments, tail } => (if tail { CallTV } else { CallV }, Two(id, arguments)),
        I::NewEnv(size) => (Newenv, One(size)),
        I::Boolean(boolean) => (if boolean { LgcB1 } else { LgcB0 }, None),
        _ => {
            let plain = SvmlOpcode::ALL.iter().copied().filter(|opcode| opcode.shape() == OperandKind::None);
            let mut folding =
                plain.filter(|&opcode| fold(EncodedOp { opcode, operand: None }) == instruction);
            (folding.next().expect("the instruction has no operand"), None)
        }
    };
    EncodedOp { opcode, operand }
}

/// Canonicalises NaN, because a NaN with a payload could pass for a pointer in a NaN-boxed value.
fn number(value: f64) -> SvmlInstruction {
    SvmlInstruction::Number(if value.is_nan() { f64::NAN } else { value })
}
