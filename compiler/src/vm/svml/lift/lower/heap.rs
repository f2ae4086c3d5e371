//! Lowers inline allocation and the write barrier.

use std::mem::offset_of;

use unstack_runtime::svml::heap::{NURSERY_SIZE, Nursery};
use unstack_runtime::svml::value::Tag;

use super::{Lowerer, Operand};
use crate::ir::*;
use crate::vm::svml::lift::analysis::types::Kinds;

pub mod region {
    use crate::ir::Region;
    use crate::vm::svml::lift::specialise::Elements;

    pub const HEAD: Region = Region(0);
    pub const TAIL: Region = Region(1);
    pub const NURSERY: Region = Region(2);
    /// Words that are written only when their object is allocated.
    pub const FIXED: Region = Region(3);
    pub const SHARED: Region = Region(4);
    pub const STRESS: Region = Region(5);
    pub const SIDE_EXITS: Region = Region::STATISTICS;
    const FIRST_ELEMENT: u8 = 6;
    const FIRST_SHAPE: u8 = 9;
    const FIRST_GLOBAL: usize = 12;

    pub const fn element(elements: Elements) -> Region {
        Region(FIRST_ELEMENT + elements as u8)
    }

    /// A growable array's count, capacity, backing store pointer and sparse table.
    pub const fn shape(elements: Elements) -> Region {
        Region(FIRST_SHAPE + elements as u8)
    }

    pub fn global(slot: usize) -> Region {
        Region((FIRST_GLOBAL + slot % (SIDE_EXITS.0 as usize - FIRST_GLOBAL)) as u8)
    }
}

/// The effects of a runtime call that may collect.
pub const COLLECTS: Effects = Effects::collecting(Regions::of(&[region::NURSERY]));

/// Accesses word `index` of an object, through a pointer with this tag.
pub fn word(tag: Tag, index: usize, region: Region) -> Access {
    Access { immutable: region == region::FIXED, ..Access::new(region, 8 * index as i32 - tag as i32) }
}

fn nursery_field(offset: usize, region: Region) -> Access {
    Access { immutable: region == region::FIXED, ..Access::new(region, offset as i32).always_readable() }
}

/// Adds the module's bump allocator, which takes a size in words.
pub fn add_allocator(module: &mut Module, nursery: Data) {
    let routine = module.add_routine("allocate", 0, Tier::Support);
    let allocator = module.declare(routine, Signature::new([Type::I64], [Type::I64]));
    (module.allocator, module.functions[allocator].inlining) = (Some(allocator), Inlining::Never);
    let mut ir = Builder::new(module, allocator);
    let (words, nursery) = (ir.params(Block::ENTRY)[0], ir.data_address(Type::I64, nursery, 0));
    let [top, limit] = [offset_of!(Nursery, top), offset_of!(Nursery, limit)]
        .map(|offset| nursery_field(offset, region::NURSERY));
    let (start, limit, bytes) =
        (ir.load(Type::I64, nursery, 0, top), ir.load(Type::I64, nursery, 0, limit), ir.shl(words, 3));
    let end = ir.add(start, bytes);
    let (fits, bump, collect) = (ir.compare(Cond::LeU, end, limit), ir.new_block(), ir.new_cold_block());
    ir.branch(fits, bump, collect);
    ir.switch_to(bump);
    ir.store(end, nursery, 0, top);
    ir.ret(&[start]);
    ir.switch_to(collect);
    let address = ir.call_runtime(runtime_fn!(svml::heap::unstack_svml_allocate(_)), COLLECTS, &[words]);
    ir.ret(&address);
    ir.finish();
}

impl Lowerer<'_, '_> {
    pub(super) fn new_object(&mut self, tag: Tag, words: &[(Value, Region)]) -> Value {
        let (allocator, size) = (
            self.ir.module.allocator.expect("it is added first"),
            self.ir.int(Type::I64, words.len() as i64),
        );
        let address = self.ir.call(allocator, &[size])[0];
        let tagged = self.ir.add(address, tag as i64);
        let object = self.ir.convert(Conversion::Bitcast, Type::Ref, tagged);
        for (index, &(value, region)) in words.iter().enumerate() {
            self.ir.store(value, object, 0, word(tag, index, region));
        }
        object
    }

    pub(super) fn header(&mut self, header: u64) -> (Value, Region) {
        (self.ir.int(Type::I64, header as i64), region::FIXED)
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
    pub(super) fn write(&mut self, object: Value, index: Option<Value>, access: Access, operand: Operand) {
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
        self.ir.call_runtime(runtime_fn!(svml::heap::unstack_svml_remember(_)), Effects::OUTPUT, &[slot]);
        self.ir.jump(done);
        self.ir.switch_to(done);
    }
}
