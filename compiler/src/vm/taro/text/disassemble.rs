//! Disassembles a program that was loaded from a binary file.

use unstack_runtime::taro::float_text;

use super::FLOAT_BITS;
use crate::vm::Listing;
use crate::vm::taro::instruction::{FEATURES, TaroValue};
use crate::vm::taro::{TaroProgram, load};

pub(in crate::vm::taro) fn disassemble(program: &TaroProgram) -> Listing {
    let mut listing = Listing::new("taro");
    for (&instruction, address) in program.code[..program.code.len() - 1].iter().zip(0..) {
        let operand = match load::binary_operand(instruction) {
            Some(TaroValue::Int(number)) => number.to_string(),
            Some(TaroValue::Float(number)) if number.is_finite() => float_text(number),
            Some(TaroValue::Float(number)) => format!("{FLOAT_BITS}{:08x}", number.to_bits()),
            _ => String::new(),
        };
        listing.instruction(
            address,
            format_args!("    {:6} {operand:16} # {address}", FEATURES[usize::from(instruction.feature())]),
        );
    }
    listing
}
