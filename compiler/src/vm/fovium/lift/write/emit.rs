//! Emits the accesses to the runtime's [`Machine`] that all tiers share: its registers, stacks and memory.

use std::mem::offset_of;

use unstack_runtime::fovium::native::machine::{Machine, STACK_MARGIN};
use unstack_runtime::fovium::{ByteOrder, MEMORY_SIZE, STACK_CAPACITY};

use crate::ir::{
    Access, BinaryOp, Block, Builder, Cond, Conversion, Data, Func, Module, Region, Type, UnaryOp, Value,
};
use crate::vm::fovium::lift::frame::{SlotFrame, SlotItem, SlotSet, StackId, all_slots};
use crate::vm::fovium::lift::step::Domain;
use crate::vm::lifting::check_divisor;

pub const MEMORY: Region = Region(0);
/// The alias class of every field of the machine except its memory.
pub const STATE: Region = Region(1);

/// The VM's registers, which regions and the exact tier pass to each other as arguments.
#[derive(Clone, Copy)]
pub struct VmRegisters {
    pub data_depth: Value,
    pub return_depth: Value,
    /// The ring of flags, rotated so that its top is bit 0.
    pub flags: Value,
    pub a: Value,
}

impl VmRegisters {
    pub const COUNT: usize = 4;

    /// Takes the first values, in the order of [`Self::values`].
    pub fn from_values(values: &[Value]) -> Self {
        let [data_depth, return_depth, flags, a] =
            *values.first_chunk().expect("there is a value for each register");
        Self { data_depth, return_depth, flags, a }
    }

    /// The registers in the order in which they are passed.
    pub fn values(self) -> [Value; Self::COUNT] {
        [self.data_depth, self.return_depth, self.flags, self.a]
    }

    /// The register that tracks a stack's top: its depth, or the ring itself.
    pub fn of(mut self, stack: StackId) -> Value {
        *self.of_mut(stack)
    }

    fn of_mut(&mut self, stack: StackId) -> &mut Value {
        match stack {
            StackId::Data => &mut self.data_depth,
            StackId::Returns => &mut self.return_depth,
            StackId::Flags => &mut self.flags,
        }
    }
}
const REGISTER_FIELDS: [usize; VmRegisters::COUNT] = [
    offset_of!(Machine, data_depth),
    offset_of!(Machine, return_depth),
    offset_of!(Machine, flags),
    offset_of!(Machine, a),
];

pub fn slot_type(slot: usize) -> Type {
    if StackId::of(slot) == Some(StackId::Flags) { Type::BOOL } else { Type::I32 }
}

/// The bit of a flag's slot in the ring, as the ring was rotated at the frame's entry.
fn bit_of(slot: usize) -> u32 {
    (StackId::Flags.base() + 31 - slot) as u32 % 32
}

fn type_of_size(size: u32) -> Type {
    debug_assert!(matches!(size, 1 | 2 | 4));
    Type::int(8 * size)
}

pub struct MachineEmitter<'m> {
    pub b: Builder<'m>,
    machine: Value,
    order: ByteOrder,
}

impl<'m> MachineEmitter<'m> {
    pub fn new(module: &'m mut Module, func: Func, machine: Data, order: ByteOrder) -> Self {
        let mut b = Builder::new(module, func);
        Self { machine: b.data_address(Type::I64, machine, 0), b, order }
    }

    pub fn word(&mut self, number: u32) -> Value {
        self.b.int(Type::I32, number.into())
    }

    pub fn value(&mut self, item: SlotItem<Value>, ty: Type) -> Value {
        match item {
            SlotItem::Constant(number) | SlotItem::Link(number) => self.b.int(ty, number.into()),
            SlotItem::Other(value) => value,
        }
    }

    pub fn values(&mut self, frame: &SlotFrame<Value>, slots: impl Iterator<Item = usize>) -> Vec<Value> {
        slots.map(|slot| self.value(frame.slots[slot], slot_type(slot))).collect()
    }

    pub fn widen(&mut self, ty: Type, value: Value) -> Value {
        if self.b.ty(value) == ty { value } else { self.b.convert(Conversion::ZeroExtend, ty, value) }
    }

    pub fn field(&mut self, ty: Type, offset: usize) -> Value {
        self.b.load(ty, self.machine, 0, Access::new(STATE, offset as i32))
    }

    pub fn set_field(&mut self, offset: usize, value: Value) {
        self.b.store(value, self.machine, 0, Access::new(STATE, offset as i32));
    }

    /// Loads from the array field at `offset`, at an index counted in bytes.
    pub fn element(&mut self, ty: Type, offset: usize, bytes: Value) -> Value {
        let index = self.widen(Type::I64, bytes);
        self.b.load(ty, self.machine, index, Access::new(STATE, offset as i32))
    }

