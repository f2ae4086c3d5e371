//! Decides which numbers are held as doubles, and where −0 must be preserved. Both are reachability
//! problems on the graph of copies and arithmetic operands.
//!
//! A number is *floating* if a value that is likely to be fractional or huge can flow to it. All other
//! numbers are *canonical*, and their arithmetic is speculated in integers. The seeds are heuristics.
//! Soundness needs only that the floating set is closed under copies, so that a whole number held in a
//! double never arrives where a canonical number is expected.
//!
//! Only a divisor, `math_atan2`, the base of `math_pow` and a host function can distinguish −0 from 0. A −0
//! that cannot flow to one of these is represented as 0.

use unstack_runtime::svml::common::{Operator, Primitive};

use super::flow::{Edges, NodeSet, reachable, reaching};
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode, InstanceStep, TypeAnalysis};
use crate::vm::svml::lift::hir::{HirOp, HirValue};
use crate::vm::svml::lift::script::ScriptLiteral;

/// A constant of at least this size is taken for a multiplier or modulus whose products are likely to
/// exceed 2^53.
const LARGE: f64 = (1 << 24) as f64;
/// Doubles hold every integer up to this exactly.
const EXACT: f64 = (1u64 << 53) as f64;

pub struct NumberRepresentations {
    pub floating: NodeSet,
    /// The nodes that must preserve −0.
    pub signed_zero: NodeSet,
}

pub fn is_arithmetic(operator: Operator) -> bool {
    operator == Operator::Add || !operator.takes_strings()
}

fn rounds(op: HirOp) -> bool {
    use Primitive::*;
    matches!(op, HirOp::Primitive(MathFloor | MathCeil | MathRound | MathTrunc))
}

/// Whether the instruction is a division whose only user is a `math_floor` or `math_trunc` directly after
/// it.
pub fn is_rounded_at_once(step: InstanceStep<'_>) -> bool {
    let (body, next) = (&step.instance.body, HirValue::from_u32(step.value.as_u32() + 1));
    step.inst.op == HirOp::Binary(Operator::Divide)
        && body.users[step.value][..] == [next]
        && matches!(body.insts[next].op, HirOp::Primitive(Primitive::MathFloor | Primitive::MathTrunc))
}

/// Whether the operation computes a number from its operands.
fn computes(op: HirOp) -> bool {
    match op {
        HirOp::Binary(operator) => is_arithmetic(operator),
        HirOp::Primitive(primitive) => primitive.name().starts_with("math_"),
        _ => op == HirOp::Negate,
    }
}

struct NumberFlow<'a> {
    analysis: &'a TypeAnalysis,
    /// The copies between nodes that can hold numbers.
    copies: Edges,
    /// The instructions with a numeric operand or result.
    steps: Vec<InstanceStep<'a>>,
}

impl NumberRepresentations {
    /// `ties` are extra edges along which being floating propagates.
    pub fn new(analysis: &TypeAnalysis, ties: Edges) -> Self {
        let has_numbers = |node: FlowNode| analysis.types[node].may_be(Kinds::NUMBER);
        let copies =
            analysis.copies.iter().copied().filter(|edge| has_numbers(edge.from) && has_numbers(edge.to));
        let steps = analysis.steps().filter(|step| has_numbers(step.node) || step.args().any(has_numbers));
        let graph = NumberFlow { analysis, copies: copies.collect(), steps: steps.collect() };
        let mut edges = graph.operand_edges(|step, position| graph.passes_floating(step, position));
        edges.extend(graph.copies.iter().chain(&ties));
        let mut seeds = graph.large_products();
        seeds.extend(graph.steps.iter().filter(|&&step| graph.makes_floating(step)).map(|step| step.node));
        let (wanted, likely_fractional) =
            (graph.wanted_as_integers(), graph.likely_fractional(&reachable(seeds.clone(), edges.clone())));
        let quotients = graph.steps_with(Operator::Divide).map(|step| step.node);
        seeds.extend(quotients.filter(|&node| !wanted[node] || likely_fractional[node]));
        seeds.extend(graph.exponential_results().into_iter().filter(|&node| !wanted[node]));
        let (floating, signed_zero) = (reachable(seeds, edges), graph.signed_zeros());
        for set in [&floating, &signed_zero] {
            debug_assert!(
                graph.copies.iter().all(|edge| !set[edge.from] || set[edge.to]),
                "closed under copies"
            );
        }
        Self { floating, signed_zero }
    }
}

impl<'a> NumberFlow<'a> {
    fn numbers(&self, node: FlowNode) -> NumberInterval {
        self.analysis.types[node].numbers
    }

