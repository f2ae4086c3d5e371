//! A loaded program, independent of the file format that it came from.
//!
//! A program holds only reachable code, and the typed variants of each opcode are folded into one
//! instruction. The loader has checked every reference to a branch target, function or string. It has not
//! checked the depth of the operand stack or of the environment chain, which may even differ between two
//! paths to one instruction.

use unstack_runtime::svml::common::{Operator, Primitive, Unknown};

use super::opcode::SvmlOpcode;
use crate::ir::Local;

/// The maximum number of slots in an environment, and of arguments in a call.
pub const MAX_COUNT: u32 = 65_535;

#[derive(Clone, Debug, PartialEq)]
pub struct SvmlProgram {
    /// In order of address.
    pub functions: Vec<SvmlFunction>,
    pub entry: usize,
    /// The distinct string literals, in UTF-16.
    pub strings: Vec<Vec<u16>>,
    /// The text that each function prints as, indexed by
    /// [`FunctionId`](unstack_runtime::svml::common::FunctionId). Empty for bytecode, which has no source
    /// text.
    pub function_texts: Vec<String>,
    /// The names of the VM-internal functions, by id.
    pub internals: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SvmlFunction {
    /// The name used in listings, reports and profiles.
    pub name: String,
    /// The address of the first instruction. A JSON program has the addresses that its binary encoding
    /// would have.
    pub address: u32,
    pub env_size: u32,
    /// At most `env_size`.
    pub arity: u32,
    /// Whether the function has a rest parameter. If so, slot `arity` starts as a new array of the extra
    /// arguments.
    pub has_rest: bool,
    /// Execution starts at index 0. The last instruction never falls through.
    pub code: Vec<SvmlInstruction>,
    /// Parallel to `code`.
    pub origins: Vec<InstructionOrigin>,
    /// The variables that a debugger can see. [`SvmlInstruction::Show`] updates them.
    pub locals: Vec<Local>,
}

/// The address and opcode that an instruction had in the file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct InstructionOrigin {
    pub address: u32,
    pub opcode: SvmlOpcode,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SvmlInstruction {
    Nop,
    /// A NaN is always `f64::NAN`, whatever bits the file gave it.
    Number(f64),
    Boolean(bool),
    Undefined,
    Null,
    /// An index of [`SvmlProgram::strings`].
    String(u32),
    /// A primitive as a value.
    Primitive(Primitive),
    /// One of [`SvmlProgram::internals`] as a value.
    Internal(u32),
    Pop,
    /// Pops a value and shows it to a debugger as this entry of [`SvmlFunction::locals`].
    Show(u32),
    Dup,
    Binary(Operator),
    Not,
    Negate,
    /// An index of [`SvmlProgram::functions`].
    NewClosure(u32),
    NewArray,
    /// Pushes a slot of the environment that is `up` levels above the current one.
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
    /// Pops a boolean, and jumps to this index of [`SvmlFunction::code`] if it equals `when`.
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
    /// Enters a new environment with this many slots.
    NewEnv(u32),
    PopEnv,
    /// Faults without touching the stack.
    Invalid(Unknown),
}

impl SvmlInstruction {
    /// How many values the instruction pops.
    pub fn operand_count(self) -> usize {
        use SvmlInstruction::*;
        match self {
            Nop | Jump(_) | ReturnUndefined | ReturnNull | NewEnv(_) | PopEnv | Invalid(_) => 0,
            Number(_) | Boolean(_) | Undefined | Null | String(_) | Primitive(_) | Internal(_) => 0,
            NewClosure(_) | NewArray | Load { .. } => 0,
            Pop | Show(_) | Store { .. } | Branch { .. } | Return | Dup | Not | Negate => 1,
            Binary(_) | LoadElement | Apply { .. } => 2,
            StoreElement => 3,
            Call { arguments, .. } => arguments as usize + 1,
            CallPrimitive { arguments, .. } | CallInternal { arguments, .. } => arguments as usize,
        }
    }

    /// How many values the instruction pushes.
    pub fn result_count(self) -> usize {
        use SvmlInstruction::*;
        match self {
            Nop | Jump(_) | ReturnUndefined | ReturnNull | NewEnv(_) | PopEnv | Invalid(_) => 0,
            Pop | Show(_) | Store { .. } | Branch { .. } | Return | StoreElement => 0,
            Dup => 2,
            _ => 1,
        }
    }

    /// The index of the instruction that a jump or branch can go to.
    pub fn jump_target(self) -> Option<usize> {
        match self {
            Self::Branch { target, .. } | Self::Jump(target) => Some(target as usize),
            _ => None,
        }
    }

    /// Whether control can continue with the next instruction.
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
