//! The primitives `parse` and `tokenize`. Only these reach the parser, so the linker drops it from
//! a program that uses neither.

use alloc::vec::Vec;

use crate::svml::common::{Inspect, Primitive, SvmlFault, View, Wanted};
use crate::svml::faults::raise;
use crate::svml::inspect::HeapValues;
use crate::svml::syntax::tagged::{self, BuildStep};
use crate::svml::syntax::tree::Literal;
use crate::svml::value::{TaggedValue, field};
use crate::svml::{heap, string};

const PAIR_WORDS: usize = 2;

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_parse(text: TaggedValue) -> TaggedValue {
    read(Primitive::Parse, text)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_tokenize(text: TaggedValue) -> TaggedValue {
    read(Primitive::Tokenize, text)
}

fn read(primitive: Primitive, text: TaggedValue) -> TaggedValue {
    let View::String { .. } = HeapValues.view(text) else {
        raise(SvmlFault::argument(primitive, Wanted::String, text))
    };
    let (mut units, mut stack) = (Vec::new(), Vec::new());
    HeapValues.append_string(text, &mut units);
    for step in tagged::steps(primitive, &units).unwrap_or_else(|fault| raise(fault)) {
        let value = match step {
            BuildStep::Push(Literal::Null) => TaggedValue::NULL,
            BuildStep::Push(Literal::Boolean(true)) => TaggedValue::TRUE,
            BuildStep::Push(Literal::Boolean(false)) => TaggedValue::FALSE,
            BuildStep::Push(Literal::Number(number)) => TaggedValue::from_double(number),
            BuildStep::Push(Literal::String(units)) => string::from_units_holding(&units, &mut stack),
            BuildStep::List(length) => {
                stack.push(TaggedValue::NULL);
                (0..length).for_each(|_| pair_top_two(&mut stack));
                continue;
            }
        };
        stack.push(value);
    }
    stack[0]
}

fn pair_top_two(stack: &mut Vec<TaggedValue>) {
    heap::prepare(PAIR_WORDS, stack);
    let pair = heap::new_pair();
    for (half, value) in [field::HEAD, field::TAIL].into_iter().zip(stack.drain(stack.len() - 2..)) {
        heap::store(pair, half, value);
    }
    stack.push(pair);
}
