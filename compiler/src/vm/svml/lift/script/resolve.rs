//! Translates bytecode to a script by resolving each load and store to a variable.
//!
//! A forward abstract interpretation finds the stack depth and the static environment before each
//! instruction. There is no join: a second path must bring the same state, so each instruction is processed
//! once. All closures of a function must also be created in one static environment. The run-time
//! environment chain then always mirrors the static one, so `(slot, up)` identifies one variable.
//!
//! Everything that `svmc` emits has this shape. Other bytecode goes to the [exact tier](super::irregular).

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;

use super::code::*;
use super::literals::{self, Role};
use super::writer::Writer;
use crate::vm::svml::program::{Function, Instruction, Program};

#[derive(Clone, Copy, Default)]
struct Nesting {
    parent: Option<Env>,
    size: u32,
    /// The index of the environment's first instruction, or 0 for a function's own environment.
    start: usize,
}

/// A bytecode function that the program can reach.
#[derive(Clone, Copy)]
struct ReachedFunction {
    proc: Proc,
    /// The environment in which its closures are created, or `None` for the entry function.
    parent: Option<Env>,
}
/// The abstract state before an instruction.
#[derive(Clone, Copy, PartialEq)]
struct Point {
    depth: usize,
    env: Env,
}

struct Resolver<'a> {
    program: &'a Program,
    nesting: SecondaryMap<Env, Nesting>,
    vars: FxHashMap<(Env, u32), Var>,
    /// Indexed by bytecode function.
    known: Vec<Option<ReachedFunction>>,
    pending: Vec<usize>,
}

/// Returns `None` if some stack depth or environment depends on the path.
pub fn script(program: &Program) -> Option<Script> {
    let mut script = Script::default();
    let mut resolver = Resolver {
        program,
        nesting: SecondaryMap::new(),
        vars: FxHashMap::default(),
        known: vec![None; program.functions.len()],
        pending: Vec::new(),
    };
    resolver
        .procedure(&mut script, program.entry, None)
        .filter(|_| program.functions[program.entry].arity == 0)?;
    while let Some(index) = resolver.pending.pop() {
        resolver.function(&mut script, index)?;
    }
    Some(script)
}

impl Resolver<'_> {
    fn procedure(&mut self, script: &mut Script, index: usize, made_in: Option<Env>) -> Option<Proc> {
        let reached = *self.known[index].get_or_insert_with(|| {
            self.pending.push(index);
            ReachedFunction { proc: script.declare_function(self.program, index), parent: made_in }
        });
        (reached.parent == made_in).then_some(reached.proc)
    }

    fn function(&mut self, script: &mut Script, index: usize) -> Option<()> {
        let (function, ReachedFunction { proc, parent }) =
            (&self.program.functions[index], self.known[index]?);
        let own = script.new_env(proc);
        self.nesting[own] = Nesting { parent, size: function.env_size, start: 0 };
        let points = self.points(script, function, proc, own)?;
        let targets = jump_targets(function);
        let depths: Vec<Option<usize>> = points.iter().map(|point| Some(point.as_ref()?.depth)).collect();
        let roles = literals::roles(&function.code, &depths);
        let mut writer = Writer::for_function(script, proc, function);
        writer.push(Op::Open(own));
        for slot in (0..function.arity + u32::from(function.has_rest)).rev() {
            self.access(&mut writer, own, slot, 0, Op::Store);
        }
        for (index, &instruction) in function.code.iter().enumerate() {
            let Some(Point { depth, env }) = points[index] else { continue };
            writer.address = function.origins[index].address;
            if targets[index] {
                writer.place(index);
            }
            match instruction {
                _ if depth < instruction.operand_count() => {
                    writer.push(Op::Fail(FaultKind::StackUnderflow, ""))
                }
                _ if roles[index] == Role::Scaffolding => {}
                _ if let Role::Completes(length) = roles[index] => writer.push(Op::Array(length)),
                Instruction::NewClosure(callee) => {
                    let callee = self.procedure(writer.script, callee as usize, Some(env))?;
                    writer.push(Op::Closure(callee));
                }
                Instruction::Load { slot, up } => self.access(&mut writer, env, slot, up, Op::Load),
                Instruction::Store { slot, up } => self.access(&mut writer, env, slot, up, Op::Store),
                Instruction::NewEnv(_) => writer.push(Op::Open(points[index + 1]?.env)),
                Instruction::PopEnv => {}
                _ => writer.instruction(instruction),
            }
        }
        writer.finish();
        Some(())
    }

    fn points(
        &mut self,
        script: &mut Script,
        function: &Function,
        proc: Proc,
        own: Env,
    ) -> Option<Vec<Option<Point>>> {
        let mut points = vec![None; function.code.len()];
        let mut pending = vec![(0, Point { depth: 0, env: own })];
        while let Some((index, point)) = pending.pop() {
            // Closure conversion assumes that an environment's code follows its `newenv`.
            if index < self.nesting[point.env].start || points[index].is_some_and(|known| known != point) {
                return None;
            }
            let instruction = function.code[index];
            let (taken, left) = (instruction.operand_count(), instruction.result_count());
            if points[index].replace(point).is_some() || point.depth < taken {
                continue;
            }
            let env = match instruction {
                Instruction::NewEnv(size) => {
                    let inner = script.new_env(proc);
                    self.nesting[inner] = Nesting { parent: Some(point.env), size, start: index + 1 };
                    inner
                }
                Instruction::PopEnv => self.nesting[point.env].parent.filter(|_| point.env != own)?,
                _ => point.env,
            };
            let after = Point { depth: point.depth - taken + left, env };
            pending.extend(instruction.jump_target().map(|target| (target, after)));
            pending.extend(instruction.falls_through().then_some((index + 1, after)));
        }
        Some(points)
    }

    fn access(&mut self, writer: &mut Writer<'_>, env: Env, slot: u32, up: u32, op: fn(Var) -> Op) {
        let op = match std::iter::successors(Some(env), |&env| self.nesting[env].parent).nth(up as usize) {
            None => Op::Fail(FaultKind::InvalidAddress, "the outermost environment has no parent"),
            Some(env) if slot >= self.nesting[env].size => {
                Op::Fail(FaultKind::InvalidAddress, "the environment has no such slot")
            }
            Some(env) => {
                op(*self.vars.entry((env, slot)).or_insert_with(|| writer.script.new_var(env, slot)))
            }
        };
        writer.push(op);
    }
}

fn jump_targets(function: &Function) -> Vec<bool> {
    let mut targets = vec![false; function.code.len()];
    function
        .code
        .iter()
        .filter_map(|instruction| instruction.jump_target())
        .for_each(|target| targets[target] = true);
    targets
}
