//! The ways in which an SVML program fails, and their wording.

use alloc::format;
use alloc::string::String;

use super::print::describe;
use super::{Inspect, Operator, Primitive};
use crate::fault::{FaultKind, UsedEarly};

/// A failure, with the offending values in the engine's own encoding `V`.
#[derive(Clone, Debug, PartialEq)]
pub enum SvmlFault<V> {
    /// An operator met values that it is not defined on.
    Operands {
        /// Which operator.
        operator: Operator,
        /// Its left operand.
        left: V,
        /// Its right operand.
        right: V,
    },
    /// Any other value of the wrong type.
    Expected {
        /// What needed the value.
        user: User,
        /// What it needed.
        wanted: Wanted,
        /// What it found.
        got: V,
    },
    /// A closure or a stream's tail was called with the wrong number of arguments.
    Arity {
        /// Its parameters.
        expected: u32,
        /// The call's arguments.
        got: u32,
    },
    /// A closure with a rest parameter was called with too few arguments.
    TooFewArguments {
        /// Its other parameters.
        least: u32,
        /// The call's arguments.
        got: u32,
    },
    /// A primitive was called with the wrong number of arguments.
    PrimitiveArity {
        /// Which primitive.
        primitive: Primitive,
        /// The call's arguments.
        got: u32,
    },
    /// A variable was read before anything was stored in it.
    Unassigned {
        /// Its place in its environment.
        slot: u32,
    },
    /// A slot lies beyond its environment's size.
    NoSlot {
        /// The slot asked for.
        slot: u32,
    },
    /// The outermost environment was asked for its parent.
    NoParent,
    /// An instruction needs more operands than the stack holds.
    EmptyStack,
    /// An instruction names a function that does not exist.
    Unknown(Unknown),
    /// The heap, or one string, grew past its limit.
    OutOfMemory,
    /// The calls in progress grew past their limit.
    StackOverflow,
    /// The program called `error`, with this text.
    Program(String),
    /// A host function failed, with this text.
    Host(FaultKind, String),
}

/// A function that bytecode can name but that is not defined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unknown {
    /// A VM-internal function, by id.
    Internal(u32),
    /// A primitive's id past the end of the table.
    Primitive(u32),
}

/// What needed a value of some type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum User {
    /// The operator `!`.
    Not,
    /// The unary operator `-`.
    Negate,
    /// A conditional branch.
    Condition,
    /// A call, for its callee.
    Call,
    /// A load or store of an array's element.
    Element,
    /// A primitive.
    Primitive(Primitive),
}

impl User {
    fn name(self) -> &'static str {
        match self {
            Self::Not => "!",
            Self::Negate => "-",
            Self::Condition => "a condition",
            Self::Call => "a call",
            Self::Element => "an array access",
            Self::Primitive(primitive) => primitive.name(),
        }
    }
}

/// The type that a value should have had.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Wanted {
    /// Any number.
    Number,
    /// `true` or `false`.
    Boolean,
    /// Any string.
    String,
    /// Anything that can be called.
    Function,
    /// Any array, pairs included.
    Array,
    /// An array of length 2.
    Pair,
    /// An index of an array.
    Index,
    /// A position in a string.
    Position,
    /// The radix of `parse_int`.
    Radix,
    /// A function, in the tail of a stream's pair.
    StreamTail,
}

impl Wanted {
    /// Every variant, in order of discriminant.
    pub const ALL: &[Self] = &[
        Self::Number,
        Self::Boolean,
        Self::String,
        Self::Function,
        Self::Array,
        Self::Pair,
        Self::Index,
        Self::Position,
        Self::Radix,
        Self::StreamTail,
    ];

    fn phrase(self) -> &'static str {
        match self {
            Self::Number => "a number",
            Self::Boolean => "a boolean",
            Self::String => "a string",
            Self::Function => "a function",
            Self::Array => "an array",
            Self::Pair => "a pair",
            Self::Index => "an integer index from 0 to 4294967294",
            Self::Position => "an integer position of at least 0",
            Self::Radix => "an integer radix from 2 to 36",
            Self::StreamTail => "a function as the tail of a stream",
        }
    }
}

