//! Decides which numbers are held as doubles, and where −0 must be kept.
//!
//! A number is *floating* if something that is likely to be a fraction, or huge, can flow to it. The
//! others are canonical, and their arithmetic is tried in integers. The set is closed under copies, so a
//! whole number in a double never arrives where an integer is expected.
//!
//! Only a divisor, `math_atan2`, the base of `math_pow` and a host function can tell −0 from 0. Where no
//! −0 can flow to one of those, 0 stands for it.

use unstack_runtime::svml::common::{Operator, Primitive};

use super::flow::{Edges, NodeSet, reachable, reaching};
use crate::vm::svml::lift::analysis::intervals::Interval;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{Analysis, Node, Step};
use crate::vm::svml::lift::hir::{Op, Value};
use crate::vm::svml::lift::script::Literal;

/// A constant from here up is a multiplier or modulus whose products are likely to be rounded.
const LARGE: f64 = (1 << 24) as f64;
/// Below this, doubles hold every integer.
const EXACT: f64 = (1u64 << 53) as f64;

pub struct Numbers {
    pub floating: NodeSet,
    /// Those that keep a −0.
    pub signed_zero: NodeSet,
}

pub fn is_arithmetic(operator: Operator) -> bool {
    operator == Operator::Add || !operator.takes_strings()
}

fn rounds(op: Op) -> bool {
    use Primitive::*;
    matches!(op, Op::Primitive(MathFloor | MathCeil | MathRound | MathTrunc))
}

/// Whether it is a division that only the next instruction uses, to round it down or to zero.
pub fn is_rounded_at_once(step: Step<'_>) -> bool {
    let (body, next) = (&step.instance.body, Value::from_u32(step.value.as_u32() + 1));
    step.inst.op == Op::Binary(Operator::Divide)
        && body.users[step.value][..] == [next]
        && matches!(body.insts[next].op, Op::Primitive(Primitive::MathFloor | Primitive::MathTrunc))
}

/// Whether it gives a number that is computed from its operands.
fn computes(op: Op) -> bool {
    match op {
        Op::Binary(operator) => is_arithmetic(operator),
        Op::Primitive(primitive) => primitive.name().starts_with("math_"),
        _ => op == Op::Negate,
    }
}

struct Graph<'a> {
    analysis: &'a Analysis,
    /// Between nodes that can hold numbers.
    copies: Edges,
    /// The instructions that take or give numbers.
    steps: Vec<Step<'a>>,
}

impl Numbers {
    /// A number that is floating at the start of one of `ties` must be so at its end.
    pub fn new(analysis: &Analysis, ties: Edges) -> Self {
        let has_numbers = |node: Node| analysis.types[node].may_be(Kinds::NUMBER);
        let copies =
            analysis.copies.iter().copied().filter(|&(from, to)| has_numbers(from) && has_numbers(to));
        let steps = analysis.steps().filter(|step| has_numbers(step.node) || step.args().any(has_numbers));
        let graph = Graph { analysis, copies: copies.collect(), steps: steps.collect() };
        let mut edges = graph.operand_edges(|step, position| graph.passes_floating(step, position));
        edges.extend(graph.copies.iter().chain(&ties));
        let mut seeds = graph.large_products();
        seeds.extend(graph.steps.iter().filter(|&&step| graph.makes_floating(step)).map(|step| step.node));
        let (wanted, doubted) =
            (graph.wanted_as_integers(), graph.doubted(&reachable(seeds.clone(), edges.clone())));
        let quotients = graph.steps_with(Operator::Divide).map(|step| step.node);
        seeds.extend(quotients.filter(|&node| !wanted[node] || doubted[node]));
        seeds.extend(graph.runaways().into_iter().filter(|&node| !wanted[node]));
        Self { floating: reachable(seeds, edges), signed_zero: graph.signed_zeros() }
    }
}

impl<'a> Graph<'a> {
    fn numbers(&self, node: Node) -> Interval {
        self.analysis.types[node].numbers
    }

