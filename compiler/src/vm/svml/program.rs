//! A loaded program, the same from every form of file.
//!
//! It holds only what control can reach, with the typed forms of each opcode folded into one. The
//! loader has checked every branch, function and string. It has not checked the depth of the stack
//! or of the environments, which may even differ between two ways to one instruction.

use unstack_runtime::svml::common::{Operator, Primitive, Unknown};

use super::opcode::Opcode;
use crate::ir::Local;

/// The most slots of an environment and the most arguments of a call.
pub const MAX_COUNT: u32 = 65_535;

#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    /// In order of address.
    pub functions: Vec<Function>,
    pub entry: usize,
    /// The string literals in UTF-16, each once.
    pub strings: Vec<Vec<u16>>,
    /// What functions print as, by [`FunctionId`](unstack_runtime::svml::common::FunctionId). It is
    /// empty for bytecode, which has no text.
    pub function_texts: Vec<String>,
    /// The names of the VM-internal functions, by id.
    pub internals: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    /// What listings, reports and profiles call it.
    pub name: String,
    /// Of its first instruction. A JSON program has the addresses that its binary form would have.
    pub address: u32,
    pub env_size: u32,
    /// At most `env_size`.
    pub arity: u32,
    /// It also takes more than `arity` arguments. The slot `arity` starts as a new array of those.
    pub has_rest: bool,
    /// Starts at index 0. The last instruction does not fall through.
    pub code: Vec<Instruction>,
    /// One for each instruction.
    pub origins: Vec<Origin>,
    /// What [`Instruction::Show`] gives values to.
    pub locals: Vec<Local>,
}

/// An instruction as the file has it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Origin {
    pub address: u32,
    pub opcode: Opcode,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Instruction {
    Nop,
    /// A NaN is always `f64::NAN`, whatever bits the file gave it.
    Number(f64),
    Boolean(bool),
    Undefined,
    Null,
    /// An index of [`Program::strings`].
    String(u32),
    /// A primitive as a value.
    Primitive(Primitive),
    /// One of [`Program::internals`] as a value.
    Internal(u32),
    Pop,
    /// Pops a value, for a debugger to show as one of [`Function::locals`].
    Show(u32),
    Dup,
    Binary(Operator),
    Not,
    Negate,
    /// An index of [`Program::functions`].
    NewClosure(u32),
    NewArray,
    /// From the environment `up` parents away from the current one.
    Load {
        slot: u32,
        up: u32,
    },
    Store {
        slot: u32,
        up: u32,
    },
    LoadElement,
    StoreElement,
    /// Goes to an index of [`Function::code`] if the boolean that it pops is `when`.
    Branch {
        when: bool,
        target: u32,
    },
    Jump(u32),
    Call {
        arguments: u32,
        tail: bool,
    },
    CallPrimitive {
        primitive: Primitive,
        arguments: u32,
        tail: bool,
    },
    CallInternal {
        id: u32,
        arguments: u32,
        tail: bool,
    },
    /// Pops an array, then calls the value under it with the elements as arguments. The array is
    /// new, has no holes, and is not used again.
    Apply {
        tail: bool,
    },
    Return,
    ReturnUndefined,
    ReturnNull,
    /// With the size of the new environment.
    NewEnv(u32),
    PopEnv,
    /// Faults before it touches the stack.
    Invalid(Unknown),
}

impl Instruction {
    /// How many values it takes from the stack, and how many it leaves.
    pub fn stack_effect(self) -> (usize, usize) {
        use Instruction::*;
        match self {
            Nop | Jump(_) | ReturnUndefined | ReturnNull | NewEnv(_) | PopEnv | Invalid(_) => (0, 0),
            Number(_)
            | Boolean(_)
            | Undefined
            | Null
            | String(_)
            | Primitive(_)
            | Internal(_)
            | NewClosure(_)
            | NewArray
            | Load { .. } => (0, 1),
            Pop | Show(_) | Store { .. } | Branch { .. } | Return => (1, 0),
            Dup => (1, 2),
            Not | Negate => (1, 1),
            Binary(_) | LoadElement | Apply { .. } => (2, 1),
            StoreElement => (3, 0),
            Call { arguments, .. } => (arguments as usize + 1, 1),
            CallPrimitive { arguments, .. } | CallInternal { arguments, .. } => (arguments as usize, 1),
        }
    }

    /// Whether the next instruction can follow this one.
    pub fn falls_through(self) -> bool {
        match self {
            Self::Call { tail, .. }
            | Self::CallPrimitive { tail, .. }
            | Self::CallInternal { tail, .. }
            | Self::Apply { tail } => !tail,
            Self::Jump(_) | Self::Return | Self::ReturnUndefined | Self::ReturnNull | Self::Invalid(_) => {
                false
            }
            _ => true,
        }
    }
}
