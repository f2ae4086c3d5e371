//! The state that the fast path of a [run](super::speculation) shares with its side exit.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::control::GuardExit;
use super::lowerer::Lowerer;
use super::operand::TypedOperand;
use crate::ir::Value;
use crate::vm::svml::lift::analysis::InstanceStep;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::hir::HirValue;
use crate::vm::svml::lift::specialise::ValueFacts;

/// Doubles hold every integer below this, so integer and double arithmetic agree there.
pub const EXACT_LIMIT: i64 = 1 << 53;

/// Why a guard can fail.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SideExitReason {
    Operand,
    Overflow,
    Fraction,
    ZeroDivisor,
    NegativeZero,
}

impl SideExitReason {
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
pub struct IntegerRun {
    pub exit: GuardExit,
    pub reasons: BTreeSet<SideExitReason>,
    /// The results so far, and the operands that have passed a guard.
    pub known: FxHashMap<HirValue, TypedOperand>,
    /// The operands of a division that the next instruction rounds.
    pub quotient: Option<[TypedOperand; 2]>,
}

impl IntegerRun {
    pub fn new(exit: GuardExit) -> Self {
        Self { exit, reasons: BTreeSet::new(), known: FxHashMap::default(), quotient: None }
    }
}

impl Lowerer<'_, '_> {
    pub(super) fn result_facts(&self, step: InstanceStep<'_>) -> ValueFacts {
        self.facts(step.value).among(Kinds::NUMBER | Kinds::BOOLEAN)
    }

    pub(super) fn guard_run(&mut self, run: &mut IntegerRun, condition: Value, reason: SideExitReason) {
        run.reasons.insert(reason);
        self.guard(condition, &mut run.exit);
    }
}
