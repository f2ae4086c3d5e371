//! Walks an instance's blocks, dispatches on each instruction, and lowers the terminators.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Primitive, User, Wanted};
use unstack_runtime::svml::value as runtime;

use super::lowerer::Lowerer;
use super::operand::{TypedOperand, TypedOperands};
use crate::ir::{Block, Effects, Trap, Type, Value, runtime_fn};
use crate::vm::svml::lift::analysis::InstanceStep;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::context::LiftContext;
use crate::vm::svml::lift::hir::{self, HirOp, HirValue};
use crate::vm::svml::lift::script::ProcOrigin;
use crate::vm::svml::lift::specialise::{OperandChange, ValueFacts};

impl Lowerer<'_, '_> {
    /// A block is queued only by a predecessor that has been lowered, so it is lowered after all its
    /// dominators.
    pub(super) fn lower(mut self) {
        self.declare_locals();
        self.blocks[hir::Block::ENTRY] = Some(Block::ENTRY);
        while let Some(block) = self.pending.pop() {
            let (data, target) =
                (&self.instance.body.blocks[block], self.blocks[block].expect("it has been jumped to"));
            self.ir.switch_to(target);
            self.is_cold = self.is_entry && data.loop_depth == 0;
            // Match parameters from the end, because an instance that does not need its closure is not
            // passed one.
            for (param, value) in data
                .params()
                .collect::<Vec<_>>()
                .into_iter()
                .rev()
                .zip(self.ir.params(target).into_iter().rev())
            {
                self.define(param, TypedOperand::new(value, self.facts(param)));
            }
            let mut next = data.all().nth(data.param_count).expect("a block has a terminator");
            while self.ir.current_block().is_some() {
                next = self.integer_run(next).unwrap_or_else(|| self.instruction(next));
            }
        }
        self.ir.finish();
    }

    fn declare_locals(&mut self) {
        let LiftContext { program, script, .. } = self.context;
        if self.is_entry && program.functions.iter().any(|function| !function.locals.is_empty()) {
            // Only a debugger needs this function, but the linker would drop it if nothing called it.
            let undefined = self.constant(runtime::TaggedValue::UNDEFINED);
            self.ir.call_runtime(
                runtime_fn!(svml::outside::unstack_svml_show(_)),
                Effects::OUTPUT,
                &[undefined],
            );
        }
        if let ProcOrigin::Bytecode(index) = script.procedures[self.instance.proc].origin {
            self.ir.declare_locals(program.functions[index].locals.clone());
        }
    }

    /// Records a value in its own representation, or as a constant if its type is a singleton.
    fn define(&mut self, value: HirValue, operand: TypedOperand) {
        let facts = self.facts(value);
        if facts.kinds == Kinds::NONE {
            return self.ir.unreachable();
        }
        let is_cut = operand.facts.is_floating && !facts.is_floating;
        let operand = if is_cut { self.made_canonical(operand, facts) } else { operand };
        // A floating number that may still hold an integer is not converted until a double is needed.
        let may_wait =
            facts.is_floating && matches!(self.step(value).inst.op, HirOp::Binary(_) | HirOp::Refine(_));
        let representation = if may_wait { self.ir.ty(operand.value) } else { facts.representation() };
        let converted = self.only_value(facts).unwrap_or_else(|| self.convert(operand, representation));
        self.values[value] = Some(TypedOperand::new(converted, facts));
    }

    /// Lowers one instruction, and returns the instruction after it.
    pub(super) fn instruction(&mut self, value: HirValue) -> HirValue {
        let step = self.step(value);
        debug_assert!(
            step.inst.args.iter().all(|&arg| self.values[arg].is_some() || arg == HirValue::CLOSURE),
            "an operand is lowered before its use, unless it is a closure that was not passed"
        );
        self.ir.at(step.inst.address);
        let (operands, facts) = (self.changed_operands(step), self.context.plan.arriving_facts(step.node));
        if step.inst.op.has_value() {
            if let Some(result) = self.compute(step, &operands, facts) {
                self.define(value, TypedOperand::new(result, facts));
            }
        } else {
            self.lower_effect(step, &operands);
        }
        HirValue::from_u32(value.as_u32() + 1)
    }

    /// The operands, each converted as the nodes that it is copied to expect.
    fn changed_operands(&mut self, step: InstanceStep<'_>) -> TypedOperands {
        let (mut operands, plan) = (self.operands(step), self.context.plan);
        for (operand, node) in operands.iter_mut().zip(step.args()) {
            match plan.operand_change(step.node, node) {
                Some(OperandChange::ToCanonical) => {
                    *operand = self.made_canonical(*operand, plan.facts_as(node, false))
                }
                Some(OperandChange::ToDouble) => {
                    *operand = TypedOperand::floating(self.convert(*operand, Type::F64), operand.facts)
                }
                None => {}
            }
        }
        operands
    }

