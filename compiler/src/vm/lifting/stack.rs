//! The compile-time model of a VM's stack, known as stack caching. The top values are cached in IR
//! variables, one for each position, and the rest lie in memory. In structured code, all values are cached.

use rustc_hash::FxHashMap;
use unstack_runtime::fault::FaultKind;

use crate::ir::{Access, Block, Builder, Cond, Region, Type, Value, Values, Variable};

/// What is known of a value's type at compile time. Kinds form a lattice of finite height.
pub trait ValueKind: Copy + Eq {
    fn ty(self) -> Type;

    /// The narrowest kind that can represent both.
    fn join(self, other: Self) -> Self;

    /// Converts a value of this kind to `to`, which must be the same kind or a wider one.
    fn widen(self, b: &mut Builder<'_>, value: Value, to: Self) -> Value;
}

/// For a VM with only one type of word.
impl ValueKind for Type {
    fn ty(self) -> Type {
        self
    }

    fn join(self, _: Self) -> Self {
        self
    }

    fn widen(self, _: &mut Builder<'_>, value: Value, _: Self) -> Value {
        value
    }
}

/// The part of a stack that lies in memory. It grows upward, and a guard page or the lifter's
/// own checks keep it in bounds.
#[derive(Clone, Copy)]
pub struct StackMemory<K> {
    pub base: Value,
    /// The kind of every value in it.
    pub cell: K,
}

impl<K: ValueKind> StackMemory<K> {
    /// The stack's alias class, which a lifter must not use for any other memory.
    pub const REGION: Region = Region(0);

    /// Loads the value at position `index + above`.
    pub fn load(self, b: &mut Builder<'_>, index: Value, above: i32) -> Value {
        let (offset, access) = self.place(b, index, above);
        b.load(self.cell.ty(), self.base, offset, access)
    }

    pub fn store(self, b: &mut Builder<'_>, value: Value, index: Value, above: i32) {
        let (offset, access) = self.place(b, index, above);
        b.store(value, self.base, offset, access);
    }

    fn place(self, b: &mut Builder<'_>, index: Value, above: i32) -> (Value, Access) {
        let bytes = self.cell.ty().bytes();
        (
            b.shl(index, i64::from(bytes.ilog2())),
            Access { may_fault: true, ..Access::new(Self::REGION, above * bytes as i32) },
        )
    }
}

#[derive(Clone, Copy)]
struct Backing<K> {
    memory: StackMemory<K>,
    /// The number of values in memory.
    depth: Variable,
}

pub struct CachedStack<K> {
    /// The kinds of the cached values, bottom first.
    kinds: Vec<K>,
    variables: FxHashMap<(usize, Type), Variable>,
    memory: Option<Backing<K>>,
    /// A lower bound on the number of values in memory, which saves repeated checks for underflow.
    stored: usize,
}

impl<K: ValueKind> CachedStack<K> {
    /// A stack with no part in memory. It must never be popped below its cached values.
    pub fn in_registers() -> Self {
        Self { kinds: Vec::new(), variables: FxHashMap::default(), memory: None, stored: 0 }
    }

    pub fn above(b: &mut Builder<'_>, memory: StackMemory<K>, depth: Value) -> Self {
        let variable = b.variable(Type::I64);
        b.set(variable, depth);
        Self { memory: Some(Backing { memory, depth: variable }), ..Self::in_registers() }
    }

    pub fn cached(&self) -> usize {
        self.kinds.len()
    }

    pub fn memory(&self) -> StackMemory<K> {
        self.backing().memory
    }

    /// How many values lie in memory, below the cached ones.
    pub fn depth(&self, b: &mut Builder<'_>) -> Value {
        b.get(self.backing().depth)
    }

    /// Sets the number of values in memory, after other code has changed it.
    pub fn set_depth(&mut self, b: &mut Builder<'_>, depth: Value) {
        b.set(self.backing().depth, depth);
        self.stored = 0;
    }

    /// Starts a block at which values of these kinds are cached.
    pub fn enter(&mut self, shape: &[K]) {
        shape.clone_into(&mut self.kinds);
        self.stored = 0;
    }

    /// Starts a block at which `count` values of the stack's only kind are cached.
    pub fn enter_uniform(&mut self, count: usize, kind: K) {
        self.kinds.resize(count, kind);
        self.stored = 0;
    }

    /// The cached value at a position, counted from the lowest.
    pub fn get(&mut self, b: &mut Builder<'_>, position: usize) -> Value {
        let variable = self.variable(b, position);
        b.get(variable)
    }

