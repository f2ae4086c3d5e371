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
    /// Its parameters are the function's, and nothing jumps to it.
    pub const ENTRY: Self = Self(0);
}

/// A place that can be assigned many times. It holds zero until the first.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(u32);
entity_impl!(Variable, "var");

/// One appearance of a routine in a function: the function's own, or an inlined call.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Scope(u32);
entity_impl!(Scope, "s");

impl Scope {
    /// That of the routine which the function was declared for.
    pub const ROOT: Self = Self(0);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScopeData {
    pub routine: Routine,
    /// The call that was inlined. It lies in an earlier scope.
    pub caller: Option<Loc>,
}

/// A bytecode instruction.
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
    /// Rarely runs, and so do the blocks that only it leads to.
    pub cold: bool,
    /// Its loop runs only what a faster copy leaves over, so it is not worth copying again.
    pub heads_short_loop: bool,
}

impl BlockData {
    pub fn uses(&self) -> impl Iterator<Item = Value> + '_ {
        self.insts.iter().flat_map(|inst| &inst.args).copied().chain(self.terminator.uses())
    }

    pub fn uses_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.insts.iter_mut().flat_map(|inst| &mut inst.args).chain(self.terminator.uses_mut())
    }

    /// Maps every value that it defines or uses, and every successor.
    pub fn rename(&mut self, mut value: impl FnMut(Value) -> Value, block: impl Fn(Block) -> Block) {
        self.uses_mut().for_each(|used| *used = value(*used));
        let results = self.insts.iter_mut().flat_map(|inst| &mut inst.results);
        self.params.iter_mut().chain(results).for_each(|defined| *defined = value(*defined));
        self.terminator.edges.iter_mut().for_each(|edge| edge.target = block(edge.target));
    }

    /// The values that it defines.
    pub fn definitions(&self) -> impl Iterator<Item = Value> + '_ {
        self.params.iter().chain(self.insts.iter().flat_map(|inst| &inst.results)).copied()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abi {
    /// Any number of results, and tail calls.
    Tail,
    /// What the runtime can call.
    C,
    /// No results, and the caller keeps all its registers.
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
    /// Its symbol. Code generation tells equal names apart.
    pub name: String,
    pub signature: Signature,
    pub abi: Abi,
    pub inlining: Inlining,
    /// Blocks that the entry does not reach mean nothing, and every pass ignores them.
    pub blocks: PrimaryMap<Block, BlockData>,
    pub values: PrimaryMap<Value, ValueData>,
    pub variables: PrimaryMap<Variable, Type>,
    pub scopes: PrimaryMap<Scope, ScopeData>,
    /// The first instruction of its routine.
    pub start: Loc,
    /// They have the first numbered slots of the frame.
    pub locals: Vec<Local>,
    constants: FxHashMap<(Type, Constant), Value>,
}

impl Function {
    /// Has only its entry block.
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

    /// It ends in [`Flow::Unreachable`] until it is given another terminator.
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

    /// Equal constants are one value.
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
