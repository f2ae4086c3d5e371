//! The data types of a script: procedures, their operations, and their variables.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Operator, Primitive};

use crate::vm::svml::lift::limits::Limits;
use crate::vm::svml::program::SvmlProgram;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Proc(u32);
entity_impl!(Proc, "proc");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(u32);
entity_impl!(Var, "var");

/// A static environment: one function body or one `newenv` instruction.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct StaticEnv(u32);
entity_impl!(StaticEnv, "env");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ScriptLiteral {
    Number(f64),
    Boolean(bool),
    Undefined,
    Null,
    String(u32),
    Primitive(Primitive),
    /// The value of a variable before its first store.
    Unassigned,
}

/// The code that a function value runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum ScriptCallable {
    Closure(Proc),
    Primitive(Primitive),
}

/// How a call passes its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Arguments {
    Exactly(u32),
    /// As the elements of one array.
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
pub enum StackOp {
    Push(ScriptLiteral),
    Pop,
    Dup,
    Binary(Operator),
    Not,
    Negate,
    Closure(Proc),
    /// Pops this many elements and pushes an array of them.
    Array(u32),
    /// Creates fresh, unassigned variables for an environment.
    Open(StaticEnv),
    Load(Var),
    Store(Var),
    LoadElement,
    StoreElement,
    Branch {
        when: bool,
        target: usize,
    },
    Jump(usize),
    /// If `callee` is `None`, the function value lies under the arguments. A known `callee` either captures
    /// nothing, or is called by its own adapter, which passes the closure on.
    Call {
        callee: Option<Proc>,
        arguments: usize,
        tail: bool,
    },
    /// Calls the function that lies under an array, with the array's elements.
    Apply {
        tail: bool,
    },
    /// Pops an argument count, and faults unless the adapter's function accepts that many.
    CheckArity,
    /// A primitive that is lowered directly and not through the library, with its argument count.
    Primitive(Primitive, usize),
    Return,
    /// Pops the depth of the exact tier's heap-allocated stack, and faults if it exceeds `--max-stack`.
    CheckDepth,
    /// Pops a value and shows it to a debugger as this local of the function.
    Show(u32),
    Fail(FaultKind, &'static str),
}

impl StackOp {
    /// How many values the operation pops.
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

    /// How many values the operation pushes.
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

    /// The position that a jump or branch can go to.
    pub fn jump_target(self) -> Option<usize> {
        match self {
            Self::Branch { target, .. } | Self::Jump(target) => Some(target),
            _ => None,
        }
    }
    /// Whether the operation leaves the procedure, by a return, a tail call or a fault.
    pub fn exits(self) -> bool {
        matches!(
            self,
            Self::Return | Self::Fail(..) | Self::Call { tail: true, .. } | Self::Apply { tail: true }
        )
    }
}

#[derive(Clone)]
pub enum ProcOrigin {
    /// The bytecode function with this index.
    Bytecode(usize),
    /// A procedure of `library.js`. Its type errors name the primitive `blamed`.
    Library { name: String, blamed: Option<Primitive> },
    /// An [adapter](super::adapters) for this function.
    Adapter(ScriptCallable),
    /// The wrapper of the host function with this id.
    Internal(u32),
}

pub struct Procedure {
    pub origin: ProcOrigin,
    /// The number of arguments, which are on the stack at entry.
    pub arity: usize,
    /// Whether the last argument is a rest parameter.
    pub has_rest: bool,
    pub code: Vec<StackOp>,
    /// The bytecode address of each operation.
    pub addresses: Vec<u32>,
}

pub struct VarData {
    pub env: StaticEnv,
    pub slot: u32,
}

pub struct StaticEnvData {
    pub owner: Proc,
    /// The variables for the slots that are loaded or stored. Unused slots have none.
    pub vars: Vec<Var>,
}

/// A whole program as stack code. Each procedure precedes the procedures whose closures capture its
/// variables.
#[derive(Default)]
pub struct Script {
    pub procedures: PrimaryMap<Proc, Procedure>,
    pub vars: PrimaryMap<Var, VarData>,
    pub envs: PrimaryMap<StaticEnv, StaticEnvData>,
    /// The procedures in the current copy of the library, by name.
    pub(super) library: FxHashMap<String, Proc>,
    pub(super) internals: FxHashMap<u32, Proc>,
    pub(super) adapters: FxHashMap<(ScriptCallable, Arguments), Proc>,
    /// Whether this is the exact tier, whose stacks and environments are values on the heap.
    pub is_exact_tier: bool,
    pub limits: Limits,
}

impl Script {
    pub const ENTRY: Proc = Proc(0);

    /// The procedure that a call runs, or `None` if the callee does not accept these arguments.
    pub fn target(&self, callee: ScriptCallable, arguments: Arguments) -> Option<Proc> {
        match (callee, arguments) {
            (ScriptCallable::Closure(proc), Arguments::Exactly(count)) if !self.procedures[proc].has_rest => {
                (self.procedures[proc].arity == count as usize).then_some(proc)
            }
            _ => self.adapters.get(&(callee, arguments)).copied(),
        }
    }

    pub(super) fn declare(&mut self, origin: ProcOrigin, arity: usize) -> Proc {
        self.procedures.push(Procedure {
            origin,
            arity,
            has_rest: false,
            code: Vec::new(),
            addresses: Vec::new(),
        })
    }

    pub(super) fn declare_function(&mut self, program: &SvmlProgram, index: usize) -> Proc {
        let function = &program.functions[index];
        let proc = self
            .declare(ProcOrigin::Bytecode(index), function.arity as usize + usize::from(function.has_rest));
        self.procedures[proc].has_rest = function.has_rest;
        proc
    }

    pub(super) fn new_env(&mut self, owner: Proc) -> StaticEnv {
        self.envs.push(StaticEnvData { owner, vars: Vec::new() })
    }

    pub(super) fn new_var(&mut self, env: StaticEnv, slot: u32) -> Var {
        let var = self.vars.push(VarData { env, slot });
        self.envs[env].vars.push(var);
        var
    }

    pub fn name_of<'a>(&'a self, proc: Proc, program: &'a SvmlProgram) -> &'a str {
        match &self.procedures[proc].origin {
            &ProcOrigin::Bytecode(index) => &program.functions[index].name,
            ProcOrigin::Library { name, .. } => name,
            &ProcOrigin::Internal(id) => &program.internals[id as usize],
            ProcOrigin::Adapter(ScriptCallable::Primitive(primitive)) => primitive.name(),
            ProcOrigin::Adapter(ScriptCallable::Closure(_)) => "arguments",
        }
    }

    pub fn owner(&self, var: Var) -> Proc {
        self.envs[self.vars[var].env].owner
    }
}
