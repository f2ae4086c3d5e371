//! Lowers array operations: an inline path for each layout that an access can meet, and a runtime call for
//! the rare cases.

use unstack_runtime::svml::common::{Operator, Primitive, User, Wanted};
use unstack_runtime::svml::value::{self as runtime, Tag, field, header};

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::memory::{AliasClass, COLLECTS, HEADER, ObjectWord, WORD_SHIFT, pair_field, region, word};
use super::operand::TypedOperand;
use crate::ir::{Access, Cond, Conversion, Effects, Regions, Type, Value, Values, runtime_fn};
use crate::vm::svml::lift::analysis::InstanceStep;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::hir::{BranchFact, HirOp, HirValue};
use crate::vm::svml::lift::specialise::{ArrayFacts, ValueFacts};

/// A backing store with more holes than this is made by the runtime, in hot and in cold code.
const MAX_INLINE_HOLES: usize = 64;
const MAX_COLD_INLINE_HOLES: usize = 8;

/// Whether the index is proved to be natural and below `bound`.
fn is_below(index: TypedOperand, bound: f64) -> bool {
    let numbers = index.facts.numbers;
    index.is_only(Kinds::NUMBER) && numbers.is_plain() && numbers.low >= 0.0 && numbers.high < bound
}

impl Lowerer<'_, '_> {
    /// The first element of a tuple or a backing store, which have the same layout.
    fn element(&mut self, arrays: ArrayFacts) -> Access {
        word(Tag::Words, field::FIRST_WORD, self.statics.regions.of(AliasClass::Elements(arrays.family)))
    }

    /// A field of a growable array's own object.
    pub(super) fn array_field(&mut self, arrays: ArrayFacts, index: usize) -> Access {
        let is_fixed = arrays.is_preallocated && index != field::COUNT;
        word(
            Tag::Array,
            index,
            if is_fixed { region::FIXED } else { self.statics.regions.of(AliasClass::Shape(arrays.family)) },
        )
    }

    pub(super) fn load_array_field(
        &mut self,
        ty: Type,
        arrays: ArrayFacts,
        object: Value,
        index: usize,
    ) -> Value {
        let access = self.array_field(arrays, index);
        self.ir.load(ty, object, 0, access)
    }

    /// The regions that the runtime can write when it stores an element in one of these arrays.
    fn written_regions(&mut self, arrays: ArrayFacts) -> Regions {
        let halves = Regions::of(&[region::HEAD, region::TAIL]);
        let own = Regions::of(&[self.element(arrays).region, self.array_field(arrays, field::COUNT).region]);
        let when = |kinds: Kinds, regions: Regions| {
            if arrays.layouts.may_be(kinds) { regions } else { Regions::NONE }
        };
        when(Kinds::PAIR, halves) | when(Kinds::TUPLE | Kinds::GROWABLE, own)
    }

    pub(super) fn new_array(&mut self, elements: &[TypedOperand], facts: ValueFacts) -> Value {
        let arrays = self.context.plan.arrays(facts);
        if arrays.layouts == Kinds::PAIR {
            return self.new_pair(elements[0], elements[1]);
        }
        let capacity = arrays.capacity.max(elements.len());
        let store = self.new_backing_store(arrays, elements, capacity);
        if arrays.layouts == Kinds::TUPLE {
            return store;
        }
        let [count, capacity, zero] =
            [elements.len(), capacity, 0].map(|number| self.ir.int(Type::I64, number as i64));
        let size = field::ARRAY_WORDS + usize::from(arrays.is_offset);
        let mut words = [self.fixed_word(header::words(size)); field::ARRAY_WORDS + 1];
        for (index, value) in [
            (field::COUNT, count),
            (field::ELEMENTS, store),
            (field::CAPACITY, capacity),
            (field::SPARSE, zero),
            (field::FIRST_INDEX, zero),
        ] {
            words[index] = ObjectWord { value, region: self.array_field(arrays, index).region };
        }
        self.new_object(Tag::Array, &words[..size])
    }

    fn new_backing_store(&mut self, arrays: ArrayFacts, elements: &[TypedOperand], capacity: usize) -> Value {
        let size = field::FIRST_WORD + capacity;
        let (header, representation) = if arrays.holds_doubles {
            (header::doubles(size), Type::F64)
        } else {
            (header::words(size), Type::Ref)
        };
        let header = self.fixed_word(header);
        if capacity - elements.len() > if self.is_cold { MAX_COLD_INLINE_HOLES } else { MAX_INLINE_HOLES } {
            let function = runtime_fn!(svml::operations::arrays::unstack_svml_new_backing_store(_));
            let store = self.ir.call_runtime(function, COLLECTS, &[header.value])[0];
            for (&element, index) in elements.iter().zip(0..) {
                let index = self.ir.int(Type::I64, index);
                self.write_element(arrays, store, index, element);
            }
            return store;
        }
        let hole = TypedOperand::new(self.undefined(), ValueFacts::of(Kinds::UNDEFINED));
        let contents = elements.iter().copied().chain(std::iter::repeat(hole)).take(capacity);
        let (mut words, region) = (vec![header], self.element(arrays).region);
        words.extend(contents.map(|value| ObjectWord { value: self.convert(value, representation), region }));
        self.new_object(Tag::Words, &words)
    }

