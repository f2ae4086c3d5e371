//! Writes an [`Image`] in the JSON form of `svmc`.

use serde_json::Value;

use crate::vm::Refusal;
use crate::vm::svml::image::{Header, Image, Item};
use crate::vm::svml::opcode::{Op, Operand, Shape};

/// Fails, with the address, if the image has something that JSON cannot express.
pub fn json(image: &Image) -> Result<String, Refusal> {
    let is_header = |&index: &usize| matches!(image.items[index], Item::Function(_));
    let headers: Vec<usize> = (0..image.items.len()).filter(is_header).collect();
    let writer = Writer { image, headers: &headers };
    let functions: Vec<String> =
        (0..headers.len()).map(|number| writer.function(number)).collect::<Result<_, _>>()?;
    Ok(format!("[{}, [\n{}\n]]\n", writer.owner(image.entry as usize), functions.join(",\n")))
}

struct Writer<'a> {
    image: &'a Image,
    /// The index of each function's first item.
    headers: &'a [usize],
}

impl Writer<'_> {
    /// The function that an item belongs to.
    fn owner(&self, index: usize) -> usize {
        self.headers.partition_point(|&header| header <= index).wrapping_sub(1)
    }

    fn function(&self, number: usize) -> Result<String, Refusal> {
        let items = &self.image.items;
        let (header, end) =
            (self.headers[number], self.headers.get(number + 1).copied().unwrap_or(items.len()));
        let Item::Function(Header { stack_size, env_size, arity, .. }) = items[header] else {
            unreachable!("it is a header")
        };
        let instruction = |index: usize| {
            let written = if let Item::Op(op) = items[index] { self.op(op, index) } else { Err("raw bytes") };
            written.map_err(|what| {
                Refusal::at_offset(self.image.addresses()[index] as usize, format!("JSON cannot hold {what}"))
                    .with_help("write the binary form instead, to a `.svm` file")
            })
        };
        let code: Vec<String> = (header + 1..end).map(instruction).collect::<Result<_, _>>()?;
        Ok(format!("[{stack_size}, {env_size}, {arity}, [{}]]", code.join(", ")))
    }

    fn op(&self, Op { opcode, operand }: Op, index: usize) -> Result<String, &'static str> {
        let operands = match operand {
            Operand::None => return Ok(format!("[{}]", opcode as u8)),
            Operand::Integer(value) => value.to_string(),
            Operand::Single(value) => number(value.into())?,
            Operand::Double(value) => number(value)?,
            Operand::One(only) => only.to_string(),
            Operand::Two(first, second) => format!("{first}, {second}"),
            Operand::Place(place) => {
                let (place, owner) = (place as usize, self.owner(place as usize));
                match opcode.shape() {
                    Shape::String => {
                        let text =
                            self.image.items[place].string_text().and_then(|text| str::from_utf8(text).ok());
                        Value::from(text.ok_or("a constant that is not UTF-8 text")?).to_string()
                    }
                    Shape::Function => format!("[{owner}]"),
                    _ if owner != self.owner(index) => return Err("a branch out of its function"),
                    Shape::Jump => format!("[{owner}, {}]", place - self.headers[owner] - 1),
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
