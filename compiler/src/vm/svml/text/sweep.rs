//! Disassembles every byte of a binary file by linear sweep, into an [`SvmlImage`] that encodes to the same
//! bytes.
//!
//! The loaded program gives the boundaries of reachable instructions. Other bytes are decoded as
//! instructions where they fit between those boundaries, and a dead `new.c` is trusted if a function can
//! start at its target. Anything that assembly text could not reproduce exactly stays raw bytes.

use std::collections::BTreeSet;

use crate::vm::svml::image::{
    ALIGNMENT, FILE_HEADER_SIZE, FUNCTION_HEADER_SIZE, FunctionHeader, ImageItem, SvmlImage,
};
use crate::vm::svml::load::Binary;
use crate::vm::svml::opcode::{EncodedOp, EncodedOperand, SvmlOpcode};
use crate::vm::svml::program::SvmlProgram;

struct Sweep<'a> {
    file: &'a [u8],
    /// Where functions start.
    functions: BTreeSet<u32>,
    /// Where functions and reachable instructions start.
    boundaries: BTreeSet<u32>,
    /// The address after the last item.
    end: u32,
    items: Vec<ImageItem>,
    addresses: Vec<u32>,
}

pub fn sweep(binary: &Binary, program: &SvmlProgram) -> SvmlImage {
    let functions: BTreeSet<u32> =
        program.functions.iter().map(|function| function.address - FUNCTION_HEADER_SIZE).collect();
    let reachable =
        program.functions.iter().flat_map(|function| &function.origins).map(|origin| origin.address);
    let boundaries = reachable.chain(functions.iter().copied()).collect();
    let mut sweep = Sweep {
        file: binary.bytes,
        functions,
        boundaries,
        end: FILE_HEADER_SIZE,
        items: Vec::new(),
        addresses: Vec::new(),
    };
    for constant in &binary.constants {
        sweep.pad_to(constant.address);
        sweep.push(ImageItem::Constant { kind: constant.kind, data: constant.data.to_vec() });
    }
    let first = sweep.end.next_multiple_of(ALIGNMENT);
    sweep.suspect_function(first);
    sweep.pad_to(first);
    while (sweep.end as usize) < binary.bytes.len() {
        sweep.read_item();
    }
    sweep.resolve_places();
    let entry = sweep.addresses.partition_point(|&address| address < binary.entry) as u32;
    SvmlImage { version: binary.version, entry, items: sweep.items }
}

impl Sweep<'_> {
    fn push(&mut self, item: ImageItem) {
        self.addresses.push(self.end);
        self.end += item.size();
        self.items.push(item);
    }

    fn up_to(&self, address: u32) -> &[u8] {
        &self.file[self.end as usize..address as usize]
    }

    /// Skips the padding before an aligned item. Padding needs an item of its own only if it is not zero.
    fn pad_to(&mut self, address: u32) {
        if self.up_to(address).iter().any(|&byte| byte != 0) {
            self.push(ImageItem::Bytes(self.up_to(address).to_vec()));
        }
        self.end = address;
    }

    fn next_boundary(&self, from: u32) -> u32 {
        self.boundaries.range(from..).next().copied().unwrap_or(self.file.len() as u32)
    }

    fn suspect_function(&mut self, address: u32) {
        if address >= self.end
            && address.is_multiple_of(ALIGNMENT)
            && self.next_boundary(address).saturating_sub(address) >= FUNCTION_HEADER_SIZE
        {
            self.functions.insert(address);
            self.boundaries.insert(address);
        }
    }

    fn read_item(&mut self) {
        let address = self.end;
        if let Some(header) =
            FunctionHeader::decode(self.file, address).filter(|_| self.functions.contains(&address))
        {
            return self.push(ImageItem::Function(header));
        }
        let aligned = address.next_multiple_of(ALIGNMENT);
        if self.functions.contains(&aligned)
            && self.next_boundary(address) == aligned
            && self.up_to(aligned).iter().all(|&byte| byte == 0)
        {
            return self.pad_to(aligned);
        }
        let limit = self.next_boundary(address + 1);
        let opcode = SvmlOpcode::from_number(self.file[address as usize].into());
        match opcode.and_then(|opcode| EncodedOp::decode(opcode, &self.file[..limit as usize], address)) {
            Some(op) => {
                self.push(ImageItem::Op(op));
                if let (SvmlOpcode::NewC, EncodedOperand::Place(function)) = (op.opcode, op.operand) {
                    self.suspect_function(function);
                }
            }
            None => self.push(ImageItem::Bytes(self.up_to(address + 1).to_vec())),
        }
    }

    fn resolve_places(&mut self) {
        for (index, &address) in self.addresses.iter().enumerate() {
            if let ImageItem::Op(op) = self.items[index] {
                let bytes = &self.file[address as usize..][..op.opcode.size() as usize];
                self.items[index] =
                    self.resolved(op).map_or_else(|| ImageItem::Bytes(bytes.to_vec()), ImageItem::Op);
            }
        }
    }

    /// Replaces the operand's address by an item index. Returns `None` if assembly text cannot express the
    /// instruction.
    fn resolved(&self, op: EncodedOp) -> Option<EncodedOp> {
        match op.operand {
            EncodedOperand::Place(address) => {
                let index = self.addresses.binary_search(&address).ok()?;
                self.items[index]
                    .suits(op.opcode.shape())
                    .then_some(EncodedOp { operand: EncodedOperand::Place(index as u32), ..op })
            }
            EncodedOperand::Single(value) if value.is_nan() && value.to_bits() != f32::NAN.to_bits() => None,
            EncodedOperand::Double(value) if value.is_nan() && value.to_bits() != f64::NAN.to_bits() => None,
            _ => Some(op),
        }
    }
}