    /// Dispatches on the array's layout, and calls `path` with the layout and the object to emit each case.
    /// The operand must be an array.
    pub(super) fn by_layout(
        &mut self,
        array: TypedOperand,
        mut path: impl FnMut(&mut Self, Kinds, Value) -> Values,
    ) -> Values {
        let (object, others) = (self.tagged(array), array.facts.kinds.without(Kinds::PAIR));
        debug_assert!(
            !(others.may_be(Kinds::TUPLE) && others.may_be(Kinds::GROWABLE)),
            "a family has one layout"
        );
        if !array.may_be(Kinds::PAIR) {
            return path(self, others, object);
        }
        let mut no_pair = GuardExit::usual();
        self.expect(array, Kinds::PAIR, &mut no_pair);
        let values = path(self, Kinds::PAIR, object);
        self.rejoin(&values, no_pair, |this| path(this, others, object))
    }

    /// Whether to leave the whole access to the runtime, because it must fault or because the code is cold
    /// and a call is smaller.
    fn leaves_to_runtime(&self, array: TypedOperand, index: TypedOperand, is_inside: bool) -> bool {
        !array.may_be(Kinds::ARRAY) || !index.may_be(Kinds::NUMBER) || (self.is_cold && !is_inside)
    }

    /// The length of a tuple, or the number of dense elements of a growable array.
    fn count(&mut self, arrays: ArrayFacts, layout: Kinds, object: Value) -> Value {
        match (layout, arrays.lengths.constant()) {
            (Kinds::TUPLE, Some(length)) => self.ir.int(Type::I64, length as i64),
            (Kinds::TUPLE, None) => {
                let header_word = self.ir.load(Type::I64, object, 0, word(Tag::Words, HEADER, region::FIXED));
                let size = self.ir.shr_u(header_word, i64::from(header::SIZE_SHIFT));
                self.ir.sub(size, field::FIRST_WORD as i64)
            }
            _ => self.load_array_field(Type::I64, arrays, object, field::COUNT),
        }
    }

    /// The length of an array that has no sparse elements.
    pub(super) fn dense_length(&mut self, arrays: ArrayFacts, layout: Kinds, object: Value) -> Value {
        let count = self.count(arrays, layout, object);
        if !arrays.is_offset {
            return count;
        }
        let first = self.load_array_field(Type::I64, arrays, object, field::FIRST_INDEX);
        self.ir.add(first, count)
    }

    /// The object that holds the elements. Callers load it before the bounds check, so that the load can be
    /// hoisted out of a loop.
    pub(super) fn backing_store(&mut self, arrays: ArrayFacts, layout: Kinds, object: Value) -> Value {
        if layout == Kinds::TUPLE {
            object
        } else {
            self.load_array_field(Type::Ref, arrays, object, field::ELEMENTS)
        }
    }

    /// The position of an index in the backing store. One below the first index wraps, and so lies beyond it.
    fn slot(&mut self, arrays: ArrayFacts, object: Value, index: Value) -> Value {
        if !arrays.is_offset {
            return index;
        }
        let first = self.load_array_field(Type::I64, arrays, object, field::FIRST_INDEX);
        self.ir.sub(index, first)
    }

    pub(super) fn expect_dense(&mut self, arrays: ArrayFacts, object: Value, otherwise: &mut GuardExit) {
        if arrays.is_preallocated {
            return;
        }
        let sparse = self.load_array_field(Type::I64, arrays, object, field::SPARSE);
        let is_dense = self.ir.eq(sparse, 0);
        self.guard(is_dense, otherwise);
    }

    fn expect_below(&mut self, index: Value, bound: impl crate::ir::Operand, otherwise: &mut GuardExit) {
        let is_below = self.ir.compare(Cond::LtU, index, bound);
        self.guard(is_below, otherwise);
    }

