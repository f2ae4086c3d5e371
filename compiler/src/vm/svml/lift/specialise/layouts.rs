//! Chooses a layout, an element kind and a first capacity for the arrays of each allocation site.
//!
//! Sites that can reach the same access are merged by union-find into a *family*. Sites laid out as pairs
//! stay outside all families. A family has one layout and one element kind, so an access needs at most two
//! inline paths: one for pairs and one for the family. No two families share memory that an access can see.
//!
//! A family is laid out as tuples only if the analysis proves that no store lies beyond an array's initial
//! length. It holds unboxed doubles only if the analysis proves that nothing but numbers and `undefined` is
//! stored.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use unstack_runtime::svml::common::Primitive;

use super::first_index;
use super::flow::{NodeSet, tied};
use super::frequency::Frequencies;
use crate::ir::union_find::UnionFind;
use crate::vm::svml::lift::analysis::intervals::NumberInterval;
use crate::vm::svml::lift::analysis::points_to::{AllocKind, AllocSite, SiteSet};
use crate::vm::svml::lift::analysis::types::{Kinds, ValueType};
use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode, InstanceStep, SiteField, TypeAnalysis};
use crate::vm::svml::lift::hir::HirOp;

/// An empty growable array is about to grow, so it has at least this capacity.
const FIRST_CAPACITY: usize = 4;
/// An array is allocated for all that it can hold, if that is no more than this,
const SMALL_EXTENT: f64 = 16.0;
/// or, if the site runs only once, than this.
const EXTENT_OF_SINGLE_ARRAY: f64 = 4096.0;
/// A record is allocated for its constant indexes up to this.
const MAX_FIELDS: usize = 64;

/// The layout facts that hold for all arrays of a type.
#[derive(Clone, Copy, Default)]
pub struct ArrayFacts {
    /// A subset of [`Kinds::ARRAY`].
    pub layouts: Kinds,
    /// The leader of the arrays that are not laid out as pairs. All but the last field are about those.
    pub family: Option<AllocSite>,
    pub holds_doubles: bool,
    /// The initial lengths. No array shrinks, and a tuple never grows.
    pub lengths: NumberInterval,
    /// The least initial capacity. No backing store shrinks, and its slots past the length hold holes.
    pub capacity: usize,
    /// Whether no array of the family can outgrow its first backing store.
    pub is_preallocated: bool,
    /// Whether each array has a first index of its own, from which its backing store and its table count.
    pub is_offset: bool,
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
    outgrows_capacity: bool,
    starts_high: bool,
    /// Whether the runtime allocates some of its arrays, which then have no first index.
    has_foreign_arrays: bool,
    holds_doubles: bool,
}

/// How a site's arrays are used.
#[derive(Clone, Default)]
struct SiteUses {
    /// By `head` or its like.
    is_used_as_pair: bool,
    /// The summed frequencies of the other accesses.
    indexings: f64,
    /// The frequency of the allocation.
    allocations: f64,
    /// The first `StoreElement` that can lengthen the arrays after their allocation.
    filler: Option<FlowNode>,
    /// Whether the filler seems to start at a high index.
    starts_high: bool,
}

#[derive(Default)]
pub struct Layouts {
    is_pair: SecondaryMap<AllocSite, bool>,
    capacities: SecondaryMap<AllocSite, usize>,
    kin: UnionFind<AllocSite>,
    /// By their leaders in `kin`.
    families: BTreeMap<AllocSite, Family>,
    /// The stores that are expected to lengthen their arrays.
    pub fillers: NodeSet,
}

fn is_pair_operation(op: HirOp) -> bool {
    use Primitive::*;
    matches!(op, HirOp::Primitive(Head | Tail | SetHead | SetTail | IsPair))
}

fn is_access(op: HirOp) -> bool {
    is_pair_operation(op)
        || matches!(op, HirOp::LoadElement | HirOp::StoreElement | HirOp::Primitive(Primitive::ArrayLength))
}

fn extent(analysis: &TypeAnalysis, site: AllocSite) -> f64 {
    analysis.field_type(site, SiteField::Extent).numbers.high
}

