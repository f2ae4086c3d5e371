//! Control flow within one HIR instruction: guards, slow paths that rejoin, and checks that end in a fault.

use unstack_runtime::svml::common::{User, Wanted};
use unstack_runtime::svml::faults::user_code;

use super::lowerer::Lowerer;
use super::memory::region;
use super::operand::TypedOperand;
use crate::ir::{Access, Block, Effects, Foreign, Scope, Type, Value, Values, runtime_fn};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::script::ProcOrigin;

/// Where failed guards go. The block is created on first use, so a slow path that no guard needs is never
/// emitted.
pub struct GuardExit {
    block: Option<Block>,
    is_rare: bool,
}

impl GuardExit {
    pub fn rare() -> Self {
        Self { block: None, is_rare: true }
    }

    pub fn usual() -> Self {
        Self { block: None, is_rare: false }
    }
}

impl Lowerer<'_, '_> {
    pub(super) fn exit_block(&mut self, exit: &mut GuardExit) -> Block {
        *exit
            .block
            .get_or_insert_with(|| if exit.is_rare { self.ir.new_cold_block() } else { self.ir.new_block() })
    }

    /// A second handle on an exit, for a callee that takes two.
    pub(super) fn same_exit(&mut self, exit: &mut GuardExit) -> GuardExit {
        GuardExit { block: Some(self.exit_block(exit)), ..*exit }
    }

    /// Continues if the condition holds, and otherwise takes the exit.
    pub(super) fn guard(&mut self, condition: Value, exit: &mut GuardExit) {
        if self.ir.function().bits(condition) != Some(1) {
            let (onward, elsewhere) = (self.ir.new_block(), self.exit_block(exit));
            self.ir.branch(condition, onward, elsewhere);
            self.ir.switch_to(onward);
        }
    }

    /// Guards that the operand has one of these kinds, and returns it with its facts narrowed.
    pub(super) fn expect(
        &mut self,
        operand: TypedOperand,
        kinds: Kinds,
        exit: &mut GuardExit,
    ) -> TypedOperand {
        let holds = self.test(operand, kinds);
        self.guard(holds, exit);
        operand.among(kinds)
    }

    /// With `--stress-guards`, takes the exit about every other time.
    pub(super) fn stress(&mut self, exit: &mut GuardExit) {
        let Some(state) = self.statics.stress_state else { return };
        let (base, access) = (self.ir.data_address(Type::I64, state, 0), Access::new(region::STRESS, 0));
        let before = self.ir.load(Type::I64, base, 0, access);
        // The linear congruential generator of the C standard's `rand`, whose high bits are the random
        // ones.
        let scrambled = self.ir.mul(before, 1_103_515_245);
        let after = self.ir.add(scrambled, 12_345);
        self.ir.store(after, base, 0, access);
        let bit = self.ir.and(after, 1 << 30);
        let passes = self.ir.eq(bit, 0);
        self.guard(passes, exit);
    }

    /// If the exit is used, emits its slow path with `other` and merges that with the current path, whose
    /// results are `values`. Both paths must produce the same IR types.
    pub(super) fn rejoin(
        &mut self,
        values: &[Value],
        exit: GuardExit,
        other: impl FnOnce(&mut Self) -> Values,
    ) -> Values {
        let Some(block) = exit.block else { return values.into() };
        let types: Vec<Type> = values.iter().map(|&value| self.ir.ty(value)).collect();
        let join = self.ir.new_block_with(&types);
        self.ir.jump((join, values));
        self.ir.switch_to(block);
        let was_cold = self.is_cold;
        self.is_cold |= exit.is_rare;
        let values = other(self);
        self.is_cold = was_cold;
        debug_assert!(
            values.iter().map(|&value| self.ir.ty(value)).eq(types),
            "both paths give the same types"
        );
        self.ir.jump((join, &values[..]));
        self.ir.switch_to(join);
        self.ir.params(join)
    }

    /// As [`rejoin`](Self::rejoin), for one value.
    pub(super) fn or_else(
        &mut self,
        value: Value,
        exit: GuardExit,
        other: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        self.rejoin(&[value], exit, |this| Values::from_slice(&[other(this)]))[0]
    }

    /// In the library, a type error names the primitive that the program called.
    pub(super) fn blame(&self, user: User) -> User {
        match self.context.script.procedures[self.instance.proc].origin {
            ProcOrigin::Library { blamed: Some(primitive), .. } => User::Primitive(primitive),
            _ => user,
        }
    }

    /// If the exit is used, makes it call `report`, a runtime function that faults.
    pub(super) fn fail_at(
        &mut self,
        exit: GuardExit,
        report: Foreign,
        codes: &[u32],
        culprits: &[TypedOperand],
    ) {
        let Some(failed) = exit.block else { return };
        let (onward, loc) = (self.ir.current_block().expect("the last test leads on"), self.ir.loc);
        let was_cold = std::mem::replace(&mut self.is_cold, true);
        self.ir.switch_to(failed);
        self.ir.loc.scope = Scope::ROOT;
        let mut args: Vec<Value> = codes.iter().map(|&code| self.code(code)).collect();
        args.extend(culprits.iter().map(|&culprit| self.tagged(culprit)));
        self.ir.call_runtime(report, Effects::OUTPUT, &args);
        self.ir.unreachable();
        (self.ir.loc, self.is_cold) = (loc, was_cold);
        self.ir.switch_to(onward);
    }

    /// Faults with a type error unless the operand has one of these kinds.
    pub(super) fn require(
        &mut self,
        operand: TypedOperand,
        kinds: Kinds,
        user: User,
        wanted: Wanted,
    ) -> TypedOperand {
        let mut wrong = GuardExit::rare();
        let checked = self.expect(operand, kinds, &mut wrong);
        let report = runtime_fn!(svml::faults::unstack_svml_expected(_, _, _));
        self.fail_at(wrong, report, &[user_code(user), wanted as u32], &[operand]);
        checked
    }

    /// Calls the runtime with the tagged operands followed by the codes. Returns the result, or `undefined`
    /// if there is none.
    pub(super) fn call_runtime_tagged(
        &mut self,
        function: Foreign,
        effects: Effects,
        operands: &[TypedOperand],
        codes: &[u32],
    ) -> Value {
        let mut args: Vec<Value> = operands.iter().map(|&operand| self.tagged(operand)).collect();
        args.extend(codes.iter().map(|&code| self.code(code)));
        let result = self.ir.call_runtime(function, effects, &args).pop();
        result.unwrap_or_else(|| self.undefined())
    }
}
