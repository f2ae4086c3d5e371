//! Instructions and terminators, with their meaning.

use smallvec::SmallVec;
use unstack_runtime::fault::FaultKind;

use super::{Block, Func, Import, Loc, Region, Type, Value, Variable};

pub type Values = SmallVec<[Value; 4]>;

/// Declares an enum whose variants have a name in the text form.
macro_rules! named {
    ($(#[$doc:meta])* $enum:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $enum {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $enum {
            #[cfg(test)]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

named! {
    /// Both operands and the result have the same type. Integer arithmetic wraps, and shift and rotate
    /// counts are taken modulo the width.
    ///
    /// The lifter must rule out a zero divisor. The lowest value divided by -1 wraps for `DivS`, and must
    /// be ruled out for `DivFloor`. The remainder of that division is 0.
    BinaryOp {
        Add = "add",
        Sub = "sub",
        Mul = "mul",
        And = "and",
        Or = "or",
        Xor = "xor",
        Shl = "shl",
        ShrS = "shr_s",
        ShrU = "shr_u",
        RotL = "rotl",
        RotR = "rotr",
        /// Rounds toward zero.
        DivS = "div_s",
        /// Has the sign of the dividend.
        RemS = "rem_s",
        DivU = "div_u",
        RemU = "rem_u",
        /// Rounds toward minus infinity.
        DivFloor = "div_floor",
        /// Has the sign of the divisor.
        ModFloor = "mod_floor",
        /// The upper half of the double-width product.
        MulHighS = "mul_high_s",
        MulHighU = "mul_high_u",
        FAdd = "fadd",
        FSub = "fsub",
        FMul = "fmul",
        FDiv = "fdiv",
        /// Gives NaN if either operand is NaN, and treats -0 as less than 0. So does `FMax`.
        FMin = "fmin",
        FMax = "fmax",
        FCopySign = "fcopysign",
    }
}

impl BinaryOp {
    pub const fn is_division(self) -> bool {
        matches!(self, Self::DivS | Self::RemS | Self::DivU | Self::RemU | Self::DivFloor | Self::ModFloor)
    }

    /// The remainder operation that matches this division.
    pub const fn remainder(self) -> Option<Self> {
        match self {
            Self::DivS => Some(Self::RemS),
            Self::DivU => Some(Self::RemU),
            Self::DivFloor => Some(Self::ModFloor),
            _ => None,
        }
    }

    pub const fn is_float(self) -> bool {
        matches!(
            self,
            Self::FAdd | Self::FSub | Self::FMul | Self::FDiv | Self::FMin | Self::FMax | Self::FCopySign
        )
    }
}

named! {
    /// The result has the operand's type.
    UnaryOp {
        ByteSwap = "byte_swap",
        FNeg = "fneg",
        FAbs = "fabs",
        FSqrt = "fsqrt",
        FFloor = "ffloor",
        FCeil = "fceil",
        FTrunc = "ftrunc",
    }
}

named! {
    /// Signed arithmetic that can overflow.
    Arithmetic {
        Add = "add",
        Sub = "sub",
        Mul = "mul",
    }
}

impl Arithmetic {
    pub const fn wrapping(self) -> BinaryOp {
        match self {
            Self::Add => BinaryOp::Add,
            Self::Sub => BinaryOp::Sub,
            Self::Mul => BinaryOp::Mul,
        }
    }
}

named! {
    /// Of the float comparisons, only `FNe` and `FUnordered` hold when an operand is NaN.
    Cond {
        Eq = "eq",
        Ne = "ne",
        LtS = "lt_s",
        LeS = "le_s",
        GtS = "gt_s",
        GeS = "ge_s",
        LtU = "lt_u",
        LeU = "le_u",
        GtU = "gt_u",
        GeU = "ge_u",
        FEq = "feq",
        FNe = "fne",
        FLt = "flt",
        FLe = "fle",
        FGt = "fgt",
        FGe = "fge",
        /// Either operand is NaN.
        FUnordered = "funordered",
    }
}

impl Cond {
    /// The signed counterpart of an unsigned ordering, and otherwise the same test. The two agree on
    /// non-negative operands.
    pub const fn signed(self) -> Self {
        match self {
            Self::LtU => Self::LtS,
            Self::LeU => Self::LeS,
            Self::GtU => Self::GtS,
            Self::GeU => Self::GeS,
            _ => self,
        }
    }

    /// The same test with the operands exchanged.
    pub const fn swapped(self) -> Self {
        match self {
            Self::Eq | Self::Ne | Self::FEq | Self::FNe | Self::FUnordered => self,
            Self::LtS => Self::GtS,
            Self::LeS => Self::GeS,
            Self::GtS => Self::LtS,
            Self::GeS => Self::LeS,
            Self::LtU => Self::GtU,
            Self::LeU => Self::GeU,
            Self::GtU => Self::LtU,
            Self::GeU => Self::LeU,
            Self::FLt => Self::FGt,
            Self::FLe => Self::FGe,
            Self::FGt => Self::FLt,
            Self::FGe => Self::FLe,
        }
    }

    /// The opposite test. An ordered comparison of floats has none, because both it and its reverse fail on
    /// NaN.
    pub const fn negated(self) -> Option<Self> {
        Some(match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::LtS => Self::GeS,
            Self::LeS => Self::GtS,
            Self::GtS => Self::LeS,
            Self::GeS => Self::LtS,
            Self::LtU => Self::GeU,
            Self::LeU => Self::GtU,
            Self::GtU => Self::LeU,
            Self::GeU => Self::LtU,
            Self::FEq => Self::FNe,
            Self::FNe => Self::FEq,
            Self::FLt | Self::FLe | Self::FGt | Self::FGe | Self::FUnordered => return None,
        })
    }

    /// The same test for operands that are read as unsigned.
    pub const fn unsigned(self) -> Self {
        match self {
            Self::LtS => Self::LtU,
            Self::LeS => Self::LeU,
            Self::GtS => Self::GtU,
            Self::GeS => Self::GeU,
            _ => self,
        }
    }

    pub const fn is_float(self) -> bool {
        matches!(
            self,
            Self::FEq | Self::FNe | Self::FLt | Self::FLe | Self::FGt | Self::FGe | Self::FUnordered
        )
    }
}

named! {
    /// A conversion from the operand's type to the result's type.
    Conversion {
        SignExtend = "sign_extend",
        ZeroExtend = "zero_extend",
        Truncate = "truncate",
        /// From a signed `I32` or `I64`.
        IntToFloat = "int_to_float",
        /// To a signed `I32` or `I64`: rounds toward zero, saturates, and takes NaN to 0.
        FloatToInt = "float_to_int",
        /// Between an integer and a float or a `Ref` of the same width.
        ///
        /// A bitcast is pure and may move across a collection, so the bits of a `Ref` may be stale. Use
        /// only the bits that moving an object leaves alone, such as a tag or a boxed number.
        /// [`Op::Address`] gives a current address.
        Bitcast = "bitcast",
    }
}

named! {
    /// Vector operations that have no scalar counterpart. In a mask, each lane is all ones or all zeros.
    LaneOp {
        /// A scalar in every lane.
        Splat = "splat",
        /// An arithmetic sequence. The two constant operands are the first lane and the step.
        Ramp = "ramp",
        /// `vector, lane`, where the lane's index is a constant.
        Extract = "extract",
        /// `mask, if_true, if_false`
        Select = "select",
        /// Whether a mask is set in some lane.
        Any = "any",
        /// Half of the lanes, extended to twice their width.
        WidenLowS = "widen_low_s",
        WidenHighS = "widen_high_s",
        WidenLowU = "widen_low_u",
        WidenHighU = "widen_high_u",
        /// The sums of adjacent lanes of 8 or 16 bits, at twice their width.
        PairSumsS = "pair_sums_s",
        PairSumsU = "pair_sums_u",
        /// The lanes of two vectors, cut to half their width.
        Narrow = "narrow",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum VectorOp {
    /// Applied to each lane. The count of a shift is a scalar `I32`.
    Binary(BinaryOp),
    Unary(UnaryOp),
    /// Gives a mask.
    Compare(Cond),
    Lanes(LaneOp),
}

/// Describes a load or store of the bytes at `base + index + offset`, which are little-endian and need not
/// be aligned. The base is an `I64` or a `Ref`, and the index an `I64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub offset: i32,
    pub region: Region,
    /// The bytes never change after they are initialised. The store that initialises them must have this
    /// flag too.
    pub immutable: bool,
    /// The address is always readable if `index + offset` lies from 0 up to this bound, exclusive. A load
    /// that is evidently in that range may be hoisted above any test.
    pub readable_below: u32,
    /// The index is not negative, so no byte below `base + offset` is touched.
    pub forward: bool,
    /// Only a guard page keeps the access in bounds, so such accesses must not be reordered. The index is
    /// the number of a cell shifted by the cell's size, and that shift does not wrap.
    pub may_fault: bool,
}

impl Access {
    pub const fn new(region: Region, offset: i32) -> Self {
        Self { offset, region, immutable: false, readable_below: 0, forward: false, may_fault: false }
    }

    pub const fn immutable(self) -> Self {
        Self { immutable: true, ..self }
    }

    /// For a static cell.
    pub const fn always_readable(self) -> Self {
        Self { readable_below: u32::MAX, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Callee {
    Func(Func),
    Import(Import),
    /// The first operand is the address of a function with [`Abi::Tail`](super::Abi::Tail).
    Indirect,
}

/// A fault whose message is known at compile time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Trap {
    /// The kind of fault, and a detail that may be empty.
    Fault(FaultKind, &'static str),
}

impl From<FaultKind> for Trap {
    fn from(kind: FaultKind) -> Self {
        Self::Fault(kind, "")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Binary(BinaryOp),
    Unary(UnaryOp),
    Compare(Cond),
    Convert(Conversion),
    /// `condition, if_true, if_false`
    Select,
    /// Gives the exact result or raises the fault `integer overflow`. The check stays even if the result is
    /// unused.
    Checked(Arithmetic),
    /// Whether the exact result would not fit.
    Overflows(Arithmetic),
    /// A vector operation, with the lane type of its operands. Only late passes create these.
    Vector(VectorOp, Type),
    /// The bits of a `Ref` as an `I64`, valid until the next call that may collect.
    Address,
    /// An opaque copy of a constant, which keeps the constant in a register. The simplifier cannot see
    /// through it.
    Hold,
    /// `base, index`
    Load(Access),
    /// `base, index, value`
    Store(Access),
    Call(Callee),
    /// `condition`
    TrapIf(Trap),
    /// Variables exist only until [`ssa::construct`](super::ssa::construct) runs.
    Get(Variable),
    Set(Variable),
    /// Stores a scalar in a numbered slot of the frame. Only the last passes create `Spill`, `Reload` and `Roots`,
    /// except that a lifter spills a [`Local`](super::Local) for the debugger.
    Spill(u32),
    Reload(u32),
    /// The stack map of the next call. `Roots(n)` lists slots 0 to `n - 1`, and the slots whose numbers are
    /// its operands.
    Roots(u32),
}

impl Op {
    /// Whether the results depend on the operands alone, and nothing else happens.
    pub const fn is_pure(self) -> bool {
        matches!(
            self,
            Self::Binary(_)
                | Self::Unary(_)
                | Self::Compare(_)
                | Self::Convert(_)
                | Self::Select
                | Self::Overflows(_)
                | Self::Vector(..)
        )
    }

    /// Whether the operation can neither trap nor fail to return, so that the next instruction always runs.
    pub const fn cannot_stop(self) -> bool {
        self.is_pure() || matches!(self, Self::Load(_) | Self::Store(_) | Self::Address)
    }

    /// The same operation without its overflow check.
    pub const fn wrapping(self) -> Self {
        match self {
            Self::Checked(op) => Self::Binary(op.wrapping()),
            _ => self,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Inst {
    pub op: Op,
    pub args: Values,
    pub results: Values,
    pub loc: Loc,
}

impl Inst {
    pub fn new(op: Op, args: &[Value], results: &[Value], loc: Loc) -> Self {
        Self { op, args: args.into(), results: results.into(), loc }
    }
}

/// A control-flow edge, with the arguments for the target's parameters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edge {
    pub target: Block,
    pub args: Values,
}

impl From<Block> for Edge {
    fn from(target: Block) -> Self {
        Self { target, args: Values::new() }
    }
}

impl From<(Block, &[Value])> for Edge {
    fn from((target, args): (Block, &[Value])) -> Self {
        Self { target, args: args.into() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Flow {
    Jump,
    /// Takes the first edge if its operand is 1, and the second if it is 0.
    Branch,
    /// Has one edge for each listed value of its operand, then a default edge. The values are distinct.
    Switch(Box<[i64]>),
    Return,
    /// Reuses the caller's frame. Caller and callee have [`Abi::Tail`](super::Abi::Tail) and the same
    /// result types.
    TailCall(Callee),
    Trap(Trap),
    /// Follows a call that does not return.
    Unreachable,
}

impl Flow {
    /// The edge that a branch or a switch takes on this operand.
    pub fn edge_for(&self, operand: i64) -> Option<usize> {
        match self {
            Self::Branch => Some(usize::from(operand == 0)),
            Self::Switch(cases) => {
                Some(cases.iter().position(|&case| case == operand).unwrap_or(cases.len()))
            }
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Terminator {
    pub flow: Flow,
    pub args: Values,
    pub edges: SmallVec<[Edge; 2]>,
    pub loc: Loc,
}

impl Terminator {
    /// A terminator without successors.
    pub fn exit(flow: Flow, args: &[Value], loc: Loc) -> Self {
        Self { flow, args: args.into(), edges: SmallVec::new(), loc }
    }

    pub fn jump(edge: impl Into<Edge>, loc: Loc) -> Self {
        Self { flow: Flow::Jump, args: Values::new(), edges: [edge.into()].into_iter().collect(), loc }
    }

    pub fn branch(condition: Value, if_true: impl Into<Edge>, if_false: impl Into<Edge>, loc: Loc) -> Self {
        let edges = SmallVec::from_buf([if_true.into(), if_false.into()]);
        Self { flow: Flow::Branch, args: Values::from_slice(&[condition]), edges, loc }
    }

    pub fn successors(&self) -> impl DoubleEndedIterator<Item = Block> + '_ {
        self.edges.iter().map(|edge| edge.target)
    }

    /// The terminator's operands, and the arguments of its edges.
    pub fn uses(&self) -> impl Iterator<Item = Value> + '_ {
        self.args.iter().chain(self.edges.iter().flat_map(|edge| &edge.args)).copied()
    }

    pub fn uses_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.args.iter_mut().chain(self.edges.iter_mut().flat_map(|edge| &mut edge.args))
    }
}