    /// Lowers an instruction that has a result. Returns `None` after a tail call.
    fn compute(
        &mut self,
        step: InstanceStep<'_>,
        operands: &[TypedOperand],
        facts: ValueFacts,
    ) -> Option<Value> {
        Some(match step.inst.op {
            HirOp::Call { callee, tail } => return self.call(step, callee, operands, tail, facts),
            HirOp::Literal(literal) => self.literal(literal, facts),
            HirOp::Binary(operator) => self.binary(step, operator, [operands[0], operands[1]], facts),
            HirOp::Not => {
                let truth = self.truth(operands[0], User::Not);
                self.ir.not(truth)
            }
            HirOp::Negate => self.in_doubles(step.inst.op, operands, facts),
            HirOp::NewArray | HirOp::Primitive(Primitive::Pair) => self.new_array(operands, facts),
            HirOp::Primitive(primitive) => self.primitive(primitive, operands, facts),
            HirOp::LoadElement => self.load_element(step, operands[0], operands[1], facts),
            HirOp::NewClosure(proc) => self.new_closure(proc, operands),
            HirOp::LoadCapture(var) => self.load_capture(var, operands[0]),
            HirOp::NewBox(_) => self.new_box(facts),
            HirOp::LoadBox(_) => self.load_box(operands[0]),
            HirOp::LoadGlobal(var) => self.load_global(var),
            HirOp::CheckAssigned => {
                let is_unassigned = self.test(operands[0], Kinds::UNASSIGNED);
                let fault =
                    Trap::Fault(FaultKind::UninitialisedVariable, "a slot is read before it is assigned");
                self.ir.trap_if(is_unassigned, fault);
                operands[0].value
            }
            HirOp::Refine(_) => operands[0].value,
            op => unreachable!("{op:?} computes nothing"),
        })
    }

    fn lower_effect(&mut self, step: InstanceStep<'_>, operands: &[TypedOperand]) {
        match step.inst.op {
            HirOp::StoreElement => self.store_element(step, operands[0], operands[1], operands[2]),
            HirOp::StoreBox(_) => self.store_box(operands[0], operands[1]),
            HirOp::StoreGlobal(var) => self.store_global(var, operands[0]),
            HirOp::CheckArity => self.check_arity(operands[0], operands[1]),
            HirOp::Show(local) => {
                let value = self.tagged(operands[0]);
                self.ir.show_local(local as usize, value);
            }
            HirOp::CheckDepth => self.check_depth(operands[0]),
            HirOp::Jump(target) => {
                let params = self.instance.body.blocks[target].params().zip(operands);
                let args: Vec<Value> = params
                    .map(|(param, &arg)| self.convert(arg, self.facts(param).representation()))
                    .collect();
                let target = self.block(target);
                self.ir.jump((target, &args[..]));
            }
            HirOp::Branch([if_true, if_false]) => self.branch(operands[0], if_true, if_false),
            HirOp::Return => self.emit_return(operands[0]),
            HirOp::Fail(kind, detail) => self.ir.trap(Trap::Fault(kind, detail)),
            op => unreachable!("{op:?} has a value"),
        }
    }

    /// The IR block for a HIR block. The first request queues the block for lowering.
    fn block(&mut self, block: hir::Block) -> Block {
        self.blocks[block].unwrap_or_else(|| {
            let params = self.instance.body.blocks[block].params();
            let types: Vec<Type> = params.map(|param| self.facts(param).representation()).collect();
            self.pending.push(block);
            *self.blocks[block].insert(self.ir.new_block_with(&types))
        })
    }

    fn truth(&mut self, operand: TypedOperand, user: User) -> Value {
        let boolean = self.require(operand, Kinds::BOOLEAN, user, Wanted::Boolean);
        self.convert(boolean, Type::BOOL)
    }

    fn branch(&mut self, condition: TypedOperand, if_true: hir::Block, if_false: hir::Block) {
        let truth = self.truth(condition, self.blame(User::Condition));
        match condition.facts.kinds.among(Kinds::BOOLEAN) {
            Kinds::NONE => self.ir.unreachable(),
            Kinds::BOOLEAN => {
                let [if_false, if_true] = [if_false, if_true].map(|target| self.block(target));
                self.ir.branch(truth, if_true, if_false)
            }
            known => {
                let target = self.block(if known == Kinds::TRUE { if_true } else { if_false });
                self.ir.jump(target)
            }
        }
    }

    pub(super) fn emit_return(&mut self, result: TypedOperand) {
        let result = self.convert(result, self.ir.function().signature.results[0]);
        self.ir.ret(&[result]);
    }
}
