//! Finds where −0 must be preserved.
//!
//! Only a divisor, `math_atan2`, the base of `math_pow` and a host function can distinguish −0 from 0. A −0
//! that cannot flow to one of these is represented as 0.

use unstack_runtime::svml::common::{Operator, Primitive};

use super::flow::{NodeSet, reachable, reaching};
use super::number_flow::NumberFlow;
use crate::vm::svml::lift::analysis::FlowNode;
use crate::vm::svml::lift::hir::HirOp;

pub fn find(graph: &NumberFlow<'_>) -> NodeSet {
    let may_have_one = |node: FlowNode| graph.numbers(node).negative_zero;
    let mut observers = Vec::new();
    for step in &graph.steps {
        match step.inst.op {
            HirOp::Binary(Operator::Divide) => observers.push(step.arg(1)),
            HirOp::Primitive(Primitive::MathPow) => observers.push(step.arg(0)),
            HirOp::Primitive(Primitive::MathAtan2) => observers.extend(step.args()),
            // C can read any value that it could return, and these library loads fetch the returned
            // values.
            HirOp::LoadElement
                if step.instance.body.insts[step.inst.args[1]].op
                    == HirOp::Primitive(Primitive::HostNext) =>
            {
                observers.push(step.node)
            }
            _ => {}
        }
    }
    observers.retain(|&node| may_have_one(node));
    let mut edges = graph.operand_edges(|_, _| true);
    edges.extend(graph.copy_edges());
    edges.retain(|edge| may_have_one(edge.from) && may_have_one(edge.to));
    let observed = reaching(observers, edges);
    // A −0 that is preserved for one use also reaches the value's other uses.
    let seeds = observed.iter().filter(|&(_, &is_observed)| is_observed).map(|(node, _)| node);
    reachable(seeds, graph.copy_edges())
}
