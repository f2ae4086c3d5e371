//! The state for lowering one instance. The other modules of this folder add its methods.

use cranelift_entity::SecondaryMap;
use unstack_runtime::svml::value as runtime;

use super::operand::{TypedOperand, TypedOperands};
use super::statics::Statics;
use crate::ir::{Block, Builder};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{Instance, InstanceData, InstanceStep};
use crate::vm::svml::lift::context::LiftContext;
use crate::vm::svml::lift::hir::{self, HirValue};
use crate::vm::svml::lift::specialise::ValueFacts;

pub struct Lowerer<'l, 'a> {
    pub ir: Builder<'l>,
    pub statics: &'l mut Statics<'a>,
    pub context: LiftContext<'a>,
    pub instance: &'a InstanceData,
    pub is_entry: bool,
    /// The operand that each lowered HIR value became.
    pub values: SecondaryMap<HirValue, Option<TypedOperand>>,
    pub blocks: SecondaryMap<hir::Block, Option<Block>>,
    pub pending: Vec<hir::Block>,
    /// Whether the code being emitted runs once or rarely, so that size matters more than speed.
    pub is_cold: bool,
}

impl<'l, 'a> Lowerer<'l, 'a> {
    pub fn new(ir: Builder<'l>, statics: &'l mut Statics<'a>, instance: Instance) -> Self {
        let context = statics.context;
        Self {
            ir,
            statics,
            context,
            instance: &context.analysis.instances[instance],
            is_entry: instance == Instance::ENTRY,
            values: SecondaryMap::new(),
            blocks: SecondaryMap::with_default(None),
            pending: vec![hir::Block::ENTRY],
            is_cold: false,
        }
    }

    pub fn step(&self, value: HirValue) -> InstanceStep<'a> {
        self.instance.step(value)
    }

    pub fn facts(&self, value: HirValue) -> ValueFacts {
        self.context.plan.facts(self.instance.node(value))
    }

    pub fn operands(&mut self, step: InstanceStep<'_>) -> TypedOperands {
        // A closure that was not passed has no operand, and neither has a result inside a run.
        let absent = TypedOperand::new(
            self.constant(runtime::TaggedValue::UNDEFINED),
            ValueFacts::of(Kinds::UNDEFINED),
        );
        step.inst.args.iter().map(|&arg| self.values[arg].unwrap_or(absent)).collect()
    }
}
