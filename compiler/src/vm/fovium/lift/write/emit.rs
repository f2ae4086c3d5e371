//! Writes IR that works on the runtime's [`Machine`], for every tier.

use std::mem::offset_of;

use unstack_runtime::fovium::native::machine::{Machine, STACK_MARGIN};
use unstack_runtime::fovium::{ByteOrder, MEMORY_SIZE, STACK_CAPACITY};

use crate::ir::{
    Access, BinaryOp, Block, Builder, Cond, Conversion, Data, Func, Module, Region, Type, UnaryOp, Value,
};
use crate::vm::fovium::lift::frame::{A, Frame, Item, Slots, Stack};
use crate::vm::fovium::lift::step::Domain;
use crate::vm::lifting::check_divisor;

pub const MEMORY: Region = Region(0);
/// All of the machine but its memory.
pub const STATE: Region = Region(1);

/// The depths of the data and return stacks, the ring of flags, and A: what the exact tier passes on.
pub type Registers = [Value; 4];
const REGISTER_FIELDS: [usize; 4] = [
    offset_of!(Machine, data_depth),
    offset_of!(Machine, return_depth),
    offset_of!(Machine, flags),
    offset_of!(Machine, a),
];

pub fn slot_type(slot: usize) -> Type {
    if Stack::of(slot) == Some(Stack::Flags) { Type::BOOL } else { Type::I32 }
}

/// Of a flag's slot in the ring, as it was turned at the frame's start.
fn bit_of(slot: usize) -> u32 {
    (Stack::Flags.base() + 31 - slot) as u32 % 32
}

fn sized(size: u32) -> Type {
    [Type::I8, Type::I16, Type::I32][size.ilog2() as usize]
}

pub struct Emitter<'m> {
    pub b: Builder<'m>,
    machine: Value,
    order: ByteOrder,
}

impl<'m> Emitter<'m> {
    pub fn new(module: &'m mut Module, func: Func, machine: Data, order: ByteOrder) -> Self {
        let mut b = Builder::new(module, func);
        Self { machine: b.data_address(Type::I64, machine, 0), b, order }
    }

    pub fn word(&mut self, number: u32) -> Value {
        self.b.int(Type::I32, number.into())
    }

    pub fn value(&mut self, item: Item<Value>, ty: Type) -> Value {
        match item {
            Item::Constant(number) | Item::Link(number) => self.b.int(ty, number.into()),
            Item::Other(value) => value,
        }
    }

