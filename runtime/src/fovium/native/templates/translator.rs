//! Lays out the templates of instruction words, with their checks and the ways in and out.
//!
//! The code is entered and left as the exact tier's is, so the two jump to each other through
//! [`Machine::entries`]. It takes the machine's registers as the first four arguments, uses only
//! registers that a callee may, and leaves the native stack alone.

use alloc::vec::Vec;
use core::mem::offset_of;

use super::assembler::Arithmetic::{And, Compare};
use super::assembler::{
    Assembler, Condition, Label, R8, R9, R10, RAX, RCX, RDI, RDX, RSI, Register, X86Operand,
};
use crate::fovium::native::machine::{Machine, STACK_MARGIN};
use crate::fovium::opcode::{Opcode, Word};
use crate::fovium::{ADDRESS_MASK, ByteOrder, STACK_CAPACITY};

pub const DATA_DEPTH: Register = RDI;
pub const RETURN_DEPTH: Register = RSI;
pub const FLAGS: Register = RDX;
pub const A: Register = RCX;
/// The top of the data stack. Its cell in memory is out of date.
pub const TOP: Register = RAX;

/// The cell of the data stack's item that lies `below` the top.
pub const fn item(below: usize) -> X86Operand {
    X86Operand::Element(offset_of!(Machine, data) + 4 * (STACK_MARGIN - 1 - below), DATA_DEPTH, 4)
}

pub const fn cell(address: u32) -> X86Operand {
    X86Operand::Field(offset_of!(Machine, memory) + address as usize)
}

/// The registers with which the interpreter continues at some opcode.
#[derive(Clone, Copy)]
pub struct ResumePoint {
    pub word_address: u32,
    pub ip: u32,
    pub iw: u32,
}

/// Code that rarely runs, and is placed after all the words.
enum ColdPath {
    Interpret(ResumePoint),
    /// A word that was only a `branch` has changed. It is most likely a vector with a new target.
    Revector(u32),
    /// Goes to a word that is not among those translated.
    Leave(u32),
}

pub struct Translator {
    pub code: Assembler,
    pub order: ByteOrder,
    /// Of each word, in order of address.
    labels: Vec<(u32, Label)>,
    cold_paths: Vec<(Label, ColdPath)>,
    /// Interprets at the address in `r9`.
    unknown_target: Label,
}

/// The code, and for each word the offset at which other code can enter it. `words` are in order of address.
pub fn translate(words: &[(u32, Word)], machine: &Machine, order: ByteOrder) -> (Vec<u8>, Vec<(u32, usize)>) {
    debug_assert!(words.is_sorted_by_key(|&(address, _)| address));
    let mut code = Assembler::default();
    let labels = words.iter().map(|&(address, _)| (address, code.new_label())).collect();
    let mut translator =
        Translator { unknown_target: code.new_label(), code, order, labels, cold_paths: Vec::new() };
    let (mut entrances, mut inner, mut falls_to) = (Vec::new(), Vec::new(), None);
    let mut enter = |code: &mut Assembler, address| {
        entrances.push((address, code.position()));
        code.set_address(R8, &raw const *machine as usize);
        // The upper half of an argument could be anything.
        [DATA_DEPTH, RETURN_DEPTH].into_iter().for_each(|depth| code.load(depth, depth));
        code.load(TOP, item(0));
    };
    for &(address, ref word) in words {
        if falls_to == Some(address) {
            inner.push(address);
        } else {
            falls_to.into_iter().for_each(|next| translator.jump(next));
            enter(&mut translator.code, address);
        }
        falls_to = translator.word(address, word).then_some(word.end);
    }
    falls_to.into_iter().for_each(|next| translator.jump(next));
    for address in inner {
        enter(&mut translator.code, address);
        translator.jump(address);
    }
    (translator.finish(), entrances)
}

