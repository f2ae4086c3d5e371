//! What is known of a value's type when it is compiled. Only one whose type depends on the path
//! carries a tag.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::taro::{FLOAT, INT, STRING};

use super::super::instruction::Ty;
use crate::ir::{Builder, Conversion, Trap, Type, Value};
use crate::vm::lifting::Kind;

/// A string is its rank among the program's strings, so it compares as an int does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Known {
    As(Ty),
    Tagged,
}

pub fn tag(ty: Ty) -> i64 {
    [INT, FLOAT, STRING][ty as usize].into()
}

impl Kind for Known {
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
        b.or(cell, tag(ty) << 32)
    }
}

/// The payload of a tagged value, read as this type.
pub fn untag(b: &mut Builder<'_>, cell: Value, ty: Ty) -> Value {
    let bits = b.convert(Conversion::Truncate, Type::I32, cell);
    if ty == Ty::Float { b.convert(Conversion::Bitcast, Type::F32, bits) } else { bits }
}

/// Faults unless the value has this type.
pub fn narrow(b: &mut Builder<'_>, (known, value): (Known, Value), ty: Ty) -> Value {
    if known == Known::As(ty) {
        return value;
    }
    let cell = known.widen(b, value, Known::Tagged);
    let found = b.shr_u(cell, 32);
    let is_wrong = b.ne(found, tag(ty));
    b.trap_if(is_wrong, Trap::Fault(FaultKind::TypeError, ty.complaint()));
    untag(b, cell, ty)
}
