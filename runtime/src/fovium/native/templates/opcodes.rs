//! The template of each opcode. `r9` and `r10` are free for them to use.

use core::mem::offset_of;

use super::assembler::Arithmetic::{self, AddWithCarry, Compare, SubtractWithBorrow};
use super::assembler::{Condition, R9, R10, RAX, RCX, RDX, Register, Shift, X86Operand};
use super::translator::{A, DATA_DEPTH, FLAGS, RETURN_DEPTH, ResumePoint, TOP, Translator, cell, item};
use crate::fovium::native::machine::{CODE_MARKS, Machine, STACK_MARGIN};
use crate::fovium::opcode::Opcode::{self, *};
use crate::fovium::{ADDRESS_MASK, ByteOrder};

const RETURN_TOP: X86Operand =
    X86Operand::Element(offset_of!(Machine, returns) + 4 * (STACK_MARGIN - 1), RETURN_DEPTH, 4);
/// The byte of memory at the address in `r9`, and its marks.
const MEMORY: X86Operand = X86Operand::Element(offset_of!(Machine, memory), R9, 1);
const MARKS: X86Operand = X86Operand::Element(offset_of!(Machine, marks), R9, 1);

impl Translator {
    /// Emits an opcode. `place` is just before it, and the word's checks have shown that the stacks suit
    /// it.
    pub fn opcode(&mut self, opcode: Opcode, place: ResumePoint) {
        let target = place.iw >> Opcode::BITS & ADDRESS_MASK;
        match opcode {
            Next => {}
            Lit => {
                self.duplicate();
                self.fetch(4, TOP, cell(place.ip));
            }
            Dup => self.duplicate(),
            Drop => self.drop(1),
            Swap => self.rotate(1),
            Rot => self.rotate(2),
            Over => {
                self.duplicate();
                self.code.load(TOP, item(2));
            }
            Nip => self.add(DATA_DEPTH, -1),
            ToR | CopyToR => {
                self.add(RETURN_DEPTH, 1);
                self.code.store(RETURN_TOP, TOP);
                self.drop((opcode == ToR).into());
            }
            RFetch | FromR => {
                self.duplicate();
                self.code.load(TOP, RETURN_TOP);
                self.add(RETURN_DEPTH, -i32::from(opcode == FromR));
            }
            RDrop => self.add(RETURN_DEPTH, -1),

            Call => {
                self.add(RETURN_DEPTH, 1);
                self.code.set(RETURN_TOP, place.ip);
                self.jump(target);
            }
            Branch => self.jump(target),
            BranchIf | BranchUnless => {
                let (condition, label) = (self.pop_flag(opcode == BranchIf), self.label_of(target));
                self.code.jump_if(condition, label);
            }
            Return => self.leave(),
            ReturnIf | ReturnUnless | ReturnTrue | ReturnFalse => {
                let (stays, next) =
                    (self.pop_flag(matches!(opcode, ReturnUnless | ReturnFalse)), self.code.new_label());
                self.code.jump_if(stays, next);
                if matches!(opcode, ReturnTrue | ReturnFalse) {
                    self.code.shift(Shift::RotateLeft, FLAGS, 1);
                }
                self.leave();
                self.code.bind(next);
            }

            Test => {
                self.code.compute(Arithmetic::Xor, R9, R9);
                self.push_less(R9, TOP, 0);
            }
            IsZero | Equal => {
                if opcode == Equal {
                    self.code.compute(Arithmetic::Xor, TOP, item(1));
                }
                self.code.set(R9, 1);
                self.push_less(TOP, R9, 1 + i32::from(opcode == Equal));
            }
            Less => {
                self.code.load(R9, item(1));
                self.push_less(R9, TOP, 2);
            }
            FlagAnd => self.combine_flags(Arithmetic::And, (Arithmetic::Or, !1)),
            FlagOr => self.combine_flags(Arithmetic::Or, (Arithmetic::And, 1)),
            FlagXor => self.combine_flags(Arithmetic::Xor, (Arithmetic::And, 1)),
            FlagNot => self.code.compute_with(Arithmetic::Xor, FLAGS, 1),

            And => self.commuting(Arithmetic::And),
            Or => self.commuting(Arithmetic::Or),
            Xor => self.commuting(Arithmetic::Xor),
            Add => self.commuting(Arithmetic::Add),
            Not => self.code.compute_with(Arithmetic::Xor, TOP, u32::MAX),
            ShiftRight => self.shift(Shift::Right),
            ShiftRightSigned => self.shift(Shift::RightSigned),
            ShiftLeft => self.shift(Shift::Left),
            RotateLeft => self.shift(Shift::RotateLeft),
            Subtract => {
                self.code.load(R9, TOP);
                self.drop(1);
                self.code.compute(Arithmetic::Subtract, TOP, R9);
            }
            Multiply => {
                self.code.multiply(TOP, item(1));
                self.add(DATA_DEPTH, -1);
            }
            Divide | DivideModulo => self.divide(opcode == DivideModulo, place),
            Add1 => self.add(TOP, 1),
            Subtract1 => self.add(TOP, -1),
            Add4 => self.add(TOP, 4),
            Subtract4 => self.add(TOP, -4),
            Times4 => self.code.shift(Shift::Left, TOP, 2),
            Add8 => self.add(TOP, 8),

            ToA => {
                self.code.load(A, TOP);
                self.drop(1);
            }
            FromA => {
                self.duplicate();
                self.locate(TOP, A, 0);
            }
            FetchA => self.fetch_through_a(4, 0),
            FetchNext => self.fetch_through_a(4, 4),
            FetchNextByte => self.fetch_through_a(1, 1),
            Fetch => self.fetch_at_top(4),
            FetchHalf => self.fetch_at_top(2),
            FetchByte => self.fetch_at_top(1),
            StoreA => self.store_through_a(4, 0, place),
            StoreNext => self.store_through_a(4, 4, place),
            StoreNextByte => self.store_through_a(1, 1, place),
            Store => self.store_at_top(4, place),
            StoreHalf => self.store_at_top(2, place),
            StoreByte => self.store_at_top(1, place),
            Syscall => {
                let interpreter = self.interpreter(place);
                self.code.jump(interpreter);
            }
        }
    }