impl Translator {
    /// Translates a word, and returns whether control can fall off the end of its code.
    fn word(&mut self, address: u32, word: &Word) -> bool {
        let label = self.label_of(address);
        self.code.bind(label);
        let refused = self.interpreter(ResumePoint { word_address: address, ip: address, iw: 0 });
        let changed = if *word.opcodes == [Opcode::Branch] {
            self.cold_path(ColdPath::Revector(address))
        } else {
            refused
        };
        let bytes = if self.order == ByteOrder::Big { word.bits.swap_bytes() } else { word.bits };
        self.code.compute_with(Compare, cell(address), bytes);
        self.code.jump_if(Condition::NotEqual, changed);
        for (depth, (least, most)) in [DATA_DEPTH, RETURN_DEPTH].into_iter().zip(word.opcodes.depths()) {
            if least > 0 {
                self.code.compute_with(Compare, depth, least);
                self.code.jump_if(Condition::Carry, refused);
            }
            if most < STACK_CAPACITY {
                self.code.compute_with(Compare, depth, most);
                self.code.jump_if(Condition::Above, refused);
            }
        }
        let mut place = ResumePoint { word_address: address, ip: address + 4, iw: word.bits };
        for &opcode in word.opcodes.iter() {
            self.opcode(opcode, place);
            place.iw >>= Opcode::BITS;
            place.ip += 4 * u32::from(opcode == Opcode::Lit);
        }
        word.next().is_some() && word.callee().is_none()
    }

    fn cold_path(&mut self, cold_path: ColdPath) -> Label {
        let label = self.code.new_label();
        self.cold_paths.push((label, cold_path));
        label
    }

    /// A label that continues in the interpreter at `place`.
    pub fn interpreter(&mut self, place: ResumePoint) -> Label {
        self.cold_path(ColdPath::Interpret(place))
    }

    pub fn label_of(&mut self, address: u32) -> Label {
        match self.labels.binary_search_by_key(&address, |&(address, _)| address) {
            Ok(index) => self.labels[index].1,
            Err(_) => self.cold_path(ColdPath::Leave(address)),
        }
    }

    pub fn jump(&mut self, address: u32) {
        let label = self.label_of(address);
        self.code.jump(label);
    }

    /// Jumps to the address in the low 20 bits of `r9`.
    pub fn dispatch(&mut self) {
        self.code.compute_with(And, R9, ADDRESS_MASK);
        self.code.test(R9, 3);
        self.code.jump_if(Condition::NotEqual, self.unknown_target);
        self.enter_cell();
    }

    /// Jumps to the cell whose address is in `r9`.
    fn enter_cell(&mut self) {
        let code = &mut self.code;
        code.load_sized(8, R10, X86Operand::Element(offset_of!(Machine, entries), R9, 2));
        code.test_address(R10);
        code.jump_if(Condition::Equal, self.unknown_target);
        code.store(item(0), TOP);
        code.jump_to(R10);
    }

    fn finish(mut self) -> Vec<u8> {
        let (leave, field) = (self.code.new_label(), X86Operand::Field);
        while let Some((label, cold_path)) = self.cold_paths.pop() {
            self.code.bind(label);
            match cold_path {
                ColdPath::Interpret(place) => {
                    self.code.set(field(offset_of!(Machine, word_address)), place.word_address);
                    self.code.set(field(offset_of!(Machine, ip)), place.ip);
                    self.code.set(field(offset_of!(Machine, iw)), place.iw);
                    self.code.jump(leave);
                }
                ColdPath::Revector(address) => self.any_branch(address),
                ColdPath::Leave(address) => {
                    self.code.set(R9, address);
                    if address.is_multiple_of(4) {
                        self.enter_cell()
                    } else {
                        self.code.jump(self.unknown_target)
                    }
                }
            }
        }
        let code = &mut self.code;
        code.bind(self.unknown_target);
        code.store(field(offset_of!(Machine, ip)), R9);
        code.set(field(offset_of!(Machine, iw)), 0);
        code.bind(leave);
        code.store(item(0), TOP);
        code.store(field(offset_of!(Machine, data_depth)), DATA_DEPTH);
        code.store(field(offset_of!(Machine, return_depth)), RETURN_DEPTH);
        code.store(field(offset_of!(Machine, flags)), FLAGS);
        code.store(field(offset_of!(Machine, a)), A);
        code.ret();
        self.code.finish()
    }
}
