//! Decides which numbers are held as doubles, by a minimum cut.
//!
//! A node is *floating*, and then may hold even a whole number as a double, or *canonical*, and then its
//! arithmetic is speculated in integers. Each choice has a cost, weighted by how often the code runs:
//!
//! | paid | for |
//! |---|---|
//! | if canonical | each operation's side exit, by the [chance](super::fractions) that its number is a fraction |
//! | if floating | each use as an index, in a `%` or in an equality |
//! | from floating to canonical | a conversion |
//!
//! The cheapest choice for all nodes together is a minimum cut. The costs affect only speed. Soundness needs
//! only that a whole number held in a double never arrives where a canonical one is expected. So every copy
//! from a floating node to a canonical one gets a conversion, and a copy that no instruction could convert
//! is never cut.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};
use unstack_runtime::svml::common::{Operator, Primitive};

use super::flow::{NodeSet, reachable};
use super::fractions::{self, Fractions};
use super::min_cut::FlowNetwork;
use super::number_flow::{NumberFlow, computes, rounds};
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode, InstanceStep, ValueCopy};
use crate::vm::svml::lift::hir::HirOp;

// Costs, in cycles.
const SIDE_EXIT: f64 = 12.0;
const CONVERSION: f64 = 5.0;
const FLOATING_INDEX: f64 = 4.0;
const FLOATING_REMAINDER: f64 = 8.0;
const FLOATING_EQUALITY: f64 = 2.0;

/// What an instruction does to an operand before it copies it.
#[derive(Clone, Copy, PartialEq)]
pub enum OperandChange {
    ToCanonical,
    /// Makes an integer a double, so that the loads of a cell need not test for integers.
    ToDouble,
}

#[derive(Default)]
pub struct NumberRepresentations {
    pub fractions: Fractions,
    pub floating: NodeSet,
    /// The instructions that may load, or be returned, a floating number. Those that are canonical convert it.
    pub takes_floating: NodeSet,
    /// The loads that find every number held as a double.
    pub takes_doubles: NodeSet,
    /// By the instruction and its operand.
    pub operand_changes: FxHashMap<(FlowNode, FlowNode), OperandChange>,
}

/// The copies that one conversion would serve: those of one operand of an instruction, or those into its result.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Port {
    Operand { by: FlowNode, operand: FlowNode },
    Result(FlowNode),
}

impl NumberRepresentations {
    /// Each of the `same_storage` edges makes its target floating if its source is.
    pub fn new(graph: &NumberFlow<'_>, same_storage: &[FlowEdge]) -> Self {
        let fractions = fractions::estimate(graph, same_storage);
        let (mut network, node_count) = (FlowNetwork::default(), graph.analysis.types.len());
        // These pass on numbers that no instruction of theirs has seen.
        let mut is_fixed = FxHashSet::default();
        for step in &graph.steps {
            add_costs(&mut network, *step, graph.frequencies[step.node], &fractions);
            match step.inst.op {
                HirOp::Primitive(Primitive::Parse | Primitive::Tokenize | Primitive::HostNext) => {
                    network.pull_to_source(step.node.index(), f64::INFINITY);
                    is_fixed.insert(step.node);
                }
                HirOp::Call { tail: true, .. } => _ = is_fixed.insert(step.node),
                _ => {}
            }
        }
        for edge in graph.fraction_edges() {
            network.connect(edge.from.index(), edge.to.index(), CONVERSION * graph.frequencies[edge.to]);
        }
        let port_of = |&ValueCopy { from, to, by }: &ValueCopy| {
            let by = by.filter(|&by| !is_fixed.contains(if by == to { &to } else { &from }))?;
            Some(if by == to { Port::Result(by) } else { Port::Operand { by, operand: from } })
        };
        let mut ports: FxHashMap<Port, usize> = FxHashMap::default();
        for copy in &graph.copies {
            let (from, to, fresh) = (copy.from.index(), copy.to.index(), node_count + ports.len());
            match port_of(copy).map(|port| (port, *ports.entry(port).or_insert(fresh))) {
                None => network.connect(from, to, f64::INFINITY),
                Some((port @ (Port::Operand { by, .. } | Port::Result(by)), middle)) => {
                    let (cuttable, fixed) = if port == Port::Result(by) {
                        ((middle, to), (from, middle))
                    } else {
                        ((from, middle), (middle, to))
                    };
                    network.connect(fixed.0, fixed.1, f64::INFINITY);
                    if middle == fresh {
                        network.connect(cuttable.0, cuttable.1, CONVERSION * graph.frequencies[by]);
                    }
                }
            }
        }
        same_storage
            .iter()
            .for_each(|edge| network.connect(edge.from.index(), edge.to.index(), f64::INFINITY));
        let sides = network.cut(node_count + ports.len());
        let floating = graph.analysis.types.keys().zip(sides).collect();
        let mut chosen = Self { fractions, floating, ..Self::default() };
        chosen.place_conversions(graph, port_of);
        chosen.store_doubles(graph, port_of);
        chosen
    }

