//! The data types of the HIR.

use std::ops::Range;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use smallvec::SmallVec;
use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Operator, Primitive};

pub use crate::ir::Block;
use crate::vm::svml::lift::script::{Arguments, Proc, ScriptLiteral, Var};

/// Identifies an instruction and its result.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct HirValue(u32);
entity_impl!(HirValue, "v");

impl HirValue {
    /// The entry block's first parameter: the function that was called. Its arguments follow.
    pub const CLOSURE: Self = Self(0);
}

pub type HirValues = SmallVec<[HirValue; 4]>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HirCallee {
    Known(Proc),
    /// The function value in the first operand.
    Value(Arguments),
}

/// What a branch has established about a `refine`'s first operand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BranchFact {
    /// A type predicate such as `is_null` returned this boolean.
    Is(Primitive, bool),
    /// The comparison `first OPERATOR second` of the two operands returned this boolean.
    Compares(Operator, bool),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HirOp {
    Param,
    Literal(ScriptLiteral),
    Binary(Operator),
    Not,
    Negate,
    Primitive(Primitive),
    /// The operands are the elements.
    NewArray,
    LoadElement,
    StoreElement,
    /// The operands are the captured values and boxes.
    NewClosure(Proc),
    /// Loads a captured variable from the closure operand.
    LoadCapture(Var),
    NewBox(Var),
    LoadBox(Var),
    StoreBox(Var),
    LoadGlobal(Var),
    StoreGlobal(Var),
    /// Returns its operand, or faults with `uninitialised variable`.
    CheckAssigned,
    Refine(BranchFact),
    /// The first operand is the callee's closure. A tail call is followed by the return of its result.
    Call {
        callee: HirCallee,
        tail: bool,
    },
    /// Faults unless the first operand, a function, accepts the argument count in the second.
    CheckArity,
    CheckDepth,
    Show(u32),
    /// The operands are the arguments for the target's parameters.
    Jump(Block),
    /// Goes to the first block if the operand is true, and otherwise to the second. Neither has another
    /// predecessor.
    Branch([Block; 2]),
    Return,
    Fail(FaultKind, &'static str),
}

impl HirOp {
    pub fn is_terminator(self) -> bool {
        matches!(self, Self::Jump(_) | Self::Branch(_) | Self::Return | Self::Fail(..))
    }

    /// Whether this is `===` or `!==`.
    pub fn is_equality(self) -> bool {
        matches!(self, Self::Binary(Operator::Equal | Operator::NotEqual))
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
pub struct HirInst {
    pub op: HirOp,
    pub args: HirValues,
    /// The bytecode address.
    pub address: u32,
    /// The first variable that held the result, for reports.
    pub name: Option<Var>,
}

#[derive(Clone, Debug)]
pub struct HirBlockData {
    /// The indexes of the block's values: parameters first, and the terminator last.
    pub values: Range<usize>,
    pub param_count: usize,
    /// How many targets of backward jumps have the block between them and such a jump.
    pub loop_depth: u32,
}

impl HirBlockData {
    pub fn all(&self) -> impl Iterator<Item = HirValue> + use<> {
        self.values.clone().map(HirValue::new)
    }

    pub fn params(&self) -> impl Iterator<Item = HirValue> + use<> {
        self.all().take(self.param_count)
    }

    pub fn terminator(&self) -> HirValue {
        HirValue::new(self.values.end - 1)
    }
}

/// Blocks are numbered in reverse postorder, and values in the order of their blocks.
#[derive(Clone, Debug, Default)]
pub struct HirBody {
    pub insts: PrimaryMap<HirValue, HirInst>,
    pub blocks: PrimaryMap<Block, HirBlockData>,
    /// The instructions that use each value, in ascending order.
    pub users: SecondaryMap<HirValue, HirValues>,
    /// The uses of each value as a jump's argument.
    pub passed_by: SecondaryMap<HirValue, SmallVec<[JumpArgument; 1]>>,
}

#[derive(Clone, Copy, Debug)]
pub struct JumpArgument {
    pub jump: HirValue,
    pub position: usize,
}

/// A loop is searched no further than this, so that the searches take linear time in all.
const MAX_LOOP_BLOCKS: usize = 256;

impl HirBody {
    pub fn loop_depth(&self, value: HirValue) -> u32 {
        self.blocks[self.block_of(value)].loop_depth
    }

    fn block_of(&self, value: HirValue) -> Block {
        Block::new(self.blocks.values().as_slice().partition_point(|block| block.terminator() < value))
    }

    /// Whether `param` belongs to the header of a loop that can end in only one way.
    pub fn heads_loop_with_one_exit(&self, param: HirValue) -> bool {
        let header = self.block_of(param);
        let terminator = |block: usize| &self.insts[self.blocks[Block::new(block)].terminator()].op;
        let nested = (header.index()..self.blocks.len()).take(MAX_LOOP_BLOCKS);
        let nested = nested
            .take_while(|&block| self.blocks[Block::new(block)].loop_depth >= self.blocks[header].loop_depth);
        let Some(last) = nested.filter(|&block| terminator(block).successors().contains(&header)).last()
        else {
            return false;
        };
        let body = header.index()..=last;
        let exits = |block: usize| match terminator(block) {
            HirOp::Return => 1,
            op => op.successors().iter().filter(|next| !body.contains(&next.index())).count(),
        };
        body.clone().map(exits).sum::<usize>() == 1
    }

    /// What a parameter of a loop's header is given by the block just before it, if that block enters the loop.
    pub fn value_on_entry(&self, param: HirValue) -> Option<HirValue> {
        let header = self.block_of(param);
        let before = &self.blocks[Block::new(header.index().checked_sub(1)?)];
        let jump = &self.insts[before.terminator()];
        (jump.op == HirOp::Jump(header) && before.loop_depth < self.blocks[header].loop_depth)
            .then(|| jump.args[param.index() - self.blocks[header].values.start])
    }

    /// The control-flow edges, as pairs of block indexes.
    pub(super) fn edges(&self) -> Vec<(u32, u32)> {
        let from = |(block, data): (Block, &HirBlockData)| {
            let successors = self.insts[data.terminator()].op.successors();
            successors.iter().map(move |next| (block.as_u32(), next.as_u32())).collect::<SmallVec<[_; 2]>>()
        };
        self.blocks.iter().flat_map(from).collect()
    }
}
