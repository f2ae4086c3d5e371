//! The faults that compiled code finds, with their offending values; and the checks of a call that
//! it does not make in line.

use super::common::{Fault, Operator, Primitive, User, Wanted};
use super::value::{Tag, Value, Values, field, header};
use crate::frames::Frames;
use crate::{backtrace, fault};

const USERS: [User; 4] = [User::Not, User::Negate, User::Condition, User::Call];

/// How compiled code names a user to [`unstack_svml_expected`].
pub fn user_code(user: User) -> u32 {
    match user {
        User::Primitive(primitive) => USERS.len() as u32 + primitive as u32,
        _ => {
            USERS.iter().position(|&known| known == user).expect("the runtime checks elements itself") as u32
        }
    }
}

#[cold]
pub(super) fn raise(fault: Fault<Value>) -> ! {
    fault::raise(fault.kind(), fault.detail_about(&Values, backtrace::subject(Frames::here())))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_bad_operands(operator: u32, left: Value, right: Value) -> ! {
    raise(Fault::Operands { operator: Operator::ALL[operator as usize], left, right })
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_expected(user: u32, wanted: u32, got: Value) -> ! {
    let user = USERS
        .get(user as usize)
        .copied()
        .unwrap_or_else(|| User::Primitive(Primitive::ALL[user as usize - USERS.len()]));
    raise(Fault::Expected { user, wanted: Wanted::ALL[wanted as usize], got })
}

/// Its arity if it is a closure, or else the primitive that it is.
fn identify(function: Value, user: User) -> Result<u32, Primitive> {
    if !function.is(Tag::Function) {
        raise(Fault::Expected { user, wanted: Wanted::Function, got: function });
    }
    let arity = (function.word(0) >> (8 * header::ARITY_OFFSET)) as u32;
    let primitive =
        Primitive::ALL.get(function.word(field::CODE) as usize).filter(|_| arity == header::VARIES);
    primitive.map_or(Ok(arity), |&primitive| Err(primitive))
}

/// The code that runs when `callee` is called with `got` arguments, unless that is a fault.
///
/// # Safety
/// If `callee` is a primitive that takes so many, `primitives` has its code, by id.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_resolve_call(
    callee: Value,
    got: u32,
    primitives: *const usize,
) -> usize {
    match identify(callee, User::Call) {
        Ok(expected) if expected == got => callee.word(field::CODE) as usize,
        Ok(expected) => raise(Fault::Arity { expected, got }),
        // SAFETY: the caller promises this.
        Err(primitive) if primitive.accepts(got) => unsafe { *primitives.add(primitive as usize) },
        Err(primitive) => raise(Fault::PrimitiveArity { primitive, got }),
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_arity(function: Value) -> u32 {
    identify(function, User::Primitive(Primitive::Arity)).unwrap_or_else(Primitive::arity)
}