    pub(super) fn read_element(
        &mut self,
        arrays: ArrayFacts,
        store: Value,
        index: Value,
        facts: ValueFacts,
    ) -> Value {
        let offset = self.ir.shl(index, WORD_SHIFT);
        let access = self.element(arrays);
        let found =
            self.ir.load(if arrays.holds_doubles { Type::F64 } else { Type::Ref }, store, offset, access);
        self.convert(TypedOperand::new(found, facts), facts.representation())
    }

    pub(super) fn write_element(
        &mut self,
        arrays: ArrayFacts,
        store: Value,
        index: Value,
        value: TypedOperand,
    ) {
        let offset = self.ir.shl(index, WORD_SHIFT);
        let access = self.element(arrays);
        if arrays.holds_doubles {
            let double = self.convert(value, Type::F64);
            self.ir.store(double, store, offset, access);
        } else {
            self.write(store, Some(offset), access, value);
        }
    }

    /// Whether the loaded value is tested or compared for equality, which suggests that the program expects
    /// to read past the end.
    fn is_tested(&self, step: InstanceStep<'_>) -> bool {
        let body = &self.instance.body;
        let tests = |op: HirOp| match op {
            HirOp::Primitive(primitive) => Kinds::passing(primitive).is_some(),
            _ => op.is_equality(),
        };
        body.users[step.value].iter().any(|&user| tests(body.insts[user].op))
    }

    pub(super) fn load_element(
        &mut self,
        step: InstanceStep<'_>,
        array: TypedOperand,
        index: TypedOperand,
        facts: ValueFacts,
    ) -> Value {
        let in_runtime = |this: &mut Self| {
            let found = this.call_runtime_tagged(
                runtime_fn!(svml::operations::arrays::unstack_svml_load_element(_, _)),
                Effects::OUTPUT,
                &[array, index],
                &[],
            );
            this.convert(TypedOperand::new(found, facts), facts.representation())
        };
        let ArrayFacts { capacity, is_offset, .. } = self.context.plan.arrays(array.facts);
        let is_inside = !is_offset && is_below(index, capacity as f64);
        if self.leaves_to_runtime(array, index, is_inside) {
            return in_runtime(self);
        }
        let (array, mut rare) =
            (self.require(array, Kinds::ARRAY, User::Element, Wanted::Array), GuardExit::rare());
        self.stress(&mut rare);
        let (arrays, position) = (self.context.plan.arrays(array.facts), self.index(index, &mut rare));
        let may_look_beyond = self.is_tested(step) && facts.kinds.may_be(Kinds::UNDEFINED);
        let found = self.by_layout(array, |this, layout, object| {
            if layout == Kinds::PAIR {
                return Values::from_slice(&[
                    this.load_pair_element(arrays, object, position, facts, &mut rare)
                ]);
            }
            let (store, mut beyond) = (this.backing_store(arrays, layout, object), GuardExit::rare());
            let slot = this.slot(arrays, object, position);
            if !is_inside {
                let count = this.count(arrays, layout, object);
                this.expect_below(slot, count, if may_look_beyond { &mut beyond } else { &mut rare });
            }
            let found = this.read_element(arrays, store, slot, facts);
            this.rejoin(&[found], beyond, |this| {
                this.expect_below(position, i64::from(u32::MAX), &mut rare);
                if layout == Kinds::GROWABLE {
                    this.expect_dense(arrays, object, &mut rare);
                }
                let hole = TypedOperand::new(this.undefined(), ValueFacts::of(Kinds::UNDEFINED));
                Values::from_slice(&[this.convert(hole, facts.representation())])
            })
        });
        self.or_else(found[0], rare, in_runtime)
    }

    fn load_pair_element(
        &mut self,
        arrays: ArrayFacts,
        pair: Value,
        index: Value,
        facts: ValueFacts,
        rare: &mut GuardExit,
    ) -> Value {
        self.expect_ungrown(arrays, pair, rare);
        self.expect_below(index, 2, rare);
        let [head, tail] =
            [field::HEAD, field::TAIL].map(|index| self.ir.load(Type::Ref, pair, 0, pair_field(index)));
        let is_head = self.ir.eq(index, 0);
        let found = self.ir.select(is_head, head, tail);
        self.convert(TypedOperand::new(found, facts), facts.representation())
    }

    /// If the index is a loop's counter, and the loop ends only when that reaches a limit, that limit.
    fn expected_length(&self, store: InstanceStep<'_>) -> Option<TypedOperand> {
        let body = &self.instance.body;
        let renamed = |&value: &HirValue| {
            matches!(body.insts[value].op, HirOp::Refine(_)).then(|| body.insts[value].args[0])
        };
        let names = std::iter::successors(Some(store.inst.args[1]), renamed);
        let counter = names.clone().last()?;
        if body.insts[counter].op != HirOp::Param || !body.heads_loop_with_one_exit(counter) {
            return None;
        }
        names.map(|value| &body.insts[value]).find_map(|inst| match inst.op {
            HirOp::Refine(BranchFact::Compares(Operator::Less | Operator::LessOrEqual, true))
            | HirOp::Refine(BranchFact::Compares(Operator::Greater | Operator::GreaterOrEqual, false)) => {
                self.values[inst.args[1]].filter(|limit| limit.is_only(Kinds::NUMBER_OR_HOLE))
            }
            _ => None,
        })
    }

