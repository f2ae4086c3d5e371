//! From assembly text to an image.

use std::collections::BTreeMap;

use unstack_runtime::fovium::opcode::Opcode;
use unstack_runtime::fovium::{ByteOrder, MEMORY_SIZE};

use crate::vm::Refusal;
use crate::vm::assembly::{Labels, Line, Syntax, Token};
use crate::vm::fovium::load::{FoviumImage, byte_order};

const DIRECTIVES: [&str; 5] = [".big", ".word", ".byte", ".string", ".org"];

pub struct FoviumAssembly {
    pub image: FoviumImage,
    pub labels: BTreeMap<u32, String>,
    pub lines: BTreeMap<u32, u32>,
}

/// An operand that belongs in the cell at offset `at`, from bit `shift` up.
struct Fixup<'a> {
    at: usize,
    shift: u32,
    token: Token<'a>,
}

struct ImageAssembler<'a> {
    image: FoviumImage,
    /// The operands to patch in once all labels are known.
    fixups: Vec<Fixup<'a>>,
}

pub fn assemble(text: &str) -> Result<FoviumAssembly, Refusal> {
    let mut assembler = ImageAssembler {
        image: FoviumImage { bytes: Vec::new(), order: ByteOrder::Little },
        fixups: Vec::new(),
    };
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
    let ImageAssembler { mut image, fixups } = assembler;
    for Fixup { at, shift, token } in fixups {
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
    if byte_order(&image.bytes) != Some(image.order) {
        return Err(Refusal::in_text(0..0, "an image must open with a branch, as in `branch main`"));
    }
    Ok(FoviumAssembly { image, labels: names, lines })
}

impl<'a> ImageAssembler<'a> {
    fn cell(&mut self, operand: Option<Token<'a>>) -> usize {
        let at = self.image.bytes.len();
        self.image.bytes.extend([0; 4]);
        self.fixups.extend(operand.map(|token| Fixup { at, shift: 0, token }));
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
                self.fixups.push(Fixup {
                    at,
                    shift: shift.min(32),
                    token: line.expect("a label or an address")?,
                });
            }
            if opcode.ends_word() {
                break;
            }
        }
        self.image.order.write(&mut self.image.bytes[at..at + 4], bits);
        Ok(())
    }
}
