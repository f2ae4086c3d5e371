//! Disassembles an image by linear sweep. A file does not say which bytes are code or which numbers are
//! addresses, so heuristics decide both. A wrong decision makes the text harder to read, but it still
//! assembles to the same bytes.

use std::collections::{BTreeMap, BTreeSet};

use super::{BYTE, TRAILING};
use crate::vm::assembly::Quoted;
use crate::vm::fvm::instruction::{FvmInstruction, FvmOpcode, address_in};
use crate::vm::fvm::load::FvmImage;
use crate::vm::{Listing, Names};

const TRAILING_BYTES_PER_LINE: usize = 32;

#[derive(Clone, Copy)]
enum DecodedLine<'a> {
    Instruction(FvmInstruction),
    /// A string. `text` leaves out the terminating zero.
    Text {
        text: &'a [u8],
        terminated: bool,
    },
    Byte(u8),
}

impl DecodedLine<'_> {
    fn falls_through(self) -> bool {
        matches!(self, Self::Instruction(FvmInstruction { opcode, .. })
            if !matches!(opcode, FvmOpcode::Halt | FvmOpcode::Jump | FvmOpcode::Return))
    }
}

/// How a pushed address seems to be used. A later variant is stronger evidence.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Use {
    Value,
    Jump,
    Call,
}

#[derive(Clone, Copy)]
struct AddressUse {
    target: u32,
    usage: Use,
}

pub fn disassemble(image: &FvmImage, names: &Names) -> Listing {
    // One string may be the tail of another, so a second sweep cuts strings at each referenced address.
    let uses = find_uses(&image.code, &sweep(&image.code, &BTreeSet::new()));
    let items = sweep(&image.code, &uses.values().map(|pushed| pushed.target).collect());
    let labels = choose_labels(&items, &uses, names);

    let mut listing = Listing::new("fvm");
    let mut previous: Option<DecodedLine<'_>> = None;
    for (&address, &item) in &items {
        if let Some(label) = labels.get(&address) {
            if previous.is_some_and(|previous| !previous.falls_through() || !label.starts_with("at_")) {
                listing.line("");
            }
            listing.line(format_args!("{label}:"));
        }
        let label = uses.get(&address).and_then(|pushed| labels.get(&pushed.target));
        listing.instruction(address, format_args!("    {}", show(item, label)));
        previous = Some(item);
    }
    if items.is_empty() {
        listing.line(format_args!("    {BYTE} \"\""));
    }
    for bytes in image.trailing.chunks(TRAILING_BYTES_PER_LINE) {
        listing.line(format_args!("    {TRAILING} {}", Quoted(bytes)));
    }
    listing
}

fn show(item: DecodedLine<'_>, label: Option<&String>) -> String {
    match item {
        DecodedLine::Instruction(FvmInstruction { opcode, operand, .. }) => match (operand, label) {
            (None, _) => opcode.name().to_owned(),
            (Some(_), Some(label)) => format!("{} {label}", opcode.name()),
            (Some(number), None) => format!("{} {number}", opcode.name()),
        },
        DecodedLine::Text { text, terminated } => {
            format!("{BYTE} {}{}", Quoted(text), if terminated { ", 0" } else { "" })
        }
        DecodedLine::Byte(byte) => format!("{BYTE} {byte:#04x}"),
    }
}

/// Decodes the code from start to end. After an instruction that does not fall through, printable bytes up
/// to a zero are taken for a string.
fn sweep<'a>(code: &'a [u8], cuts: &BTreeSet<u32>) -> BTreeMap<u32, DecodedLine<'a>> {
    let (mut items, mut address, mut falls_through) = (BTreeMap::new(), 0, true);
    let mut printable_end = 0;
    while let Some(&byte) = code.get(address) {
        printable_end = printable_end.max(address);
        while matches!(code.get(printable_end), Some(b'\t' | b'\n' | b' '..)) {
            printable_end += 1;
        }
        let (item, next) = if !falls_through && printable_end > address && code.get(printable_end) == Some(&0)
        {
            let cut = cuts.range(address as u32 + 1..=printable_end as u32).next().map(|&cut| cut as usize);
            let text = &code[address..cut.unwrap_or(printable_end)];
            (DecodedLine::Text { text, terminated: cut.is_none() }, cut.unwrap_or(printable_end + 1))
        } else {
            match FvmInstruction::decode(code, address as u32) {
                Ok(instruction) => (DecodedLine::Instruction(instruction), instruction.next as usize),
                Err(_) => (DecodedLine::Byte(byte), address + 1),
            }
        };
        items.insert(address as u32, item);
        (address, falls_through) = (next, item.falls_through());
    }
    items
}

/// Finds the pushes whose operand seems to be an address. Maps the address of each to its target and use.
fn find_uses(code: &[u8], items: &BTreeMap<u32, DecodedLine<'_>>) -> BTreeMap<u32, AddressUse> {
    let instruction = |address| match items.get(&address) {
        Some(&DecodedLine::Instruction(instruction)) => Some(instruction),
        _ => None,
    };
    let use_at = |address| {
        let push = instruction(address)?;
        let (target, user) = (address_in(code, push.operand?)?, instruction(push.next)?);
        let is_called = user.operand.is_some()
            && instruction(user.next).is_some_and(|call| call.opcode == FvmOpcode::Call);
        let usage = match user.opcode {
            _ if user.opcode.is_jump() => Use::Jump,
            _ if is_called => Use::Call,
            FvmOpcode::Call | FvmOpcode::LoadLocal | FvmOpcode::StoreLocal => return None,
            _ if push.opcode == FvmOpcode::PushU32 => Use::Value,
            _ => return None,
        };
        Some(AddressUse { target, usage })
    };
    items.keys().filter_map(|&address| Some((address, use_at(address)?))).collect()
}

fn choose_labels(
    items: &BTreeMap<u32, DecodedLine<'_>>,
    uses: &BTreeMap<u32, AddressUse>,
    names: &Names,
) -> BTreeMap<u32, String> {
    let mut strongest: BTreeMap<u32, Use> =
        names.by_address.keys().chain([&0]).map(|&address| (address, Use::Call)).collect();
    for &AddressUse { target, usage } in uses.values() {
        let known = strongest.entry(target).or_insert(usage);
        *known = usage.max(*known);
    }
    let label = |address, usage| {
        let starts_piece =
            items.range(..address).next_back().is_none_or(|(_, before)| !before.falls_through());
        match (items.get(&address)?, usage) {
            (_, Use::Call) => Some(names.label(address)),
            (_, Use::Jump) => Some(format!("at_{address:04x}")),
            (DecodedLine::Instruction(_), Use::Value) => starts_piece.then(|| names.label(address)),
            (_, Use::Value) => Some(format!("text_{address:04x}")),
        }
    };
    strongest.into_iter().filter_map(|(address, usage)| Some((address, label(address, usage)?))).collect()
}