    pub(super) fn store_element(
        &mut self,
        step: InstanceStep<'_>,
        array: TypedOperand,
        index: TypedOperand,
        value: TypedOperand,
    ) {
        let arrays = self.context.plan.arrays(array.facts);
        let in_runtime = |this: &mut Self| {
            let effects = COLLECTS.union(Effects::writing(this.written_regions(arrays)));
            let unknown = TypedOperand::new(this.undefined(), ValueFacts::of(Kinds::UNDEFINED));
            this.call_runtime_tagged(
                runtime_fn!(svml::operations::arrays::unstack_svml_store_element(_, _, _, _)),
                effects,
                &[array, index, value, this.expected_length(step).unwrap_or(unknown)],
                &[],
            );
            Values::new()
        };
        let is_inside = is_below(index, arrays.lengths.low);
        if self.leaves_to_runtime(array, index, is_inside) {
            in_runtime(self);
            return;
        }
        let (array, mut rare) =
            (self.require(array, Kinds::ARRAY, User::Element, Wanted::Array), GuardExit::rare());
        self.stress(&mut rare);
        let position = self.index(index, &mut rare);
        self.by_layout(array, |this, layout, object| {
            if layout == Kinds::PAIR {
                this.store_pair_element(arrays, object, position, value, &mut rare);
                return Values::new();
            }
            let (store, position) =
                (this.backing_store(arrays, layout, object), this.slot(arrays, object, position));
            let mut beyond =
                if this.context.plan.is_filler(step) { GuardExit::usual() } else { GuardExit::rare() };
            if !is_inside {
                let count = this.count(arrays, layout, object);
                this.expect_below(
                    position,
                    count,
                    if layout == Kinds::TUPLE { &mut rare } else { &mut beyond },
                );
            }
            this.rejoin(&[], beyond, |this| {
                let capacity = this.load_array_field(Type::I64, arrays, object, field::CAPACITY);
                this.expect_below(position, capacity, &mut rare);
                let (count, access) = (this.ir.add(position, 1), this.array_field(arrays, field::COUNT));
                this.ir.store(count, object, 0, access);
                Values::new()
            });
            this.write_element(arrays, store, position, value);
            Values::new()
        });
        self.rejoin(&[], rare, in_runtime);
    }

    fn store_pair_element(
        &mut self,
        arrays: ArrayFacts,
        pair: Value,
        index: Value,
        value: TypedOperand,
        rare: &mut GuardExit,
    ) {
        self.expect_ungrown(arrays, pair, rare);
        self.expect_below(index, 2, rare);
        let (is_head, mut is_tail) = (self.ir.eq(index, 0), GuardExit::usual());
        self.guard(is_head, &mut is_tail);
        self.write(pair, None, pair_field(field::HEAD), value);
        self.rejoin(&[], is_tail, |this| {
            this.write(pair, None, pair_field(field::TAIL), value);
            Values::new()
        });
    }

    pub(super) fn array_length(&mut self, array: TypedOperand) -> Value {
        let array = self.require(array, Kinds::ARRAY, User::Primitive(Primitive::ArrayLength), Wanted::Array);
        if !array.may_be(Kinds::ARRAY) {
            return self.constant(runtime::TaggedValue::UNDEFINED);
        }
        let (arrays, mut rare) = (self.context.plan.arrays(array.facts), GuardExit::rare());
        self.stress(&mut rare);
        let length = self.by_layout(array, |this, layout, object| {
            match layout {
                Kinds::PAIR => this.expect_ungrown(arrays, object, &mut rare),
                Kinds::GROWABLE => this.expect_dense(arrays, object, &mut rare),
                _ => {}
            }
            Values::from_slice(&[if layout == Kinds::PAIR {
                this.ir.int(Type::I64, 2)
            } else {
                this.dense_length(arrays, layout, object)
            }])
        });
        self.or_else(length[0], rare, |this| {
            let length = this.call_runtime_tagged(
                runtime_fn!(svml::operations::arrays::unstack_svml_array_length(_)),
                Effects::OUTPUT,
                &[array],
                &[],
            );
            this.ir.convert(Conversion::ZeroExtend, Type::I64, length)
        })
    }
}