    fn steps_with(&self, operator: Operator) -> impl Iterator<Item = InstanceStep<'a>> {
        self.steps.iter().copied().filter(move |step| step.inst.op == HirOp::Binary(operator))
    }

    /// Edges from the chosen operands of each computation to its result.
    fn operand_edges(&self, is_chosen: impl Fn(InstanceStep<'_>, usize) -> bool) -> Edges {
        let mut edges = Edges::new();
        for &step in
            self.steps.iter().filter(|step| computes(step.inst.op) && !self.numbers(step.node).is_empty())
        {
            let chosen = step.args().enumerate().filter(|&(position, _)| is_chosen(step, position));
            edges.extend(chosen.map(|(_, arg)| FlowEdge { from: arg, to: step.node }));
        }
        edges
    }

    fn passes_floating(&self, step: InstanceStep<'_>, position: usize) -> bool {
        match step.inst.op {
            HirOp::Binary(Operator::Remainder) => position == 1 || self.numbers(step.node).fraction,
            op => {
                !rounds(op)
                    && !matches!(
                        op,
                        HirOp::Primitive(Primitive::MathImul | Primitive::MathClz32 | Primitive::MathSign)
                    )
            }
        }
    }

    fn makes_floating(&self, step: InstanceStep<'_>) -> bool {
        use Primitive::*;
        match step.inst.op {
            HirOp::Literal(ScriptLiteral::Number(number)) => !NumberInterval::only(number + 0.0).is_small(),
            HirOp::Primitive(MathPow) => self.numbers(step.arg(1)).high < 0.0,
            HirOp::Primitive(MathAbs | MathMax | MathMin) => false,
            HirOp::Primitive(GetTime | Parse | Tokenize | HostNext) => true,
            op @ HirOp::Primitive(_) => computes(op) && self.numbers(step.node).fraction,
            _ => false,
        }
    }

    /// The products that would often overflow: products of a large constant, as in a random number
    /// generator, and products that a function returns to be reduced by `%`, as `square` does in `expmod`.
    fn large_products(&self) -> Vec<FlowNode> {
        let is_large = |step: &&InstanceStep<'_>| matches!(step.inst.op, HirOp::Literal(ScriptLiteral::Number(number)) if number.abs() >= LARGE);
        let mut edges = self.operand_edges(|step, position| match step.inst.op {
            HirOp::Binary(Operator::Remainder) => position == 1,
            op => op != HirOp::Binary(Operator::Divide),
        });
        edges.extend(&self.copies);
        let hashes = self.steps.iter().filter(|step| step.inst.op == HirOp::Primitive(Primitive::MathImul));
        let large = reachable(self.steps.iter().filter(is_large).chain(hashes).map(|step| step.node), edges);
        let dividends = reaching(self.steps_with(Operator::Remainder).map(|step| step.arg(0)), &self.copies);
        let is_likely_huge = |step: &InstanceStep<'_>| {
            let (body, size) = (&step.instance.body, self.numbers(step.node).magnitude());
            let is_returned = body.users[step.value].iter().any(|&user| body.insts[user].op == HirOp::Return);
            let has_constant = step.args().any(|arg| self.numbers(arg).constant().is_some());
            (size >= EXACT && step.args().any(|arg| large[arg]))
                || (size > NumberInterval::SMALL.high && is_returned && dividends[step.node] && !has_constant)
        };
        self.steps_with(Operator::Multiply).filter(is_likely_huge).map(|step| step.node).collect()
    }

    /// The edges along which a fraction can propagate: copies, and the operands of everything but rounding.
    fn influences(&self) -> Edges {
        let mut edges = self.operand_edges(|step, _| !rounds(step.inst.op));
        edges.extend(&self.copies);
        edges
    }

    /// The nodes that flow to an index or a `%`, both of which are much faster on integers.
    fn wanted_as_integers(&self) -> NodeSet {
        let mut wanted = Vec::new();
        for step in &self.steps {
            match step.inst.op {
                HirOp::LoadElement | HirOp::StoreElement | HirOp::Primitive(Primitive::CharAt) => {
                    wanted.push(step.arg(1))
                }
                HirOp::Binary(Operator::Remainder) => wanted.extend(step.args()),
                _ => {}
            }
        }
        reaching(wanted, &self.influences())
    }

    /// The results that grow exponentially: a product with an operand that is itself such a product, as in
    /// a factorial, and a sum with two such operands, as in Pascal's triangle. A sum of call results is
    /// excluded, because it grows only with the number of calls.
    fn exponential_results(&self) -> Vec<FlowNode> {
        let is_unbounded = |step: &InstanceStep<'_>| self.numbers(step.node).magnitude() == f64::INFINITY;
        let is_call = |step: &InstanceStep<'_>, arg: HirValue| {
            matches!(step.instance.body.insts[arg].op, HirOp::Call { .. })
        };
        let sums = self
            .steps_with(Operator::Add)
            .filter(|step| !step.inst.args.iter().any(|&arg| is_call(step, arg)));
        let fed_back = |steps: Vec<InstanceStep<'a>>, operands: usize| {
            let results = reachable(steps.iter().map(|step| step.node), self.copies.iter().copied());
            let is_fed_back =
                move |step: &InstanceStep<'_>| step.args().filter(|&arg| results[arg]).count() >= operands;
            steps.into_iter().filter(is_fed_back).map(|step| step.node)
        };
        let products = fed_back(self.steps_with(Operator::Multiply).filter(is_unbounded).collect(), 1);
        products.chain(fed_back(sums.filter(is_unbounded).collect(), 2)).collect()
    }

    /// The nodes that flow to a rounding, a `% 1` or an operation with a floating number, which suggests
    /// that they can be fractional.
    fn likely_fractional(&self, floating: &NodeSet) -> NodeSet {
        let mut likely_fractional = Vec::new();
        for step in &self.steps {
            let op = step.inst.op;
            let tests_fraction =
                op == HirOp::Binary(Operator::Remainder) && self.numbers(step.arg(1)).constant() == Some(1.0);
            if tests_fraction || rounds(op) || (computes(op) && step.args().any(|arg| floating[arg])) {
                likely_fractional.extend(step.args());
            }
        }
        reaching(likely_fractional, &self.influences())
    }

    fn signed_zeros(&self) -> NodeSet {
        let may_have_one = |node: FlowNode| self.numbers(node).negative_zero;
        let mut observers = Vec::new();
        for step in &self.steps {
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
        let mut edges = self.operand_edges(|_, _| true);
        edges.extend(&self.copies);
        edges.retain(|edge| may_have_one(edge.from) && may_have_one(edge.to));
        let observed = reaching(observers, &edges);
        // A −0 that is preserved for one use also reaches the value's other uses.
        let seeds = observed.iter().filter(|&(_, &is_observed)| is_observed).map(|(node, _)| node);
        reachable(seeds, self.copies.iter().copied())
    }
}