    /// Emits code that runs the word at `address` if it is a `branch` to any target, and otherwise
    /// leaves it to the interpreter.
    pub fn any_branch(&mut self, address: u32) {
        let other = self.interpreter(ResumePoint { word_address: address, ip: address, iw: 0 });
        self.fetch(4, R9, cell(address));
        self.code.compute_with(Arithmetic::Xor, R9, Branch as u32);
        self.code.test(R9, (1 << Opcode::BITS) - 1);
        self.code.jump_if(Condition::NotEqual, other);
        self.code.shift(Shift::Right, R9, Opcode::BITS as u8);
        self.dispatch();
    }

    fn add(&mut self, register: Register, number: i32) {
        if number != 0 {
            self.code.compute_with(Arithmetic::Add, register, number.cast_unsigned());
        }
    }

    fn duplicate(&mut self) {
        self.code.store(item(0), TOP);
        self.add(DATA_DEPTH, 1);
    }

    fn drop(&mut self, count: i32) {
        if count > 0 {
            self.add(DATA_DEPTH, -count);
            self.code.load(TOP, item(0));
        }
    }

    /// Brings the item that lies `deepest` below the top to the top.
    fn rotate(&mut self, deepest: usize) {
        for below in 1..=deepest {
            self.code.load(R9, item(below));
            self.code.store(item(below), TOP);
            self.code.load(TOP, R9);
        }
    }

    fn leave(&mut self) {
        self.code.load(R9, RETURN_TOP);
        self.add(RETURN_DEPTH, -1);
        self.dispatch();
    }