    fn place_conversions(&mut self, graph: &NumberFlow<'_>, port_of: impl Fn(&ValueCopy) -> Option<Port>) {
        for copy in graph.copies.iter().filter(|copy| self.floating[copy.from]) {
            match port_of(copy) {
                Some(Port::Result(by)) => self.takes_floating[by] = true,
                _ if self.floating[copy.to] => {}
                Some(Port::Operand { by, operand }) => {
                    _ = self.operand_changes.insert((by, operand), OperandChange::ToCanonical)
                }
                None => unreachable!("a cut crosses no unbounded edge"),
            }
        }
    }

    /// A store converts a number to a double if all its cells are floating, and one of them holds nothing else.
    /// A cell that only such stores reach holds no integer.
    fn store_doubles(&mut self, graph: &NumberFlow<'_>, port_of: impl Fn(&ValueCopy) -> Option<Port>) {
        let is_number = |node: FlowNode| graph.analysis.types[node].kinds.is_only(Kinds::NUMBER_OR_HOLE);
        let mut ops: SecondaryMap<FlowNode, Option<HirOp>> = SecondaryMap::new();
        graph.steps.iter().for_each(|step| ops[step.node] = Some(step.inst.op));
        let stores = graph.copies.iter().filter_map(|copy| match port_of(copy)? {
            Port::Operand { by, operand } if stores_tagged(ops[by]?) => Some(((by, operand), copy.to)),
            _ => None,
        });
        let (mut refused, mut wanted) = (FxHashSet::default(), FxHashSet::default());
        for (key @ (_, operand), cell) in stores {
            refused.extend((!self.floating[cell] || !is_number(operand)).then_some(key));
            wanted.extend(is_number(cell).then_some(key));
        }
        self.operand_changes.extend(wanted.difference(&refused).map(|&key| (key, OperandChange::ToDouble)));
        let may_store_integer = |copy: &&ValueCopy| {
            copy.by.is_some_and(|by| {
                by != copy.to && self.operand_changes.get(&(by, copy.from)) != Some(&OperandChange::ToDouble)
            })
        };
        let into_loads = graph.copies.iter().filter(|copy| copy.by.is_none_or(|by| by == copy.to));
        let holds_integers = reachable(
            graph.copies.iter().filter(may_store_integer).map(|copy| copy.to),
            into_loads.map(|copy| FlowEdge { from: copy.from, to: copy.to }),
        );
        for step in graph.steps.iter().filter(|step| loads_tagged(step.inst.op)) {
            self.takes_doubles[step.node] = self.takes_floating[step.node] && !holds_integers[step.node];
        }
    }
}

fn stores_tagged(op: HirOp) -> bool {
    use Primitive::*;
    matches!(
        op,
        HirOp::NewArray
            | HirOp::StoreElement
            | HirOp::NewClosure(_)
            | HirOp::Primitive(Pair | SetHead | SetTail)
    )
}

fn loads_tagged(op: HirOp) -> bool {
    matches!(
        op,
        HirOp::LoadElement | HirOp::LoadCapture(_) | HirOp::Primitive(Primitive::Head | Primitive::Tail)
    )
}

/// Adds what the instruction costs if its result or an operand is canonical, and if it is floating.
fn add_costs(network: &mut FlowNetwork, step: InstanceStep<'_>, frequency: f64, fractions: &Fractions) {
    let op = step.inst.op;
    let mut add = |node: FlowNode, if_fraction_is_canonical: f64, if_integer_is_floating: f64| {
        let chance = fractions[node].chance;
        network.pull_to_source(node.index(), frequency * chance * if_fraction_is_canonical);
        network.pull_to_sink(node.index(), frequency * (1.0 - chance) * if_integer_is_floating);
    };
    if computes(op) || matches!(op, HirOp::Literal(_) | HirOp::Primitive(Primitive::GetTime)) {
        add(step.node, SIDE_EXIT, 0.0);
    }
    match op {
        HirOp::LoadElement | HirOp::StoreElement | HirOp::Primitive(Primitive::CharAt) => {
            add(step.arg(1), 0.0, FLOATING_INDEX)
        }
        HirOp::Binary(Operator::Remainder) => {
            step.args().for_each(|arg| add(arg, SIDE_EXIT, FLOATING_REMAINDER))
        }
        _ if op.is_equality() => step.args().for_each(|arg| add(arg, 0.0, FLOATING_EQUALITY)),
        _ if rounds(op) || (matches!(op, HirOp::Binary(_)) && !computes(op)) => {
            step.args().for_each(|arg| add(arg, SIDE_EXIT, 0.0))
        }
        _ => {}
    }
}
