//! Chooses a layout and an element kind for the arrays of each allocation site.
//!
//! Sites that can reach the same access are merged by union-find into a *family*. Sites laid out as pairs
//! stay outside all families. A family has one layout and one element kind, so an access needs at most two
//! inline paths: one for pairs and one for the family.
//!
//! A family is laid out as tuples only if the analysis proves that no store lies beyond an array's initial
//! length. It holds unboxed doubles only if the analysis proves that nothing but numbers and `undefined` is
//! stored.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use unstack_runtime::svml::common::Primitive;

use super::flow::{Edges, NodeSet};
use crate::ir::union_find::UnionFind;
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::points_to::{AllocKind, AllocSite, SiteSet};
use crate::vm::svml::lift::analysis::types::{Kinds, ValueType};
use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode, InstanceStep, SiteField, TypeAnalysis};
use crate::vm::svml::lift::hir::HirOp;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum ElementKind {
    #[default]
    Values,
    /// Tagged values that never point into the heap. Storing one cannot change which array another array
    /// holds.
    Plain,
    /// Unboxed doubles.
    Doubles,
}

/// The layout facts that hold for all arrays of a type.
#[derive(Clone, Copy, Default)]
pub struct ArrayFacts {
    /// A subset of [`Kinds::ARRAY`].
    pub layouts: Kinds,
    /// The element kind of the arrays that are not laid out as pairs.
    pub elements: ElementKind,
    /// The initial lengths of those arrays. No array shrinks, and a tuple never grows.
    pub lengths: NumberInterval,
    /// Whether an array that is laid out as a pair can be given more elements.
    pub pairs_grow: bool,
}

#[derive(Default)]
struct Family {
    sites: Vec<AllocSite>,
    loads: Vec<FlowNode>,
    /// Whether some access has a variable index, which suggests that all elements have one type.
    is_indexed: bool,
    contents: Kinds,
    grows: bool,
    elements: ElementKind,
}

#[derive(Default)]
pub struct Layouts {
    /// The two-element literals that never grow and are used as pairs.
    literals_as_pairs: FxHashSet<AllocSite>,
    kin: UnionFind<AllocSite>,
    /// By their leaders in `kin`.
    families: BTreeMap<AllocSite, Family>,
}

fn is_pair_operation(op: HirOp) -> bool {
    use Primitive::*;
    matches!(op, HirOp::Primitive(Head | Tail | SetHead | SetTail | IsPair))
}

fn grows(analysis: &TypeAnalysis, site: AllocSite) -> bool {
    let [extent, lengths] =
        [SiteField::Extent, SiteField::InitialLength].map(|field| analysis.field_type(site, field).numbers);
    extent.high > lengths.low
}

fn array_sites(analysis: &TypeAnalysis, node: FlowNode) -> impl Iterator<Item = AllocSite> {
    analysis.sites(analysis.types[node], Kinds::ARRAY).into_iter()
}

