//! Lays generated functions out as an [`SvmlImage`].

use super::code::{Lambda, PseudoOp};
use crate::vm::Choices;
use crate::vm::svml::image::{FunctionHeader, ImageItem, SvmlImage};
use crate::vm::svml::load::fold;
use crate::vm::svml::opcode::{EncodedOp, EncodedOperand, OperandKind, SvmlOpcode};

/// With `spelling`, each opcode is any of those that mean the same.
pub fn link(entry: &Lambda, mut spelling: Option<Choices>) -> SvmlImage {
    let (mut lambdas, mut strings) = (vec![entry], Vec::new());
    let mut visited = 0;
    while let Some(&lambda) = lambdas.get(visited) {
        visited += 1;
        for op in &lambda.body.ops {
            match op {
                PseudoOp::Closure(inner) => lambdas.push(inner),
                PseudoOp::String(text) if !strings.contains(text) => strings.push(*text),
                _ => {}
            }
        }
    }
    let mut items: Vec<ImageItem> = strings.iter().map(|text| ImageItem::string(text.as_bytes())).collect();
    let entry_index = items.len();
    // Functions are laid out in the order in which their closures appear.
    let mut next_function = entry_index + 1 + entry.body.ops.len();
    for Lambda { arity, env_size, body } in lambdas {
        let is_entry = items.len() == entry_index;
        items.push(ImageItem::Function(FunctionHeader {
            env_size: *env_size,
            arity: *arity,
            ..FunctionHeader::default()
        }));
        for (index, pseudo_op) in body.ops.iter().enumerate() {
            let place = |item: usize| EncodedOperand::Place(item as u32);
            let is_tail = || (!is_entry || spelling.is_some()) && returns_at(&body.ops, index + 1);
            let (opcode, operand) = match *pseudo_op {
                PseudoOp::Op(SvmlOpcode::Call, operand) if is_tail() => (SvmlOpcode::CallT, operand),
                PseudoOp::Op(SvmlOpcode::CallP, operand) if is_tail() => (SvmlOpcode::CallTP, operand),
                PseudoOp::Op(opcode, operand) => (opcode, operand),
                PseudoOp::Goto(opcode, distance) => {
                    (opcode, place((items.len() + 1).strict_add_signed(distance)))
                }
                PseudoOp::String(text) => {
                    (SvmlOpcode::LgcS, place(strings.iter().take_while(|&&other| other != text).count()))
                }
                PseudoOp::Closure(ref inner) => {
                    let function = place(next_function);
                    next_function += 1 + inner.body.ops.len();
                    (SvmlOpcode::NewC, function)
                }
                PseudoOp::Break | PseudoOp::Continue => unreachable!("every loop resolves its own jumps"),
            };
            let op = EncodedOp { opcode, operand };
            items.push(ImageItem::Op(spelling.as_mut().map_or(op, |choices| respell(op, choices))));
        }
    }
    SvmlImage { version: [0, 0], entry: entry_index as u32, items }
}

/// Whether nothing but forward jumps lies between `index` and a return.
fn returns_at(body: &[PseudoOp], mut index: usize) -> bool {
    while let Some(&PseudoOp::Goto(SvmlOpcode::Br, distance @ 0..)) = body.get(index) {
        index += 1 + distance as usize;
    }
    matches!(body.get(index), Some(PseudoOp::Op(SvmlOpcode::RetG, _)))
}

fn respell(op: EncodedOp, choices: &mut Choices) -> EncodedOp {
    let shape = |opcode: SvmlOpcode| {
        if opcode.shape() == OperandKind::Jump { OperandKind::Branch } else { opcode.shape() }
    };
    let candidates = SvmlOpcode::ALL.iter().map(|&opcode| EncodedOp { opcode, ..op });
    let mut same: Vec<EncodedOp> = candidates
        .filter(|other| shape(other.opcode) == shape(op.opcode) && fold(*other) == fold(op))
        .collect();
    // A NaN is not equal even to itself.
    same.push(op);
    choices.pick(&same)
}
