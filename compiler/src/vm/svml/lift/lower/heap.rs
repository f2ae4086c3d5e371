//! Lowers inline allocation and the write barrier.

use std::mem::offset_of;

use unstack_runtime::svml::heap::{NURSERY_SIZE, Nursery};
use unstack_runtime::svml::value::Tag;

use super::lowerer::Lowerer;
use super::memory::{ObjectWord, nursery_field, region, word};
use super::operand::TypedOperand;
use crate::ir::*;
use crate::vm::svml::lift::analysis::types::Kinds;

impl Lowerer<'_, '_> {
    pub(super) fn new_object(&mut self, tag: Tag, words: &[ObjectWord]) -> Value {
        let (allocator, size) = (
            self.ir.module.allocator.expect("it is added first"),
            self.ir.int(Type::I64, words.len() as i64),
        );
        let address = self.ir.call(allocator, &[size])[0];
        let tagged = self.ir.add(address, tag as i64);
        let object = self.ir.convert(Conversion::Bitcast, Type::Ref, tagged);
        for (index, &ObjectWord { value, region }) in words.iter().enumerate() {
            self.ir.store(value, object, 0, word(tag, index, region));
        }
        object
    }

    /// A constant word that never changes, such as a header.
    pub(super) fn fixed_word(&mut self, bits: u64) -> ObjectWord {
        ObjectWord { value: self.ir.int(Type::I64, bits as i64), region: region::FIXED }
    }

    fn is_young(&mut self, value: Value) -> Value {
        let (address, nursery) =
            (self.ir.address(value), self.ir.data_address(Type::I64, self.statics.nursery, 0));
        let start =
            self.ir.load(Type::I64, nursery, 0, nursery_field(offset_of!(Nursery, start), region::FIXED));
        let offset = self.ir.sub(address, start);
        self.ir.compare(Cond::LtU, offset, NURSERY_SIZE as i64)
    }

    /// Stores a tagged value into an object, with a write barrier if one may be needed. `index` is in
    /// bytes.
    pub(super) fn write(
        &mut self,
        object: Value,
        index: Option<Value>,
        access: Access,
        operand: TypedOperand,
    ) {
        let (value, index) = (self.tagged(operand), index.unwrap_or_else(|| self.ir.int(Type::I64, 0)));
        self.ir.store(value, object, index, access);
        if !operand.may_be(Kinds::ON_HEAP) || self.ir.function().is_constant(value) {
            return;
        }
        let (holder_is_old, remember, done) =
            (self.ir.new_block(), self.ir.new_cold_block(), self.ir.new_block());
        let is_young = self.is_young(object);
        self.ir.branch(is_young, done, holder_is_old);
        self.ir.switch_to(holder_is_old);
        let is_young = self.is_young(value);
        self.ir.branch(is_young, remember, done);
        self.ir.switch_to(remember);
        let address = self.ir.address(object);
        let slot = self.ir.add(address, index);
        let slot = self.ir.add(slot, i64::from(access.offset));
        self.ir.call(self.statics.remember, &[slot]);
        self.ir.jump(done);
        self.ir.switch_to(done);
    }
}
