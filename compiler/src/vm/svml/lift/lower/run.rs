//! The state that the fast path of a [run](super::speculation) shares with its side exit.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::control::Exit;
use super::lowerer::Lowerer;
use super::operand::Operand;
use crate::ir::Value;
use crate::vm::svml::lift::analysis::Step;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::hir;
use crate::vm::svml::lift::specialise::Facts;

/// Why a guard can fail.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Operand,
    Overflow,
    Fraction,
    ZeroDivisor,
    NegativeZero,
}

impl Reason {
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Operand => "an operand that is no small integer",
            Self::Overflow => "overflow",
            Self::Fraction => "a quotient with a fraction",
            Self::ZeroDivisor => "division by zero",
            Self::NegativeZero => "-0",
        }
    }
}

/// The state of the fast path while it is being emitted.
pub struct Run {
    pub exit: Exit,
    pub reasons: BTreeSet<Reason>,
    /// The results so far, and the operands that have passed a guard.
    pub known: FxHashMap<hir::Value, Operand>,
    /// The operands of a division that the next instruction rounds.
    pub quotient: Option<[Operand; 2]>,
}

impl Run {
    pub fn new(exit: Exit) -> Self {
        Self { exit, reasons: BTreeSet::new(), known: FxHashMap::default(), quotient: None }
    }
}

impl Lowerer<'_, '_> {
    pub(super) fn result_facts(&self, step: Step<'_>) -> Facts {
        self.facts(step.value).among(Kinds::NUMBER | Kinds::BOOLEAN)
    }

    pub(super) fn guard_run(&mut self, run: &mut Run, condition: Value, reason: Reason) {
        run.reasons.insert(reason);
        self.guard(condition, &mut run.exit);
    }
}
