//! The mathematics that is not one machine instruction.

use alloc::vec::Vec;

use super::common::{Primitive, SvmlFault, Wanted, math};
use super::faults::raise;
use super::value::{Tag, TaggedValue, field};

/// Applies a mathematical primitive of one or two arguments. One of one argument ignores `second`.
#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_math(primitive: u32, first: f64, second: f64) -> f64 {
    let primitive = Primitive::ALL[primitive as usize];
    math::unary(primitive)
        .map_or_else(|| math::apply(primitive, &[first, second]), |function| function(first))
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_pow(base: f64, exponent: f64) -> f64 {
    math::pow(base, exponent)
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_remainder(dividend: f64, divisor: f64) -> f64 {
    math::remainder(dividend, divisor)
}

/// `list` is a new list of the arguments.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_hypot(list: TaggedValue) -> f64 {
    let pairs = core::iter::successors(Some(list), |pair| pair.is(Tag::Pair).then(|| pair.get(field::TAIL)));
    let arguments = pairs.take_while(|pair| pair.is(Tag::Pair)).map(|pair| pair.get(field::HEAD));
    let not_a_number =
        |got: TaggedValue| raise(SvmlFault::argument(Primitive::MathHypot, Wanted::Number, got));
    math::apply(
        Primitive::MathHypot,
        &arguments
            .map(|argument| argument.number().unwrap_or_else(|| not_a_number(argument)))
            .collect::<Vec<f64>>(),
    )
}
