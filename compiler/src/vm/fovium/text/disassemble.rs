//! From an image to assembly text that gives the same bytes.

use std::collections::BTreeMap;

use unstack_runtime::fovium::ByteOrder;
use unstack_runtime::fovium::opcode::{Opcode, Word};

use crate::vm::fovium::code::CodeMap;
use crate::vm::fovium::limits::Limits;
use crate::vm::fovium::load::FoviumImage;
use crate::vm::fovium::training::Training;
use crate::vm::{Listing, Names};

pub fn disassemble(image: &FoviumImage, names: &Names) -> Listing {
    let (code, size) =
        (CodeMap::find(image, &Training::default(), Limits::default()), image.bytes.len() as u32);
    let (mut words, mut covered) = (BTreeMap::new(), 0);
    for &address in code.versions.keys() {
        let word = Word::decode(address, code.cell(address));
        if address >= covered && word.end <= size && !word.has_surplus() && code.is_likely(address) {
            covered = word.end;
            words.insert(address, word);
        }
    }
    let targets = words.values().filter_map(|word| word.target).chain(code.forth_words.iter().copied());
    let name = |address| {
        if code.forth_words.contains(&address) { names.label(address) } else { format!("at_{address:04x}") }
    };
    let labels: BTreeMap<_, _> =
        targets.filter(|target| words.contains_key(target)).map(|target| (target, name(target))).collect();

    let (mut listing, mut address) = (Listing::new("fovium"), 0);
    if image.order == ByteOrder::Big {
        listing.line(".big");
    }
    while address < size {
        let end = words.range(address..).next().map_or(size, |(&next, _)| next);
        let Some(word) = words.get(&address) else {
            address = list_data(&mut listing, image, address, end);
            continue;
        };
        if let Some(label) = labels.get(&address) {
            listing.line(format_args!("{label}:"));
        }
        let mut literals = (address + 4..).step_by(4).map(|literal| code.cell(literal));
        let opcodes = word.opcodes.iter().map(|&opcode| match word.target.filter(|_| opcode.has_target()) {
            Some(target) => format!(
                "{} {}",
                opcode.name(),
                labels.get(&target).cloned().unwrap_or_else(|| format!("{target:#x}"))
            ),
            None if opcode == Opcode::Lit => format!("lit {:#x}", literals.next().unwrap_or(0)),
            None => opcode.name().to_owned(),
        });
        let text = opcodes.reduce(|text, opcode| text + " " + &opcode).unwrap_or_else(|| "next".to_owned());
        listing.instruction(address, format_args!("    {text:40} # {address:#06x}"));
        address = word.end;
    }
    listing
}

/// Lists one line of the data between `address` and `end`, and returns the address after that line.
fn list_data(listing: &mut Listing, image: &FoviumImage, address: u32, end: u32) -> u32 {
    let rest = &image.bytes[address as usize..end as usize];
    let zeros = rest.iter().take_while(|&&byte| byte == 0).count() & !3;
    let (directive, length, items): (_, _, Vec<_>) = if zeros > 16 {
        (".org", zeros, vec![format!("{:#x}", address as usize + zeros)])
    } else if rest.len() < 4 {
        (".byte", rest.len(), rest.iter().map(|byte| format!("{byte:#04x}")).collect())
    } else {
        let cells = &rest[..rest.len().min(16) & !3];
        (
            ".word",
            cells.len(),
            cells.chunks(4).map(|cell| format!("{:#010x}", image.order.read(cell))).collect(),
        )
    };
    listing.line(format_args!("    {directive} {}", items.join(", ")));
    address + length as u32
}
