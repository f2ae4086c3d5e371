//! Walks an instance's blocks, dispatches on each instruction, and lowers the terminators.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{User, Wanted};
use unstack_runtime::svml::value as runtime;

use super::lowerer::Lowerer;
use super::operand::Operand;
use crate::ir::{Block, Effects, Trap, Type, Value, runtime_fn};
use crate::vm::svml::lift::analysis::Step;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::context::Context;
use crate::vm::svml::lift::hir::{self, Op};
use crate::vm::svml::lift::script::Origin;
use crate::vm::svml::lift::specialise::Facts;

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
            self.is_cold = self.is_entry && !data.may_repeat;
            // Match parameters from the end, because an instance that does not need its closure is not
            // passed one.
            for (param, value) in data
                .params()
                .collect::<Vec<_>>()
                .into_iter()
                .rev()
                .zip(self.ir.params(target).into_iter().rev())
            {
                self.define(param, Operand::new(value, self.facts(param)));
            }
            let mut next = data.all().nth(data.param_count).expect("a block has a terminator");
            while self.ir.current_block().is_some() {
                next = self.integer_run(next).unwrap_or_else(|| self.instruction(next));
            }
        }
        self.ir.finish();
    }

    fn declare_locals(&mut self) {
        let Context { program, script, .. } = self.context;
        if self.is_entry && program.functions.iter().any(|function| !function.locals.is_empty()) {
            // Only a debugger needs this function, but the linker would drop it if nothing called it.
            let undefined = self.constant(runtime::Value::UNDEFINED);
            self.ir.call_runtime(
                runtime_fn!(svml::outside::unstack_svml_show(_)),
                Effects::OUTPUT,
                &[undefined],
            );
        }
        if let Origin::Bytecode(index) = script.procedures[self.instance.proc].origin {
            self.ir.declare_locals(program.functions[index].locals.clone());
        }
    }

    /// Records a value in its own representation, or as a constant if its type is a singleton.
    fn define(&mut self, value: hir::Value, operand: Operand) {
        let facts = self.facts(value);
        if facts.kinds == Kinds::NONE {
            return self.ir.unreachable();
        }
        // A floating number that may still hold an integer is not converted until a double is needed.
        let may_wait = facts.is_floating && matches!(self.step(value).inst.op, Op::Binary(_) | Op::Refine(_));
        let representation = if may_wait { self.ir.ty(operand.value) } else { facts.representation() };
        let converted = self.only_value(facts).unwrap_or_else(|| self.convert(operand, representation));
        self.values[value] = Some(Operand::new(converted, facts));
    }

    /// Lowers one instruction, and returns the instruction after it.
    pub(super) fn instruction(&mut self, value: hir::Value) -> hir::Value {
        let step = self.step(value);
        debug_assert!(
            step.inst.args.iter().all(|&arg| self.values[arg].is_some() || arg == hir::Value::CLOSURE),
            "an operand is lowered before its use, unless it is a closure that was not passed"
        );
        self.ir.at(step.inst.address);
        let (operands, facts) = (self.operands(step), self.facts(value));
        if step.inst.op.has_value() {
            if let Some(result) = self.compute(step, &operands, facts) {
                self.define(value, Operand::new(result, facts));
            }
        } else {
            self.perform(step.inst.op, &operands);
        }
        hir::Value::from_u32(value.as_u32() + 1)
    }

    /// Lowers an instruction that has a result. Returns `None` after a tail call.
    fn compute(&mut self, step: Step<'_>, operands: &[Operand], facts: Facts) -> Option<Value> {
        Some(match step.inst.op {
            Op::Call { callee, tail } => return self.call(step, callee, operands, tail),
            Op::Literal(literal) => self.literal(literal, facts),
            Op::Binary(operator) => self.binary(step, operator, [operands[0], operands[1]], facts),
            Op::Not => {
                let truth = self.truth(operands[0], User::Not);
                self.ir.not(truth)
            }
            Op::Negate => self.in_doubles(step.inst.op, operands, facts),
            Op::Primitive(primitive) => self.primitive(primitive, operands, facts),
            Op::NewArray => self.new_array(operands, facts),
            Op::LoadElement => self.load_element(step, operands[0], operands[1], facts),
            Op::NewClosure(proc) => self.new_closure(proc, operands),
            Op::LoadCapture(var) => self.load_capture(var, operands[0]),
            Op::NewBox(_) => self.new_box(),
            Op::LoadBox(_) => self.load_box(operands[0]),
            Op::LoadGlobal(var) => self.load_global(var),
            Op::CheckAssigned => {
                let is_unassigned = self.test(operands[0], Kinds::UNASSIGNED);
                let fault =
                    Trap::Fault(FaultKind::UninitialisedVariable, "a slot is read before it is assigned");
                self.ir.trap_if(is_unassigned, fault);
                operands[0].value
            }
            Op::Refine(_) => operands[0].value,
            op => unreachable!("{op:?} computes nothing"),
        })
    }

    fn perform(&mut self, op: Op, operands: &[Operand]) {
        match op {
            Op::StoreElement => self.store_element(operands[0], operands[1], operands[2]),
            Op::StoreBox(_) => self.store_box(operands[0], operands[1]),
            Op::StoreGlobal(var) => self.store_global(var, operands[0]),
            Op::CheckArity => self.check_arity(operands[0], operands[1]),
            Op::Show(local) => {
                let value = self.tagged(operands[0]);
                self.ir.show_local(local as usize, value);
            }
            Op::CheckDepth => self.check_depth(operands[0]),
            Op::Jump(target) => {
                let params = self.instance.body.blocks[target].params().zip(operands);
                let args: Vec<Value> = params
                    .map(|(param, &arg)| self.convert(arg, self.facts(param).representation()))
                    .collect();
                let target = self.block(target);
                self.ir.jump((target, &args[..]));
            }
            Op::Branch([if_true, if_false]) => self.branch(operands[0], if_true, if_false),
            Op::Return => self.give_back(operands[0]),
            Op::Fail(kind, detail) => self.ir.trap(Trap::Fault(kind, detail)),
            _ => unreachable!("{op:?} has a value"),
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

    fn truth(&mut self, operand: Operand, user: User) -> Value {
        let boolean = self.require(operand, Kinds::BOOLEAN, user, Wanted::Boolean);
        self.convert(boolean, Type::BOOL)
    }

    fn branch(&mut self, condition: Operand, if_true: hir::Block, if_false: hir::Block) {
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

    pub(super) fn give_back(&mut self, result: Operand) {
        let result = self.convert(result, self.ir.function().signature.results[0]);
        self.ir.ret(&[result]);
    }
}
