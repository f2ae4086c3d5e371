//! A whole program: functions, data, imports from the runtime, and the routines of the bytecode.

use cranelift_entity::{PrimaryMap, entity_impl};

use super::{Abi, Constant, Effects, Foreign, Function, Signature};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Func(u32);
entity_impl!(Func, "f");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Import(u32);
entity_impl!(Import, "import");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Data(u32);
entity_impl!(Data, "d");

/// A function of the user's program, as backtraces, profiles and `--report` name it. Several IR functions
/// can hold code of one routine, and one IR function can hold code of several routines.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Routine(u32);
entity_impl!(Routine, "r");

/// How a routine was compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Tier {
    /// The VM's stack and variables are SSA values.
    Structured,
    /// Structured, but some values carry a type tag at run time.
    Dynamic,
    /// The VM's stack lies in memory.
    Exact,
    /// An exact copy of structured code, which runs after a side exit.
    Fallback,
    /// Not the user's code: start-up, or a primitive.
    Support,
}

impl Tier {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Structured => "structured",
            Self::Dynamic => "dynamic",
            Self::Exact => "exact",
            Self::Fallback => "fallback",
            Self::Support => "support",
        }
    }
}

#[derive(Clone, Debug)]
pub struct RoutineData {
    pub name: String,
    /// The address of the routine's first instruction.
    pub address: u32,
    pub tier: Tier,
    /// Sentences for `--report` that say why the routine missed the fast path, or what it speculates on.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct ImportData {
    pub function: Foreign,
    pub effects: Effects,
}

/// A relocation: the target of an eight-byte pointer in data. It overrides the bytes at its offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pointer {
    Func(Func),
    Data(Data, i32),
}

impl From<Pointer> for Constant {
    fn from(pointer: Pointer) -> Self {
        match pointer {
            Pointer::Func(func) => Self::Func(func),
            Pointer::Data(data, offset) => Self::Data(data, offset),
        }
    }
}

/// Data that the module defines is aligned to 16 bytes.
#[derive(Clone, Debug)]
pub enum DataContent {
    /// Never written, so a load at a constant offset is a constant.
    Constant { bytes: Vec<u8>, pointers: Vec<(u32, Pointer)> },
    /// Takes no room in the file.
    Zeroed(usize),
    /// A static of the runtime, by its symbol.
    Runtime(&'static str),
}

#[derive(Clone, Debug, Default)]
pub struct Module {
    pub functions: PrimaryMap<Func, Function>,
    pub imports: PrimaryMap<Import, ImportData>,
    pub data: PrimaryMap<Data, DataContent>,
    pub routines: PrimaryMap<Routine, RoutineData>,
    /// Where the program starts. If it returns, the exit status is 0.
    pub entry: Option<Func>,
    /// A function that returns the address of fresh memory for one object, and has no other observable
    /// effect. It is inlined last, after escape analysis has removed the allocations that it can.
    pub allocator: Option<Func>,
    /// The size in bytes of the native stack, if the VM's stacks have fixed sizes. It overrides
    /// `--max-stack`.
    pub fixed_stack_size: Option<usize>,
    /// The names of the optimiser's passes that have changed the module.
    pub applied_passes: Vec<&'static str>,
}

impl Module {
    pub fn add_routine(&mut self, name: impl Into<String>, address: u32, tier: Tier) -> Routine {
        self.routines.push(RoutineData { name: name.into(), address, tier, notes: Vec::new() })
    }

    /// Adds a function named after `routine`, to be given its body with a [`Builder`](super::Builder).
    pub fn declare(&mut self, routine: Routine, signature: Signature) -> Func {
        let RoutineData { name, address, .. } = &self.routines[routine];
        self.functions.push(Function::new(name.clone(), signature, routine, *address))
    }

    /// Adds a function that can be the entry.
    pub fn declare_start(&mut self, routine: Routine) -> Func {
        let func = self.declare(routine, Signature::default());
        self.functions[func].abi = Abi::C;
        func
    }

    /// Interns an import, so that equal requests give the same one.
    pub fn import(&mut self, function: Foreign, effects: Effects) -> Import {
        let known =
            self.imports.iter().find(|(_, import)| import.function == function && import.effects == effects);
        known.map(|(import, _)| import).unwrap_or_else(|| self.imports.push(ImportData { function, effects }))
    }
}
