//! Guesses which divisions of integers leave no remainder, from what is done with their results.
//!
//! A trial run takes every such quotient to be an integer, and follows it through the program.

use rustc_hash::{FxHashMap, FxHashSet};
use unstack_runtime::svml::common::{Operator, Primitive};

use super::Inference;
use crate::vm::svml::lift::script::{Literal, Op, Proc};
use crate::vm::svml::lift::types::{Kinds, Ty};

type Division = (Proc, usize);

#[derive(Clone)]
pub enum Quotients {
    Trial(Evidence),
    Whole(FxHashSet<Division>),
}

/// The sets have a bit for each division that is followed. Those that get none stay doubles.
#[derive(Clone, Default)]
pub struct Evidence {
    bits: FxHashMap<Division, u32>,
    /// They become an index, or an operand of `%`.
    needed: u32,
    /// They are rounded, tested with `% 1`, or mixed with something that is no integer.
    doubted: u32,
}

impl Quotients {
    pub fn has_followed_any(&self) -> bool {
        matches!(self, Self::Trial(evidence) if !evidence.bits.is_empty())
    }

    /// The guess that a trial leads to.
    pub fn verdict(&self) -> Self {
        let Self::Trial(Evidence { bits, needed, doubted }) = self else { return self.clone() };
        let whole = bits.iter().filter(|&(_, bit)| bit & needed & !doubted != 0);
        Self::Whole(whole.map(|(&division, _)| division).collect())
    }
}

pub fn quotients_among<'t>(types: impl IntoIterator<Item = &'t Ty>) -> u32 {
    types.into_iter().fold(0, |all, ty| all | ty.quotients)
}

fn rounds(op: Op) -> bool {
    use Primitive::*;
    matches!(op, Op::Primitive(MathFloor | MathCeil | MathRound | MathTrunc, _))
}

impl Inference<'_> {
    /// The type of a quotient, given the type of its operands' sum.
    pub(super) fn quotient(&mut self, index: usize, number: Ty) -> Ty {
        let proc = self.instances[self.current.0].proc;
        let code = &self.script.procedures[proc].code;
        let bit = match &mut self.quotients {
            _ if number.kinds != Kinds::INT || code.get(index + 1).is_some_and(|&next| rounds(next)) => None,
            Quotients::Whole(divisions) => divisions.contains(&(proc, index)).then_some(0),
            Quotients::Trial(Evidence { bits, .. }) => {
                if let Some(next) = 1u32.checked_shl(bits.len() as u32) {
                    bits.entry((proc, index)).or_insert(next);
                }
                bits.get(&(proc, index)).copied()
            }
        };
        bit.map_or(Kinds::FLOAT.when(!number.is_empty()).into(), |quotients| Ty { quotients, ..number })
    }

    /// In a trial, notes what an operation shows of the quotients among its operands.
    pub(super) fn weigh_quotients(&mut self, code: &[Op], index: usize, operands: &[Ty]) {
        let Quotients::Trial(evidence) = &mut self.quotients else { return };
        let is_mixed = |ty: &&Ty| !ty.kinds.is_only(Kinds::INT | Kinds::WHOLE | Kinds::UNDEFINED);
        evidence.doubted |= quotients_among(operands.iter().filter(is_mixed));
        match code[index] {
            Op::Binary(Operator::Remainder) if code[..index].ends_with(&[Op::Push(Literal::Number(1.0))]) => {
                evidence.doubted |= quotients_among(operands)
            }
            Op::Binary(Operator::Remainder) => evidence.needed |= quotients_among(operands),
            Op::LoadElement | Op::StoreElement | Op::Primitive(Primitive::CharAt, _) => {
                evidence.needed |= operands[1].quotients
            }
            op if rounds(op) => evidence.doubted |= quotients_among(operands),
            _ => {}
        }
    }
}
