//! Lets `char_at` give one of 256 constant strings, in a program whose text needs no others.
//!
//! Only literals and `prompt` can bring a unit beyond ASCII into a string.

use unstack_runtime::svml::common::Primitive;

use super::script::{Literal, Op, Script};

/// If it can be so, makes each literal of one unit that same constant.
pub fn intern(script: &mut Script, strings: &[Vec<u16>]) {
    let uses = |wanted: Primitive| {
        let mut ops = script.procedures.values().flat_map(|procedure| &procedure.code);
        ops.any(|&op| matches!(op, Op::Primitive(primitive, _) if primitive == wanted))
    };
    let is_narrow = || strings.iter().flatten().all(|&unit| u8::try_from(unit).is_ok());
    if !uses(Primitive::CharAt) || uses(Primitive::Prompt) || !is_narrow() {
        return;
    }
    script.interns_characters = true;
    for op in script.procedures.values_mut().flat_map(|procedure| &mut procedure.code) {
        if let Op::Push(Literal::String(index)) = *op
            && let [unit] = strings[index as usize][..]
        {
            *op = Op::Push(Literal::Character(unit as u8));
        }
    }
}
