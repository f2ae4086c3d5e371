//! The mathematics that is not one machine instruction.

use alloc::vec::Vec;

use super::array;
use super::common::{Primitive, SvmlFault, Wanted, math};
use super::faults::raise;
use super::value::TaggedValue;
use crate::global::Global;

/// A mathematical primitive of one argument ignores the second.
pub type MathFunction = unsafe extern "C" fn(f64, f64) -> f64;

/// Gives each primitive a [`MathFunction`] of its own, so that the linker drops those that a program does not use.
macro_rules! math_functions {
    ($($primitive:ident)*) => {
        $(const _: () = {
            #[unsafe(export_name = concat!("unstack_svml_", stringify!($primitive)))]
            extern "C" fn function(first: f64, second: f64) -> f64 {
                let primitive = Primitive::$primitive;
                math::unary(primitive).map_or_else(|| math::binary(primitive, first, second), |function| function(first))
            }
        };)*

        /// The symbol of the primitive's [`MathFunction`], if it has one.
        pub fn symbol(primitive: Primitive) -> Option<&'static str> {
            match primitive {
                $(Primitive::$primitive => Some(concat!("unstack_svml_", stringify!($primitive))),)*
                _ => None,
            }
        }
    };
}

math_functions! {
    MathAcos MathAcosh MathAsin MathAsinh MathAtan MathAtan2 MathAtanh MathCbrt MathClz32 MathCos MathCosh MathExp
    MathExpm1 MathF16Round MathFround MathImul MathLog MathLog1p MathLog2 MathLog10 MathPow MathRound MathSin MathSinh
    MathTan MathTanh
}

#[unsafe(no_mangle)]
pub extern "C" fn unstack_svml_remainder(dividend: f64, divisor: f64) -> f64 {
    math::remainder(dividend, divisor)
}

/// `list` is a new list of the arguments.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_hypot(list: TaggedValue) -> f64 {
    static NUMBERS: Global<Vec<f64>> = Global::new(Vec::new());
    let pairs = core::iter::successors(Some(list), |&pair| pair.is_array().then(|| array::get(pair, 1)));
    let arguments = pairs.take_while(|pair| pair.is_array()).map(|pair| array::get(pair, 0));
    let not_a_number =
        |got: TaggedValue| raise(SvmlFault::argument(Primitive::MathHypot, Wanted::Number, got));
    NUMBERS.with(|numbers| {
        numbers.clear();
        numbers.extend(arguments.map(|argument| argument.number().unwrap_or_else(|| not_a_number(argument))));
        math::hypot(numbers)
    })
}
