//! Writes an [`SvmlImage`] in the JSON form of `svmc`.

use serde_json::Value;

use crate::vm::Refusal;
use crate::vm::svml::image::{FunctionHeader, ImageItem, SvmlImage};
use crate::vm::svml::opcode::{EncodedOp, EncodedOperand, OperandKind};

/// Fails, with the address, if the image has something that JSON cannot express.
pub fn json(image: &SvmlImage) -> Result<String, Refusal> {
    let is_header = |&index: &usize| matches!(image.items[index], ImageItem::Function(_));
    let headers: Vec<usize> = (0..image.items.len()).filter(is_header).collect();
    let writer = JsonWriter { image, headers: &headers };
    let functions: Vec<String> =
        (0..headers.len()).map(|number| writer.function(number)).collect::<Result<_, _>>()?;
    Ok(format!("[{}, [\n{}\n]]\n", writer.owner(image.entry as usize), functions.join(",\n")))
}

struct JsonWriter<'a> {
    image: &'a SvmlImage,
    /// The index of each function's first item.
    headers: &'a [usize],
}

impl JsonWriter<'_> {
    /// The function that an item belongs to.
    fn owner(&self, index: usize) -> usize {
        self.headers.partition_point(|&header| header <= index).wrapping_sub(1)
    }

    fn function(&self, number: usize) -> Result<String, Refusal> {
        let items = &self.image.items;
        let (header, end) =
            (self.headers[number], self.headers.get(number + 1).copied().unwrap_or(items.len()));
        let ImageItem::Function(FunctionHeader { stack_size, env_size, arity, .. }) = items[header] else {
            unreachable!("it is a header")
        };
        let instruction = |index: usize| {
            let written =
                if let ImageItem::Op(op) = items[index] { self.op(op, index) } else { Err("raw bytes") };
            written.map_err(|what| {
                Refusal::at_offset(self.image.addresses()[index] as usize, format!("JSON cannot hold {what}"))
                    .with_help("write the binary form instead, to a `.svm` file")
            })
        };
        let code: Vec<String> = (header + 1..end).map(instruction).collect::<Result<_, _>>()?;
        Ok(format!("[{stack_size}, {env_size}, {arity}, [{}]]", code.join(", ")))
    }

    fn op(&self, EncodedOp { opcode, operand }: EncodedOp, index: usize) -> Result<String, &'static str> {
        let operands = match operand {
            EncodedOperand::None => return Ok(format!("[{}]", opcode as u8)),
            EncodedOperand::Integer(value) => value.to_string(),
            EncodedOperand::Single(value) => number(value.into())?,
            EncodedOperand::Double(value) => number(value)?,
            EncodedOperand::One(only) => only.to_string(),
            EncodedOperand::Two(first, second) => format!("{first}, {second}"),
            EncodedOperand::Place(place) => {
                let (place, owner) = (place as usize, self.owner(place as usize));
                match opcode.shape() {
                    OperandKind::String => {
                        let text =
                            self.image.items[place].string_text().and_then(|text| str::from_utf8(text).ok());
                        Value::from(text.ok_or("a constant that is not UTF-8 text")?).to_string()
                    }
                    OperandKind::Function => format!("[{owner}]"),
                    _ if owner != self.owner(index) => return Err("a branch out of its function"),
                    OperandKind::Jump => format!("[{owner}, {}]", place - self.headers[owner] - 1),
                    _ => (place as isize - index as isize).to_string(),
                }
            }
        };
        Ok(format!("[{}, {operands}]", opcode as u8))
    }
}

fn number(value: f64) -> Result<String, &'static str> {
    if value.is_nan() {
        return Err("the constant NaN");
    }
    // JSON cannot write infinity, but a number that is too large is read as infinity.
    Ok(format!("{value:?}").replace("inf", "1e999"))
}