    pub fn set(&mut self, b: &mut Builder<'_>, position: usize, kind: K, value: Value) {
        debug_assert_eq!(b.ty(value), kind.ty());
        self.kinds[position] = kind;
        let variable = self.variable(b, position);
        b.set(variable, value);
    }

    pub fn push(&mut self, b: &mut Builder<'_>, kind: K, value: Value) {
        self.kinds.push(kind);
        self.set(b, self.cached() - 1, kind, value);
    }

    /// Faults if the stack is empty.
    pub fn pop(&mut self, b: &mut Builder<'_>) -> (K, Value) {
        if let Some(&kind) = self.kinds.last() {
            let value = self.get(b, self.cached() - 1);
            self.kinds.pop();
            return (kind, value);
        }
        self.require(b, 1);
        let Backing { memory, depth: variable } = self.backing();
        let depth = b.get(variable);
        let top = b.sub(depth, 1);
        b.set(variable, top);
        self.stored -= 1;
        (memory.cell, memory.load(b, top, 0))
    }

    pub fn pop_value(&mut self, b: &mut Builder<'_>) -> Value {
        let (_, value) = self.pop(b);
        value
    }

    /// Pops values and returns them bottom first, widened to the kinds of `shape`.
    pub fn pop_as(&mut self, b: &mut Builder<'_>, shape: &[K]) -> Values {
        self.require(b, shape.len());
        let mut values = Values::new();
        for &wanted in shape.iter().rev() {
            let (kind, value) = self.pop(b);
            debug_assert!(kind.join(wanted) == wanted, "a value is only ever widened");
            values.push(kind.widen(b, value, wanted));
        }
        values.reverse();
        values
    }

    /// Faults unless the stack holds `count` values.
    pub fn require(&mut self, b: &mut Builder<'_>, count: usize) {
        let uncached = count.saturating_sub(self.cached());
        if uncached > self.stored {
            let depth = self.depth(b);
            let too_few = b.compare(Cond::LtU, depth, uncached as i64);
            b.trap_if(too_few, FaultKind::StackUnderflow);
            self.stored = uncached;
        }
    }

    /// Spills every cached value, and returns the depth of the stack.
    pub fn flush(&mut self, b: &mut Builder<'_>) -> Value {
        self.conform(b, &[]);
        self.depth(b)
    }

    /// Spills and widens values until the cache matches `shape`, which must be no longer and no narrower
    /// than the cache.
    pub fn conform(&mut self, b: &mut Builder<'_>, shape: &[K]) {
        if self.kinds == shape {
            return;
        }
        debug_assert!(shape.len() <= self.cached(), "an edge only spills, and never reloads");
        let kept = self.pop_as(b, shape);
        if self.cached() > 0 {
            self.spill(b);
        }
        for (&kind, value) in shape.iter().zip(kept) {
            self.push(b, kind, value);
        }
    }

    /// For an edge of a branch: returns a block that conforms the stack to `shape` and jumps to `target`.
    pub fn edge(&mut self, b: &mut Builder<'_>, target: Block, shape: &[K]) -> Block {
        if self.kinds == shape {
            return target;
        }
        let (kinds, stored) = (self.kinds.clone(), self.stored);
        let (from, edge) = (b.current_block().expect("the branch is yet to be added"), b.new_block());
        b.switch_to(edge);
        self.conform(b, shape);
        b.jump(target);
        b.switch_to(from);
        (self.kinds, self.stored) = (kinds, stored);
        edge
    }

    fn spill(&mut self, b: &mut Builder<'_>) {
        let Backing { memory, depth: variable } = self.backing();
        let depth = b.get(variable);
        // The stores go upward, so that none skips a guard page.
        for position in 0..self.cached() {
            let value = self.get(b, position);
            let cell = self.kinds[position].widen(b, value, memory.cell);
            memory.store(b, cell, depth, position as i32);
        }
        // After the stores, which show range analysis that the depth is too small for this sum to wrap.
        let grown = b.add(depth, self.cached() as i64);
        b.set(variable, grown);
        self.stored += self.cached();
        self.kinds.clear();
    }

    fn variable(&mut self, b: &mut Builder<'_>, position: usize) -> Variable {
        let ty = self.kinds[position].ty();
        *self.variables.entry((position, ty)).or_insert_with(|| b.variable(ty))
    }

    fn backing(&self) -> Backing<K> {
        self.memory.expect("analysis has shown that a stack without memory needs none")
    }
}
