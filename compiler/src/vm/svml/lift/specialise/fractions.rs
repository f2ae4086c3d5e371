//! Estimates the chance that each number is not a small integer: that it is fractional, or huge.
//!
//! Such numbers start at *origins*. Some origins are certain, as `0.5` and `math_sqrt` are. A quotient,
//! and a sum or product that feeds itself may or may not be one, and are judged by their uses: they are taken
//! for whole if their hottest use as an index or in a `%` is hotter than their hottest use as a fraction.
//!
//! The chance then flows forwards. Arithmetic takes the greatest of its operands', and a node that several
//! copies reach takes their mean, weighted by how often each runs. These are estimates, and affect only speed.

use cranelift_entity::{EntityRef, SecondaryMap};
use unstack_runtime::svml::common::{Operator, Primitive};

use super::flow::{NodeSet, Successors, reachable, reaching};
use super::number_flow::{NumberFlow, computes, rounds};
use crate::ir::Block;
use crate::ir::cfg::reverse_postorder;
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode, InstanceStep};
use crate::vm::svml::lift::hir::{HirOp, HirValue};
use crate::vm::svml::lift::script::ScriptLiteral;

/// A constant of at least this size is taken for a multiplier or modulus whose products are likely to
/// exceed 2^53.
const LARGE: f64 = (1 << 24) as f64;
/// Doubles hold every integer up to this exactly.
const EXACT: f64 = (1u64 << 53) as f64;

/// The chance at an uncertain origin that nothing shows to be whole: a quotient, and a result that grows.
const CHANCE_OF_QUOTIENT: f64 = 0.9;
const CHANCE_OF_GROWTH: f64 = 0.25;
/// A use that runs this many times less often than the origin says nothing about it.
const NEGLIGIBLE: f64 = 64.0;
/// The passes over the graph. Later ones carry the chance around cycles.
const SWEEPS: usize = 3;

#[derive(Clone, Copy, Default)]
pub struct Fraction {
    pub chance: f64,
    /// The bytecode address of the origin that contributes most.
    pub origin: u32,
}

pub type Fractions = SecondaryMap<FlowNode, Fraction>;

/// Where a node's number can come from.
#[derive(Clone, Copy)]
enum Input {
    Operand(FlowNode),
    /// With the frequency of the copy.
    Copy(FlowNode, f64),
}

/// `same_storage` are further copies, which no instruction makes.
pub fn estimate(graph: &NumberFlow<'_>, same_storage: &[FlowEdge]) -> Fractions {
    let (mut fractions, operands) = (Fractions::new(), graph.fraction_edges());
    let onward = Successors::new(graph.copy_edges().chain(operands.iter().chain(same_storage).copied()));
    let origins = origins(graph, &onward);
    let mut inputs: SecondaryMap<FlowNode, smallvec::SmallVec<[Input; 2]>> = SecondaryMap::new();
    operands.iter().for_each(|edge| inputs[edge.to].push(Input::Operand(edge.from)));
    // A cell counts for as much as the stores into it.
    let mut stored: SecondaryMap<FlowNode, f64> = SecondaryMap::new();
    let frequency = |by: Option<FlowNode>| by.map_or(0.0, |by| graph.frequencies[by]);
    graph.copies.iter().for_each(|copy| stored[copy.to] += frequency(copy.by));
    for copy in &graph.copies {
        let weight =
            copy.by.filter(|&by| by != copy.to).map_or(stored[copy.from], |by| graph.frequencies[by]);
        inputs[copy.to].push(Input::Copy(copy.from, weight.max(1.0)));
    }
    same_storage
        .iter()
        .for_each(|edge| inputs[edge.to].push(Input::Copy(edge.from, stored[edge.from].max(1.0))));

    let order = in_flow_order(graph.analysis.types.len(), &origins, &onward);
    let mut is_pending: SecondaryMap<FlowNode, bool> = order.iter().map(|&node| (node, true)).collect();
    for &(step, chance) in &origins {
        fractions[step.node] = Fraction { chance, origin: step.inst.address };
    }
    let (own, mut is_index) = (fractions.clone(), NodeSet::new());
    for step in
        graph.steps.iter().filter(|step| matches!(step.inst.op, HirOp::LoadElement | HirOp::StoreElement))
    {
        // A fraction would be a fault there.
        is_index[step.arg(1)] |= graph.frequencies[step.node] >= graph.frequencies[step.arg(1)];
    }
    for &node in order.iter().cycle().take(SWEEPS * order.len()) {
        let (mut result, mut sum, mut total, mut heaviest) = (own[node], 0.0, 0.0, 0.0);
        for &input in &inputs[node] {
            match input {
                Input::Operand(operand) if fractions[operand].chance > result.chance => {
                    result = fractions[operand]
                }
                // What comes around a cycle is left out until it is known, or it would count as whole.
                Input::Copy(from, weight) if !is_pending[from] => {
                    let share = weight * fractions[from].chance;
                    (sum, total) = (sum + share, total + weight);
                    if share > heaviest && own[node].chance == 0.0 {
                        (heaviest, result) = (share, fractions[from]);
                    }
                }
                _ => {}
            }
        }
        if heaviest > 0.0 {
            result.chance = sum / total;
        }
        let is_proved_small = NumberInterval { negative_zero: false, ..graph.numbers(node) }.is_small();
        (fractions[node], is_pending[node]) =
            (if is_proved_small || is_index[node] { Fraction::default() } else { result }, false);
    }
    fractions
}

