//! The interpreter's values: a tag beside a word, unlike anything in compiled code.

use unstack_runtime::svml::common::{Primitive, SvmlFault};

use crate::vm::Stop;

/// The index of an object in its arena.
pub type Id = usize;

/// Every payload is an integer word, which lets Rust keep a value in two registers.
#[derive(Clone, Copy, Debug, Default)]
pub enum SvmlValue {
    /// The content of a variable that has not been assigned. It is never an operand.
    Unassigned,
    Undefined,
    #[default]
    Null,
    False,
    True,
    /// The bits of a double.
    Number(u64),
    String(Id),
    Array(Id),
    Function(Id),
}

impl SvmlValue {
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn boolean(self) -> Option<bool> {
        match self {
            Self::False => Some(false),
            Self::True => Some(true),
            _ => None,
        }
    }

    /// The VM-internal functions follow the primitives in the heap.
    pub fn internal_id(id: u32) -> Id {
        Primitive::ALL.len() + id as Id
    }

    pub fn is_null(self) -> bool {
        matches!(self, Self::Null)
    }
}

impl From<f64> for SvmlValue {
    fn from(number: f64) -> Self {
        Self::Number(number.to_bits())
    }
}

impl From<bool> for SvmlValue {
    fn from(boolean: bool) -> Self {
        if boolean { Self::True } else { Self::False }
    }
}

/// The heap's first functions are the primitives.
impl From<Primitive> for SvmlValue {
    fn from(primitive: Primitive) -> Self {
        Self::Function(primitive as Id)
    }
}

/// Why the program stops before its end.
pub enum Halt {
    Fault(SvmlFault<SvmlValue>),
    /// A call has the wrong number of arguments for the program's function of this name.
    Arity(SvmlFault<SvmlValue>, String),
    Host(Stop),
}

pub type OrHalt<T> = Result<T, Box<Halt>>;

impl From<SvmlFault<SvmlValue>> for Box<Halt> {
    #[cold]
    fn from(fault: SvmlFault<SvmlValue>) -> Self {
        Box::new(Halt::Fault(fault))
    }
}

impl From<Stop> for Box<Halt> {
    #[cold]
    fn from(stop: Stop) -> Self {
        Box::new(Halt::Host(stop))
    }
}
