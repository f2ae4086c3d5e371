//! From assembly text to an image.

use std::collections::BTreeMap;

use super::{BYTE, TRAILING};
use crate::vm::Refusal;
use crate::vm::assembly::{Labels, Line, Syntax, Token};
use crate::vm::fvm::instruction::FvmOpcode;
use crate::vm::fvm::load::FvmImage;

#[derive(Debug, Default)]
pub struct FvmAssembly {
    pub image: FvmImage,
    /// The first label at each address that has one.
    pub labels: BTreeMap<u32, String>,
    /// The line that assembled the bytes at each address.
    pub lines: BTreeMap<u32, u32>,
}

/// A push whose operand is a label, to be patched once all labels are known.
struct LabelReference<'a> {
    address: usize,
    opcode: FvmOpcode,
    label: Token<'a>,
}

pub fn assemble(text: &str) -> Result<FvmAssembly, Refusal> {
    let mut assembly = FvmAssembly::default();
    let (mut labels, mut references) = (Labels::new("label"), Vec::new());
    let mut lines = Syntax::PLAIN.lines(text).peekable();
    if lines.peek().is_none() {
        return Err(Refusal::in_text(0..0, "the text has no instructions"));
    }
    for mut line in lines {
        let address = assembly.image.code.len() as u32;
        while let Some(label) = line.label() {
            if !label.is_word() {
                return Err(label.is_not("a label"));
            }
            labels.define(label, address)?;
            assembly.labels.entry(address).or_insert_with(|| label.text.to_owned());
        }
        references.extend(statement(&mut line, &mut assembly.image)?);
        line.finish()?;
        if assembly.image.code.len() > address as usize {
            assembly.lines.insert(address, line.number);
        }
    }
    for reference in references {
        reference.patch(labels.resolve(reference.label)?, &mut assembly.image.code)?;
    }
    Ok(assembly)
}

fn statement<'a>(line: &mut Line<'a>, image: &mut FvmImage) -> Result<Option<LabelReference<'a>>, Refusal> {
    let Some(mnemonic) = line.next() else { return Ok(None) };
    match mnemonic.text {
        BYTE => return data(line, &mut image.code).map(|()| None),
        TRAILING => return data(line, &mut image.trailing).map(|()| None),
        _ => {}
    }
    let Some(&opcode) =
        FvmOpcode::ALL.iter().find(|opcode| opcode.name().eq_ignore_ascii_case(mnemonic.text))
    else {
        return Err(mnemonic
            .unknown("mnemonic", FvmOpcode::ALL.iter().map(|opcode| opcode.name()).chain([BYTE, TRAILING])));
    };
    let (mut operand, mut reference) = (0, None);
    if let Some(immediate) = opcode.immediate() {
        match line.expect("a number or a label")? {
            label if label.is_word() => {
                reference = Some(LabelReference { address: image.code.len(), opcode, label })
            }
            number => operand = number.integer(immediate.range())?,
        }
    }
    opcode.encode(operand, &mut image.code);
    Ok(reference)
}

fn data(line: &mut Line<'_>, bytes: &mut Vec<u8>) -> Result<(), Refusal> {
    for token in [line.expect("a byte or a string")?].into_iter().chain(line) {
        if token.text.starts_with('"') {
            bytes.extend(token.bytes()?);
        } else {
            bytes.push(token.integer(0..=u8::MAX)?);
        }
    }
    Ok(())
}

impl LabelReference<'_> {
    fn patch(&self, target: u32, code: &mut [u8]) -> Result<(), Refusal> {
        let Self { address, opcode, label } = *self;
        let immediate = opcode.immediate().expect("it is a push");
        if !immediate.range().contains(&target.into()) {
            let cause = format!("{label} is at {target}, beyond the reach of `{}`", opcode.name());
            return Err(label.refuse(cause).with_help("use `push_u32`"));
        }
        code[address + 1..][..immediate.bytes].copy_from_slice(&target.to_le_bytes()[..immediate.bytes]);
        Ok(())
    }
}
