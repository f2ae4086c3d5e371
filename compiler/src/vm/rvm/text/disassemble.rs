//! From code to assembly text that gives the same bytes.

use std::collections::{BTreeMap, BTreeSet};

use super::MAX_CODE_SIZE;
use crate::vm::Listing;
use crate::vm::assembly::{Quoted, is_word};
use crate::vm::rvm::instruction::{OPCODES, RvmInstruction, RvmOperand};
use crate::vm::rvm::{RvmProgram, VM};

const BYTES_PER_LINE: usize = 16;

/// The bytes of one instruction, or bytes that cannot be decoded.
struct DecodedBytes<'a> {
    address: u32,
    bytes: &'a [u8],
    /// `None` for an unknown opcode, or a truncated instruction.
    instruction: Option<RvmInstruction<'a>>,
}

pub(in crate::vm::rvm) fn disassemble(program: &RvmProgram) -> Listing {
    let pieces = split(program);
    let labels = labels(program, &pieces);
    let mut listing = Listing::new(VM.name);
    if needs_raw(program, &pieces, &labels) {
        listing.line(".raw");
    }
    let write_label = |listing: &mut Listing, address| {
        if let Some(label) = labels.get(&address) {
            listing.line(format_args!("{label}:"));
        }
    };
    for piece in &pieces {
        write_label(&mut listing, piece.address);
        match spell(piece, &labels) {
            Some(text) => {
                listing.instruction(piece.address, format_args!("    {text:<24} # {:#06x}", piece.address))
            }
            None => write_bytes(&mut listing, piece),
        }
    }
    write_label(&mut listing, program.code.len() as u32);
    listing
}

fn split(program: &RvmProgram) -> Vec<DecodedBytes<'_>> {
    let (mut pieces, mut address, end) = (Vec::new(), 0, program.code.len() as u32);
    while address < end {
        let (instruction, next) = match program.decode(address) {
            Ok((instruction, next)) => (Some(instruction), next),
            Err(_) if usize::from(program.code[address as usize]) >= OPCODES.len() => (None, address + 1),
            Err(_) => (None, end),
        };
        pieces.push(DecodedBytes {
            address,
            bytes: &program.code[address as usize..next as usize],
            instruction,
        });
        address = next;
    }
    pieces
}

/// Names each target that is the start of a piece or the end of the code.
fn labels(program: &RvmProgram, pieces: &[DecodedBytes<'_>]) -> BTreeMap<u32, String> {
    let mut is_routine: BTreeMap<u32, bool> =
        program.flags.names.by_address.keys().map(|&at| (at, true)).collect();
    for instruction in pieces.iter().filter_map(|piece| piece.instruction) {
        if let Some(target) = instruction.target() {
            *is_routine.entry(target).or_default() |= matches!(instruction, RvmInstruction::Call(_));
        }
    }
    is_routine.retain(|&address, _| {
        address as usize == program.code.len()
            || pieces.binary_search_by_key(&address, |piece| piece.address).is_ok()
    });
    let mut taken = BTreeSet::new();
    let named = is_routine.into_iter().map(|(address, is_routine)| {
        let mut name =
            if is_routine { program.flags.names.label(address) } else { format!("at_{address:04x}") };
        // A name from the user's map may equal a generated one.
        while !taken.insert(name.clone()) {
            name.push('_');
        }
        (address, name)
    });
    named.collect()
}

fn needs_raw(program: &RvmProgram, pieces: &[DecodedBytes<'_>], labels: &BTreeMap<u32, String>) -> bool {
    let mut targets = pieces.iter().filter_map(|piece| piece.instruction?.target());
    program.code.len() > MAX_CODE_SIZE
        || pieces.iter().all(|piece| piece.instruction != Some(RvmInstruction::Halt))
        || pieces.iter().any(|piece| spell(piece, labels).is_none())
        || targets.any(|target| !labels.contains_key(&target))
}

/// The text of an instruction, or `None` if it can only be written with `.byte`.
fn spell(piece: &DecodedBytes<'_>, labels: &BTreeMap<u32, String>) -> Option<String> {
    let instruction = piece.instruction?;
    let (mnemonic, operand) = OPCODES[usize::from(piece.bytes[0])];
    let operand = match operand {
        RvmOperand::None => return Some(mnemonic.to_owned()),
        RvmOperand::Byte | RvmOperand::Number => piece.bytes[1].to_string(),
        RvmOperand::Address => {
            let target = instruction.target()?;
            labels.get(&target).cloned().unwrap_or_else(|| format!("@{target:#06x}"))
        }
        RvmOperand::String => {
            let string = &piece.bytes[1..piece.bytes.len() - 1];
            str::from_utf8(string).ok().filter(|string| is_word(string))?.to_owned()
        }
    };
    Some(format!("{mnemonic} {operand}"))
}

fn write_bytes(listing: &mut Listing, piece: &DecodedBytes<'_>) {
    if let Some(RvmInstruction::PushString(string)) = piece.instruction {
        listing.line(format_args!("    # pushs {}", Quoted(string)));
    }
    for (address, bytes) in (piece.address..).step_by(BYTES_PER_LINE).zip(piece.bytes.chunks(BYTES_PER_LINE))
    {
        let bytes = bytes.iter().map(u8::to_string).collect::<Vec<_>>().join(", ");
        listing.instruction(address, format_args!("    .byte {bytes:<18} # {address:#06x}"));
    }
}
