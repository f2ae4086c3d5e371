//! Lays out an image: packs opcodes into instruction words, and fills in operands once labels are placed.
//!
//! Where a word ends never depends on an operand's value, so one pass fixes every address.

use std::collections::BTreeMap;

use unstack_runtime::fovium::ByteOrder;
use unstack_runtime::fovium::opcode::Opcode;

use crate::vm::Refusal;
use crate::vm::assembly::Token;

/// The bits that a call or a branch must leave free, to reach all of memory.
const ADDRESS_BITS: u32 = 20;

#[derive(Clone, Copy)]
pub struct Label(usize);

/// A label's value plus an offset, and the token to blame for it.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub label: Option<Label>,
    pub offset: u32,
    pub token: Token<'a>,
}

impl<'a> Operand<'a> {
    pub fn number(value: u32, token: Token<'a>) -> Self {
        Self { label: None, offset: value, token }
    }

    pub fn address(label: Label, token: Token<'a>) -> Self {
        Self { label: Some(label), offset: 0, token }
    }
}

/// The bits of the cell at `at`, from `shift` up.
#[derive(Clone, Copy)]
pub struct Field {
    pub at: u32,
    shift: u32,
}

impl Field {
    fn holds(self, value: u32) -> bool {
        self.shift < u32::BITS && value.leading_zeros() >= self.shift
    }
}

#[derive(Default)]
pub struct Packer<'a> {
    pub bytes: Vec<u8>,
    /// The line of each instruction word.
    pub lines: BTreeMap<u32, u32>,
    labels: Vec<Option<u32>>,
    fixups: Vec<(Field, Operand<'a>)>,
    /// The free part of the instruction word that is being filled.
    open: Option<Field>,
}

impl<'a> Packer<'a> {
    pub fn here(&self) -> u32 {
        self.bytes.len() as u32
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(None);
        Label(self.labels.len() - 1)
    }

    pub fn define(&mut self, label: Label, value: u32) {
        self.labels[label.0] = Some(value);
    }

    pub fn place(&mut self, label: Label) {
        self.end_word();
        self.define(label, self.here());
    }

    /// None if the operand's label is not yet placed.
    pub fn value(&self, operand: Operand<'_>) -> Option<u32> {
        Some(operand.label.map_or(Some(0), |label| self.labels[label.0])?.wrapping_add(operand.offset))
    }

    pub fn end_word(&mut self) {
        self.open = None;
    }

    /// Appends a cell. While a word is open, that is its next literal.
    pub fn cell(&mut self) -> Field {
        let at = self.here();
        self.bytes.extend([0; 4]);
        Field { at, shift: 0 }
    }

    pub fn cell_of(&mut self, operand: Operand<'a>) {
        let cell = self.cell();
        self.fill(cell, operand);
    }

    pub fn fill(&mut self, field: Field, operand: Operand<'a>) {
        self.fixups.push((field, operand));
    }

    /// Appends bytes, and pads them to a whole cell.
    pub fn data(&mut self, bytes: impl IntoIterator<Item = u8>) {
        self.end_word();
        self.bytes.extend(bytes);
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
    }

    /// Puts an opcode in `field`, and returns the rest of the cell.
    pub fn put(&mut self, field: Field, opcode: Opcode, token: Token<'a>) -> Result<Field, Refusal> {
        if !field.holds(opcode as u32) {
            let help = "a word holds five opcodes, and a sixth if that is `next`, `dup`, `call` or `lit`";
            return Err(token.refuse(format!("{token} does not fit in the word")).with_help(help));
        }
        self.fill(field, Operand::number(opcode as u32, token));
        Ok(Field { shift: field.shift + Opcode::BITS, ..field })
    }

    /// Adds an opcode to the open word, or else to a new one. Returns the rest of that word.
    pub fn opcode(&mut self, opcode: Opcode, token: Token<'a>) -> Result<Field, Refusal> {
        let has_room = |open: &Field| {
            open.holds(opcode as u32)
                && (!opcode.has_target() || open.shift + Opcode::BITS + ADDRESS_BITS <= u32::BITS)
        };
        let field = self.open.filter(has_room).unwrap_or_else(|| self.cell());
        // A word may span lines. It takes that of the opcode which a backtrace most likely means.
        if field.shift == 0
            || matches!(opcode, Opcode::Call | Opcode::Divide | Opcode::DivideModulo | Opcode::Syscall)
        {
            self.lines.insert(field.at, token.line);
        }
        let rest = self.put(field, opcode, token)?;
        self.open = (!opcode.ends_word()).then_some(rest);
        Ok(rest)
    }

    /// Writes every operand into its field. All labels must have been placed.
    pub fn resolve(&mut self, order: ByteOrder) -> Result<(), Refusal> {
        for &(field, operand) in &self.fixups {
            let (value, token) = (self.value(operand).expect("every label is placed"), operand.token);
            if value == 0 {
                continue;
            }
            if !field.holds(value) {
                return Err(token.refuse(format!("{token} does not fit in the rest of the word")));
            }
            let cell = &mut self.bytes[field.at as usize..][..4];
            order.write(cell, order.read(cell) | value << field.shift);
        }
        Ok(())
    }
}
