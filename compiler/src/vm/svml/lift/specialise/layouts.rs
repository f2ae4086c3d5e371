//! Chooses a layout and an element kind for the arrays of each allocation site.
//!
//! Sites that one access can meet form a *family*, found by union-find. Pairs aside, a family has one
//! layout and one element kind, so an access needs at most two paths in line.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use unstack_runtime::svml::common::Primitive;

use super::flow::{Edges, NodeSet};
use crate::vm::svml::lift::analysis::intervals::Interval;
use crate::vm::svml::lift::analysis::points_to::{Site, SiteKind, SiteSet};
use crate::vm::svml::lift::analysis::types::{Kinds, Type};
use crate::vm::svml::lift::analysis::{Analysis, Field, Node, Step};
use crate::vm::svml::lift::hir::Op;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Elements {
    #[default]
    Values,
    /// Values that are never references, so storing one cannot change which array another holds.
    Plain,
    /// Doubles without their bias.
    Doubles,
}

/// What holds of all the arrays of a type.
#[derive(Clone, Copy, Default)]
pub struct Arrays {
    /// Two words without a header, a tuple whose elements follow its header, or a growable array.
    pub layouts: Kinds,
    /// Of those that are not laid out as pairs.
    pub elements: Elements,
    /// As they are made. They never shrink, and a tuple never grows.
    pub lengths: Interval,
    /// One that is laid out as a pair may have been given more elements.
    pub pairs_grow: bool,
}

#[derive(Default)]
struct Family {
    sites: Vec<Site>,
    loads: Vec<Node>,
    /// Some access has an index that varies, so all positions are likely to hold one sort of value.
    is_indexed: bool,
    contents: Kinds,
    grows: bool,
    elements: Elements,
}

#[derive(Default)]
pub struct Layouts {
    /// Literals of two elements that never grow, and that are used as pairs.
    couples_as_pairs: FxHashSet<Site>,
    /// Towards the site that names each family.
    parents: SecondaryMap<Site, Option<Site>>,
    families: BTreeMap<Site, Family>,
}

fn is_pair_operation(op: Op) -> bool {
    use Primitive::*;
    matches!(op, Op::Primitive(Head | Tail | SetHead | SetTail | IsPair))
}

fn grows(analysis: &Analysis, site: Site) -> bool {
    let [extent, lengths] =
        [Field::Extent, Field::InitialLength].map(|field| analysis.field_type(site, field).numbers);
    extent.high > lengths.low
}

fn array_sites(analysis: &Analysis, node: Node) -> impl Iterator<Item = Site> {
    analysis.sites(analysis.types[node], Kinds::ARRAY).into_iter()
}

impl Layouts {
    pub fn new(analysis: &Analysis) -> Self {
        let mut layouts = Self::default();
        let is_access = |step: &Step<'_>| {
            is_pair_operation(step.inst.op)
                || matches!(
                    step.inst.op,
                    Op::LoadElement | Op::StoreElement | Op::Primitive(Primitive::ArrayLength)
                )
        };
        let accesses: Vec<Step<'_>> = analysis.steps().filter(is_access).collect();
        let used_as_pairs = accesses.iter().filter(|step| is_pair_operation(step.inst.op));
        layouts.couples_as_pairs = (used_as_pairs.flat_map(|step| array_sites(analysis, step.arg(0))))
            .filter(|&site| analysis.points_to.kind(site) == SiteKind::Couple && !grows(analysis, site))
            .collect();
        for step in &accesses {
            let sites = array_sites(analysis, step.arg(0)).filter(|&site| !layouts.is_pair(analysis, site));
            let names: Vec<Site> = sites.map(|site| layouts.family_name(site)).collect();
            // The oldest site names the family, which keeps the paths short in practice.
            let oldest = names.iter().copied().min();
            names
                .into_iter()
                .filter(|&name| Some(name) != oldest)
                .for_each(|name| layouts.parents[name] = oldest);
        }
        for site in analysis.points_to.array_leaders() {
            if !layouts.is_pair(analysis, site) {
                layouts.parents[site] = Some(layouts.family_name(site)).filter(|&name| name != site);
                let family = layouts.families.entry(layouts.family_name(site)).or_default();
                family.sites.push(site);
                family.contents = family.contents | analysis.field_type(site, Field::AllElements).kinds;
                family.grows |= grows(analysis, site);
            }
        }
        for step in accesses {
            let Some(site) =
                array_sites(analysis, step.arg(0)).find(|&site| !layouts.is_pair(analysis, site))
            else {
                continue;
            };
            let family = layouts.families.entry(layouts.family_name(site)).or_default();
            let is_load =
                matches!(step.inst.op, Op::LoadElement | Op::Primitive(Primitive::Head | Primitive::Tail));
            family
                .loads
                .extend((is_load && analysis.types[step.node].may_be(Kinds::NUMBER)).then_some(step.node));
            family.is_indexed |= matches!(step.inst.op, Op::LoadElement | Op::StoreElement)
                && analysis.types[step.arg(1)].numbers.constant().is_none();
        }
        layouts
    }

    fn is_pair(&self, analysis: &Analysis, site: Site) -> bool {
        analysis.points_to.kind(site) == SiteKind::Pair || self.couples_as_pairs.contains(&site)
    }

    fn family_name(&self, site: Site) -> Site {
        std::iter::successors(Some(site), |&site| self.parents[site]).last().unwrap_or(site)
    }

    /// Edges by which one floating element makes a whole family of numbers floating.
    pub fn uniform_flows(&self, analysis: &Analysis) -> Edges {
        let mut edges = Edges::new();
        for family in self
            .families
            .values()
            .filter(|family| family.is_indexed && family.contents.is_only(Kinds::NUMBER_OR_HOLE))
        {
            let mut cells = family.cells(analysis);
            let Some(hub) = cells.next() else { continue };
            edges.extend(cells.map(|cell| (cell, hub)).chain(family.loads.iter().map(|&load| (hub, load))));
        }
        edges
    }

    pub fn choose_elements(&mut self, analysis: &Analysis, floating: &NodeSet) {
        for family in self.families.values_mut() {
            let suits_doubles = family.contents.is_only(Kinds::NUMBER_OR_HOLE)
                && family.cells(analysis).any(|cell| floating[cell])
                && family.loads.iter().all(|&load| floating[load]);
            family.elements = match (suits_doubles, family.contents.may_be(Kinds::ON_HEAP)) {
                (true, _) => Elements::Doubles,
                (false, true) => Elements::Values,
                (false, false) => Elements::Plain,
            };
        }
    }

    /// Its `elements` mean something only if the sites are of one family, as those of an access are.
    pub fn arrays(&self, analysis: &Analysis, sites: SiteSet) -> Arrays {
        let mut arrays = Arrays::default();
        for site in analysis.sites(Type { kinds: Kinds::ARRAY, sites, ..Type::default() }, Kinds::ARRAY) {
            if self.is_pair(analysis, site) {
                arrays.layouts = arrays.layouts | Kinds::PAIR;
                arrays.pairs_grow |= grows(analysis, site);
            } else {
                let family = &self.families[&self.family_name(site)];
                arrays.layouts = arrays.layouts | if family.grows { Kinds::GROWABLE } else { Kinds::TUPLE };
                arrays.lengths = arrays.lengths.join(analysis.field_type(site, Field::InitialLength).numbers);
                arrays.elements = family.elements;
            }
        }
        arrays
    }
}

impl Family {
    fn cells(&self, analysis: &Analysis) -> impl Iterator<Item = Node> {
        self.sites.iter().filter_map(|&site| analysis.field(site, Field::AllElements))
    }
}