    /// Branches to `other` if the condition holds, and otherwise continues in a new block.
    pub fn leave_if(&mut self, condition: Value, other: Block) {
        let next = self.b.new_block();
        self.b.branch(condition, other, next);
        self.b.switch_to(next);
    }

    /// Branches to a cold block if the condition holds. `fill` writes that block, and must terminate it.
    pub fn cold_if(&mut self, condition: Value, fill: impl FnOnce(&mut Self)) {
        let (cold, next) = (self.b.new_cold_block(), self.b.new_block());
        self.b.branch(condition, cold, next);
        self.b.switch_to(cold);
        fill(self);
        self.b.switch_to(next);
    }

    pub fn entry_registers(&self) -> VmRegisters {
        VmRegisters::from_values(&self.b.params(Block::ENTRY))
    }

    pub fn load_registers(&mut self) -> VmRegisters {
        VmRegisters::from_values(&REGISTER_FIELDS.map(|offset| self.field(Type::I32, offset)))
    }

    pub fn store_registers(&mut self, registers: VmRegisters) {
        REGISTER_FIELDS
            .into_iter()
            .zip(registers.values())
            .for_each(|(offset, value)| self.set_field(offset, value));
    }

    /// Branches to `other` unless the stack holds `needed` items and has room for `growth` more.
    pub fn check_depth(&mut self, depth: Value, needed: u32, growth: u32, other: Block) {
        if needed + growth > 0 {
            let spare = self.b.sub(depth, i64::from(needed));
            let limit = (STACK_CAPACITY + 1).saturating_sub(needed + growth);
            let outside = self.b.compare(Cond::GeU, spare, i64::from(limit));
            self.leave_if(outside, other);
        }
    }

    fn stack_place(&mut self, registers: VmRegisters, stack: StackId, slot: usize) -> (Value, Access) {
        debug_assert!(stack != StackId::Flags && slot + STACK_MARGIN >= stack.base());
        let array =
            if stack == StackId::Data { offset_of!(Machine, data) } else { offset_of!(Machine, returns) };
        let depth = self.widen(Type::I64, registers.of(stack));
        (
            self.b.shl(depth, 2),
            Access::new(STATE, (array + 4 * (STACK_MARGIN + slot) - 4 * stack.base()) as i32),
        )
    }

    /// Loads one slot of a frame that was entered with these registers.
    pub fn load_slot(&mut self, registers: VmRegisters, slot: usize) -> Value {
        match StackId::of(slot) {
            None => registers.a,
            Some(StackId::Flags) => {
                let bit = self.b.and(registers.flags, 1i64 << bit_of(slot));
                self.b.ne(bit, 0)
            }
            Some(stack) => {
                let (index, access) = self.stack_place(registers, stack, slot);
                self.b.load(Type::I32, self.machine, index, access)
            }
        }
    }

    pub fn load_frame(&mut self, registers: VmRegisters, slots: SlotSet) -> SlotFrame<Value> {
        SlotFrame::new(|slot| slots.contains(slot).then(|| self.load_slot(registers, slot)))
    }

    /// Spills `slots`, given the registers at the frame's entry, and returns the updated flags and A. The
    /// depths do not change. If the ring in `registers` is older than the frame, `rotation` is the net
    /// number of flags pushed in between.
    pub fn store_slots(
        &mut self,
        frame: &SlotFrame<Value>,
        slots: SlotSet,
        mut registers: VmRegisters,
        rotation: Option<Value>,
    ) -> VmRegisters {
        let (mut mask, mut bits) = (0, self.word(0));
        for slot in slots.iter().filter(|&slot| frame.tops.holds(slot)) {
            let value = self.value(frame.slots[slot], slot_type(slot));
            match StackId::of(slot) {
                None => registers.a = value,
                Some(StackId::Flags) => {
                    let flag = self.widen(Type::I32, value);
                    let bit = self.b.shl(flag, i64::from(bit_of(slot)));
                    (mask, bits) = (mask | 1 << bit_of(slot), self.b.or(bits, bit));
                }
                Some(stack) => {
                    let (index, access) = self.stack_place(registers, stack, slot);
                    self.b.store(value, self.machine, index, access);
                }
            }
        }
        if mask != 0 {
            let [kept, bits] = [self.word(!mask), bits]
                .map(|ring| rotation.map_or(ring, |rotation| self.b.binary(BinaryOp::RotR, ring, rotation)));
            let others = self.b.and(registers.flags, kept);
            registers.flags = self.b.or(others, bits);
        }
        registers
    }