fn initial_lengths(analysis: &TypeAnalysis, site: AllocSite) -> NumberInterval {
    analysis.field_type(site, SiteField::InitialLength).numbers
}

fn grows(analysis: &TypeAnalysis, site: AllocSite) -> bool {
    extent(analysis, site) > initial_lengths(analysis, site).low
}

fn is_made_by_runtime(analysis: &TypeAnalysis, site: AllocSite) -> bool {
    !analysis.field_type(site, SiteField::MadeByRuntime).is_empty()
}

fn array_sites(analysis: &TypeAnalysis, node: FlowNode) -> impl Iterator<Item = AllocSite> {
    analysis.sites(analysis.types[node], Kinds::ARRAY).into_iter()
}

fn site_uses(analysis: &TypeAnalysis, frequencies: &Frequencies) -> SecondaryMap<AllocSite, SiteUses> {
    let mut uses: SecondaryMap<AllocSite, SiteUses> = SecondaryMap::new();
    for step in analysis.steps() {
        let (op, frequency) = (step.inst.op, frequencies[step.node]);
        if matches!(op, HirOp::NewArray | HirOp::Primitive(Primitive::Pair)) {
            for site in array_sites(analysis, step.node) {
                uses[site].allocations += frequency;
            }
        }
        for site in is_access(op).then(|| array_sites(analysis, step.arg(0))).into_iter().flatten() {
            let uses = &mut uses[site];
            uses.is_used_as_pair |= is_pair_operation(op);
            uses.indexings += if is_pair_operation(op) { 0.0 } else { frequency };
            let can_lengthen = op == HirOp::StoreElement
                && analysis.types[step.arg(1)].numbers.constant().is_none()
                && uses.allocations > 0.0;
            if can_lengthen && uses.filler.is_none() {
                (uses.filler, uses.starts_high) = (Some(step.node), first_index::seems_high(analysis, step));
            }
        }
    }
    uses
}

/// Two words are enough for a pair that does not grow. One that grows is better off as an array, unless it is
/// ever used as a pair, or is seldom indexed.
fn suits_pair(analysis: &TypeAnalysis, site: AllocSite, uses: &SiteUses) -> bool {
    match analysis.points_to.kind(site) {
        AllocKind::Pair => {
            !grows(analysis, site)
                || is_made_by_runtime(analysis, site)
                || uses.is_used_as_pair
                || uses.allocations >= uses.indexings
        }
        AllocKind::TwoElementArray => !grows(analysis, site) && uses.is_used_as_pair,
        _ => false,
    }
}

/// The capacity of a growable array at its allocation, unless its initial length is more.
fn first_capacity(analysis: &TypeAnalysis, site: AllocSite, uses: &SiteUses) -> usize {
    let (length, extent) = (initial_lengths(analysis, site).low as usize, extent(analysis, site));
    if is_made_by_runtime(analysis, site) {
        return length;
    }
    if extent <= if uses.allocations <= 1.0 { EXTENT_OF_SINGLE_ARRAY } else { SMALL_EXTENT } {
        return length.max(extent as usize);
    }
    let is_stored = |&index: &u32| !analysis.field_type(site, SiteField::Element(index)).is_empty();
    let indexes = analysis.known_fields[site]
        .iter()
        .filter_map(|&field| if let SiteField::Element(index) = field { Some(index) } else { None });
    let ends: Vec<usize> = indexes.filter(is_stored).map(|index| index as usize + 1).collect();
    let most = MAX_FIELDS.min(FIRST_CAPACITY * ends.len());
    ends.into_iter()
        .filter(|&end| end <= most)
        .fold(if length == 0 { FIRST_CAPACITY } else { length }, usize::max)
}