    /// Gives the condition that holds if the flag was `wanted`.
    fn pop_flag(&mut self, wanted: bool) -> Condition {
        self.code.shift(Shift::RotateRight, FLAGS, 1);
        if wanted { Condition::Carry } else { Condition::NoCarry }
    }

    fn push_less(&mut self, x: Register, y: Register, dropped: i32) {
        self.code.compute(Compare, x, y);
        self.code.compute(AddWithCarry, FLAGS, FLAGS);
        self.drop(dropped);
    }

    /// Spreads the popped flag over a whole register. `neutralise` then sets that register's upper bits
    /// so that `operation` changes only the top flag.
    fn combine_flags(&mut self, operation: Arithmetic, neutralise: (Arithmetic, u32)) {
        self.pop_flag(true);
        self.code.compute(SubtractWithBorrow, R9, R9);
        self.code.compute_with(neutralise.0, R9, neutralise.1);
        self.code.compute(operation, FLAGS, R9);
    }

    fn commuting(&mut self, operation: Arithmetic) {
        self.code.compute(operation, TOP, item(1));
        self.add(DATA_DEPTH, -1);
    }

    fn shift(&mut self, shift: Shift) {
        self.code.load(R9, RCX);
        self.code.load(RCX, TOP);
        self.drop(1);
        self.code.shift_by_rcx(shift, TOP);
        self.code.load(RCX, R9);
    }

    fn divide(&mut self, leaves_remainder: bool, place: ResumePoint) {
        let interpreter = self.interpreter(place);
        self.code.compute_with(Compare, TOP, 0);
        self.code.jump_if(Condition::Equal, interpreter);
        self.code.load(R9, TOP);
        self.code.load(R10, RDX);
        self.code.load(RAX, item(1));
        self.code.compute(Arithmetic::Xor, RDX, RDX);
        self.code.divide(R9);
        if leaves_remainder {
            self.code.store(item(1), RDX)
        } else {
            self.add(DATA_DEPTH, -1)
        }
        self.code.load(RDX, R10);
    }

    /// Converts between a number of `size` bytes and the image's byte order.
    fn reorder(&mut self, size: u32, register: Register) {
        if self.order == ByteOrder::Big && size > 1 {
            self.code.swap_bytes(register);
            if size == 2 {
                self.code.shift(Shift::Right, register, 16);
            }
        }
    }

    fn fetch(&mut self, size: u32, to: Register, from: X86Operand) {
        self.code.load_sized(size, to, from);
        self.reorder(size, to);
    }

    fn locate(&mut self, to: Register, pointer: Register, step: i32) {
        self.code.load(to, pointer);
        self.add(to, step);
        self.code.compute_with(Arithmetic::And, to, ADDRESS_MASK);
    }

    fn fetch_at_top(&mut self, size: u32) {
        self.locate(R9, TOP, 0);
        self.fetch(size, TOP, MEMORY);
    }

    fn fetch_through_a(&mut self, size: u32, step: i32) {
        self.duplicate();
        self.add(A, step);
        self.locate(R9, A, 0);
        self.fetch(size, TOP, MEMORY);
    }

    /// Stores at the address in `r9`, unless the build compiled code from there.
    fn store(&mut self, size: u32, value: X86Operand, place: ResumePoint) {
        let interpreter = self.interpreter(place);
        self.code.load_sized(size, R10, MARKS);
        self.code.test(R10, u32::from_ne_bytes([CODE_MARKS; 4]));
        self.code.jump_if(Condition::NotEqual, interpreter);
        self.code.load(R10, value);
        self.reorder(size, R10);
        self.code.store_sized(size, MEMORY, R10);
    }

    fn store_at_top(&mut self, size: u32, place: ResumePoint) {
        self.locate(R9, TOP, 0);
        self.store(size, item(1), place);
        self.drop(2);
    }

    fn store_through_a(&mut self, size: u32, step: i32, place: ResumePoint) {
        self.locate(R9, A, step);
        self.store(size, TOP.into(), place);
        self.add(A, step);
        self.drop(1);
    }
}
