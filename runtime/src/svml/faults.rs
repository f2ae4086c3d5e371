//! The faults that compiled code finds, with their offending values.

use super::common::{Fault, Operator, Primitive, User, Wanted};
use super::inspect::HeapValues;
use super::value::Value;
use crate::frames::Frames;
use crate::{backtrace, fault};

const USERS: [User; 5] = [User::Not, User::Negate, User::Condition, User::Call, User::Element];

/// The number by which compiled code passes `user` to [`unstack_svml_expected`].
pub fn user_code(user: User) -> u32 {
    match user {
        User::Primitive(primitive) => USERS.len() as u32 + primitive as u32,
        _ => USERS.iter().position(|&known| known == user).expect("every other user is listed") as u32,
    }
}

#[cold]
pub(super) fn raise(fault: Fault<Value>) -> ! {
    fault::raise(fault.kind(), fault.detail_about(&HeapValues, backtrace::subject(Frames::here())))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_bad_operands(operator: u32, left: Value, right: Value) -> ! {
    raise(Fault::Operands { operator: Operator::ALL[operator as usize], left, right })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_expected(user: u32, wanted: u32, got: Value) -> ! {
    let user = USERS
        .get(user as usize)
        .copied()
        .unwrap_or_else(|| User::Primitive(Primitive::ALL[user as usize - USERS.len()]));
    raise(Fault::Expected { user, wanted: Wanted::ALL[wanted as usize], got })
}
