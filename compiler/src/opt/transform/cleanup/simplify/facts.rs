//! The scoped tables of the dominator walk. Leaving a block undoes everything that was learnt since
//! entering it.

use rustc_hash::FxHashMap;

use crate::ir::*;
use crate::opt::analysis::expressions::{ScalarExpr, commutes};
use crate::opt::analysis::memory_cell::MemoryCell;

/// A bit set of the five ways in which two integers can compare: equal, or each combination of less or
/// greater as signed with less or greater as unsigned.
type Orders = u8;

const EQUAL: Orders = 0b00001;
const LESS_SIGNED: Orders = 0b00110;
const GREATER_SIGNED: Orders = 0b11000;
const LESS_UNSIGNED: Orders = 0b01010;
const GREATER_UNSIGNED: Orders = 0b10100;
const ANY: Orders = 0b11111;

fn orders(cond: Cond) -> Option<Orders> {
    Some(match cond {
        Cond::Eq => EQUAL,
        Cond::Ne => ANY & !EQUAL,
        Cond::LtS => LESS_SIGNED,
        Cond::LeS => LESS_SIGNED | EQUAL,
        Cond::GtS => GREATER_SIGNED,
        Cond::GeS => GREATER_SIGNED | EQUAL,
        Cond::LtU => LESS_UNSIGNED,
        Cond::LeU => LESS_UNSIGNED | EQUAL,
        Cond::GtU => GREATER_UNSIGNED,
        Cond::GeU => GREATER_UNSIGNED | EQUAL,
        _ => return None,
    })
}

/// Normalises a comparison so that the lower-numbered value is first.
fn relation(cond: Cond, a: Value, b: Value) -> Option<((Value, Value), Orders)> {
    Some(if a <= b { ((a, b), orders(cond)?) } else { ((b, a), orders(cond.swapped())?) })
}

/// Sorts the operands of a commutative expression, for use as a key. The instruction keeps its own order,
/// which decides the register that is overwritten.
fn canonical(mut expression: ScalarExpr) -> ScalarExpr {
    let [a, b, _] = expression.args;
    if b < a && commutes(expression.op) {
        expression = ScalarExpr::new(expression.op, &[b, a]);
    }
    expression
}

enum Learnt {
    Constant(Value),
    Computed(ScalarExpr, Type),
    Relation((Value, Value), Orders),
    Call(Op, Values),
    Loaded(MemoryCell, u32),
}

#[derive(Default)]
pub struct ScopedFacts {
    constants: cranelift_entity::SecondaryMap<Value, Option<Value>>,
    computed: FxHashMap<(ScalarExpr, Type), Value>,
    relations: FxHashMap<(Value, Value), Orders>,
    calls: FxHashMap<(Op, Values), Values>,
    /// Keyed by cell and memory version.
    loaded: FxHashMap<(MemoryCell, u32), Value>,
    learnt: Vec<Learnt>,
    undo_lengths: Vec<usize>,
}

impl ScopedFacts {
    pub fn enter(&mut self) {
        self.undo_lengths.push(self.learnt.len());
    }

    pub fn leave(&mut self) {
        for learnt in self.learnt.drain(self.undo_lengths.pop().expect("the block was entered")..).rev() {
            match learnt {
                Learnt::Constant(value) => self.constants[value] = None,
                Learnt::Computed(expression, ty) => _ = self.computed.remove(&(expression, ty)),
                Learnt::Relation(pair, earlier) => _ = self.relations.insert(pair, earlier),
                Learnt::Call(op, args) => _ = self.calls.remove(&(op, args)),
                Learnt::Loaded(cell, version) => _ = self.loaded.remove(&(cell, version)),
            }
        }
    }

    pub fn constant(&self, value: Value) -> Option<Value> {
        self.constants[value]
    }

    pub fn learn_constant(&mut self, value: Value, constant: Value) {
        self.constants[value] = Some(constant);
        self.learnt.push(Learnt::Constant(value));
    }

    pub fn computed(&self, expression: ScalarExpr, ty: Type) -> Option<Value> {
        self.computed.get(&(canonical(expression), ty)).copied()
    }

    pub fn learn_computed(&mut self, expression: ScalarExpr, ty: Type, result: Value) {
        self.computed.insert((canonical(expression), ty), result);
        self.learnt.push(Learnt::Computed(canonical(expression), ty));
    }

    /// The outcome of a comparison, if earlier comparisons of the same two values imply it.
    pub fn outcome(&self, expression: ScalarExpr) -> Option<bool> {
        let ScalarExpr { op: Op::Compare(cond), args: [a, b, _] } = expression else { return None };
        let (pair, wanted) = relation(cond, a, b)?;
        let possible = if a == b { EQUAL } else { *self.relations.get(&pair)? };
        (possible & wanted == possible || possible & wanted == 0).then_some(possible & wanted != 0)
    }

    pub fn learn_relation(&mut self, cond: Cond, a: Value, b: Value) {
        if let Some((pair, orders)) = relation(cond, a, b) {
            let possible = self.relations.entry(pair).or_insert(ANY);
            self.learnt.push(Learnt::Relation(pair, *possible));
            *possible &= orders;
        }
    }

    pub fn call_results(&self, call: &Inst) -> Option<&Values> {
        self.calls.get(&(call.op, call.args.clone()))
    }

    pub fn learn_call(&mut self, call: &Inst) {
        self.calls.insert((call.op, call.args.clone()), call.results.clone());
        self.learnt.push(Learnt::Call(call.op, call.args.clone()));
    }

    pub fn loaded(&self, cell: MemoryCell, version: u32) -> Option<Value> {
        self.loaded.get(&(cell, version)).copied()
    }

    pub fn learn_loaded(&mut self, cell: MemoryCell, version: u32, value: Value) {
        self.loaded.insert((cell, version), value);
        self.learnt.push(Learnt::Loaded(cell, version));
    }
}
