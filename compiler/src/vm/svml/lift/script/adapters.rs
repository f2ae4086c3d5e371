//! Generates adapters: procedures that convert a call's arguments to what the callee expects.
//!
//! A call needs an adapter if its callee is a primitive or has a rest parameter, or if its arguments are
//! spread. Afterwards every call of a function value is a call of a procedure with a fixed arity.

use std::collections::BTreeSet;

use unstack_runtime::svml::common::{Operator, Primitive};

use super::code::*;
use super::writer::ProcWriter;

/// Adds the adapters for each function value, one for each way of passing arguments that the program uses.
pub fn add(script: &mut Script) {
    // The library calls its callbacks with up to two arguments.
    let (mut callables, mut conventions) =
        (BTreeSet::new(), BTreeSet::from([0, 1, 2].map(Arguments::Exactly)));
    for &op in script.procedures.values().flat_map(|procedure| &procedure.code) {
        match op {
            StackOp::Push(ScriptLiteral::Primitive(primitive)) => {
                _ = callables.insert(ScriptCallable::Primitive(primitive))
            }
            StackOp::Closure(proc) => _ = callables.insert(ScriptCallable::Closure(proc)),
            StackOp::Call { callee: None, arguments, .. } => {
                _ = conventions.insert(Arguments::Exactly(arguments as u32))
            }
            StackOp::Apply { .. } => _ = conventions.insert(Arguments::Spread),
            _ => {}
        }
    }
    while let Some(callable) = callables.pop_first() {
        let known = script.procedures.len();
        conventions.iter().for_each(|&arguments| adapt(script, callable, arguments));
        // A primitive's adapter can pull in library procedures, whose closures need adapters too.
        for &op in script.procedures.values().skip(known).flat_map(|procedure| &procedure.code) {
            if let StackOp::Closure(proc) = op {
                callables.insert(ScriptCallable::Closure(proc));
            }
        }
    }
}

fn adapt(script: &mut Script, callable: ScriptCallable, arguments: Arguments) {
    let is_needed = match (callable, arguments) {
        (_, Arguments::Spread) => true,
        (ScriptCallable::Primitive(primitive), Arguments::Exactly(count)) => primitive.accepts(count),
        (ScriptCallable::Closure(proc), Arguments::Exactly(count)) => {
            script.procedures[proc].has_rest && count as usize + 1 >= script.procedures[proc].arity
        }
    };
    if !is_needed {
        return;
    }
    let adapter = script.declare(ProcOrigin::Adapter(callable), arguments.operand_count());
    script.adapters.insert((callable, arguments), adapter);
    let mut writer = ProcWriter::new(script, adapter);
    match (callable, arguments) {
        (ScriptCallable::Primitive(primitive), Arguments::Exactly(count)) => {
            writer.call_primitive(primitive, count as usize, true)
        }
        (ScriptCallable::Closure(proc), Arguments::Exactly(count)) => {
            let arity = writer.script.procedures[proc].arity;
            writer.all([StackOp::Array(count + 1 - arity as u32), tail_call(proc, arity)]);
        }
        (_, Arguments::Spread) => {
            let env = writer.script.new_env(adapter);
            let array = writer.script.new_var(env, 0);
            writer.all([StackOp::Open(env), StackOp::Store(array)]);
            writer.all(length(array).into_iter().chain([StackOp::CheckArity]));
            match callable {
                ScriptCallable::Primitive(primitive) => spread_to_primitive(&mut writer, array, primitive),
                ScriptCallable::Closure(proc) => spread_to_closure(&mut writer, array, proc),
            }
        }
    }
    writer.finish();
}

fn tail_call(proc: Proc, arguments: usize) -> StackOp {
    StackOp::Call { callee: Some(proc), arguments, tail: true }
}

fn length(array: Var) -> [StackOp; 2] {
    [StackOp::Load(array), StackOp::Primitive(Primitive::ArrayLength, 1)]
}

fn push_elements(writer: &mut ProcWriter<'_>, array: Var, count: u32) {
    for index in 0..count {
        writer.all([
            StackOp::Load(array),
            StackOp::Push(ScriptLiteral::Number(index.into())),
            StackOp::LoadElement,
        ]);
    }
}

fn spread_to_closure(writer: &mut ProcWriter<'_>, array: Var, proc: Proc) {
    let Procedure { arity, has_rest, .. } = writer.script.procedures[proc];
    let named = arity as u32 - u32::from(has_rest);
    push_elements(writer, array, named);
    if has_rest {
        writer.push(StackOp::Load(array));
        writer.number(named);
        writer.call_library("$slice", 2, false);
    }
    writer.push(tail_call(proc, arity));
}

fn spread_to_primitive(writer: &mut ProcWriter<'_>, array: Var, primitive: Primitive) {
    use Primitive::*;
    match primitive {
        List | Stream | MathHypot => {
            writer.push(StackOp::Load(array));
            writer.call_library("$list", 1, false);
            writer.call_with_list(primitive, true);
        }
        MathMax | MathMin => {
            writer.all([StackOp::Load(array), StackOp::Push(ScriptLiteral::Number(0.0))]);
            writer.call_primitive(primitive, 0, false);
            writer.call_library(&format!("{}$over", primitive.name()), 3, true);
        }
        _ => {
            // The remaining variadic primitives ignore every argument beyond their minimum.
            let least = primitive.least_arguments();
            let most = primitive.most_arguments().unwrap_or(least);
            for count in least..=most {
                let longer = writer.new_label();
                if count < most {
                    writer.all(length(array));
                    writer.number(count);
                    writer.all([
                        StackOp::Binary(Operator::Equal),
                        StackOp::Branch { when: false, target: longer },
                    ]);
                }
                push_elements(writer, array, count);
                writer.call_primitive(primitive, count as usize, true);
                writer.place(longer);
            }
        }
    }
}