    /// Spills the slots of `frame` that differ from `before`, and returns the registers with the tops
    /// moved.
    pub fn store_frame(
        &mut self,
        frame: &SlotFrame<Value>,
        before: &SlotFrame<Value>,
        registers: VmRegisters,
    ) -> VmRegisters {
        let is_kept = |slot: usize| {
            matches!(frame.slots[slot], SlotItem::Other(_)) && frame.slots[slot] == before.slots[slot]
        };
        let changed = all_slots().filter(|&slot| frame.touched.contains(slot) && !is_kept(slot)).collect();
        let mut registers = self.store_slots(frame, changed, registers, None);
        for (stack, op) in StackId::ALL.into_iter().zip([BinaryOp::Add, BinaryOp::Add, BinaryOp::RotL]) {
            let (register, growth) = (registers.of_mut(stack), frame.tops.growth(stack));
            if growth != 0 {
                *register = self.b.binary(op, *register, growth as i64);
            }
        }
        registers
    }

    fn memory_place(&mut self, address: SlotItem<Value>) -> (Value, Access) {
        let address = self.value(address, Type::I64);
        let start = offset_of!(Machine, memory) as u32;
        let access = Access { readable_below: start + MEMORY_SIZE, ..Access::new(MEMORY, start as i32) };
        (self.widen(Type::I64, address), access)
    }

    /// The low `size` bytes of a word, in the image's byte order.
    pub fn encode(&mut self, word: SlotItem<Value>, size: u32) -> Value {
        let word = self.value(word, Type::I32);
        let narrow =
            if size < 4 { self.b.convert(Conversion::Truncate, type_of_size(size), word) } else { word };
        self.reorder(narrow, size)
    }

    fn reorder(&mut self, value: Value, size: u32) -> Value {
        if self.order == ByteOrder::Big && size > 1 { self.b.unary(UnaryOp::ByteSwap, value) } else { value }
    }

    /// Whether the bytes at `address` differ from a result of [`Self::encode`].
    pub fn differs(&mut self, address: SlotItem<Value>, encoded: Value) -> Value {
        let (index, access) = self.memory_place(address);
        let present = self.b.load(self.b.ty(encoded), self.machine, index, access);
        self.b.ne(present, encoded)
    }

    pub fn has_changed(&mut self, address: u32, word: u32) -> Value {
        let expected = self.word(if self.order == ByteOrder::Big { word.swap_bytes() } else { word });
        self.differs(SlotItem::Constant(address), expected)
    }

    pub fn store(&mut self, address: SlotItem<Value>, encoded: Value) {
        let (index, access) = self.memory_place(address);
        self.b.store(encoded, self.machine, index, Access { readable_below: 0, ..access });
    }

    /// Stores at `start + distance`, and tells the optimiser that nothing below `start` changes.
    pub fn store_beyond(&mut self, start: u32, distance: Value, encoded: Value) {
        let (index, access) = self.memory_place(SlotItem::Other(distance));
        let access =
            Access { offset: access.offset + start as i32, forward: true, readable_below: 0, ..access };
        self.b.store(encoded, self.machine, index, access);
    }

    /// Whether any of the `size` bytes at `address` has one of the `wanted` marks.
    pub fn is_marked(&mut self, address: Value, size: u32, wanted: u8) -> Value {
        let marks = self.element(type_of_size(size), offset_of!(Machine, marks), address);
        let marks = self.b.and(marks, i64::from(u32::from_ne_bytes([wanted; 4])));
        self.b.ne(marks, 0)
    }

    pub fn count_bail_out(&mut self) {
        let count = self.field(Type::I64, offset_of!(Machine, bail_outs));
        let count = self.b.add(count, 1);
        self.set_field(offset_of!(Machine, bail_outs), count);
    }

    fn operands(&mut self, items: [SlotItem<Value>; 2]) -> [Value; 2] {
        let known = items
            .iter()
            .find_map(|item| if let SlotItem::Other(value) = item { Some(self.b.ty(*value)) } else { None });
        items.map(|item| self.value(item, known.unwrap_or(Type::I32)))
    }
}

impl Domain for MachineEmitter<'_> {
    type Value = Value;

    fn binary(&mut self, op: BinaryOp, x: SlotItem<Value>, y: SlotItem<Value>) -> Value {
        let [dividend, divisor] = self.operands([x, y]);
        if op.is_division() && y.constant().is_none_or(|y| y == 0) {
            check_divisor(&mut self.b, divisor);
        }
        self.b.binary(op, dividend, divisor)
    }

    fn compare(&mut self, cond: Cond, x: SlotItem<Value>, y: SlotItem<Value>) -> Value {
        let [x, y] = self.operands([x, y]);
        self.b.compare(cond, x, y)
    }

    fn load(&mut self, address: SlotItem<Value>, size: u32) -> Value {
        let (index, access) = self.memory_place(address);
        let encoded = self.b.load(type_of_size(size), self.machine, index, access);
        let value = self.reorder(encoded, size);
        self.widen(Type::I32, value)
    }
}
