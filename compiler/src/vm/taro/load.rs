//! Tells a binary file from assembly text, and reads and writes the binary format.

use super::instruction::{Instruction, Operand, Operator, Relation, Ty, Value};
use super::{Function, Program, ProgramText, SLOTS, text};
use crate::vm::{Likeness, Refusal, Source};

const MAGIC: &[u8] = b"TARO";
const VERSION: i32 = 1;
const HEADER_SIZE: usize = 12;
const OPERAND_SIZE: usize = 6;

pub fn recognise(source: &Source) -> Likeness {
    if source.bytes.starts_with(MAGIC) { Likeness::Certain } else { text::recognise(&source.text()) }
}

pub(super) fn load(source: &Source) -> Result<Program, Refusal> {
    let is_binary =
        source.bytes.starts_with(MAGIC) || (source.extension() == "bc" && source.declared_vm().is_none());
    if is_binary { read_binary(&source.bytes) } else { text::parse(source.text()) }
}

/// The instruction with this opcode and operand, if there is one.
fn decode(opcode: u8, operand: Option<Value>) -> Option<Instruction> {
    let slot = |number: i32| u8::try_from(number).ok().filter(|&slot| usize::from(slot) < SLOTS);
    let relations = [
        None,
        Some(Relation::Equal),
        Some(Relation::NotEqual),
        Some(Relation::Less),
        Some(Relation::Greater),
    ];
    Some(match (opcode, operand) {
        (0, None) => Instruction::Nop,
        (1, Some(Value::Int(number))) => Instruction::SetSlot(slot(number)?),
        (2, Some(Value::Int(number))) => Instruction::GetSlot(slot(number)?),
        (3, Some(value @ Value::Int(_))) | (4, Some(value @ Value::Float(_))) => {
            Instruction::Push(Operand::Literal(value))
        }
        (5, None) => Instruction::Pop(None, None),
        (7, Some(Value::Int(index))) => Instruction::LoadString(index.try_into().ok()?),
        (8 | 9, None) => Instruction::Compare(Some(Ty::ALL[usize::from(opcode - 8)])),
        (10..=14, Some(Value::Int(target))) => {
            Instruction::Jump(relations[usize::from(opcode - 10)], target.try_into().ok()?)
        }
        (15, None) => Instruction::Arithmetic(Operator::Add, Ty::Int),
        _ => return None,
    })
}

/// The operand that an instruction has in the binary format.
pub(super) fn binary_operand(instruction: Instruction) -> Option<Value> {
    match instruction {
        Instruction::SetSlot(slot) | Instruction::GetSlot(slot) => Some(Value::Int(slot.into())),
        Instruction::Push(Operand::Literal(value)) => Some(value),
        Instruction::LoadString(index) => Some(Value::Int(index.into())),
        Instruction::Jump(_, target) => Some(Value::Int(target as i32)),
        _ => None,
    }
}

fn read_binary(bytes: &[u8]) -> Result<Program, Refusal> {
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
            (1, [1, 0, ..], Some(bits)) => Some(Value::Int(bits)),
            (1, [2, 0, ..], Some(bits)) => Some(Value::Float(f32::from_bits(bits as u32))),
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
        |instruction| matches!(*instruction, Instruction::Jump(_, target) if target as usize > code.len()),
    ) {
        return Err(Refusal::at_offset(offsets[index], "the jump's target is out of range"));
    }
    code.push(Instruction::Return);
    Ok(Program { code, functions: vec![Function::default()], ..Program::default() })
}

/// The program must have been loaded from text, so that a refusal can point into it.
pub(super) fn write_binary(program: &Program) -> Result<Vec<u8>, Refusal> {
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
            Some(Value::Int(number)) => code.extend([1, 0].into_iter().chain(number.to_le_bytes())),
            Some(Value::Float(number)) => code.extend([2, 0].into_iter().chain(number.to_le_bytes())),
            _ => {}
        }
    }
    Ok([MAGIC, &VERSION.to_le_bytes(), &(code.len() as i32).to_le_bytes(), &code].concat())
}
