//! A program with its variables named: stack code in which every path to an operation brings the
//! same depth. Bytecode and the library both become this, and all analyses work on it.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Operator, Primitive};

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
    Character(u8),
    Primitive(Primitive),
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
    /// With so many elements, which are all stored before anything else can see it.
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
    /// Without a `callee`, which captures nothing, the function lies under the arguments.
    Call {
        callee: Option<Proc>,
        arguments: usize,
        tail: bool,
    },
    /// One that the compiler knows by itself, with exactly this many arguments.
    Primitive(Primitive, usize),
    Return,
    /// Takes the depth of a stack that is on the heap, and faults if `--max-stack` could not hold it.
    CheckDepth,
    Fail(FaultKind, &'static str),
}

impl Op {
    /// How many values it takes from the stack.
    pub fn operand_count(self) -> usize {
        match self {
            Self::Push(_)
            | Self::Closure(_)
            | Self::Array(_)
            | Self::Open(_)
            | Self::Load(_)
            | Self::Jump(_)
            | Self::Fail(..) => 0,
            Self::Pop
            | Self::CheckDepth
            | Self::Dup
            | Self::Not
            | Self::Negate
            | Self::Store(_)
            | Self::Branch { .. }
            | Self::Return => 1,
            Self::Binary(_) | Self::LoadElement => 2,
            Self::StoreElement => 3,
            Self::Call { callee, arguments, .. } => arguments + usize::from(callee.is_none()),
            Self::Primitive(_, arguments) => arguments,
        }
    }
}

pub enum Origin {
    /// The index of a function of the bytecode.
    Bytecode(usize),
    /// With the primitive that its type errors name.
    Library(String, Option<Primitive>),
}

pub struct Procedure {
    pub origin: Origin,
    /// It starts with its arguments on the stack.
    pub arity: usize,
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
    pub library: FxHashMap<String, Proc>,
    /// What runs when a primitive that was passed as a value is called with so many arguments.
    pub primitive_calls: FxHashMap<(Primitive, usize), Proc>,
    /// The bytecode's stacks and environments are values on the heap.
    pub is_irregular: bool,
    /// `char_at` gives a [`Literal::Character`].
    pub interns_characters: bool,
}

impl Script {
    pub const ENTRY: Proc = Proc(0);

    pub fn declare(&mut self, origin: Origin, arity: usize) -> Proc {
        self.procedures.push(Procedure { origin, arity, code: Vec::new(), addresses: Vec::new() })
    }

    pub fn new_env(&mut self, owner: Proc) -> Env {
        self.envs.push(EnvData { owner, vars: Vec::new() })
    }

    pub fn new_var(&mut self, env: Env, slot: u32) -> Var {
        let var = self.vars.push(VarData { env, slot });
        self.envs[env].vars.push(var);
        var
    }

    pub fn owner(&self, var: Var) -> Proc {
        self.envs[self.vars[var].env].owner
    }
}
