//! Fragments of bytecode, and the shapes in which `svmc` joins them. As in its output, an
//! expression or a statement leaves one value on the stack.

use unstack_runtime::svml::common::Primitive;

use crate::vm::svml::opcode::{Opcode, Operand};

/// One instruction.
#[derive(Clone)]
pub enum Piece {
    Op(Opcode, Operand),
    /// A branch, with its distance in instructions from the next one.
    Goto(Opcode, isize),
    String(&'static str),
    Closure(Lambda),
    /// Jumps that the loop around them will aim.
    Break,
    Continue,
}

#[derive(Clone)]
pub struct Lambda {
    pub arity: u32,
    pub env_size: u32,
    pub body: Code,
}

#[derive(Clone, Default)]
pub struct Code(pub Vec<Piece>);

/// Joins anything that converts to [`Code`], evaluating from left to right.
macro_rules! code {
    ($($part:expr),* $(,)?) => {
        [$($crate::vm::svml::generate::code::Code::from($part)),*].into_iter().collect::<$crate::vm::svml::generate::code::Code>()
    };
}

/// A call of a primitive.
macro_rules! call {
    ($primitive:expr $(, $argument:expr)* $(,)?) => {
        $crate::vm::svml::generate::code::primitive($primitive, vec![$($argument.into()),*])
    };
}

pub(super) use {call, code};

impl Code {
    pub fn length(&self) -> isize {
        self.0.len() as isize
    }
}

impl FromIterator<Code> for Code {
    fn from_iter<I: IntoIterator<Item = Code>>(parts: I) -> Self {
        Self(parts.into_iter().flat_map(|part| part.0).collect())
    }
}

impl From<Piece> for Code {
    fn from(piece: Piece) -> Self {
        Self(vec![piece])
    }
}

impl From<Opcode> for Code {
    fn from(opcode: Opcode) -> Self {
        Piece::Op(opcode, Operand::None).into()
    }
}

impl From<i32> for Code {
    fn from(integer: i32) -> Self {
        f64::from(integer).into()
    }
}

impl From<f64> for Code {
    fn from(number: f64) -> Self {
        if number.is_sign_negative() {
            code![-number, Opcode::NegG]
        } else if f64::from(number as i32) == number {
            Piece::Op(Opcode::LgcI, Operand::Integer(number as i32)).into()
        } else {
            Piece::Op(Opcode::LgcF64, Operand::Double(number)).into()
        }
    }
}

impl From<bool> for Code {
    fn from(boolean: bool) -> Self {
        if boolean { Opcode::LgcB1 } else { Opcode::LgcB0 }.into()
    }
}

impl From<&'static str> for Code {
    fn from(text: &'static str) -> Self {
        Piece::String(text).into()
    }
}

impl From<Primitive> for Code {
    fn from(primitive: Primitive) -> Self {
        one(Opcode::NewCP, primitive as u32)
    }
}

pub fn one(opcode: Opcode, only: u32) -> Code {
    Piece::Op(opcode, Operand::One(only)).into()
}

pub fn two(opcode: Opcode, first: u32, second: u32) -> Code {
    Piece::Op(opcode, Operand::Two(first, second)).into()
}

pub fn primitive(primitive: Primitive, arguments: Vec<Code>) -> Code {
    let call = two(Opcode::CallP, primitive as u32, arguments.len() as u32);
    arguments.into_iter().chain([call]).collect()
}

pub fn apply(callee: impl Into<Code>, arguments: Vec<Code>) -> Code {
    let call = one(Opcode::Call, arguments.len() as u32);
    [callee.into()].into_iter().chain(arguments).chain([call]).collect()
}

pub fn array(elements: Vec<Code>) -> Code {
    let stores = (0..).zip(elements).map(|(index, element)| code![Opcode::Dup, index, element, Opcode::StaG]);
    [Opcode::NewA.into()].into_iter().chain(stores).collect()
}

pub fn store_element(array: impl Into<Code>, index: impl Into<Code>, value: impl Into<Code>) -> Code {
    code![array.into(), index.into(), value.into(), Opcode::StaG, Opcode::LgcU]
}

pub fn conditional(condition: Code, then: impl Into<Code>, otherwise: impl Into<Code>) -> Code {
    let (then, otherwise) = (then.into(), otherwise.into());
    let (past_then, past_otherwise) = (then.length() + 1, otherwise.length());
    code![
        condition,
        Piece::Goto(Opcode::BrF, past_then),
        then,
        Piece::Goto(Opcode::Br, past_otherwise),
        otherwise
    ]
}

/// An `if` without an `else`.
pub fn when(condition: Code, then: Code) -> Code {
    conditional(condition, then, Opcode::LgcU)
}

/// Statements in turn, with the value of the last.
pub fn sequence(statements: impl IntoIterator<Item = Code>) -> Code {
    let joined = statements.into_iter().reduce(|before, next| code![before, Opcode::PopG, next]);
    joined.unwrap_or_else(|| Opcode::LgcU.into())
}

/// A loop whose `body` and `update` run in a new environment of `env_size` slots.
pub fn looped(condition: Code, env_size: u32, mut body: Code, update: Option<Code>) -> Code {
    let update = update.map_or_else(Code::default, |update| code![update, Opcode::PopG]);
    let resume = body.length() + 1;
    let exit = resume + update.length() + 2;
    for (next, piece) in (1..).zip(&mut body.0) {
        match piece {
            Piece::Break => *piece = Piece::Goto(Opcode::Br, exit - next),
            Piece::Continue => *piece = Piece::Goto(Opcode::Br, resume - next),
            _ => {}
        }
    }
    let round = code![one(Opcode::Newenv, env_size), body, Opcode::PopG, update, Opcode::Popenv];
    code![bare_loop(condition, round), Opcode::LgcU]
}

/// Only the branches of a loop. It leaves on the stack whatever its rounds leave.
pub fn bare_loop(condition: Code, round: Code) -> Code {
    let (forward, back) = (round.length() + 1, condition.length() + round.length() + 2);
    code![condition, Piece::Goto(Opcode::BrF, forward), round, Piece::Goto(Opcode::Br, -back)]
}
