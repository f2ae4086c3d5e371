//! Random programs for `fuzz`.
//!
//! They are typed, so that most run to their end, and have the shapes that `svmc` emits, so that
//! they reach the optimiser's fast paths. A few add odd bytecode or faults. Every variable of the
//! entry function is printed.

mod arrays;
mod code;
mod control;
mod expressions;
mod functions;
mod link;
mod lists;
mod loops;
mod memory;
mod numbers;
mod odd;
mod scalars;
mod scope;
mod statements;
mod stress;
mod strings;
mod types;

use super::opcode::Opcode;
use crate::vm::{Choices, Flags, Generated};
use code::{Code, Lambda, apply, code, sequence};
use scope::{Generator, Style};
use types::Type;

const INPUT: &[u8] = "12\r\n\nété".as_bytes();

pub fn generate(choices: &mut Choices) -> Generated {
    if choices.chance(2) {
        let mut generator = Generator::new(choices, Style::default(), 0);
        let body = generator.collections_at_each_depth();
        let entry = Lambda { arity: 0, env_size: generator.env_sizes[0], body: code![body, Opcode::RetG] };
        let (bytes, arguments) = (link::link(&entry, None).encode(), vec!["--max-heap", memory::TINY_HEAP]);
        return Generated { extension: "svm", bytes, arguments, ..Generated::default() };
    }
    let style = Style {
        awkward_numbers: choices.pick(&[0, 3, 20]),
        fractions: choices.pick(&[0, 5, 35]),
        dynamic: choices.pick(&[0, 10, 35]),
        odd: choices.weighted(&[(6, 0), (1, 15)]),
        faulty: choices.weighted(&[(5, 0), (1, 12)]),
        wide_text: choices.chance(40),
        stressed: choices.chance(25),
    };
    let spelling = choices.chance(20).then(|| Choices::seeded(choices.bits()));
    let flags = Flags { no_result: choices.chance(3), stress_guards: choices.chance(20), ..Flags::default() };
    let (in_function, small_heap) = (choices.chance(35), choices.chance(15));
    // A fault ends the test, so many small programs test it better than one large.
    let fuel = choices.weighted(&[(10, 12), (6, 30), (3, 70), (1, 200)]);
    let mut generator = Generator::new(choices, style, fuel);
    generator.small_heap = small_heap;
    // Variables of the entry function and of any other are compiled differently.
    let body = if in_function {
        let context = generator.context.clone();
        let main = generator.lambda(&[], context.level, |g, _| {
            g.context = context;
            main_body(g)
        });
        apply(main, Vec::new())
    } else {
        main_body(&mut generator)
    };
    let entry = Lambda { arity: 0, env_size: generator.env_sizes[0], body: code![body, Opcode::RetG] };
    let arguments = if generator.style.stressed {
        vec!["--gc-stress"]
    } else if generator.exhausts {
        vec!["--max-heap", "32M", "--max-stack", "16M"]
    } else if generator.small_heap {
        vec!["--max-heap", "32M"]
    } else {
        Vec::new()
    };
    let bytes = link::link(&entry, spelling).encode();
    Generated { extension: "svm", bytes, flags, arguments, input: INPUT.to_vec(), ..Generated::default() }
}

fn main_body(generator: &mut Generator) -> Code {
    let mut statements = generator.statements(96);
    for variable in generator.visible.clone() {
        if !matches!(variable.ty, Type::Function(_)) {
            statements.push(generator.show(&variable));
        }
    }
    statements.push(generator.leaf(&Type::Any));
    sequence(statements)
}
