//! The faults that compiled code finds, with their offending values.

use super::common::{Operator, Primitive, SvmlFault, User, Wanted};
use super::inspect::HeapValues;
use super::value::TaggedValue;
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
pub(super) fn raise(fault: SvmlFault<TaggedValue>) -> ! {
    raise_about(fault, None)
}

/// `name` replaces the instruction's own subject.
#[cold]
pub(super) fn raise_about(fault: SvmlFault<TaggedValue>, name: Option<&str>) -> ! {
    fault::raise(
        fault.kind(),
        fault.detail_about(&HeapValues, name.or_else(|| backtrace::subject(Frames::here()))),
    )
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_bad_operands(
    operator: u32,
    left: TaggedValue,
    right: TaggedValue,
) -> ! {
    raise(SvmlFault::Operands { operator: Operator::ALL[operator as usize], left, right })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_expected(user: u32, wanted: u32, got: TaggedValue) -> ! {
    let user = USERS
        .get(user as usize)
        .copied()
        .unwrap_or_else(|| User::Primitive(Primitive::ALL[user as usize - USERS.len()]));
    raise(SvmlFault::Expected { user, wanted: Wanted::ALL[wanted as usize], got })
}
