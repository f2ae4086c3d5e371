//! Lowers pair operations. A pair is usually two words, but a growable array of length 2 is also a pair.

use unstack_runtime::svml::common::{Primitive, User, Wanted};
use unstack_runtime::svml::faults::user_code;
use unstack_runtime::svml::value::{self as runtime, Tag, field};

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::memory::{ObjectWord, pair_field, region};
use super::operand::TypedOperand;
use crate::ir::{Type, Value, Values, runtime_fn};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::specialise::{ArrayFacts, ValueFacts};

/// Tuples are excluded: a two-element literal that is used as a pair is laid out as a pair or as a growable
/// array.
const PAIR_LAYOUTS: Kinds = Kinds::ARRAY.without(Kinds::TUPLE);

impl Lowerer<'_, '_> {
    pub(super) fn new_pair(&mut self, head: TypedOperand, tail: TypedOperand) -> Value {
        let words = [(head, region::HEAD), (tail, region::TAIL)]
            .map(|(operand, region)| ObjectWord { value: self.tagged(operand), region });
        self.new_object(Tag::Pair, &words)
    }

    /// Guards that a two-word pair has not grown, which would have made it a forwarding pointer to an
    /// array.
    pub(super) fn expect_ungrown(&mut self, arrays: ArrayFacts, pair: Value, otherwise: &mut GuardExit) {
        if arrays.pairs_grow {
            let head = self.ir.load(Type::Ref, pair, 0, pair_field(field::HEAD));
            let is_ungrown = self.ir.ne(head, runtime::TaggedValue::GROWN.bits() as i64);
            self.guard(is_ungrown, otherwise);
        }
    }

    /// Guards that the operand is a pair, and calls `path` with the layout and the object to emit each
    /// case.
    fn on_pair(
        &mut self,
        operand: TypedOperand,
        otherwise: &mut GuardExit,
        mut path: impl FnMut(&mut Self, Kinds, Value) -> Value,
    ) -> Value {
        let (arrays, candidate) =
            (self.context.plan.arrays(operand.facts), self.expect(operand, PAIR_LAYOUTS, otherwise));
        self.by_layout(candidate, |this, layout, object| {
            if layout == Kinds::GROWABLE {
                // A first index is 0 or high, so an array of this length has both elements in its backing store.
                let length = this.dense_length(arrays, layout, object);
                let has_two = this.ir.eq(length, 2);
                this.guard(has_two, otherwise);
                this.expect_dense(arrays, object, otherwise);
            } else {
                this.expect_ungrown(arrays, object, otherwise);
            }
            Values::from_slice(&[path(this, layout, object)])
        })[0]
    }

    pub(super) fn is_pair(&mut self, operand: TypedOperand) -> Value {
        if !operand.may_be(Kinds::GROWABLE) && !self.context.plan.arrays(operand.facts).pairs_grow {
            return self.test(operand, Kinds::PAIR);
        }
        let mut no = GuardExit::usual();
        let yes = self.on_pair(operand, &mut no, |this, _, _| this.boolean(true));
        self.or_else(yes, no, |this| this.boolean(false))
    }

    /// Lowers `head`, `tail`, `set_head` or `set_tail`.
    pub(super) fn access_pair_field(
        &mut self,
        primitive: Primitive,
        operands: &[TypedOperand],
        facts: ValueFacts,
    ) -> Value {
        let index =
            if matches!(primitive, Primitive::Head | Primitive::SetHead) { field::HEAD } else { field::TAIL };
        let (arrays, mut wrong) = (self.context.plan.arrays(operands[0].facts), GuardExit::rare());
        let result = self.on_pair(operands[0], &mut wrong, |this, layout, object| {
            let position = this.ir.int(Type::I64, index as i64);
            let store = (layout == Kinds::GROWABLE).then(|| this.backing_store(arrays, layout, object));
            match (operands.get(1), store) {
                (None, Some(store)) => return this.read_element(arrays, store, position, facts),
                (None, None) => {
                    let found = this.ir.load(Type::Ref, object, 0, pair_field(index));
                    return this.convert(TypedOperand::new(found, facts), facts.representation());
                }
                (Some(&new), Some(store)) => this.write_element(arrays, store, position, new),
                (Some(&new), None) => this.write(object, None, pair_field(index), new),
            }
            this.undefined()
        });
        let codes = [user_code(self.blame(User::Primitive(primitive))), Wanted::Pair as u32];
        self.fail_at(
            wrong,
            runtime_fn!(svml::faults::unstack_svml_expected(_, _, _)),
            &codes,
            &operands[..1],
        );
        result
    }
}