/// The nodes that the origins reach, in reverse postorder.
fn in_flow_order(
    count: usize,
    origins: &[(InstanceStep<'_>, f64)],
    onward: &Successors<FlowNode>,
) -> Vec<FlowNode> {
    // The search starts at block 0, which stands for all the origins.
    let node_of = |block: Block| Some(FlowNode::new(block.index().checked_sub(1)?));
    let successors = |block: Block| {
        let roots = if block == Block::ENTRY { origins } else { &[] };
        let nodes = roots
            .iter()
            .map(|(step, _)| step.node)
            .chain(node_of(block).into_iter().flat_map(|node| onward.of(node)));
        nodes.map(|node| Block::new(node.index() + 1))
    };
    reverse_postorder(count + 1, successors).into_iter().filter_map(node_of).collect()
}

/// Each origin, with its chance.
fn origins<'a>(graph: &NumberFlow<'a>, onward: &Successors<FlowNode>) -> Vec<(InstanceStep<'a>, f64)> {
    let certain = graph.steps.iter().copied().filter(|&step| is_certain_origin(graph, step));
    let mut origins: Vec<_> = certain.chain(large_products(graph)).map(|step| (step, 1.0)).collect();
    let follows_certain = onward.spread(origins.iter().map(|(step, _)| (step.node, ())));

    let (mut as_whole, mut as_fraction) = (Vec::new(), Vec::new());
    for step in &graph.steps {
        let (op, uses) = (step.inst.op, step.args().map(|arg| (arg, graph.frequencies[step.node])));
        match op {
            HirOp::LoadElement | HirOp::StoreElement | HirOp::Primitive(Primitive::CharAt) => {
                as_whole.extend(uses.skip(1).take(1))
            }
            HirOp::Binary(Operator::Remainder) if graph.numbers(step.arg(1)).constant() != Some(1.0) => {
                as_whole.extend(uses)
            }
            HirOp::Binary(Operator::Remainder) => as_fraction.extend(uses),
            _ if rounds(op) || (computes(op) && step.args().any(|arg| follows_certain[arg].is_some())) => {
                as_fraction.extend(uses)
            }
            _ => {}
        }
    }
    let influences =
        graph.operand_edges(|step, _| !rounds(step.inst.op)).into_iter().chain(graph.copy_edges());
    let backward = Successors::new(influences.map(FlowEdge::reversed));
    let [as_whole, as_fraction] = [as_whole, as_fraction].map(|mut uses| {
        uses.sort_by(|a, b| b.1.total_cmp(&a.1));
        backward.spread(uses)
    });
    let seems_whole = |step: &InstanceStep<'_>, against: Option<f64>| {
        as_whole[step.node].is_some_and(|hottest| {
            hottest > against.unwrap_or(0.0).max(graph.frequencies[step.node] / NEGLIGIBLE)
        })
    };
    let quotients =
        graph.steps_with(Operator::Divide).filter(|step| !seems_whole(step, as_fraction[step.node]));
    origins.extend(quotients.map(|step| (step, CHANCE_OF_QUOTIENT)));
    let grown = exponential_results(graph).into_iter().filter(|step| !seems_whole(step, None));
    origins.extend(grown.map(|step| (step, CHANCE_OF_GROWTH)));
    // Of an instruction's chances, the last one counts.
    origins.sort_by(|a, b| a.1.total_cmp(&b.1));
    origins
}

