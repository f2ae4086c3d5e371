//! Fragments of bytecode, and the shapes in which `svmc` joins them. As in its output, an
//! expression or a statement leaves one value on the stack.

use unstack_runtime::svml::common::Primitive;

use crate::vm::svml::opcode::{EncodedOperand, SvmlOpcode};

/// One instruction, whose operand may still be symbolic.
#[derive(Clone)]
pub enum PseudoOp {
    Op(SvmlOpcode, EncodedOperand),
    /// A branch, with its distance in instructions from the next one.
    Goto(SvmlOpcode, isize),
    String(&'static str),
    Closure(Lambda),
    /// Jumps whose targets the enclosing loop fills in.
    Break,
    Continue,
}

#[derive(Clone)]
pub struct Lambda {
    pub arity: u32,
    pub env_size: u32,
    pub body: Fragment,
}

#[derive(Clone, Default)]
pub struct Fragment {
    pub ops: Vec<PseudoOp>,
}

/// Joins anything that converts to [`Fragment`], evaluating from left to right.
macro_rules! code {
    ($($part:expr),* $(,)?) => {
        $crate::vm::svml::generate::code::Fragment::from_iter([
            $($crate::vm::svml::generate::code::Fragment::from($part)),*
        ])
    };
}

/// A call of a primitive.
macro_rules! call {
    ($primitive:expr $(, $argument:expr)* $(,)?) => {
        $crate::vm::svml::generate::code::primitive($primitive, vec![$($argument.into()),*])
    };
}

pub(super) use {call, code};

impl Fragment {
    pub fn length(&self) -> isize {
        self.ops.len() as isize
    }
}

impl FromIterator<Fragment> for Fragment {
    fn from_iter<I: IntoIterator<Item = Fragment>>(parts: I) -> Self {
        Self { ops: parts.into_iter().flat_map(|part| part.ops).collect() }
    }
}

impl From<PseudoOp> for Fragment {
    fn from(op: PseudoOp) -> Self {
        Self { ops: vec![op] }
    }
}

impl From<SvmlOpcode> for Fragment {
    fn from(opcode: SvmlOpcode) -> Self {
        PseudoOp::Op(opcode, EncodedOperand::None).into()
    }
}

impl From<i32> for Fragment {
    fn from(integer: i32) -> Self {
        f64::from(integer).into()
    }
}

impl From<f64> for Fragment {
    fn from(number: f64) -> Self {
        if number.is_sign_negative() {
            code![-number, SvmlOpcode::NegG]
        } else if f64::from(number as i32) == number {
            PseudoOp::Op(SvmlOpcode::LgcI, EncodedOperand::Integer(number as i32)).into()
        } else {
            PseudoOp::Op(SvmlOpcode::LgcF64, EncodedOperand::Double(number)).into()
        }
    }
}

impl From<bool> for Fragment {
    fn from(boolean: bool) -> Self {
        if boolean { SvmlOpcode::LgcB1 } else { SvmlOpcode::LgcB0 }.into()
    }
}

impl From<&'static str> for Fragment {
    fn from(text: &'static str) -> Self {
        PseudoOp::String(text).into()
    }
}

impl From<Primitive> for Fragment {
    fn from(primitive: Primitive) -> Self {
        with_operand(SvmlOpcode::NewCP, primitive as u32)
    }
}

pub fn with_operand(opcode: SvmlOpcode, operand: u32) -> Fragment {
    PseudoOp::Op(opcode, EncodedOperand::One(operand)).into()
}

pub fn with_operands(opcode: SvmlOpcode, first: u32, second: u32) -> Fragment {
    PseudoOp::Op(opcode, EncodedOperand::Two(first, second)).into()
}

pub fn primitive(primitive: Primitive, arguments: Vec<Fragment>) -> Fragment {
    let call = with_operands(SvmlOpcode::CallP, primitive as u32, arguments.len() as u32);
    arguments.into_iter().chain([call]).collect()
}

pub fn apply(callee: impl Into<Fragment>, arguments: Vec<Fragment>) -> Fragment {
    let call = with_operand(SvmlOpcode::Call, arguments.len() as u32);
    [callee.into()].into_iter().chain(arguments).chain([call]).collect()
}

pub fn array(elements: Vec<Fragment>) -> Fragment {
    let stores =
        (0..).zip(elements).map(|(index, element)| code![SvmlOpcode::Dup, index, element, SvmlOpcode::StaG]);
    [SvmlOpcode::NewA.into()].into_iter().chain(stores).collect()
}

pub fn store_element(
    array: impl Into<Fragment>,
    index: impl Into<Fragment>,
    value: impl Into<Fragment>,
) -> Fragment {
    code![array.into(), index.into(), value.into(), SvmlOpcode::StaG, SvmlOpcode::LgcU]
}

pub fn conditional(
    condition: Fragment,
    then: impl Into<Fragment>,
    otherwise: impl Into<Fragment>,
) -> Fragment {
    let (then, otherwise) = (then.into(), otherwise.into());
    let (past_then, past_otherwise) = (then.length() + 1, otherwise.length());
    code![
        condition,
        PseudoOp::Goto(SvmlOpcode::BrF, past_then),
        then,
        PseudoOp::Goto(SvmlOpcode::Br, past_otherwise),
        otherwise
    ]
}

/// An `if` without an `else`.
pub fn when(condition: Fragment, then: Fragment) -> Fragment {
    conditional(condition, then, SvmlOpcode::LgcU)
}

/// Statements in order, with the value of the last.
pub fn sequence(statements: impl IntoIterator<Item = Fragment>) -> Fragment {
    let joined = statements.into_iter().reduce(|before, next| code![before, SvmlOpcode::PopG, next]);
    joined.unwrap_or_else(|| SvmlOpcode::LgcU.into())
}

/// A loop whose `body` and `update` run in a new environment of `env_size` slots.
pub fn looped(condition: Fragment, env_size: u32, mut body: Fragment, update: Option<Fragment>) -> Fragment {
    let update = update.map_or_else(Fragment::default, |update| code![update, SvmlOpcode::PopG]);
    let resume = body.length() + 1;
    let exit = resume + update.length() + 2;
    for (next, op) in (1..).zip(&mut body.ops) {
        match op {
            PseudoOp::Break => *op = PseudoOp::Goto(SvmlOpcode::Br, exit - next),
            PseudoOp::Continue => *op = PseudoOp::Goto(SvmlOpcode::Br, resume - next),
            _ => {}
        }
    }
    let iteration =
        code![with_operand(SvmlOpcode::Newenv, env_size), body, SvmlOpcode::PopG, update, SvmlOpcode::Popenv];
    code![bare_loop(condition, iteration), SvmlOpcode::LgcU]
}

/// Only the branches of a loop. It leaves on the stack whatever its iterations leave.
pub fn bare_loop(condition: Fragment, iteration: Fragment) -> Fragment {
    let (forward, back) = (iteration.length() + 1, condition.length() + iteration.length() + 2);
    code![
        condition,
        PseudoOp::Goto(SvmlOpcode::BrF, forward),
        iteration,
        PseudoOp::Goto(SvmlOpcode::Br, -back)
    ]
}
