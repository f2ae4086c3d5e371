//! Random programs for `fuzz`.
//!
//! Generation is type-directed, so that most programs run to their end, and gives the shapes that `svmc`
//! emits, so that they reach the optimiser's fast paths. A few add odd bytecode or faults. Every variable of
//! the entry function is printed.
//!
//! Fuel bounds a program's size: each construct spends one unit. Levels bound its running time: the body of
//! a loop or a callback has a lower level than the code around it, code calls only functions of a lower
//! level, and a recursion counts an argument down.

mod arrays;
mod callees;
mod code;
mod control;
mod expressions;
mod functions;
mod link;
mod lists;
mod long_runs;
mod loops;
mod memory;
mod numbers;
mod odd;
mod random_types;
mod scalars;
mod scope;
mod statements;
mod stress;
mod strings;
mod types;

use super::opcode::SvmlOpcode;
use crate::vm::{Choices, Flags, Generated, long_run};
use code::{Fragment, Lambda, apply, code, sequence};
use scope::{Bias, SvmlGenerator};
use types::StaticTy;

const INPUT: &[u8] = "12\r\n\nété".as_bytes();

pub fn generate(choices: &mut Choices) -> Generated {
    if choices.chance(2) {
        let mut generator = SvmlGenerator::new(choices, Bias::default(), 0);
        let body = generator.collections_at_each_depth();
        let entry =
            Lambda { arity: 0, env_size: generator.env_sizes[0], body: code![body, SvmlOpcode::RetG] };
        let (bytes, arguments) = (link::link(&entry, None).encode(), vec!["--max-heap", memory::TINY_HEAP]);
        return Generated { extension: "svm", bytes, arguments, ..Generated::default() };
    }
    let is_long = choices.chance(long_run::PERCENT);
    let bias = Bias {
        awkward_numbers: choices.pick(&[0, 3, 20]),
        fractions: choices.pick(&[0, 5, 35]),
        dynamic: choices.pick(&[0, 10, 35]),
        odd: choices.weighted(&[(6, 0), (1, 15)]),
        faulty: choices.weighted(&[(5, 0), (1, 12)]),
        wide_text: choices.chance(40),
        gc_stress: !is_long && choices.chance(25),
    };
    let spelling = choices.chance(20).then(|| Choices::seeded(choices.bits()));
    let flags = Flags { no_result: choices.chance(3), stress_guards: choices.chance(20), ..Flags::default() };
    let (in_function, small_heap) = (choices.chance(35), !is_long && choices.chance(15));
    // A fault hides all that follows it, so many small programs test more than one large one.
    let fuel = choices.weighted(&[(10, 12), (6, 30), (3, 70), (1, 200)]);
    let mut generator = SvmlGenerator::new(choices, bias, fuel);
    generator.small_heap = small_heap;
    // Variables of the entry function and of any other are compiled differently.
    let body = if in_function {
        let constraints = generator.constraints.clone();
        let main = generator.lambda(&[], constraints.level, |g, _| {
            g.constraints = constraints;
            main_body(g, is_long)
        });
        apply(main, Vec::new())
    } else {
        main_body(&mut generator, is_long)
    };
    let entry = Lambda { arity: 0, env_size: generator.env_sizes[0], body: code![body, SvmlOpcode::RetG] };
    let arguments = if generator.bias.gc_stress {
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

fn main_body(generator: &mut SvmlGenerator, is_long: bool) -> Fragment {
    let mut statements = if is_long { vec![generator.long_run()] } else { generator.statements(96) };
    for variable in generator.visible.clone() {
        if !matches!(variable.ty, StaticTy::Function(_)) {
            statements.push(generator.show(&variable));
        }
    }
    statements.push(generator.leaf(&StaticTy::Any));
    sequence(statements)
}
