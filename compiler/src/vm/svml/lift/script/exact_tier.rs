//! The exact tier: translates bytecode that [`resolve`](super::resolve) rejects, by reifying the VM's
//! state.
//!
//! The operand stack becomes a list, and the environment a chain of heap objects. Each instruction becomes
//! calls of library procedures that check depths and slots at run time, as the interpreter does. So the
//! translation assumes nothing about the bytecode, and its own stack depth is path-independent, as a script
//! requires.

use unstack_runtime::svml::common::{Operator, Primitive};

use super::code::*;
use super::writer::ProcWriter;
use crate::vm::svml::lift::limits::Limits;
use crate::vm::svml::program::{SvmlFunction, SvmlInstruction, SvmlProgram};

pub fn script(program: &SvmlProgram, limits: Limits) -> Script {
    let mut script = Script { is_exact_tier: true, limits, ..Script::default() };
    let support = |name: &str| ProcOrigin::Library { name: name.to_owned(), blamed: None };
    let entry = script.declare(support("start"), 0);
    // Each function gets a maker, which takes an environment and returns a closure over it.
    let makers: Vec<Proc> =
        program.functions.iter().map(|_| script.declare(support("new_closure"), 1)).collect();

    let mut writer = ProcWriter::new(&mut script, entry);
    writer.all([
        StackOp::Push(ScriptLiteral::Null),
        call(makers[program.entry]),
        StackOp::Call { callee: None, arguments: 0, tail: false },
        StackOp::Return,
    ]);
    writer.finish();

    for (index, function) in program.functions.iter().enumerate() {
        let body = script.declare_function(program, index);
        let env = script.new_env(makers[index]);
        let parent = script.new_var(env, 0);
        let mut writer = ProcWriter::new(&mut script, makers[index]);
        writer.all([StackOp::Open(env), StackOp::Store(parent), StackOp::Closure(body), StackOp::Return]);
        writer.finish();
        write_body(ProcWriter::for_function(&mut script, body, function), function, parent, &makers);
    }
    script
}

fn call(maker: Proc) -> StackOp {
    StackOp::Call { callee: Some(maker), arguments: 1, tail: false }
}

fn write_body(mut writer: ProcWriter<'_>, function: &SvmlFunction, parent: Var, makers: &[Proc]) {
    let own = writer.script.new_env(writer.proc);
    let [stack, env, depth] = [0, 1, 2].map(|slot| writer.script.new_var(own, slot));
    // Calls a library function with `values` operands from the stack, then `var`, then `numbers`.
    let call_with = |writer: &mut ProcWriter<'_>, var: Var, numbers: &[u32], name: &str, values: usize| {
        writer.push(StackOp::Load(var));
        numbers.iter().for_each(|&number| writer.number(number));
        writer.call_library(name, values + 1 + numbers.len(), false);
    };
    writer.all([
        StackOp::Open(own),
        StackOp::Push(ScriptLiteral::Null),
        StackOp::Store(stack),
        StackOp::Push(ScriptLiteral::Number(0.0)),
        StackOp::Store(depth),
    ]);
    call_with(&mut writer, parent, &[function.env_size], "$open", 0);
    writer.push(StackOp::Store(env));
    for slot in (0..function.arity + u32::from(function.has_rest)).rev() {
        call_with(&mut writer, env, &[slot, 0], "$store", 1);
        writer.push(StackOp::Pop);
    }
    for (index, &instruction) in function.code.iter().enumerate() {
        writer.address = function.origins[index].address;
        writer.place(index);
        // Only `dup` pushes two values. It is translated as a peek and one push.
        let (read, left) = (instruction.operand_count(), instruction.result_count());
        if left != read {
            let change = StackOp::Push(ScriptLiteral::Number(left as f64 - read as f64));
            writer.all([StackOp::Load(depth), change, StackOp::Binary(Operator::Add), StackOp::Store(depth)]);
        }
        // Only a loop can grow the stack without bound, so backward jumps check its depth.
        if instruction.jump_target().is_some_and(|target| target <= index) {
            writer.all([StackOp::Load(depth), StackOp::CheckDepth]);
        }
        (0..read as u32).rev().for_each(|below| call_with(&mut writer, stack, &[below], "$peek", 0));
        if read > 0 && instruction != SvmlInstruction::Dup {
            call_with(&mut writer, stack, &[read as u32], "$drop", 0);
            writer.push(StackOp::Store(stack));
        }
        match instruction {
            SvmlInstruction::Dup => {}
            SvmlInstruction::NewClosure(callee) => {
                writer.all([StackOp::Load(env), call(makers[callee as usize])])
            }
            SvmlInstruction::Load { slot, up } => call_with(&mut writer, env, &[slot, up], "$load", 0),
            SvmlInstruction::Store { slot, up } => {
                call_with(&mut writer, env, &[slot, up], "$store", 1);
                writer.push(StackOp::Pop);
            }
            SvmlInstruction::NewEnv(size) => call_with(&mut writer, env, &[size], "$open", 0),
            SvmlInstruction::PopEnv => call_with(&mut writer, env, &[1], "$ancestor", 0),
            _ => writer.instruction(instruction),
        }
        if matches!(instruction, SvmlInstruction::NewEnv(_) | SvmlInstruction::PopEnv) {
            writer.push(StackOp::Store(env));
        } else if left > 0 && instruction.falls_through() {
            writer.all([StackOp::Load(stack), StackOp::Primitive(Primitive::Pair, 2), StackOp::Store(stack)]);
        }
    }
    writer.finish();
}
