//! Assembly text: one instruction word a line, each operand after its opcode.

use std::collections::BTreeMap;

use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{ByteOrder, MEMORY_SIZE};

use super::code::{Code, Word};
use super::load::Image;
use super::training::Training;
use crate::vm::assembly::{Labels, Line, Syntax, Token};
use crate::vm::{Listing, Names, Refusal};

const DIRECTIVES: [&str; 5] = [".big", ".word", ".byte", ".string", ".org"];

pub struct Assembly {
    pub image: Image,
    pub labels: BTreeMap<u32, String>,
    pub lines: BTreeMap<u32, u32>,
}

struct Assembler<'a> {
    image: Image,
    /// The cells that an operand is still to be put in, and the bit that it starts at.
    operands: Vec<(usize, u32, Token<'a>)>,
}

pub fn assemble(text: &str) -> Result<Assembly, Refusal> {
    let mut assembler =
        Assembler { image: Image { bytes: Vec::new(), order: ByteOrder::Little }, operands: Vec::new() };
    let (mut labels, mut names, mut lines) = (Labels::new("label"), BTreeMap::new(), BTreeMap::new());
    for mut line in Syntax::PLAIN.lines(text) {
        let address = assembler.image.bytes.len() as u32;
        while let Some(label) = line.label() {
            if !label.is_word() {
                return Err(label.is_not("a label of letters, digits and `_`"));
            }
            labels.define(label, address)?;
            names.entry(address).or_insert_with(|| label.text.to_owned());
        }
        let Some(first) = line.peek() else { continue };
        if first.text.starts_with('.') {
            assembler.directive(&mut line)?;
        } else {
            lines.insert(address, line.number);
            assembler.instruction_word(first, &mut line)?;
        }
        line.finish()?;
        if assembler.image.bytes.len() > MEMORY_SIZE as usize {
            return Err(first.refuse(format!("the image outgrows the {MEMORY_SIZE} bytes of memory")));
        }
    }
    let Assembler { mut image, operands } = assembler;
    for (at, shift, token) in operands {
        let number = if token.is_word() {
            labels.resolve(token)?
        } else {
            token.integer(i64::from(i32::MIN)..=u32::MAX.into())? as u32
        };
        let bits = u32::try_from(u64::from(number) << shift).map_err(|_| {
            token
                .refuse(format!("{token} does not fit in the rest of the word"))
                .with_help("start a new line")
        })?;
        let cell = &mut image.bytes[at..at + 4];
        image.order.write(cell, image.order.read(cell) | bits);
    }
    if super::load::byte_order(&image.bytes) != Some(image.order) {
        return Err(Refusal::in_text(0..0, "an image must open with a branch, as in `branch main`"));
    }
    Ok(Assembly { image, labels: names, lines })
}

impl<'a> Assembler<'a> {
    fn cell(&mut self, operand: Option<Token<'a>>) -> usize {
        let at = self.image.bytes.len();
        self.image.bytes.extend([0; 4]);
        self.operands.extend(operand.map(|token| (at, 0, token)));
        at
    }

    fn directive(&mut self, line: &mut Line<'a>) -> Result<(), Refusal> {
        let (name, bytes) = (line.expect("a directive")?, &mut self.image.bytes);
        match name.text {
            ".big" if bytes.is_empty() => self.image.order = ByteOrder::Big,
            ".big" => return Err(name.refuse("`.big` must come before all code and data")),
            ".word" => line.for_each(|token| _ = self.cell(Some(token))),
            ".byte" => line.try_for_each(|token| token.integer(0..=u8::MAX).map(|byte| bytes.push(byte)))?,
            ".string" => bytes.extend(line.expect("a string")?.bytes()?),
            ".org" => {
                bytes.resize(line.expect("an address")?.integer(bytes.len()..=MEMORY_SIZE as usize)?, 0)
            }
            _ => return Err(name.unknown("directive", DIRECTIVES)),
        }
        Ok(())
    }

    fn instruction_word(&mut self, first: Token<'a>, line: &mut Line<'a>) -> Result<(), Refusal> {
        let (at, mut bits, mut shift) = (self.cell(None), 0, 0);
        if at % 4 != 0 {
            return Err(first.refuse("code must lie at a multiple of 4").with_help("pad the data before it"));
        }
        while let Some(token) = line.next() {
            let named = Opcode::ALL.into_iter().find(|opcode| opcode.name() == token.text);
            let opcode = named.ok_or_else(|| token.unknown("opcode", Opcode::NAMES))?;
            let placed = u32::try_from((opcode as u64) << shift).ok().filter(|_| shift < 32);
            bits |= placed.ok_or_else(|| {
                token.refuse(format!("{token} does not fit in the word")).with_help("start a new line")
            })?;
            shift += Opcode::BITS;
            if opcode == Opcode::Lit {
                self.cell(Some(line.expect("a number or a label")?));
            } else if opcode.has_target() {
                self.operands.push((at, shift.min(32), line.expect("a label or an address")?));
            }
            if opcode.ends_word() {
                break;
            }
        }
        self.image.order.write(&mut self.image.bytes[at..at + 4], bits);
        Ok(())
    }
}

pub fn disassemble(image: &Image, names: &Names) -> Listing {
    let (code, size) = (Code::find(image, &Training::default()), image.bytes.len() as u32);
    let (mut words, mut covered) = (BTreeMap::new(), 0);
    for &address in code.versions.keys() {
        let word = Word::decode(address, code.cell(address));
        if address >= covered && word.end <= size && !word.has_surplus && code.is_likely(address) {
            covered = word.end;
            words.insert(address, word);
        }
    }
    let targets = words.values().filter_map(|word| word.target).chain(code.words.iter().copied());
    let name = |address| {
        if code.words.contains(&address) { names.routine(address, None) } else { format!("at_{address:04x}") }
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

/// Lists one line of the data before `end`, and gives the address after it.
fn list_data(listing: &mut Listing, image: &Image, address: u32, end: u32) -> u32 {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::Choices;

    #[test]
    fn opcodes_fill_a_word_from_the_low_end() {
        let image = assemble(".big\nbranch main\nmain: lit -2 dup call main").unwrap().image;
        assert_eq!(image.bytes, [0, 0, 1, 0x0f, 0, 0x10, 0x20, 0x43, 0xff, 0xff, 0xff, 0xfe]);
    }

    #[test]
    fn what_does_not_fit_is_refused() {
        let cause = |text| assemble(text).err().unwrap().cause;
        assert_eq!(cause("dup dup dup dup dup drop"), "`drop` does not fit in the word");
        assert_eq!(cause("dup dup dup dup branch 4"), "`4` does not fit in the rest of the word");
        assert_eq!(cause("dup"), "an image must open with a branch, as in `branch main`");
    }

    #[test]
    fn damaged_images_keep_their_bytes_through_text() {
        for seed in 0..40 {
            let mut choices = Choices::seeded(seed);
            let mut bytes = super::super::generate::generate(&mut choices).bytes;
            for _ in 0..20 {
                let at = 4 + choices.below(bytes.len() - 4);
                bytes[at] = choices.bits() as u8;
            }
            bytes.truncate(bytes.len() - choices.below(8));
            let text = disassemble(&Image::read(&bytes).unwrap(), &Names::default()).text;
            assert_eq!(assemble(&text).unwrap().image.bytes, bytes, "seed {seed}");
        }
    }
}
