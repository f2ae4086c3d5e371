//! How the IR sees SVML's memory: alias regions, the words of objects, the allocator and the write barrier.

use std::mem::offset_of;

use rustc_hash::FxHashMap;
use unstack_runtime::svml::heap::{BLOCK_WORDS, Nursery, REMEMBERED_SYMBOL, RememberedSet};
use unstack_runtime::svml::value::{Tag, field};

use crate::ir::*;
use crate::vm::svml::lift::analysis::points_to::AllocSite;
use crate::vm::svml::lift::script::Var;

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

    pub const HEAD: Region = Region(0);
    pub const TAIL: Region = Region(1);
    pub const NURSERY: Region = Region(2);
    /// Words that are written only when their object is allocated.
    pub const FIXED: Region = Region(3);
    pub const REMEMBERED: Region = Region(4);
    pub const STRESS: Region = Region(5);
    /// The globals that only the top level assigns, and not in a loop.
    pub const SETTLED_GLOBALS: Region = Region(6);
    pub const SIDE_EXITS: Region = Region::STATISTICS;
    pub(super) const FIRST_FREE: u8 = 7;
}

/// A part of memory that no other overlaps. Families are named by their leaders.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum AliasClass {
    Elements(Option<AllocSite>),
    /// A growable array's count, capacity, backing store pointer and sparse table.
    Shape(Option<AllocSite>),
    Boxes(AllocSite),
    Global(Var),
}

/// Gives each alias class a region. When there are too many, they share the regions in rotation.
#[derive(Default)]
pub struct AliasRegions(FxHashMap<AliasClass, Region>);

impl AliasRegions {
    pub fn of(&mut self, class: AliasClass) -> Region {
        let turn = self.0.len() % usize::from(region::SIDE_EXITS.0 - region::FIRST_FREE);
        *self.0.entry(class).or_insert(Region(region::FIRST_FREE + turn as u8))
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

/// Adds the slow path of the write barrier, which takes the address of an old slot and does what the runtime's
/// `remembered::insert` does. It calls nothing, so it saves only the few registers that it uses.
pub fn add_remember(module: &mut Module) -> Func {
    let routine = module.add_routine("remember", 0, Tier::Support);
    let remember = module.declare(routine, Signature::new([Type::I64], []));
    (module.functions[remember].abi, module.functions[remember].inlining) =
        (Abi::PreserveAll, Inlining::Never);
    let set = module.data.push(DataContent::Runtime(REMEMBERED_SYMBOL));
    let mut ir = Builder::new(module, remember);
    let (slot, set) = (ir.params(Block::ENTRY)[0], ir.data_address(Type::I64, set, 0));
    let at = |offset: usize| Access::new(region::REMEMBERED, offset as i32);
    let start = ir.load(Type::I64, set, 0, at(offset_of!(RememberedSet, old_start)));
    let offset = ir.sub(slot, start);
    let (word, one) = (ir.shr_u(offset, WORD_SHIFT), ir.int(Type::I64, 1));
    let (bit, block) = (ir.shl(one, word), ir.shr_u(word, i64::from(BLOCK_WORDS.ilog2())));
    let (bitmap, entry) =
        (ir.load(Type::I64, set, 0, at(offset_of!(RememberedSet, bitmap))), ir.shl(block, WORD_SHIFT));
    let before = ir.load(Type::I64, bitmap, entry, at(0));
    let after = ir.or(bit, before);
    ir.store(after, bitmap, entry, at(0));
    let (was_clean, list, done) = (ir.eq(before, 0), ir.new_block(), ir.new_block());
    ir.branch(was_clean, list, done);
    ir.switch_to(list);
    let next = ir.load(Type::I64, set, 0, at(offset_of!(RememberedSet, next_dirty)));
    ir.store(block, next, 0, at(0));
    let next = ir.add(next, WORD_BYTES as i64);
    ir.store(next, set, 0, at(offset_of!(RememberedSet, next_dirty)));
    ir.jump(done);
    ir.switch_to(done);
    ir.ret(&[]);
    ir.finish();
    remember
}
