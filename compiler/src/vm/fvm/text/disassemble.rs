//! From an image to assembly text. A file does not say which bytes are code or which numbers are
//! addresses, so both are guesses; a wrong one reads worse, but assembles to the same bytes.

use std::collections::{BTreeMap, BTreeSet};

use super::{BYTE, TRAILING};
use crate::vm::assembly::Quoted;
use crate::vm::fvm::instruction::{Instruction, Opcode, address_in};
use crate::vm::fvm::load::Image;
use crate::vm::{Listing, Names};

const TRAILING_BYTES_PER_LINE: usize = 32;

#[derive(Clone, Copy)]
enum Item<'a> {
    Instruction(Instruction),
    /// Without the zero that may follow.
    Text {
        text: &'a [u8],
        terminated: bool,
    },
    Byte(u8),
}

impl Item<'_> {
    fn runs_on(self) -> bool {
        matches!(self, Self::Instruction(Instruction { opcode, .. })
            if !matches!(opcode, Opcode::Halt | Opcode::Jump | Opcode::Return))
    }
}

/// What a pushed number seems to be the address of; a later one is the stronger evidence.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Use {
    Value,
    Jump,
    Call,
}

pub fn disassemble(image: &Image, names: &Names) -> Listing {
    // One string may be the tail of another, so they are cut where something points.
    let uses = find_uses(&image.code, &sweep(&image.code, &BTreeSet::new()));
    let items = sweep(&image.code, &uses.values().map(|&(target, _)| target).collect());
    let labels = choose_labels(&items, &uses, names);

    let mut listing = Listing::new("fvm");
    let mut previous: Option<Item<'_>> = None;
    for (&address, &item) in &items {
        if let Some(label) = labels.get(&address) {
            if previous.is_some_and(|previous| !previous.runs_on() || !label.starts_with("at_")) {
                listing.line("");
            }
            listing.line(format_args!("{label}:"));
        }
        let label = uses.get(&address).and_then(|(target, _)| labels.get(target));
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

fn show(item: Item<'_>, label: Option<&String>) -> String {
    match item {
        Item::Instruction(Instruction { opcode, operand, .. }) => match (operand, label) {
            (None, _) => opcode.name().to_owned(),
            (Some(_), Some(label)) => format!("{} {label}", opcode.name()),
            (Some(number), None) => format!("{} {number}", opcode.name()),
        },
        Item::Text { text, terminated } => {
            format!("{BYTE} {}{}", Quoted(text), if terminated { ", 0" } else { "" })
        }
        Item::Byte(byte) => format!("{BYTE} {byte:#04x}"),
    }
}

/// Reads the code from start to end. Where control does not run on, printable bytes up to a zero
/// are taken for a string.
fn sweep<'a>(code: &'a [u8], cuts: &BTreeSet<u32>) -> BTreeMap<u32, Item<'a>> {
    let (mut items, mut address, mut runs_on) = (BTreeMap::new(), 0, true);
    let mut printable_end = 0;
    while let Some(&byte) = code.get(address) {
        printable_end = printable_end.max(address);
        while matches!(code.get(printable_end), Some(b'\t' | b'\n' | b' '..)) {
            printable_end += 1;
        }
        let (item, next) = if !runs_on && printable_end > address && code.get(printable_end) == Some(&0) {
            let cut = cuts.range(address as u32 + 1..=printable_end as u32).next().map(|&cut| cut as usize);
            let text = &code[address..cut.unwrap_or(printable_end)];
            (Item::Text { text, terminated: cut.is_none() }, cut.unwrap_or(printable_end + 1))
        } else {
            match Instruction::decode(code, address as u32) {
                Ok(instruction) => (Item::Instruction(instruction), instruction.next as usize),
                Err(_) => (Item::Byte(byte), address + 1),
            }
        };
        items.insert(address as u32, item);
        (address, runs_on) = (next, item.runs_on());
    }
    items
}

/// From the address of each push that seems to push an address, to that one and its use.
fn find_uses(code: &[u8], items: &BTreeMap<u32, Item<'_>>) -> BTreeMap<u32, (u32, Use)> {
    let instruction = |address| match items.get(&address) {
        Some(&Item::Instruction(instruction)) => Some(instruction),
        _ => None,
    };
    let use_at = |address| {
        let push = instruction(address)?;
        let (target, user) = (address_in(code, push.operand?)?, instruction(push.next)?);
        let is_called =
            user.operand.is_some() && instruction(user.next).is_some_and(|call| call.opcode == Opcode::Call);
        match user.opcode {
            _ if user.opcode.is_jump() => Some((target, Use::Jump)),
            _ if is_called => Some((target, Use::Call)),
            Opcode::Call | Opcode::LoadLocal | Opcode::StoreLocal => None,
            _ => (push.opcode == Opcode::PushU32).then_some((target, Use::Value)),
        }
    };
    items.keys().filter_map(|&address| Some((address, use_at(address)?))).collect()
}

fn choose_labels(
    items: &BTreeMap<u32, Item<'_>>,
    uses: &BTreeMap<u32, (u32, Use)>,
    names: &Names,
) -> BTreeMap<u32, String> {
    let mut strongest: BTreeMap<u32, Use> =
        names.by_address.keys().chain([&0]).map(|&address| (address, Use::Call)).collect();
    for &(target, usage) in uses.values() {
        let known = strongest.entry(target).or_insert(usage);
        *known = usage.max(*known);
    }
    let label = |address, usage| {
        let starts_piece = items.range(..address).next_back().is_none_or(|(_, before)| !before.runs_on());
        match (items.get(&address)?, usage) {
            (_, Use::Call) => Some(names.label(address)),
            (_, Use::Jump) => Some(format!("at_{address:04x}")),
            (Item::Instruction(_), Use::Value) => starts_piece.then(|| names.label(address)),
            (_, Use::Value) => Some(format!("text_{address:04x}")),
        }
    };
    strongest.into_iter().filter_map(|(address, usage)| Some((address, label(address, usage)?))).collect()
}