fn is_certain_origin(graph: &NumberFlow<'_>, step: InstanceStep<'_>) -> bool {
    use Primitive::*;
    match step.inst.op {
        HirOp::Literal(ScriptLiteral::Number(number)) => !NumberInterval::only(number + 0.0).is_small(),
        HirOp::Primitive(MathPow) => graph.numbers(step.arg(1)).high < 0.0,
        HirOp::Primitive(MathAbs | MathMax | MathMin) => false,
        HirOp::Primitive(GetTime | Parse | Tokenize | HostNext) => true,
        op @ HirOp::Primitive(_) => computes(op) && graph.numbers(step.node).fraction,
        _ => false,
    }
}

/// The products that would often overflow: products of a large constant, as in a random number
/// generator, and products that a function returns to be reduced by `%`, as `square` does in `expmod`.
fn large_products<'a>(graph: &NumberFlow<'a>) -> Vec<InstanceStep<'a>> {
    let is_large = |step: &&InstanceStep<'_>| matches!(step.inst.op, HirOp::Literal(ScriptLiteral::Number(number)) if number.abs() >= LARGE);
    let mut edges = graph.operand_edges(|step, position| match step.inst.op {
        HirOp::Binary(Operator::Remainder) => position == 1,
        op => op != HirOp::Binary(Operator::Divide),
    });
    edges.extend(graph.copy_edges());
    let hashes = graph.steps.iter().filter(|step| step.inst.op == HirOp::Primitive(Primitive::MathImul));
    let large = reachable(graph.steps.iter().filter(is_large).chain(hashes).map(|step| step.node), edges);
    let dividends =
        reaching(graph.steps_with(Operator::Remainder).map(|step| step.arg(0)), graph.copy_edges());
    let is_likely_huge = |step: &InstanceStep<'_>| {
        let (body, size) = (&step.instance.body, graph.numbers(step.node).magnitude());
        let is_returned = body.users[step.value].iter().any(|&user| body.insts[user].op == HirOp::Return);
        let has_constant = step.args().any(|arg| graph.numbers(arg).constant().is_some());
        (size >= EXACT && step.args().any(|arg| large[arg]))
            || (size > NumberInterval::SMALL.high && is_returned && dividends[step.node] && !has_constant)
    };
    graph.steps_with(Operator::Multiply).filter(is_likely_huge).collect()
}

/// The results that grow exponentially: a product with an operand that is itself such a product, as in
/// a factorial, and a sum with two such operands, as in Pascal's triangle. A sum of call results is
/// excluded, because it grows only with the number of calls.
fn exponential_results<'a>(graph: &NumberFlow<'a>) -> Vec<InstanceStep<'a>> {
    let is_unbounded = |step: &InstanceStep<'_>| graph.numbers(step.node).magnitude() == f64::INFINITY;
    let is_call = |step: &InstanceStep<'_>, arg: HirValue| {
        matches!(step.instance.body.insts[arg].op, HirOp::Call { .. })
    };
    let sums =
        graph.steps_with(Operator::Add).filter(|step| !step.inst.args.iter().any(|&arg| is_call(step, arg)));
    let fed_back = |steps: Vec<InstanceStep<'a>>, operands: usize| {
        let results = reachable(steps.iter().map(|step| step.node), graph.copy_edges());
        let is_fed_back =
            move |step: &InstanceStep<'_>| step.args().filter(|&arg| results[arg]).count() >= operands;
        steps.into_iter().filter(is_fed_back)
    };
    let products = fed_back(graph.steps_with(Operator::Multiply).filter(is_unbounded).collect(), 1);
    products.chain(fed_back(sums.filter(is_unbounded).collect(), 2)).collect()
}
