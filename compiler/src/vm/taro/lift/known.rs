//! The lattice of compile-time types: int, float and string, with `Tagged` above them. A value carries a
//! tag only if its type is not known. A tagged value has the tag in its upper 32 bits and the payload in
//! its lower 32.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::taro::{FLOAT, INT, STRING};

use super::super::instruction::Ty;
use crate::ir::{Builder, Conversion, Trap, Type, Value};
use crate::vm::lifting::ValueKind;

/// A string is represented by its rank among the program's sorted strings, so strings compare as ints.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Known {
    As(Ty),
    Tagged,
}

/// The position of the tag in a tagged value.
const TAG_SHIFT: i64 = 32;

pub fn tag(ty: Ty) -> i64 {
    match ty {
        Ty::Int => INT,
        Ty::Float => FLOAT,
        Ty::String => STRING,
    }
    .into()
}

impl ValueKind for Known {
    fn ty(self) -> Type {
        match self {
            Self::As(Ty::Float) => Type::F32,
            Self::As(_) => Type::I32,
            Self::Tagged => Type::I64,
        }
    }

    fn join(self, other: Self) -> Self {
        if self == other { self } else { Self::Tagged }
    }

    fn widen(self, b: &mut Builder<'_>, value: Value, to: Self) -> Value {
        let (Self::As(ty), Self::Tagged) = (self, to) else { return value };
        let bits = if ty == Ty::Float { b.convert(Conversion::Bitcast, Type::I32, value) } else { value };
        let cell = b.convert(Conversion::ZeroExtend, Type::I64, bits);
        b.or(cell, tag(ty) << TAG_SHIFT)
    }
}

pub fn tag_of(b: &mut Builder<'_>, cell: Value) -> Value {
    b.shr_u(cell, TAG_SHIFT)
}

/// The payload of a tagged value, read as this type.
pub fn untag(b: &mut Builder<'_>, cell: Value, ty: Ty) -> Value {
    let bits = b.convert(Conversion::Truncate, Type::I32, cell);
    if ty == Ty::Float { b.convert(Conversion::Bitcast, Type::F32, bits) } else { bits }
}

/// Converts a value to an untagged one of type `ty`, and faults if it has another type.
pub fn narrow(b: &mut Builder<'_>, (known, value): (Known, Value), ty: Ty) -> Value {
    if known == Known::As(ty) {
        return value;
    }
    let cell = known.widen(b, value, Known::Tagged);
    let found = tag_of(b, cell);
    let is_wrong = b.ne(found, tag(ty));
    b.trap_if(is_wrong, Trap::Fault(FaultKind::TypeError, ty.type_error()));
    untag(b, cell, ty)
}
