//! A program with its variables named: stack code in which every path to an operation brings the
//! same depth. Bytecode and the library both become this, on their way to the HIR.

mod adapters;
pub mod captures;
mod internals;
mod irregular;
mod library;
mod literals;
pub mod names;
mod resolve;
mod writer;

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Operator, Primitive};

use crate::vm::svml::program::Program;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Proc(u32);
entity_impl!(Proc, "proc");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(u32);
entity_impl!(Var, "var");

/// An environment of the bytecode.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Env(u32);
entity_impl!(Env, "env");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Literal {
    Number(f64),
    Boolean(bool),
    Undefined,
    Null,
    String(u32),
    Primitive(Primitive),
    /// What a variable holds before its first store.
    Unassigned,
}

/// What a function value runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Callable {
    Closure(Proc),
    Primitive(Primitive),
}

/// How a call passes its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Arguments {
    Exactly(u32),
    /// In one array.
    Spread,
}

impl Arguments {
    pub fn operand_count(self) -> usize {
        match self {
            Self::Exactly(count) => count as usize,
            Self::Spread => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Push(Literal),
    Pop,
    Dup,
    Binary(Operator),
    Not,
    Negate,
    Closure(Proc),
    /// Takes so many elements.
    Array(u32),
    /// Makes an environment's variables afresh, unassigned.
    Open(Env),
    Load(Var),
    Store(Var),
    LoadElement,
    StoreElement,
    Branch {
        when: bool,
        target: usize,
    },
    Jump(usize),
    /// Without a `callee`, the function lies under the arguments. With one, it captures nothing, or
    /// else this is its adapter.
    Call {
        callee: Option<Proc>,
        arguments: usize,
        tail: bool,
    },
    /// Calls the function that lies under an array, with the array's elements.
    Apply {
        tail: bool,
    },
    /// In an adapter: takes a count of arguments, and faults unless the function accepts so many.
    CheckArity,
    /// One that the compiler knows by itself, with exactly this many arguments.
    Primitive(Primitive, usize),
    Return,
    /// Takes the depth of a stack that is on the heap, and faults if `--max-stack` could not hold it.
    CheckDepth,
    /// Takes a value for a debugger to show as one of the function's locals.
    Show(u32),
    Fail(FaultKind, &'static str),
}

impl Op {
    /// How many values it takes from the stack.
    pub fn operand_count(self) -> usize {
        match self {
            Self::Push(_)
            | Self::Closure(_)
            | Self::Open(_)
            | Self::Load(_)
            | Self::Jump(_)
            | Self::Fail(..) => 0,
            Self::Pop
            | Self::CheckDepth
            | Self::Show(_)
            | Self::CheckArity
            | Self::Dup
            | Self::Not
            | Self::Negate
            | Self::Store(_)
            | Self::Branch { .. }
            | Self::Return => 1,
            Self::Array(length) => length as usize,
            Self::Binary(_) | Self::LoadElement | Self::Apply { .. } => 2,
            Self::StoreElement => 3,
            Self::Call { callee, arguments, .. } => arguments + usize::from(callee.is_none()),
            Self::Primitive(_, arguments) => arguments,
        }
    }

    /// How many values it leaves there.
    pub fn result_count(self) -> usize {
        match self {
            Self::Dup => 2,
            Self::Pop
            | Self::Open(_)
            | Self::Store(_)
            | Self::StoreElement
            | Self::Branch { .. }
            | Self::Jump(_)
            | Self::Return
            | Self::CheckArity
            | Self::CheckDepth
            | Self::Show(_)
            | Self::Fail(..) => 0,
            _ => 1,
        }
    }

    /// Whether it returns from the procedure, or faults.
    pub fn leaves(self) -> bool {
        matches!(
            self,
            Self::Return | Self::Fail(..) | Self::Call { tail: true, .. } | Self::Apply { tail: true }
        )
    }
}

pub enum Origin {
    /// The index of a function of the bytecode.
    Bytecode(usize),
    /// With the primitive that its type errors name.
    Library(String, Option<Primitive>),
    /// It rearranges the arguments of a call, and hands them on.
    Adapter(Callable),
    /// It calls the host function with this id.
    Internal(u32),
}

pub struct Procedure {
    pub origin: Origin,
    /// It starts with its arguments on the stack.
    pub arity: usize,
    /// Its last argument is an array of those that a call passes beyond the others.
    pub has_rest: bool,
    pub code: Vec<Op>,
    /// One for each operation.
    pub addresses: Vec<u32>,
}

pub struct VarData {
    pub env: Env,
    pub slot: u32,
}

pub struct EnvData {
    pub owner: Proc,
    /// Only those that are used.
    pub vars: Vec<Var>,
}

/// A procedure comes before the closures that it makes.
#[derive(Default)]
pub struct Script {
    pub procedures: PrimaryMap<Proc, Procedure>,
    pub vars: PrimaryMap<Var, VarData>,
    pub envs: PrimaryMap<Env, EnvData>,
    /// The copy of the library that is being written.
    library: FxHashMap<String, Proc>,
    internals: FxHashMap<u32, Proc>,
    adapters: FxHashMap<(Callable, Arguments), Proc>,
    /// The bytecode's stacks and environments are values on the heap.
    pub is_irregular: bool,
}

impl Script {
    pub const ENTRY: Proc = Proc(0);

    pub fn new(program: &Program) -> Self {
        let mut script = resolve::script(program).unwrap_or_else(|| irregular::script(program));
        adapters::add(&mut script);
        script
    }

    /// The procedure that a call runs, unless the callee does not take such arguments.
    pub fn target(&self, callee: Callable, arguments: Arguments) -> Option<Proc> {
        match (callee, arguments) {
            (Callable::Closure(proc), Arguments::Exactly(count)) if !self.procedures[proc].has_rest => {
                (self.procedures[proc].arity == count as usize).then_some(proc)
            }
            _ => self.adapters.get(&(callee, arguments)).copied(),
        }
    }

    fn declare(&mut self, origin: Origin, arity: usize) -> Proc {
        self.procedures.push(Procedure {
            origin,
            arity,
            has_rest: false,
            code: Vec::new(),
            addresses: Vec::new(),
        })
    }

    fn declare_function(&mut self, program: &Program, index: usize) -> Proc {
        let function = &program.functions[index];
        let proc =
            self.declare(Origin::Bytecode(index), function.arity as usize + usize::from(function.has_rest));
        self.procedures[proc].has_rest = function.has_rest;
        proc
    }

    fn new_env(&mut self, owner: Proc) -> Env {
        self.envs.push(EnvData { owner, vars: Vec::new() })
    }

    fn new_var(&mut self, env: Env, slot: u32) -> Var {
        let var = self.vars.push(VarData { env, slot });
        self.envs[env].vars.push(var);
        var
    }

    pub fn name_of<'a>(&'a self, proc: Proc, program: &'a Program) -> &'a str {
        match &self.procedures[proc].origin {
            &Origin::Bytecode(index) => &program.functions[index].name,
            Origin::Library(name, _) => name,
            &Origin::Internal(id) => &program.internals[id as usize],
            Origin::Adapter(Callable::Primitive(primitive)) => primitive.name(),
            Origin::Adapter(Callable::Closure(_)) => "arguments",
        }
    }

    pub fn owner(&self, var: Var) -> Proc {
        self.envs[self.vars[var].env].owner
    }
}
