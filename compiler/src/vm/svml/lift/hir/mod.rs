//! The high-level IR: each procedure as a control-flow graph in SSA form, over Source's own values.
//!
//! Block parameters stand for phis. The form is extended SSA (Bodík, Gupta and Sarkar): after a branch,
//! a `refine` gives the tested value a new name, so one type for each value says all that is known of
//! it. A body is shared by the instances of its procedure, and each instance has its own types.

mod blocks;
mod build;
mod compact;
mod refine;
pub mod verify;

use std::ops::Range;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use smallvec::SmallVec;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Operator, Primitive};

pub use self::build::build;
use super::script::{Arguments, Literal, Proc, Var};
pub use crate::ir::Block;

/// An instruction, and what it gives.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value, "v");

impl Value {
    /// The entry block's first parameter: the function that was called. Its arguments follow.
    pub const CLOSURE: Self = Self(0);
}

pub type Values = SmallVec<[Value; 4]>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Callee {
    Known(Proc),
    /// Whatever the first operand is.
    Value(Arguments),
}

/// What a branch has shown of a `refine`'s first operand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Test {
    /// A primitive such as `is_null` gave this answer.
    Is(Primitive, bool),
    /// So did a comparison with the second operand, which was on the right.
    Compares(Operator, bool),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Param,
    Literal(Literal),
    Binary(Operator),
    Not,
    Negate,
    Primitive(Primitive),
    /// The operands are its elements.
    NewArray,
    LoadElement,
    StoreElement,
    /// The operands are what it holds.
    NewClosure(Proc),
    /// From the closure that is its operand.
    LoadCapture(Var),
    NewBox(Var),
    LoadBox(Var),
    StoreBox(Var),
    LoadGlobal(Var),
    StoreGlobal(Var),
    /// Its operand, or the fault `uninitialised variable`.
    CheckAssigned,
    Refine(Test),
    /// The first operand is the callee's closure. A tail call is followed by the return of its result.
    Call {
        callee: Callee,
        tail: bool,
    },
    /// `closure, count`
    CheckArity,
    CheckDepth,
    Show(u32),
    /// The operands are the target's parameters.
    Jump(Block),
    /// To the first if its operand is true. Nothing else leads to either.
    Branch([Block; 2]),
    Return,
    Fail(FaultKind, &'static str),
}

impl Op {
    pub fn is_terminator(self) -> bool {
        matches!(self, Self::Jump(_) | Self::Branch(_) | Self::Return | Self::Fail(..))
    }

    pub fn has_value(self) -> bool {
        !self.is_terminator()
            && !matches!(
                self,
                Self::StoreElement
                    | Self::StoreBox(_)
                    | Self::StoreGlobal(_)
                    | Self::CheckArity
                    | Self::CheckDepth
                    | Self::Show(_)
            )
    }

    pub fn successors(&self) -> &[Block] {
        match self {
            Self::Jump(target) => std::slice::from_ref(target),
            Self::Branch(targets) => targets,
            _ => &[],
        }
    }
}

#[derive(Clone, Debug)]
pub struct Inst {
    pub op: Op,
    pub args: Values,
    /// Of the bytecode.
    pub address: u32,
    /// The first variable that held it.
    pub name: Option<Var>,
}

#[derive(Clone, Debug)]
pub struct BlockData {
    /// Its parameters, then its other instructions.
    pub values: Range<usize>,
    pub param_count: usize,
    /// It lies between a backward jump and that jump's target.
    pub may_repeat: bool,
}

impl BlockData {
    pub fn all(&self) -> impl Iterator<Item = Value> + use<> {
        self.values.clone().map(Value::new)
    }

    pub fn params(&self) -> impl Iterator<Item = Value> + use<> {
        self.all().take(self.param_count)
    }

    pub fn terminator(&self) -> Value {
        Value::new(self.values.end - 1)
    }
}

/// Blocks are numbered in reverse postorder, and values in the order of their blocks.
#[derive(Clone, Debug, Default)]
pub struct Body {
    pub insts: PrimaryMap<Value, Inst>,
    pub blocks: PrimaryMap<Block, BlockData>,
    /// In order.
    pub users: SecondaryMap<Value, Values>,
}

impl Body {
    /// The blocks' edges, by index.
    fn edges(&self) -> Vec<(u32, u32)> {
        let from = |(block, data): (Block, &BlockData)| {
            let successors = self.insts[data.terminator()].op.successors();
            successors.iter().map(move |next| (block.as_u32(), next.as_u32())).collect::<SmallVec<[_; 2]>>()
        };
        self.blocks.iter().flat_map(from).collect()
    }
}