    pub fn values(&mut self, frame: &Frame<Value>, slots: impl Iterator<Item = usize>) -> Vec<Value> {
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

    /// From the array at `offset`, `bytes` into it.
    pub fn element(&mut self, ty: Type, offset: usize, bytes: Value) -> Value {
        let index = self.widen(Type::I64, bytes);
        self.b.load(ty, self.machine, index, Access::new(STATE, offset as i32))
    }

    /// Goes to `other` if the condition holds, and on in a new block if not.
    pub fn leave_if(&mut self, condition: Value, other: Block) {
        let next = self.b.new_block();
        self.b.branch(condition, other, next);
        self.b.switch_to(next);
    }

    /// Fills a cold block that ends the function, for when the condition holds.
    pub fn cold_if(&mut self, condition: Value, fill: impl FnOnce(&mut Self)) {
        let (cold, next) = (self.b.new_cold_block(), self.b.new_block());
        self.b.branch(condition, cold, next);
        self.b.switch_to(cold);
        fill(self);
        self.b.switch_to(next);
    }

    pub fn entry_registers(&self) -> Registers {
        self.b.params(Block::ENTRY)[..4].try_into().expect("the slice has four values")
    }

    pub fn load_registers(&mut self) -> Registers {
        REGISTER_FIELDS.map(|offset| self.field(Type::I32, offset))
    }

    pub fn store_registers(&mut self, registers: Registers) {
        REGISTER_FIELDS.into_iter().zip(registers).for_each(|(offset, value)| self.set_field(offset, value));
    }

    /// Goes to `other` unless the stack holds `needed` items and has room for `growth` more.
    pub fn check_depth(&mut self, depth: Value, needed: u32, growth: u32, other: Block) {
        if needed + growth > 0 {
            let spare = self.b.sub(depth, i64::from(needed));
            let limit = (STACK_CAPACITY + 1).saturating_sub(needed + growth);
            let outside = self.b.compare(Cond::GeU, spare, i64::from(limit));
            self.leave_if(outside, other);
        }
    }

    fn stack_place(&mut self, depths: &[Value], stack: Stack, slot: usize) -> (Value, Access) {
        let array = [offset_of!(Machine, data), offset_of!(Machine, returns)][stack as usize];
        let depth = self.widen(Type::I64, depths[stack as usize]);
        (
            self.b.shl(depth, 2),
            Access::new(STATE, (array + 4 * (STACK_MARGIN + slot) - 4 * stack.base()) as i32),
        )
    }

    /// A slot of the frame that starts with these registers.
    pub fn load_slot(&mut self, registers: Registers, slot: usize) -> Value {
        match Stack::of(slot) {
            None => registers[3],
            Some(Stack::Flags) => {
                let bit = self.b.and(registers[2], 1i64 << bit_of(slot));
                self.b.ne(bit, 0)
            }
            Some(stack) => {
                let (index, access) = self.stack_place(&registers, stack, slot);
                self.b.load(Type::I32, self.machine, index, access)
            }
        }
    }

    pub fn load_frame(&mut self, registers: Registers, slots: Slots) -> Frame<Value> {
        Frame::new(|slot| slots.contains(slot).then(|| self.load_slot(registers, slot)))
    }

    /// Puts `slots` in the stacks and the registers that the frame started with, without moving the
    /// tops. The ring in `registers` is `turn` pushes behind the frame's.
    pub fn store_slots(
        &mut self,
        frame: &Frame<Value>,
        slots: Slots,
        mut registers: Registers,
        turn: Option<Value>,
    ) -> Registers {
        let (mut mask, mut bits) = (0, self.word(0));
        for slot in slots.iter().filter(|&slot| frame.tops.holds(slot)) {
            let value = self.value(frame.slots[slot], slot_type(slot));
            match Stack::of(slot) {
                None => registers[3] = value,
                Some(Stack::Flags) => {
                    let flag = self.widen(Type::I32, value);
                    let bit = self.b.shl(flag, i64::from(bit_of(slot)));
                    (mask, bits) = (mask | 1 << bit_of(slot), self.b.or(bits, bit));
                }
                Some(stack) => {
                    let (index, access) = self.stack_place(&registers, stack, slot);
                    self.b.store(value, self.machine, index, access);
                }
            }
        }
        if mask != 0 {
            let [kept, bits] = [self.word(!mask), bits]
                .map(|ring| turn.map_or(ring, |turn| self.b.binary(BinaryOp::RotR, ring, turn)));
            let others = self.b.and(registers[2], kept);
            registers[2] = self.b.or(others, bits);
        }
        registers
    }

    /// The registers after `frame`, which was loaded as `before`.
    pub fn store_frame(
        &mut self,
        frame: &Frame<Value>,
        before: &Frame<Value>,
        registers: Registers,
    ) -> Registers {
        let is_kept = |slot: usize| {
            matches!(frame.slots[slot], Item::Other(_)) && frame.slots[slot] == before.slots[slot]
        };
        let changed = (0..=A).filter(|&slot| frame.touched.contains(slot) && !is_kept(slot)).collect();
        let mut registers = self.store_slots(frame, changed, registers, None);
        for (stack, op) in Stack::ALL.into_iter().zip([BinaryOp::Add, BinaryOp::Add, BinaryOp::RotL]) {
            let (register, growth) = (&mut registers[stack as usize], frame.tops.growth(stack));
            if growth != 0 {
                *register = self.b.binary(op, *register, growth as i64);
            }
        }
        registers
    }

    fn memory_place(&mut self, address: Item<Value>) -> (Value, Access) {
        let address = self.value(address, Type::I64);
        let start = offset_of!(Machine, memory) as u32;
        let access = Access { readable_below: start + MEMORY_SIZE, ..Access::new(MEMORY, start as i32) };
        (self.widen(Type::I64, address), access)
    }

    /// The low `size` bytes of a word, as they lie in memory.
    pub fn encode(&mut self, word: Item<Value>, size: u32) -> Value {
        let word = self.value(word, Type::I32);
        let narrow = if size < 4 { self.b.convert(Conversion::Truncate, sized(size), word) } else { word };
        self.reorder(narrow, size)
    }

    fn reorder(&mut self, value: Value, size: u32) -> Value {
        if self.order == ByteOrder::Big && size > 1 { self.b.unary(UnaryOp::ByteSwap, value) } else { value }
    }

    /// Whether memory differs from what [`Self::encode`] gave.
    pub fn differs(&mut self, address: Item<Value>, encoded: Value) -> Value {
        let (index, access) = self.memory_place(address);
        let present = self.b.load(self.b.ty(encoded), self.machine, index, access);
        self.b.ne(present, encoded)
    }

    pub fn has_changed(&mut self, address: u32, word: u32) -> Value {
        let expected = self.word(if self.order == ByteOrder::Big { word.swap_bytes() } else { word });
        self.differs(Item::Constant(address), expected)
    }

    pub fn store(&mut self, address: Item<Value>, encoded: Value) {
        let (index, access) = self.memory_place(address);
        self.b.store(encoded, self.machine, index, Access { readable_below: 0, ..access });
    }

    /// At `start + distance`, in a way that shows the optimiser that nothing below `start` changes.
    pub fn store_beyond(&mut self, start: u32, distance: Value, encoded: Value) {
        let (index, access) = self.memory_place(Item::Other(distance));
        let access =
            Access { offset: access.offset + start as i32, forward: true, readable_below: 0, ..access };
        self.b.store(encoded, self.machine, index, access);
    }

    /// Whether any of the bytes has any of these marks.
    pub fn is_marked(&mut self, address: Value, size: u32, wanted: u8) -> Value {
        let marks = self.element(sized(size), offset_of!(Machine, marks), address);
        let marks = self.b.and(marks, i64::from(u32::from_ne_bytes([wanted; 4])));
        self.b.ne(marks, 0)
    }

    pub fn count_bail_out(&mut self) {
        let count = self.field(Type::I64, offset_of!(Machine, bail_outs));
        let count = self.b.add(count, 1);
        self.set_field(offset_of!(Machine, bail_outs), count);
    }

    fn operands(&mut self, items: [Item<Value>; 2]) -> [Value; 2] {
        let known = items
            .iter()
            .find_map(|item| if let Item::Other(value) = item { Some(self.b.ty(*value)) } else { None });
        items.map(|item| self.value(item, known.unwrap_or(Type::I32)))
    }
}

impl Domain for Emitter<'_> {
    type Value = Value;

    fn binary(&mut self, op: BinaryOp, x: Item<Value>, y: Item<Value>) -> Value {
        let [dividend, divisor] = self.operands([x, y]);
        if op.is_division() && y.constant().is_none_or(|y| y == 0) {
            check_divisor(&mut self.b, divisor);
        }
        self.b.binary(op, dividend, divisor)
    }

    fn compare(&mut self, cond: Cond, x: Item<Value>, y: Item<Value>) -> Value {
        let [x, y] = self.operands([x, y]);
        self.b.compare(cond, x, y)
    }

    fn load(&mut self, address: Item<Value>, size: u32) -> Value {
        let (index, access) = self.memory_place(address);
        let encoded = self.b.load(sized(size), self.machine, index, access);
        let value = self.reorder(encoded, size);
        self.widen(Type::I32, value)
    }
}
