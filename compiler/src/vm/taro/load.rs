//! Tells a binary file from assembly text, and reads and writes the binary format.

use super::instruction::{Relation, TaroInstruction, TaroOperand, TaroOperator, TaroValue, Ty};
use super::{ProgramText, SLOTS, TaroFunction, TaroProgram, text};
use crate::vm::{Likeness, Refusal, Source};

const MAGIC: &[u8] = b"TARO";
const VERSION: i32 = 1;
const HEADER_SIZE: usize = 12;
const OPERAND_SIZE: usize = 6;

pub fn recognise(source: &Source) -> Likeness {
    if source.bytes.starts_with(MAGIC) { Likeness::Certain } else { text::recognise(&source.text()) }
}

pub(super) fn load(source: &Source) -> Result<TaroProgram, Refusal> {
    let is_binary =
        source.bytes.starts_with(MAGIC) || (source.extension() == "bc" && source.declared_vm().is_none());
    if is_binary { read_binary(&source.bytes) } else { text::parse(source.text()) }
}

/// The instruction with this opcode and operand, if there is one.
fn decode(opcode: u8, operand: Option<TaroValue>) -> Option<TaroInstruction> {
    let slot = |number: i32| u8::try_from(number).ok().filter(|&slot| usize::from(slot) < SLOTS);
    let relations = [
        None,
        Some(Relation::Equal),
        Some(Relation::NotEqual),
        Some(Relation::Less),
        Some(Relation::Greater),
    ];
    Some(match (opcode, operand) {
        (0, None) => TaroInstruction::Nop,
        (1, Some(TaroValue::Int(number))) => TaroInstruction::SetSlot(slot(number)?),
        (2, Some(TaroValue::Int(number))) => TaroInstruction::GetSlot(slot(number)?),
        (3, Some(value @ TaroValue::Int(_))) | (4, Some(value @ TaroValue::Float(_))) => {
            TaroInstruction::Push(TaroOperand::Literal(value))
        }
        (5, None) => TaroInstruction::Pop(None, None),
        (7, Some(TaroValue::Int(index))) => TaroInstruction::LoadString(index.try_into().ok()?),
        (8 | 9, None) => TaroInstruction::Compare(Some(Ty::ALL[usize::from(opcode - 8)])),
        (10..=14, Some(TaroValue::Int(target))) => {
            TaroInstruction::Jump(relations[usize::from(opcode - 10)], target.try_into().ok()?)
        }
        (15, None) => TaroInstruction::Arithmetic(TaroOperator::Add, Ty::Int),
        _ => return None,
    })
}

/// The operand that an instruction has in the binary format.
pub(super) fn binary_operand(instruction: TaroInstruction) -> Option<TaroValue> {
    match instruction {
        TaroInstruction::SetSlot(slot) | TaroInstruction::GetSlot(slot) => Some(TaroValue::Int(slot.into())),
        TaroInstruction::Push(TaroOperand::Literal(value)) => Some(value),
        TaroInstruction::LoadString(index) => Some(TaroValue::Int(index.into())),
        TaroInstruction::Jump(_, target) => Some(TaroValue::Int(target as i32)),
        _ => None,
    }
}

fn read_binary(bytes: &[u8]) -> Result<TaroProgram, Refusal> {
    let word = |offset: usize| Some(i32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?));
    let size = word(8).ok_or_else(|| {
        Refusal::at_offset(bytes.len(), format!("the file ends inside its {HEADER_SIZE}-byte header"))
    })?;
    if !bytes.starts_with(MAGIC) {
        return Err(Refusal::at_offset(0, "the file does not start with `TARO`"));
    }
    if let Some(version) = word(4).filter(|&version| version != VERSION) {
        return Err(Refusal::at_offset(4, format!("its version is {version}, and only {VERSION} is known")));
    }
    if usize::try_from(size) != Ok(bytes.len() - HEADER_SIZE) {
        return Err(Refusal::at_offset(
            8,
            format!("the header gives {size} bytes of code, but {} follow", bytes.len() - HEADER_SIZE),
        ));
    }
    let (mut code, mut offsets, mut offset) = (Vec::new(), Vec::new(), HEADER_SIZE);
    while let Some(&first) = bytes.get(offset) {
        let refuse = |cause: &str| Refusal::at_offset(offset, cause);
        let operand = match (first & 15, &bytes[offset + 1..], word(offset + 3)) {
            _ if first >> 4 == 6 => {
                return Err(refuse("the binary form has no encoding for the text of `stores`"));
            }
            (0, ..) => None,
            (1, [1, 0, ..], Some(bits)) => Some(TaroValue::Int(bits)),
            (1, [2, 0, ..], Some(bits)) => Some(TaroValue::Float(f32::from_bits(bits as u32))),
            (1, _, None) => return Err(refuse("the code ends inside an operand")),
            (1, ..) => return Err(refuse("the operand is neither an int nor a float")),
            _ => return Err(refuse("no instruction has more than one operand")),
        };
        code.push(
            decode(first >> 4, operand).ok_or_else(|| {
                refuse("the operand is missing, surplus, of the wrong type or out of range")
            })?,
        );
        offsets.push(offset);
        offset += 1 + operand.map_or(0, |_| OPERAND_SIZE);
    }
    if let Some(index) = code.iter().position(
        |instruction| matches!(*instruction, TaroInstruction::Jump(_, target) if target as usize > code.len()),
    ) {
        return Err(Refusal::at_offset(offsets[index], "the jump's target is out of range"));
    }
    code.push(TaroInstruction::Return);
    Ok(TaroProgram { code, functions: vec![TaroFunction::default()], ..TaroProgram::default() })
}

/// The program must have been loaded from text, so that a refusal can point into it.
pub(super) fn write_binary(program: &TaroProgram) -> Result<Vec<u8>, Refusal> {
    let ProgramText { listing, spans } = program.source.as_ref().expect("it was a text");
    let top_level_end =
        program.functions.get(1).map_or(program.code.len(), |function| function.entry as usize) - 1;
    let mut code = Vec::new();
    for (address, &instruction) in
        program.code.iter().enumerate().filter(|&(address, _)| address != top_level_end)
    {
        let operand = binary_operand(instruction);
        let encodes = |&opcode: &u8| {
            decode(opcode, operand).is_some_and(|decoded| decoded.feature() == instruction.feature())
        };
        let opcode = (0..16).find(encodes).filter(|_| address < top_level_end).ok_or_else(|| {
            let within = if address < top_level_end { "" } else { "a function with " };
            Refusal::in_text(
                spans[address].clone(),
                format!(
                    "the binary form cannot hold {within}this `{}`",
                    &listing.text[spans[address].clone()]
                ),
            )
            .with_help("`unstack build` and `unstack run` take the text as it is")
        })?;
        code.push(opcode << 4 | u8::from(operand.is_some()));
        match operand {
            Some(TaroValue::Int(number)) => code.extend([1, 0].into_iter().chain(number.to_le_bytes())),
            Some(TaroValue::Float(number)) => code.extend([2, 0].into_iter().chain(number.to_le_bytes())),
            _ => {}
        }
    }
    Ok([MAGIC, &VERSION.to_le_bytes(), &(code.len() as i32).to_le_bytes(), &code].concat())
}
