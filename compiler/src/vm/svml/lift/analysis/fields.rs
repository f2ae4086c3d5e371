//! The abstract heap: one cell for each field of each allocation site. All updates are weak.
//!
//! Every constant index of an array has a cell, so a record's fields keep separate types. A store at an
//! imprecise index goes to a cell that the precise loads within the range of such stores also read, and an
//! imprecise load reads a cell that every store writes. So each load sees every store that can reach it.

use std::ops::RangeInclusive;

use super::intervals::NumberInterval;
use super::points_to::{AllocKind, AllocSite};
use super::results::{FlowNode, SiteField, kinds_of};
use super::solver::{Solver, Widening};
use super::types::{Kinds, ValueType};
use crate::vm::svml::lift::script::ScriptCallable;

const INDEXES: NumberInterval = NumberInterval::whole(0.0, (u32::MAX - 1) as f64);

impl Solver<'_> {
    /// The element cells that an access touches, or `None` if the access is imprecise.
    fn tracked(&self, indexes: NumberInterval) -> Option<RangeInclusive<u32>> {
        debug_assert!(indexes.low >= 0.0 && !indexes.fraction);
        let is_few = indexes.high - indexes.low < self.script.limits.precise_indexes as f64;
        is_few.then_some(indexes.low as u32..=indexes.high as u32)
    }

    /// Joins the current instruction's allocation site into its result, and returns the leader of the
    /// site's class.
    pub(super) fn allocate(&mut self, kind: AllocKind, callable: Option<ScriptCallable>) -> AllocSite {
        let points_to = &mut self.analysis.points_to;
        let site = *self
            .allocations
            .entry((self.current, kind))
            .or_insert_with(|| points_to.new_site(kind, callable));
        let leader = points_to.leader(site);
        self.analysis.creators[site] = self.owner(self.current);
        let object = self.object(leader);
        self.join_result(object);
        leader
    }

    pub(super) fn object(&mut self, leader: AllocSite) -> ValueType {
        let points_to = &mut self.analysis.points_to;
        ValueType {
            kinds: kinds_of(points_to.kind(leader)),
            sites: points_to.set_of([leader].into_iter().collect()),
            ..ValueType::default()
        }
    }

    pub(super) fn cell(&mut self, site: AllocSite, field: SiteField) -> FlowNode {
        let leader = self.analysis.points_to.leader(site);
        self.analysis.field(leader, field).unwrap_or_else(|| {
            let cell = self.new_cell();
            self.analysis.fields.insert((leader, field), cell);
            self.analysis.known_fields[leader].push(field);
            cell
        })
    }

    pub(super) fn read_field(&mut self, site: AllocSite, field: SiteField) -> ValueType {
        let cell = self.cell(site, field);
        self.read(cell)
    }

    pub(super) fn write_field(&mut self, site: AllocSite, field: SiteField, ty: ValueType) {
        let cell = self.cell(site, field);
        self.write(cell, ty, Widening::Eventually);
    }

    pub(super) fn load_field(&mut self, site: AllocSite, field: SiteField) {
        let cell = self.cell(site, field);
        self.copy(cell, self.current, Widening::Never);
    }

    pub(super) fn store_field(&mut self, site: AllocSite, field: SiteField, value: FlowNode) {
        let cell = self.cell(site, field);
        self.copy(value, cell, Widening::Eventually);
    }

    /// Joins the absorbed class's cells into its leader's, and reschedules the instructions that read them.
    pub(super) fn merge_cells(&mut self, absorbed: AllocSite) {
        for field in std::mem::take(&mut self.analysis.known_fields[absorbed]) {
            let (old, new) = (self.analysis.fields[&(absorbed, field)], self.cell(absorbed, field));
            self.link(old, new);
            self.schedule_readers(old);
        }
    }

    pub(super) fn new_array(&mut self, kind: AllocKind, elements: &[FlowNode]) {
        let site = self.allocate(kind, None);
        self.write_field(site, SiteField::InitialLength, NumberInterval::only(elements.len() as f64).into());
        for (&element, index) in elements.iter().zip(0..) {
            self.store_at(site, NumberInterval::only(index.into()), element);
        }
    }

    /// Models the result of `parse` and `tokenize`: pairs and arrays that hold each other and any value
    /// except a function.
    pub(super) fn syntax_tree(&mut self) {
        let leaves = ValueType::from(Kinds::BOOLEAN | Kinds::STRING | Kinds::NULL | Kinds::UNDEFINED);
        self.join_result(leaves.with_numbers(NumberInterval::ANY));
        for (kind, length, extent) in
            [(AllocKind::Pair, 2.0, 2.0), (AllocKind::Array, 0.0, INDEXES.high + 1.0)]
        {
            let site = self.allocate(kind, None);
            self.write_field(site, SiteField::InitialLength, NumberInterval::only(length).into());
            self.write_field(site, SiteField::Extent, NumberInterval::only(extent).into());
            self.write_field(site, SiteField::MadeByRuntime, Kinds::TRUE.into());
        }
        for site in self.analysis.sites(self.analysis.types[self.current], Kinds::ARRAY) {
            self.store_at(site, INDEXES, self.current);
        }
    }

    pub(super) fn load_element(&mut self, array: ValueType, indexes: NumberInterval) {
        let indexes = indexes.equal_to(INDEXES);
        for site in self.analysis.sites(array, Kinds::ARRAY.when(!indexes.is_empty())) {
            match self.tracked(indexes) {
                Some(few) => {
                    few.for_each(|index| self.load_field(site, SiteField::Element(index)));
                    if !self.read_field(site, SiteField::UntrackedIndexes).numbers.meet(indexes).is_empty() {
                        self.load_field(site, SiteField::Untracked);
                    }
                }
                None => self.load_field(site, SiteField::AllElements),
            }
            if indexes.high >= self.read_field(site, SiteField::InitialLength).numbers.low {
                self.join_result(Kinds::UNDEFINED);
            }
        }
    }

    pub(super) fn store_element(&mut self, array: ValueType, indexes: NumberInterval, value: FlowNode) {
        let indexes = indexes.equal_to(INDEXES);
        for site in self.analysis.sites(array, Kinds::ARRAY.when(!indexes.is_empty())) {
            self.store_at(site, indexes, value);
            self.write_field(site, SiteField::Extent, NumberInterval::whole(0.0, indexes.high + 1.0).into());
        }
    }

    /// Models `set_head` and `set_tail`. They fault unless the array has two elements, so they never grow
    /// it.
    pub(super) fn store_pair_field(&mut self, array: ValueType, index: NumberInterval, value: FlowNode) {
        for site in self.analysis.sites(array, Kinds::ARRAY) {
            self.store_at(site, index, value);
        }
    }

    fn store_at(&mut self, site: AllocSite, indexes: NumberInterval, value: FlowNode) {
        match self.tracked(indexes) {
            Some(few) => few.for_each(|index| self.store_field(site, SiteField::Element(index), value)),
            None => {
                self.store_field(site, SiteField::Untracked, value);
                self.write_field(site, SiteField::UntrackedIndexes, indexes.into());
            }
        }
        self.store_field(site, SiteField::AllElements, value);
    }

    pub(super) fn array_length(&mut self, array: ValueType) {
        for site in self.analysis.sites(array, Kinds::ARRAY) {
            let [initial, extent] = [SiteField::InitialLength, SiteField::Extent]
                .map(|field| self.read_field(site, field).numbers);
            let lengths = NumberInterval::whole(initial.low, initial.high.max(extent.high));
            self.join_result(lengths.meet(NumberInterval::whole(0.0, INDEXES.high + 1.0)));
        }
    }
}
