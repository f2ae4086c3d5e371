//! Writes an [`SvmlImage`] as assembly text.

use rustc_hash::FxHashSet;
use unstack_runtime::svml::common::Primitive;

use crate::vm::assembly::Quoted;
use crate::vm::svml::image::{FUNCTION_HEADER_SIZE, FunctionHeader, ImageItem, SvmlImage, string_text};
use crate::vm::svml::opcode::{EncodedOp, EncodedOperand};
use crate::vm::{Listing, Names};

/// A longer string is referred to by a label, so that the text does not repeat it.
const LONGEST_INLINE_STRING: usize = 100;

struct SvmlDisassembler<'a> {
    image: &'a SvmlImage,
    names: &'a Names,
    addresses: Vec<u32>,
    /// For each item, its text if it is a string constant that operands can quote in place.
    inline: Vec<Option<&'a [u8]>>,
}

pub fn disassemble(image: &SvmlImage, names: &Names) -> Listing {
    let mut seen = FxHashSet::default();
    let inline = image.items.iter().map(|item| {
        item.string_text().filter(|text| text.len() <= LONGEST_INLINE_STRING && seen.insert(*text))
    });
    let writer = SvmlDisassembler { image, names, addresses: image.addresses(), inline: inline.collect() };
    let targets: FxHashSet<u32> = image.items.iter().filter_map(ImageItem::place).collect();

    let mut listing = Listing::new("svml");
    if let [major, minor] = image.version
        && (major, minor) != (0, 0)
    {
        listing.line(format_args!(".version {major}, {minor}"));
    }
    listing.line(format_args!(".entry {}", writer.reference(image.entry)));
    for (index, item) in (0..).zip(&image.items) {
        let address = writer.addresses[index as usize];
        if targets.contains(&index)
            && writer.inline[index as usize].is_none()
            && !matches!(item, ImageItem::Function(_))
        {
            listing.line(format_args!("{}:", writer.reference(index)));
        }
        match *item {
            ImageItem::Constant { kind, ref data } => match string_text(kind, data) {
                Some(text) => listing.line(format_args!(".string {}", Quoted(text))),
                None => listing.line(format_args!(".constant {kind}, {}", Quoted(data))),
            },
            ImageItem::Function(FunctionHeader { stack_size, env_size, arity, padding }) => {
                let (name, stack_size) = (writer.reference(index), stack_size % 256);
                let padding = if padding == 0 { String::new() } else { format!(", padding {padding}") };
                listing.line("");
                listing.line(format_args!(
                    ".function {name} args {arity}, env {env_size}, stack {stack_size}{padding}"
                ));
            }
            ImageItem::Op(op) => {
                listing.instruction(address, format_args!("    {:<31} # {address:#06x}", writer.op(op)))
            }
            ImageItem::Bytes(ref bytes) => {
                let bytes: Vec<String> = bytes.iter().map(|byte| format!("{byte:#04x}")).collect();
                listing.instruction(
                    address,
                    format_args!("    .byte {:<25} # {address:#06x}", bytes.join(", ")),
                );
            }
        }
    }
    listing
}

impl SvmlDisassembler<'_> {
    /// The text by which an operand refers to an item.
    fn reference(&self, index: u32) -> String {
        let address = self.addresses[index as usize];
        match (&self.image.items[index as usize], self.inline[index as usize]) {
            (_, Some(text)) => Quoted(text).to_string(),
            (ImageItem::Function(_), _) => self.names.label(address + FUNCTION_HEADER_SIZE),
            _ => format!("at_{address:04x}"),
        }
    }

    fn op(&self, EncodedOp { opcode, operand }: EncodedOp) -> String {
        let first = |id: u32| match Primitive::from_id(id) {
            Some(primitive) if opcode.names_primitive() => primitive.name().to_owned(),
            _ => id.to_string(),
        };
        let name = opcode.name();
        match operand {
            EncodedOperand::None => name.to_owned(),
            EncodedOperand::Integer(value) => format!("{name} {value}"),
            EncodedOperand::Single(value) => format!("{name} {value:?}"),
            EncodedOperand::Double(value) => format!("{name} {value:?}"),
            EncodedOperand::Place(index) => format!("{name} {}", self.reference(index)),
            EncodedOperand::One(only) => format!("{name} {}", first(only)),
            EncodedOperand::Two(id, second) => format!("{name} {}, {second}", first(id)),
        }
    }
}
