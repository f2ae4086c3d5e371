//! How the IR sees SVML's memory: alias regions, the words of objects, and the allocator.

use std::mem::offset_of;

use unstack_runtime::svml::heap::Nursery;
use unstack_runtime::svml::value::{Tag, field};

use crate::ir::*;
use crate::vm::svml::lift::specialise::ArrayFacts;

pub const WORD_BYTES: usize = 8;
pub const WORD_SHIFT: i64 = WORD_BYTES.ilog2() as i64;
/// The index of the header word in every object except a pair.
pub const HEADER: usize = 0;

/// The initial value of one word of a new object.
#[derive(Clone, Copy)]
pub struct ObjectWord {
    pub value: Value,
    pub region: Region,
}

/// The alias regions of SVML's memory. Accesses in different regions never overlap.
pub mod region {
    use crate::ir::Region;
    use crate::vm::svml::lift::specialise::ElementKind;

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

    pub const fn element(elements: ElementKind) -> Region {
        Region(FIRST_ELEMENT + elements as u8)
    }

    /// A growable array's count, capacity, backing store pointer and sparse table.
    pub const fn shape(elements: ElementKind) -> Region {
        Region(FIRST_SHAPE + elements as u8)
    }

    /// Globals share the remaining regions in rotation.
    pub fn global(slot: usize) -> Region {
        Region((FIRST_GLOBAL + slot % (SIDE_EXITS.0 as usize - FIRST_GLOBAL)) as u8)
    }
}

/// The effects of a runtime call that may collect.
pub const COLLECTS: Effects = Effects::collecting(Regions::of(&[region::NURSERY]));

/// Accesses word `index` of an object, through a pointer with this tag.
pub fn word(tag: Tag, index: usize, region: Region) -> Access {
    Access {
        immutable: region == region::FIXED,
        ..Access::new(region, (WORD_BYTES * index) as i32 - tag as i32)
    }
}

pub fn pair_field(index: usize) -> Access {
    word(Tag::Pair, index, if index == field::HEAD { region::HEAD } else { region::TAIL })
}

/// A field of a growable array's own object.
pub fn array_field(arrays: ArrayFacts, index: usize) -> Access {
    word(Tag::Array, index, region::shape(arrays.elements))
}
pub fn nursery_field(offset: usize, region: Region) -> Access {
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
    let (start, limit, bytes) = (
        ir.load(Type::I64, nursery, 0, top),
        ir.load(Type::I64, nursery, 0, limit),
        ir.shl(words, WORD_SHIFT),
    );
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
