//! A function: its blocks, its values, and where in the bytecode its instructions came from.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

use super::{Data, Flow, Func, Inst, Local, Op, Routine, Signature, Terminator, Type, Values};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value, "v");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Block(u32);
entity_impl!(Block, "b");

impl Block {
    /// The entry block. Its parameters are the function's, and no edge leads to it.
    pub const ENTRY: Self = Self(0);
}

/// A mutable variable, which exists only before SSA construction. It holds zero until it is first assigned.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(u32);
entity_impl!(Variable, "var");

/// One appearance of a routine in a function: the function's own, or an inlined call.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Scope(u32);
entity_impl!(Scope, "s");

impl Scope {
    /// The scope of the routine for which the function was declared.
    pub const ROOT: Self = Self(0);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScopeData {
    pub routine: Routine,
    /// The call site at which the routine was inlined. That site lies in a scope with a lower number.
    pub caller: Option<Loc>,
}

/// A source location: the address of a bytecode instruction, and the scope in which it was compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Loc {
    pub scope: Scope,
    pub address: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Constant {
    /// The bits of any type, sign-extended from its width.
    Bits(i64),
    /// An address, with an offset in bytes.
    Data(Data, i32),
    Func(Func),
}

#[derive(Clone, Copy, Debug)]
pub struct ValueData {
    pub ty: Type,
    pub constant: Option<Constant>,
}

#[derive(Clone, Debug)]
pub struct BlockData {
    pub params: Values,
    pub insts: Vec<Inst>,
    pub terminator: Terminator,
    /// The block rarely runs. [`cold_blocks`](super::loops::cold_blocks) spreads this mark to its
    /// neighbours.
    pub cold: bool,
    /// The block heads a remainder loop, which runs only the iterations that a faster copy leaves over.
    /// Such a loop is not worth copying again.
    pub heads_short_loop: bool,
}

impl BlockData {
    pub fn uses(&self) -> impl Iterator<Item = Value> + '_ {
        self.insts.iter().flat_map(|inst| &inst.args).copied().chain(self.terminator.uses())
    }

    pub fn uses_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.insts.iter_mut().flat_map(|inst| &mut inst.args).chain(self.terminator.uses_mut())
    }

    /// Renames every value that the block defines or uses, and every successor.
    pub fn rename(&mut self, mut value: impl FnMut(Value) -> Value, block: impl Fn(Block) -> Block) {
        self.uses_mut().for_each(|used| *used = value(*used));
        let results = self.insts.iter_mut().flat_map(|inst| &mut inst.results);
        self.params.iter_mut().chain(results).for_each(|defined| *defined = value(*defined));
        self.terminator.edges.iter_mut().for_each(|edge| edge.target = block(edge.target));
    }

    /// The block's parameters and the results of its instructions.
    pub fn definitions(&self) -> impl Iterator<Item = Value> + '_ {
        self.params.iter().chain(self.insts.iter().flat_map(|inst| &inst.results)).copied()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abi {
    /// Allows any number of results, and tail calls.
    Tail,
    /// The platform's C convention, for functions that the runtime calls.
    C,
    /// The callee preserves every register, and has no results.
    PreserveAll,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inlining {
    Auto,
    Always,
    Never,
}

#[derive(Clone, Debug)]
pub struct Function {
    /// The symbol name. It need not be unique: code generation disambiguates equal names.
    pub name: String,
    pub signature: Signature,
    pub abi: Abi,
    pub inlining: Inlining,
    /// May include unreachable blocks, which need not be well formed and which every pass ignores.
    pub blocks: PrimaryMap<Block, BlockData>,
    pub values: PrimaryMap<Value, ValueData>,
    pub variables: PrimaryMap<Variable, Type>,
    pub scopes: PrimaryMap<Scope, ScopeData>,
    /// The location of the first bytecode instruction of the function's routine.
    pub start: Loc,
    /// The variables shown to a debugger. Local `n` lives in spill slot `n`.
    pub locals: Vec<Local>,
    constants: FxHashMap<(Type, Constant), Value>,
}

impl Function {
    /// Creates a function that has only an entry block.
    pub fn new(name: String, signature: Signature, routine: Routine, address: u32) -> Self {
        let mut function = Self {
            name,
            signature: signature.clone(),
            abi: Abi::Tail,
            inlining: Inlining::Auto,
            blocks: PrimaryMap::new(),
            values: PrimaryMap::new(),
            variables: PrimaryMap::new(),
            scopes: [ScopeData { routine, caller: None }].into_iter().collect(),
            start: Loc { scope: Scope::ROOT, address },
            locals: Vec::new(),
            constants: FxHashMap::default(),
        };
        function.new_block(&signature.params);
        function
    }

    pub fn new_value(&mut self, ty: Type) -> Value {
        self.values.push(ValueData { ty, constant: None })
    }

    /// The new block ends in [`Flow::Unreachable`] until it is given another terminator.
    pub fn new_block(&mut self, params: &[Type]) -> Block {
        let params = params.iter().map(|&ty| self.new_value(ty)).collect();
        let terminator = Terminator::exit(Flow::Unreachable, &[], self.start);
        self.blocks.push(BlockData {
            params,
            insts: Vec::new(),
            terminator,
            cold: false,
            heads_short_loop: false,
        })
    }

    /// Adds an instruction with one result to the end of a block.
    pub fn append(&mut self, block: Block, op: Op, args: &[Value], ty: Type, loc: Loc) -> Value {
        let result = self.new_value(ty);
        self.blocks[block].insts.push(Inst::new(op, args, &[result], loc));
        result
    }

    /// Interns a constant, so that equal constants are the same value.
    pub fn constant(&mut self, ty: Type, constant: Constant) -> Value {
        let values = &mut self.values;
        *self
            .constants
            .entry((ty, constant))
            .or_insert_with(|| values.push(ValueData { ty, constant: Some(constant) }))
    }

    pub(super) fn take_values(&mut self) -> PrimaryMap<Value, ValueData> {
        self.constants.clear();
        std::mem::take(&mut self.values)
    }

    /// The constant with the low bits of `bits`.
    pub fn int(&mut self, ty: Type, bits: i64) -> Value {
        self.constant(ty, Constant::Bits(ty.wrap(bits)))
    }

    /// `loc`, then each call that it was inlined through, outwards.
    pub fn inline_chain(&self, loc: Loc) -> impl Iterator<Item = Loc> + '_ {
        std::iter::successors(Some(loc), |loc| self.scopes[loc.scope].caller)
    }

    /// The number of instructions and terminators in these blocks.
    pub fn size(&self, blocks: &[Block]) -> usize {
        blocks.iter().map(|&block| self.blocks[block].insts.len() + 1).sum()
    }

    pub fn ty(&self, value: Value) -> Type {
        self.values[value].ty
    }

    pub fn is_constant(&self, value: Value) -> bool {
        self.values[value].constant.is_some()
    }

    /// The bits of a constant that is not an address.
    pub fn bits(&self, value: Value) -> Option<i64> {
        match self.values[value].constant {
            Some(Constant::Bits(bits)) => Some(bits),
            _ => None,
        }
    }
}
