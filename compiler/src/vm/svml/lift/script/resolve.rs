//! Translates bytecode to a script by resolving each load and store to a variable.
//!
//! A forward abstract interpretation finds the stack depth and the static environment before each
//! instruction. There is no join: a second path must bring the same state, so each instruction is processed
//! once. All closures of a function must also be created in one static environment. The run-time
//! environment chain then always mirrors the static one, so `(slot, up)` identifies one variable.
//!
//! Everything that `svmc` emits has this shape. Other bytecode goes to the [exact tier](super::exact_tier).

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;

use super::code::*;
use super::literals::{self, LiteralPart};
use super::writer::ProcWriter;
use crate::vm::svml::lift::limits::Limits;
use crate::vm::svml::program::{SvmlFunction, SvmlInstruction, SvmlProgram};

#[derive(Clone, Copy, Default)]
struct Nesting {
    parent: Option<StaticEnv>,
    size: u32,
    /// The index of the environment's first instruction, or 0 for a function's own environment.
    start: usize,
}

/// A bytecode function that the program can reach.
#[derive(Clone, Copy)]
struct ReachedFunction {
    proc: Proc,
    /// The environment in which its closures are created, or `None` for the entry function.
    parent: Option<StaticEnv>,
}
/// The abstract state before an instruction.
#[derive(Clone, Copy, PartialEq)]
struct StaticState {
    depth: usize,
    env: StaticEnv,
}

struct SlotResolver<'a> {
    program: &'a SvmlProgram,
    nesting: SecondaryMap<StaticEnv, Nesting>,
    vars: FxHashMap<(StaticEnv, u32), Var>,
    /// Indexed by bytecode function.
    known: Vec<Option<ReachedFunction>>,
    pending: Vec<usize>,
}

/// Returns `None` if some stack depth or environment depends on the path.
pub fn script(program: &SvmlProgram, limits: Limits) -> Option<Script> {
    let mut script = Script { limits, ..Script::default() };
    let mut resolver = SlotResolver {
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

impl SlotResolver<'_> {
    fn procedure(
        &mut self,
        script: &mut Script,
        index: usize,
        created_in: Option<StaticEnv>,
    ) -> Option<Proc> {
        let reached = *self.known[index].get_or_insert_with(|| {
            self.pending.push(index);
            ReachedFunction { proc: script.declare_function(self.program, index), parent: created_in }
        });
        (reached.parent == created_in).then_some(reached.proc)
    }

    fn function(&mut self, script: &mut Script, index: usize) -> Option<()> {
        let (function, ReachedFunction { proc, parent }) =
            (&self.program.functions[index], self.known[index]?);
        let own = script.new_env(proc);
        self.nesting[own] = Nesting { parent, size: function.env_size, start: 0 };
        let states = self.states(script, function, proc, own)?;
        let targets = jump_targets(function);
        let depths: Vec<Option<usize>> = states.iter().map(|state| Some(state.as_ref()?.depth)).collect();
        let roles = literals::roles(&function.code, &depths, script.limits.literal_elements);
        let mut writer = ProcWriter::for_function(script, proc, function);
        writer.push(StackOp::Open(own));
        for slot in (0..function.arity + u32::from(function.has_rest)).rev() {
            self.access(&mut writer, own, slot, 0, StackOp::Store);
        }
        for (index, &instruction) in function.code.iter().enumerate() {
            let Some(StaticState { depth, env }) = states[index] else { continue };
            writer.address = function.origins[index].address;
            if targets[index] {
                writer.place(index);
            }
            match instruction {
                _ if depth < instruction.operand_count() => {
                    writer.push(StackOp::Fail(FaultKind::StackUnderflow, ""))
                }
                _ if roles[index] == LiteralPart::Scaffolding => {}
                _ if let LiteralPart::Completes(length) = roles[index] => writer.push(StackOp::Array(length)),
                SvmlInstruction::NewClosure(callee) => {
                    let callee = self.procedure(writer.script, callee as usize, Some(env))?;
                    writer.push(StackOp::Closure(callee));
                }
                SvmlInstruction::Load { slot, up } => self.access(&mut writer, env, slot, up, StackOp::Load),
                SvmlInstruction::Store { slot, up } => {
                    self.access(&mut writer, env, slot, up, StackOp::Store)
                }
                SvmlInstruction::NewEnv(_) => writer.push(StackOp::Open(states[index + 1]?.env)),
                SvmlInstruction::PopEnv => {}
                _ => writer.instruction(instruction),
            }
        }
        writer.finish();
        Some(())
    }

    fn states(
        &mut self,
        script: &mut Script,
        function: &SvmlFunction,
        proc: Proc,
        own: StaticEnv,
    ) -> Option<Vec<Option<StaticState>>> {
        let mut states = vec![None; function.code.len()];
        let mut pending = vec![(0, StaticState { depth: 0, env: own })];
        while let Some((index, state)) = pending.pop() {
            // Closure conversion assumes that an environment's code follows its `newenv`.
            if index < self.nesting[state.env].start || states[index].is_some_and(|known| known != state) {
                return None;
            }
            let instruction = function.code[index];
            let (taken, left) = (instruction.operand_count(), instruction.result_count());
            if states[index].replace(state).is_some() || state.depth < taken {
                continue;
            }
            let env = match instruction {
                SvmlInstruction::NewEnv(size) => {
                    let inner = script.new_env(proc);
                    self.nesting[inner] = Nesting { parent: Some(state.env), size, start: index + 1 };
                    inner
                }
                SvmlInstruction::PopEnv => self.nesting[state.env].parent.filter(|_| state.env != own)?,
                _ => state.env,
            };
            let after = StaticState { depth: state.depth - taken + left, env };
            pending.extend(instruction.jump_target().map(|target| (target, after)));
            pending.extend(instruction.falls_through().then_some((index + 1, after)));
        }
        Some(states)
    }

    fn access(
        &mut self,
        writer: &mut ProcWriter<'_>,
        env: StaticEnv,
        slot: u32,
        up: u32,
        op: fn(Var) -> StackOp,
    ) {
        let op = match std::iter::successors(Some(env), |&env| self.nesting[env].parent).nth(up as usize) {
            None => StackOp::Fail(FaultKind::InvalidAddress, "the outermost environment has no parent"),
            Some(env) if slot >= self.nesting[env].size => {
                StackOp::Fail(FaultKind::InvalidAddress, "the environment has no such slot")
            }
            Some(env) => {
                op(*self.vars.entry((env, slot)).or_insert_with(|| writer.script.new_var(env, slot)))
            }
        };
        writer.push(op);
    }
}

fn jump_targets(function: &SvmlFunction) -> Vec<bool> {
    let mut targets = vec![false; function.code.len()];
    function
        .code
        .iter()
        .filter_map(|instruction| instruction.jump_target())
        .for_each(|target| targets[target] = true);
    targets
}
