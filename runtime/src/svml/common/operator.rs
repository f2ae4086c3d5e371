//! The operators that take two values.

/// A binary operator of Source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Operator {
    /// `+`, on two numbers or two strings.
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`
    Divide,
    /// `%`, with the sign of its left operand.
    Remainder,
    /// `<`, on two numbers or two strings, as are the next three.
    Less,
    /// `>`
    Greater,
    /// `<=`
    LessOrEqual,
    /// `>=`
    GreaterOrEqual,
    /// `===`, on any values.
    Equal,
    /// `!==`, on any values.
    NotEqual,
}

impl Operator {
    /// Every operator, in order of discriminant.
    pub const ALL: &[Self] = &[
        Self::Add,
        Self::Subtract,
        Self::Multiply,
        Self::Divide,
        Self::Remainder,
        Self::Less,
        Self::Greater,
        Self::LessOrEqual,
        Self::GreaterOrEqual,
        Self::Equal,
        Self::NotEqual,
    ];

    /// How Source writes it.
    pub fn symbol(self) -> &'static str {
        ["+", "-", "*", "/", "%", "<", ">", "<=", ">=", "===", "!=="][self as usize]
    }

    /// Whether two strings are operands as good as two numbers.
    pub fn takes_strings(self) -> bool {
        !matches!(self, Self::Subtract | Self::Multiply | Self::Divide | Self::Remainder)
    }
}
