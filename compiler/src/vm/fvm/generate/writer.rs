//! Writes bytecode with labels, and keeps count of the words in the frame.

use crate::vm::fvm::instruction::{FvmOpcode, StackEffect};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CodeLabel(usize);

#[derive(Default)]
pub struct BytecodeWriter {
    code: Vec<u8>,
    addresses: Vec<u32>,
    /// The pushes whose operand is a label.
    references: Vec<(usize, CodeLabel)>,
    /// The words above the frame pointer. After a jump or a return, the caller must set it.
    pub depth: usize,
}

impl BytecodeWriter {
    pub fn label(&mut self) -> CodeLabel {
        self.addresses.push(0);
        CodeLabel(self.addresses.len() - 1)
    }

    pub fn place(&mut self, label: CodeLabel) {
        self.addresses[label.0] = self.code.len() as u32;
    }

    pub fn here(&mut self) -> CodeLabel {
        let label = self.label();
        self.place(label);
        label
    }

    pub fn len(&self) -> usize {
        self.code.len()
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.code.extend(bytes);
    }

    pub fn op_with(&mut self, opcode: FvmOpcode, operand: i64) {
        let StackEffect { pops, pushes } = opcode.stack_effect();
        self.depth = self.depth.saturating_sub(pops) + pushes;
        opcode.encode(operand, &mut self.code);
    }

    pub fn op(&mut self, opcode: FvmOpcode) {
        self.op_with(opcode, 0);
    }

    pub fn drop_to(&mut self, depth: usize) {
        while self.depth > depth {
            self.op(FvmOpcode::Drop);
        }
    }

    /// Pushes any word, computing one that is too wide for an operand.
    pub fn number(&mut self, number: i64) {
        let fits = |opcode: &&FvmOpcode| {
            opcode.immediate().is_some_and(|immediate| immediate.range().contains(&number))
        };
        if let Some(&opcode) = FvmOpcode::ALL.iter().find(fits) {
            return self.op_with(opcode, number);
        }
        self.number(number >> 31);
        self.with(FvmOpcode::Multiply, 1 << 31);
        self.with(FvmOpcode::Add, number & 0x7fff_ffff);
    }

    /// Applies an opcode to a number, and to whatever else it takes.
    pub fn with(&mut self, opcode: FvmOpcode, number: i64) {
        self.number(number);
        self.op(opcode);
    }

    pub fn address(&mut self, label: CodeLabel) {
        self.references.push((self.code.len(), label));
        self.op(FvmOpcode::PushU32);
    }

    pub fn jump(&mut self, opcode: FvmOpcode, label: CodeLabel) {
        self.address(label);
        self.op(opcode);
    }

    /// The arguments and the callee have been pushed.
    pub fn call(&mut self, count: usize) {
        self.with(FvmOpcode::Call, count as i64);
        self.depth -= count;
    }

    pub fn load(&mut self, local: usize) {
        self.with(FvmOpcode::LoadLocal, local as i64);
    }

    /// Pops into a local.
    pub fn assign(&mut self, local: usize) {
        self.with(FvmOpcode::StoreLocal, local as i64);
        self.op(FvmOpcode::Drop);
    }

    pub fn increase(&mut self, local: usize, step: i64) {
        self.load(local);
        self.with(FvmOpcode::Add, step);
        self.assign(local);
    }

    pub fn put(&mut self, character: u8) {
        self.with(FvmOpcode::PutChr, character.into());
        self.op(FvmOpcode::Drop);
    }

    pub fn finish(mut self) -> Vec<u8> {
        for (push, label) in self.references {
            self.code[push + 1..][..4].copy_from_slice(&self.addresses[label.0].to_le_bytes());
        }
        self.code
    }
}
