//! The instructions, with their names and targets resolved.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ty {
    Int,
    Float,
    String,
}

impl Ty {
    pub const ALL: [Self; 3] = [Self::Int, Self::Float, Self::String];

    pub fn name(self) -> &'static str {
        ["int", "float", "string"][self as usize]
    }

    /// The detail of the type error for a value that should have this type.
    pub fn type_error(self) -> &'static str {
        ["expected an int", "expected a float", "expected a string"][self as usize]
    }
}

pub const MIXED_COMPARISON: &str = "`cmp` expected two values of one type";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TaroValue {
    Int(i32),
    Float(f32),
    /// An index into the program's strings.
    String(u32),
}

impl TaroValue {
    pub fn ty(self) -> Ty {
        match self {
            Self::Int(_) => Ty::Int,
            Self::Float(_) => Ty::Float,
            Self::String(_) => Ty::String,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TaroOperand {
    Literal(TaroValue),
    Local(usize, Ty),
}

impl TaroOperand {
    pub fn ty(self) -> Ty {
        match self {
            Self::Literal(value) => value.ty(),
            Self::Local(_, ty) => ty,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Equal,
    NotEqual,
    Less,
    Greater,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaroOperator {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// `repr(u8)` gives the tag its own byte, so the interpreter need not decode it from a niche in the fields.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(u8)]
pub enum TaroInstruction {
    Nop,
    Push(TaroOperand),
    /// Pops a value of the given type, or of any type, and stores it in the local if one is given.
    Pop(Option<Ty>, Option<usize>),
    /// An index into the string table, and an index into the program's strings.
    StoreString(u16, u32),
    LoadString(u16),
    Compare(Option<Ty>),
    Jump(Option<Relation>, u32),
    Arithmetic(TaroOperator, Ty),
    Call(u32),
    Return,
    /// Assigns a local. A `local` declaration assembles to this too.
    Set(usize, TaroOperand),
    If(TaroOperand, Relation, TaroOperand, u32),
    SetSlot(u8),
    GetSlot(u8),
}

pub const FEATURES: [&str; 33] = [
    "nop",
    "pushi",
    "pushf",
    "loads $local",
    "popi",
    "popf",
    "pops",
    "pop",
    "stores",
    "loads",
    "cmp.i",
    "cmp.f",
    "cmp",
    "jeq",
    "jne",
    "jlt",
    "jgr",
    "j",
    "addi",
    "subi",
    "mul",
    "div",
    "addf",
    "subf",
    "mulf",
    "divf",
    "call",
    "ret",
    "set",
    "if",
    "setl",
    "getl",
    "pop into a local",
];

impl TaroInstruction {
    /// The instruction's index in [`FEATURES`].
    #[inline(always)]
    pub fn feature(&self) -> u8 {
        match *self {
            Self::Nop => 0,
            Self::Push(operand) => 1 + operand.ty() as u8,
            Self::Pop(ty, None) => 4 + ty.map_or(3, |ty| ty as u8),
            Self::StoreString(..) => 8,
            Self::LoadString(_) => 9,
            Self::Compare(ty) => 10 + ty.map_or(2, |ty| ty as u8),
            Self::Jump(relation, _) => 13 + relation.map_or(4, |relation| relation as u8),
            Self::Arithmetic(operator, ty) => 18 + 4 * ty as u8 + operator as u8,
            Self::Call(_) => 26,
            Self::Return => 27,
            Self::Set(..) => 28,
            Self::If(..) => 29,
            Self::SetSlot(_) => 30,
            Self::GetSlot(_) => 31,
            Self::Pop(_, Some(_)) => 32,
        }
    }
}

/// A string as it is printed in the program's result.
pub fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").replace('\t', "\\t")
    )
}