    fn steps_with(&self, operator: Operator) -> impl Iterator<Item = Step<'a>> {
        self.steps.iter().copied().filter(move |step| step.inst.op == Op::Binary(operator))
    }

    /// From the chosen operands of each computation to its result.
    fn operand_edges(&self, is_chosen: impl Fn(Step<'_>, usize) -> bool) -> Edges {
        let mut edges = Edges::new();
        for &step in
            self.steps.iter().filter(|step| computes(step.inst.op) && !self.numbers(step.node).is_empty())
        {
            let chosen = step.args().enumerate().filter(|&(position, _)| is_chosen(step, position));
            edges.extend(chosen.map(|(_, arg)| (arg, step.node)));
        }
        edges
    }

    fn passes_floating(&self, step: Step<'_>, position: usize) -> bool {
        match step.inst.op {
            Op::Binary(Operator::Remainder) => position == 1 || self.numbers(step.node).fraction,
            op => {
                !rounds(op)
                    && !matches!(
                        op,
                        Op::Primitive(Primitive::MathImul | Primitive::MathClz32 | Primitive::MathSign)
                    )
            }
        }
    }

    fn makes_floating(&self, step: Step<'_>) -> bool {
        use Primitive::*;
        match step.inst.op {
            Op::Literal(Literal::Number(number)) => !Interval::only(number + 0.0).is_small(),
            Op::Primitive(MathPow) => self.numbers(step.arg(1)).high < 0.0,
            Op::Primitive(MathAbs | MathMax | MathMin) => false,
            Op::Primitive(GetTime | Parse | Tokenize | HostNext) => true,
            op @ Op::Primitive(_) => computes(op) && self.numbers(step.node).fraction,
            _ => false,
        }
    }

    /// Products that would often leave the integers: those of a large constant, as in a random number
    /// generator, and those that a function hands on to be reduced by `%`, as `square` does in `expmod`.
    fn large_products(&self) -> Vec<Node> {
        let is_large = |step: &&Step<'_>| matches!(step.inst.op, Op::Literal(Literal::Number(number)) if number.abs() >= LARGE);
        let mut edges = self.operand_edges(|step, position| match step.inst.op {
            Op::Binary(Operator::Remainder) => position == 1,
            op => op != Op::Binary(Operator::Divide),
        });
        edges.extend(&self.copies);
        let hashes = self.steps.iter().filter(|step| step.inst.op == Op::Primitive(Primitive::MathImul));
        let large = reachable(self.steps.iter().filter(is_large).chain(hashes).map(|step| step.node), edges);
        let dividends = reaching(self.steps_with(Operator::Remainder).map(|step| step.arg(0)), &self.copies);
        let is_likely_huge = |step: &Step<'_>| {
            let (body, size) = (&step.instance.body, self.numbers(step.node).magnitude());
            let is_returned = body.users[step.value].iter().any(|&user| body.insts[user].op == Op::Return);
            let has_constant = step.args().any(|arg| self.numbers(arg).constant().is_some());
            (size >= EXACT && step.args().any(|arg| large[arg]))
                || (size > Interval::SMALL.high && is_returned && dividends[step.node] && !has_constant)
        };
        self.steps_with(Operator::Multiply).filter(is_likely_huge).map(|step| step.node).collect()
    }

    /// Along which a number bears on what is computed from it, short of being rounded.
    fn influences(&self) -> Edges {
        let mut edges = self.operand_edges(|step, _| !rounds(step.inst.op));
        edges.extend(&self.copies);
        edges
    }

    /// Those that reach an index or a `%`, which are much quicker on integers.
    fn wanted_as_integers(&self) -> NodeSet {
        let mut wanted = Vec::new();
        for step in &self.steps {
            match step.inst.op {
                Op::LoadElement | Op::StoreElement | Op::Primitive(Primitive::CharAt) => {
                    wanted.push(step.arg(1))
                }
                Op::Binary(Operator::Remainder) => wanted.extend(step.args()),
                _ => {}
            }
        }
        reaching(wanted, &self.influences())
    }

    /// What grows exponentially: a product that is fed its own result, as in a factorial, or a sum that is
    /// fed two, as in Pascal's triangle. A sum of calls is left out, since it cannot outgrow their number.
    fn runaways(&self) -> Vec<Node> {
        let is_unbounded = |step: &Step<'_>| self.numbers(step.node).magnitude() == f64::INFINITY;
        let is_call =
            |step: &Step<'_>, arg: Value| matches!(step.instance.body.insts[arg].op, Op::Call { .. });
        let sums = self
            .steps_with(Operator::Add)
            .filter(|step| !step.inst.args.iter().any(|&arg| is_call(step, arg)));
        let fed_back = |steps: Vec<Step<'a>>, operands: usize| {
            let results = reachable(steps.iter().map(|step| step.node), self.copies.iter().copied());
            let is_fed_back =
                move |step: &Step<'_>| step.args().filter(|&arg| results[arg]).count() >= operands;
            steps.into_iter().filter(is_fed_back).map(|step| step.node)
        };
        let products = fed_back(self.steps_with(Operator::Multiply).filter(is_unbounded).collect(), 1);
        products.chain(fed_back(sums.filter(is_unbounded).collect(), 2)).collect()
    }

    /// Those that are rounded, tested with `% 1` or mixed with a floating number, so may well have fractions.
    fn doubted(&self, floating: &NodeSet) -> NodeSet {
        let mut doubted = Vec::new();
        for step in &self.steps {
            let op = step.inst.op;
            let tests_fraction =
                op == Op::Binary(Operator::Remainder) && self.numbers(step.arg(1)).constant() == Some(1.0);
            if tests_fraction || rounds(op) || (computes(op) && step.args().any(|arg| floating[arg])) {
                doubted.extend(step.args());
            }
        }
        reaching(doubted, &self.influences())
    }

    fn signed_zeros(&self) -> NodeSet {
        let may_have_one = |node: Node| self.numbers(node).negative_zero;
        let mut observers = Vec::new();
        for step in &self.steps {
            match step.inst.op {
                Op::Binary(Operator::Divide) => observers.push(step.arg(1)),
                Op::Primitive(Primitive::MathPow) => observers.push(step.arg(0)),
                Op::Primitive(Primitive::MathAtan2) => observers.extend(step.args()),
                // C can read whatever it could return, and these are the loads that would fetch that.
                Op::LoadElement
                    if step.instance.body.insts[step.inst.args[1]].op
                        == Op::Primitive(Primitive::HostNext) =>
                {
                    observers.push(step.node)
                }
                _ => {}
            }
        }
        observers.retain(|&node| may_have_one(node));
        let mut edges = self.operand_edges(|_, _| true);
        edges.extend(&self.copies);
        edges.retain(|&(from, to)| may_have_one(from) && may_have_one(to));
        let observed = reaching(observers, &edges);
        // A −0 that is kept for one use reaches the others too.
        let seeds = observed.iter().filter(|&(_, &is_observed)| is_observed).map(|(node, _)| node);
        reachable(seeds, self.copies.iter().copied())
    }
}
