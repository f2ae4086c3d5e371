//! The checks of a call that compiled code does not make in line, and `arity`.

use crate::svml::common::{Primitive, SvmlFault, Wanted};
use crate::svml::faults::{raise, raise_about};
use crate::svml::functions::{FIXED_ARITY, FunctionDescription, HAS_REST, describe, name};
use crate::svml::value::{Tag, TaggedValue};

/// Faults unless the function accepts `count` arguments.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_check_arity(function: TaggedValue, count: TaggedValue) {
    let (FunctionDescription { kind, arity, .. }, got) =
        (describe(function), count.number().unwrap_or(0.0) as u32);
    match Primitive::ALL.get(kind as usize) {
        Some(&primitive) if !primitive.accepts(got) => raise(SvmlFault::PrimitiveArity { primitive, got }),
        None if kind == HAS_REST && got < arity => {
            raise_about(SvmlFault::TooFewArguments { least: arity, got }, name(function))
        }
        None if kind == FIXED_ARITY && got != arity => {
            raise_about(SvmlFault::Arity { expected: arity, got }, name(function))
        }
        _ => {}
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_arity(function: TaggedValue) -> u32 {
    if !function.is(Tag::Function) {
        raise(SvmlFault::argument(Primitive::Arity, Wanted::Function, function));
    }
    describe(function).arity
}