impl<V: Copy> SvmlFault<V> {
    /// The type error of a primitive that needed something else than `got`.
    pub fn argument(primitive: Primitive, wanted: Wanted, got: V) -> Self {
        let user = User::Primitive(primitive);
        Self::Expected { user, wanted, got }
    }

    /// The kind that the fault is reported under.
    pub fn kind(&self) -> FaultKind {
        match self {
            Self::Operands { .. } | Self::Expected { .. } => FaultKind::TypeError,
            Self::Arity { .. } | Self::TooFewArguments { .. } | Self::PrimitiveArity { .. } => {
                FaultKind::WrongArity
            }
            Self::Unassigned { .. } => FaultKind::UninitialisedVariable,
            Self::NoSlot { .. } | Self::NoParent => FaultKind::InvalidAddress,
            Self::EmptyStack => FaultKind::StackUnderflow,
            Self::Unknown(_) => FaultKind::InvalidInstruction,
            Self::OutOfMemory => FaultKind::OutOfMemory,
            Self::StackOverflow => FaultKind::StackOverflow,
            Self::Program(_) => FaultKind::ProgramError,
            &Self::Host(kind, _) => kind,
        }
    }

    /// The detail, given the name of the variable, function or array that the instruction works on.
    pub fn detail_about(&self, values: &impl Inspect<Value = V>, name: Option<&str>) -> String {
        let Some(name) = name else { return self.detail(values) };
        let quoted = format!("`{name}`");
        match *self {
            Self::Unassigned { .. } => format!("{}", UsedEarly(name)),
            Self::Arity { expected, got } => wrong_count(&quoted, expected, Some(expected), got),
            Self::TooFewArguments { least, got } => wrong_count(&quoted, least, None, got),
            Self::Expected { user: User::Primitive(Primitive::ArrayLength), got, .. } if name == "..." => {
                format!("... expected an array, got {}", describe(values, got))
            }
            Self::Expected {
                user: User::Call | User::Element,
                wanted: Wanted::Function | Wanted::Array,
                ..
            } => {
                format!("{} from {quoted}", self.detail(values))
            }
            _ => self.detail(values),
        }
    }

    /// What follows the kind in the report; empty if the kind says it all.
    pub fn detail(&self, values: &impl Inspect<Value = V>) -> String {
        match *self {
            Self::Operands { operator, left, right } => format!(
                "{} expected two numbers{}, got {} and {}",
                operator.symbol(),
                if operator.takes_strings() { " or two strings" } else { "" },
                describe(values, left),
                describe(values, right),
            ),
            Self::Expected { user, wanted, got } => {
                let got = describe(values, got);
                format!("{} expected {}, got {got}", user.name(), wanted.phrase())
            }
            Self::Arity { expected, got } => wrong_count("the function", expected, Some(expected), got),
            Self::TooFewArguments { least, got } => wrong_count("the function", least, None, got),
            Self::PrimitiveArity { primitive, got } => {
                let (least, most) = (primitive.least_arguments(), primitive.most_arguments());
                wrong_count(primitive.name(), least, most, got)
            }
            Self::Unassigned { slot } => format!("slot {slot} is read before it is assigned"),
            Self::NoSlot { slot } => format!("the environment has no slot {slot}"),
            Self::NoParent => "the outermost environment has no parent".into(),
            Self::Unknown(Unknown::Internal(id)) => format!("there is no VM-internal function {id}"),
            Self::Unknown(Unknown::Primitive(id)) => format!("there is no primitive {id}"),
            Self::Program(ref text) | Self::Host(_, ref text) => text.clone(),
            Self::EmptyStack | Self::OutOfMemory | Self::StackOverflow => String::new(),
        }
    }
}

fn wrong_count(callee: &str, least: u32, most: Option<u32>, got: u32) -> String {
    let count = match most {
        None => format!("at least {least}"),
        Some(most) if most == least => format!("{least}"),
        Some(most) => format!("{least} to {most}"),
    };
    let plural = if most.unwrap_or(least) == 1 { "" } else { "s" };
    format!("{callee} expected {count} argument{plural}, got {got}")
}