impl Layouts {
    pub fn new(analysis: &TypeAnalysis) -> Self {
        let mut layouts = Self::default();
        let is_access = |step: &InstanceStep<'_>| {
            is_pair_operation(step.inst.op)
                || matches!(
                    step.inst.op,
                    HirOp::LoadElement | HirOp::StoreElement | HirOp::Primitive(Primitive::ArrayLength)
                )
        };
        let accesses: Vec<InstanceStep<'_>> = analysis.steps().filter(is_access).collect();
        let used_as_pairs = accesses.iter().filter(|step| is_pair_operation(step.inst.op));
        layouts.literals_as_pairs = (used_as_pairs.flat_map(|step| array_sites(analysis, step.arg(0))))
            .filter(|&site| {
                analysis.points_to.kind(site) == AllocKind::TwoElementArray && !grows(analysis, site)
            })
            .collect();
        for step in &accesses {
            let sites = array_sites(analysis, step.arg(0)).filter(|&site| !layouts.is_pair(analysis, site));
            let sites: Vec<AllocSite> = sites.collect();
            sites.windows(2).for_each(|pair| _ = layouts.kin.union(pair[0], pair[1]));
        }
        for site in analysis.points_to.array_leaders() {
            if !layouts.is_pair(analysis, site) {
                let family = layouts.families.entry(layouts.kin.leader(site)).or_default();
                family.sites.push(site);
                family.contents = family.contents | analysis.field_type(site, SiteField::AllElements).kinds;
                family.grows |= grows(analysis, site);
            }
        }
        for step in accesses {
            let Some(site) =
                array_sites(analysis, step.arg(0)).find(|&site| !layouts.is_pair(analysis, site))
            else {
                continue;
            };
            let family = layouts.families.entry(layouts.kin.leader(site)).or_default();
            debug_assert!(family.sites.contains(&site));
            let is_load = matches!(
                step.inst.op,
                HirOp::LoadElement | HirOp::Primitive(Primitive::Head | Primitive::Tail)
            );
            family
                .loads
                .extend((is_load && analysis.types[step.node].may_be(Kinds::NUMBER)).then_some(step.node));
            family.is_indexed |= matches!(step.inst.op, HirOp::LoadElement | HirOp::StoreElement)
                && analysis.types[step.arg(1)].numbers.constant().is_none();
        }
        layouts
    }

    fn is_pair(&self, analysis: &TypeAnalysis, site: AllocSite) -> bool {
        analysis.points_to.kind(site) == AllocKind::Pair || self.literals_as_pairs.contains(&site)
    }

    /// Extra flow edges for indexed families of numbers, so that one floating element makes every load
    /// floating.
    pub fn uniform_flows(&self, analysis: &TypeAnalysis) -> Edges {
        let mut edges = Edges::new();
        for family in self
            .families
            .values()
            .filter(|family| family.is_indexed && family.contents.is_only(Kinds::NUMBER_OR_HOLE))
        {
            let mut cells = family.cells(analysis);
            let Some(hub) = cells.next() else { continue };
            edges.extend(cells.map(|cell| FlowEdge { from: cell, to: hub }));
            edges.extend(family.loads.iter().map(|&load| FlowEdge { from: hub, to: load }));
        }
        edges
    }

    pub fn choose_elements(&mut self, analysis: &TypeAnalysis, floating: &NodeSet) {
        for family in self.families.values_mut() {
            let suits_doubles = family.contents.is_only(Kinds::NUMBER_OR_HOLE)
                && family.cells(analysis).any(|cell| floating[cell])
                && family.loads.iter().all(|&load| floating[load]);
            family.elements = match (suits_doubles, family.contents.may_be(Kinds::ON_HEAP)) {
                (true, _) => ElementKind::Doubles,
                (false, true) => ElementKind::Values,
                (false, false) => ElementKind::Plain,
            };
        }
    }

    /// The result's `elements` is meaningful only if the sites belong to one family, as the sites of an
    /// access do.
    pub fn arrays(&self, analysis: &TypeAnalysis, sites: SiteSet) -> ArrayFacts {
        let mut arrays = ArrayFacts::default();
        for site in
            analysis.sites(ValueType { kinds: Kinds::ARRAY, sites, ..ValueType::default() }, Kinds::ARRAY)
        {
            if self.is_pair(analysis, site) {
                arrays.layouts = arrays.layouts | Kinds::PAIR;
                arrays.pairs_grow |= grows(analysis, site);
            } else {
                let family = &self.families[&self.kin.leader(site)];
                arrays.layouts = arrays.layouts | if family.grows { Kinds::GROWABLE } else { Kinds::TUPLE };
                arrays.lengths =
                    arrays.lengths.join(analysis.field_type(site, SiteField::InitialLength).numbers);
                arrays.elements = family.elements;
            }
        }
        arrays
    }
}

impl Family {
    fn cells(&self, analysis: &TypeAnalysis) -> impl Iterator<Item = FlowNode> {
        self.sites.iter().filter_map(|&site| analysis.field(site, SiteField::AllElements))
    }
}
