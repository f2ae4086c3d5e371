//! The graph along which numbers flow: copies, and the operands of arithmetic.

use unstack_runtime::svml::common::{Operator, Primitive};

use super::flow::Edges;
use super::frequency::Frequencies;
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode, InstanceStep, TypeAnalysis, ValueCopy};
use crate::vm::svml::lift::hir::HirOp;

pub fn is_arithmetic(operator: Operator) -> bool {
    operator == Operator::Add || !operator.takes_strings()
}

pub fn rounds(op: HirOp) -> bool {
    use Primitive::*;
    matches!(op, HirOp::Primitive(MathFloor | MathCeil | MathRound | MathTrunc))
}

/// Whether the operation computes a number from its operands.
pub fn computes(op: HirOp) -> bool {
    match op {
        HirOp::Binary(operator) => is_arithmetic(operator),
        HirOp::Primitive(primitive) => primitive.name().starts_with("math_"),
        _ => op == HirOp::Negate,
    }
}

pub struct NumberFlow<'a> {
    pub analysis: &'a TypeAnalysis,
    pub frequencies: &'a Frequencies,
    /// The copies between nodes that can hold numbers.
    pub copies: Vec<ValueCopy>,
    /// The instructions with a numeric operand or result.
    pub steps: Vec<InstanceStep<'a>>,
}

impl<'a> NumberFlow<'a> {
    pub fn new(analysis: &'a TypeAnalysis, frequencies: &'a Frequencies) -> Self {
        let has_numbers = |node: FlowNode| analysis.types[node].may_be(Kinds::NUMBER);
        let copies =
            analysis.copies.iter().copied().filter(|copy| has_numbers(copy.from) && has_numbers(copy.to));
        let steps = analysis.steps().filter(|step| has_numbers(step.node) || step.args().any(has_numbers));
        Self { analysis, frequencies, copies: copies.collect(), steps: steps.collect() }
    }

    pub fn copy_edges(&self) -> impl Iterator<Item = FlowEdge> + Clone {
        self.copies.iter().map(|copy| FlowEdge { from: copy.from, to: copy.to })
    }

    pub fn numbers(&self, node: FlowNode) -> NumberInterval {
        self.analysis.types[node].numbers
    }

    pub fn steps_with(&self, operator: Operator) -> impl Iterator<Item = InstanceStep<'a>> {
        self.steps.iter().copied().filter(move |step| step.inst.op == HirOp::Binary(operator))
    }

    /// Edges from the chosen operands of each computation to its result.
    pub fn operand_edges(&self, is_chosen: impl Fn(InstanceStep<'_>, usize) -> bool) -> Edges {
        let mut edges = Edges::new();
        for &step in
            self.steps.iter().filter(|step| computes(step.inst.op) && !self.numbers(step.node).is_empty())
        {
            let chosen = step.args().enumerate().filter(|&(position, _)| is_chosen(step, position));
            edges.extend(chosen.map(|(_, arg)| FlowEdge { from: arg, to: step.node }));
        }
        edges
    }

    /// Edges from the operands that can make a result fractional or huge by being so themselves.
    pub fn fraction_edges(&self) -> Edges {
        use Primitive::*;
        self.operand_edges(|step, position| match step.inst.op {
            HirOp::Binary(Operator::Remainder) => position == 1 || self.numbers(step.node).fraction,
            op => !rounds(op) && !matches!(op, HirOp::Primitive(MathImul | MathClz32 | MathSign)),
        })
    }
}