impl Layouts {
    pub fn new(analysis: &TypeAnalysis, frequencies: &Frequencies) -> Self {
        let (mut layouts, uses) = (Self::default(), site_uses(analysis, frequencies));
        for site in analysis.points_to.array_leaders() {
            layouts.is_pair[site] = suits_pair(analysis, site, &uses[site]);
        }
        let accesses: Vec<InstanceStep<'_>> =
            analysis.steps().filter(|step| is_access(step.inst.op)).collect();
        for step in &accesses {
            let sites: Vec<AllocSite> =
                array_sites(analysis, step.arg(0)).filter(|&site| !layouts.is_pair[site]).collect();
            sites.windows(2).for_each(|pair| _ = layouts.kin.union(pair[0], pair[1]));
        }
        for site in analysis.points_to.array_leaders().filter(|&site| !layouts.is_pair[site]) {
            let family = layouts.families.entry(layouts.kin.leader(site)).or_default();
            layouts.capacities[site] = first_capacity(analysis, site, &uses[site]);
            family.sites.push(site);
            family.contents = family.contents | analysis.field_type(site, SiteField::AllElements).kinds;
            family.grows |= grows(analysis, site);
            family.outgrows_capacity |= extent(analysis, site) > layouts.capacities[site] as f64;
            if let Some(filler) = uses[site].filler.filter(|_| initial_lengths(analysis, site).low == 0.0) {
                layouts.fillers[filler] = true;
                family.starts_high |= uses[site].starts_high && uses[site].allocations > 1.0;
            }
            family.has_foreign_arrays |= is_made_by_runtime(analysis, site);
        }
        for step in accesses {
            let Some(site) = array_sites(analysis, step.arg(0)).find(|&site| !layouts.is_pair[site]) else {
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

    /// Edges that make all the cells of an indexed family of numbers floating if one is.
    pub fn same_storage(&self, analysis: &TypeAnalysis) -> impl Iterator<Item = FlowEdge> {
        let uniform = |family: &&Family| family.is_indexed && family.contents.is_only(Kinds::NUMBER_OR_HOLE);
        self.families.values().filter(uniform).flat_map(|family| tied(family.cells(analysis)))
    }

    /// A load from unboxed doubles finds even a whole number as a double, so each must expect that.
    pub fn choose_elements(&mut self, analysis: &TypeAnalysis, floating: &NodeSet, takes_floating: &NodeSet) {
        for family in self.families.values_mut() {
            family.holds_doubles = family.contents.is_only(Kinds::NUMBER_OR_HOLE)
                && family.cells(analysis).any(|cell| floating[cell])
                && family.loads.iter().all(|&load| floating[load] || takes_floating[load]);
        }
    }

    /// The facts about a family are meaningful only if the sites belong to one, as the sites of an access do.
    pub fn arrays(&self, analysis: &TypeAnalysis, sites: SiteSet) -> ArrayFacts {
        let mut arrays = ArrayFacts { capacity: usize::MAX, ..ArrayFacts::default() };
        for site in
            analysis.sites(ValueType { kinds: Kinds::ARRAY, sites, ..ValueType::default() }, Kinds::ARRAY)
        {
            if self.is_pair[site] {
                arrays.layouts = arrays.layouts | Kinds::PAIR;
                arrays.pairs_grow |= grows(analysis, site);
                continue;
            }
            let (leader, lengths) = (self.kin.leader(site), initial_lengths(analysis, site));
            let family = &self.families[&leader];
            arrays.layouts = arrays.layouts | if family.grows { Kinds::GROWABLE } else { Kinds::TUPLE };
            arrays.lengths = arrays.lengths.join(lengths);
            arrays.capacity =
                arrays.capacity.min(if family.grows { self.capacities[site] } else { lengths.low as usize });
            (arrays.family, arrays.holds_doubles) = (Some(leader), family.holds_doubles);
            arrays.is_preallocated = !family.outgrows_capacity;
            arrays.is_offset = family.starts_high && family.outgrows_capacity && !family.has_foreign_arrays;
        }
        arrays
    }
}

impl Family {
    /// The cells that hold numbers among the elements.
    fn cells(&self, analysis: &TypeAnalysis) -> impl Iterator<Item = FlowNode> {
        let is_element = |field: &&SiteField| {
            matches!(field, SiteField::Element(_) | SiteField::Untracked | SiteField::AllElements)
        };
        let of_site = move |&site: &AllocSite| {
            analysis.known_fields[site]
                .iter()
                .filter(is_element)
                .filter_map(move |&field| analysis.field(site, field))
        };
        self.sites.iter().flat_map(of_site).filter(|&cell| analysis.types[cell].may_be(Kinds::NUMBER))
    }
}
