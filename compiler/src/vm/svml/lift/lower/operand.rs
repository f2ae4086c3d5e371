//! A lowered value, with what is known of it.

use smallvec::SmallVec;

use crate::ir::Value;
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::specialise::ValueFacts;

pub type TypedOperands = SmallVec<[TypedOperand; 3]>;

/// An IR value and the facts known about it. The value's IR type gives its representation, which may be
/// more general than the facts require.
#[derive(Clone, Copy)]
pub struct TypedOperand {
    pub value: Value,
    pub facts: ValueFacts,
    /// Set only within a run: the value is an untagged integer, and may lie beyond the small integers.
    pub is_exact: bool,
}

impl TypedOperand {
    pub fn new(value: Value, facts: ValueFacts) -> Self {
        Self { value, facts, is_exact: false }
    }

    pub fn exact(value: Value, range: NumberInterval) -> Self {
        Self { value, facts: ValueFacts::integers(range), is_exact: true }
    }

    /// The result of an operation on doubles.
    pub fn floating(value: Value, facts: ValueFacts) -> Self {
        Self::new(value, ValueFacts { is_floating: true, ..facts })
    }

    pub fn may_be(&self, kinds: Kinds) -> bool {
        self.facts.kinds.may_be(kinds)
    }

    pub fn is_only(&self, kinds: Kinds) -> bool {
        self.facts.kinds.is_only(kinds)
    }

    /// Whether the operand is held as an integer whenever it is a number.
    pub fn is_integer(&self) -> bool {
        self.is_exact || self.facts.has_small_integers()
    }

    /// Narrows the facts, after a test has shown that the operand has one of these kinds.
    pub fn among(self, kinds: Kinds) -> Self {
        Self { facts: self.facts.among(kinds), ..self }
    }
}
