//! The abstract heap: one cell for each field of each allocation site. All updates are weak.
//!
//! The first elements of an array have a cell each, so a record's fields keep separate types. A store at an
//! imprecise index goes to a cell that every precise load also reads, and an imprecise load reads a cell
//! that every store writes. So each load sees every store that can reach it.

use std::ops::RangeInclusive;

use super::intervals::Interval;
use super::points_to::{Site, SiteKind, Unification};
use super::solver::{Solver, Widening};
use super::types::{Kinds, Type};
use super::{Node, kinds_of};
use crate::vm::svml::lift::script::{Arguments, Callable, Var};

const INDEXES: Interval = Interval::whole(0.0, (u32::MAX - 1) as f64);
/// Elements below this index have a cell each.
const TRACKED_ELEMENTS: u32 = 32;
/// An access whose index can take more values than this is imprecise.
const MOST_TOUCHED: f64 = 4.0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Field {
    Element(u32),
    /// The values stored at imprecise indexes.
    Untracked,
    /// The values stored at any index.
    AllElements,
    /// The lengths that the arrays are allocated with. Arrays never shrink, so these are lower bounds.
    InitialLength,
    /// One more than each index that is stored to, which bounds the length that the arrays can grow to.
    Extent,
    /// A variable in a closure or a box.
    Variable(Var),
    /// Grows with the number of functions in a class. Calls read it so that they are resolved again when
    /// the class grows.
    CallableCount,
    /// An argument of the megamorphic calls of a class.
    Param(Arguments, u32),
    /// The result of the megamorphic calls of a class.
    Result(Arguments),
}

/// The element cells that an access touches, or `None` if the access is imprecise.
fn tracked(indexes: Interval) -> Option<RangeInclusive<u32>> {
    let is_few = indexes.high < TRACKED_ELEMENTS.into() && indexes.high - indexes.low < MOST_TOUCHED;
    is_few.then_some(indexes.low as u32..=indexes.high as u32)
}

impl Solver<'_> {
    /// The allocation site of the current instruction, and the type of its objects.
    pub(super) fn allocate(&mut self, kind: SiteKind, callable: Option<Callable>) -> (Site, Type) {
        let points_to = &mut self.analysis.points_to;
        let site = *self
            .allocations
            .entry((self.current, kind))
            .or_insert_with(|| points_to.new_site(kind, callable));
        let site = points_to.leader(site);
        (site, self.object(site))
    }

    pub(super) fn object(&mut self, leader: Site) -> Type {
        let points_to = &mut self.analysis.points_to;
        Type {
            kinds: kinds_of(points_to.kind(leader)),
            sites: points_to.set_of([leader].into_iter().collect()),
            ..Type::default()
        }
    }

    pub(super) fn cell(&mut self, site: Site, field: Field) -> Node {
        let leader = self.analysis.points_to.leader(site);
        self.analysis.field(leader, field).unwrap_or_else(|| {
            let cell = self.new_cell();
            self.analysis.fields.insert((leader, field), cell);
            self.known_fields[leader].push(field);
            cell
        })
    }

    pub(super) fn read_field(&mut self, site: Site, field: Field) -> Type {
        let cell = self.cell(site, field);
        self.read(cell)
    }

    pub(super) fn write_field(&mut self, site: Site, field: Field, ty: Type) {
        let cell = self.cell(site, field);
        self.write(cell, ty, Widening::Eventually);
    }

    pub(super) fn load_field(&mut self, site: Site, field: Field) {
        let cell = self.cell(site, field);
        self.copy(cell, self.current, Widening::Never);
    }

    pub(super) fn store_field(&mut self, site: Site, field: Field, value: Node) {
        let cell = self.cell(site, field);
        self.copy(value, cell, Widening::Eventually);
    }

    /// Joins the absorbed class's cells into its leader's, and reschedules the instructions that read them.
    pub(super) fn unify(&mut self, unification: Unification) {
        let absorbed = unification.absorbed;
        for field in std::mem::take(&mut self.known_fields[absorbed]) {
            let (old, new) = (self.analysis.fields[&(absorbed, field)], self.cell(absorbed, field));
            self.link(old, new);
            self.schedule_readers(old);
        }
        if self.analysis.points_to.kind(absorbed) == SiteKind::Function {
            self.unify_functions(unification);
        }
    }

    pub(super) fn new_array(&mut self, kind: SiteKind, elements: &[Node]) {
        let (site, ty) = self.allocate(kind, None);
        self.write_field(site, Field::InitialLength, Interval::only(elements.len() as f64).into());
        for (&element, index) in elements.iter().zip(0..) {
            self.store_at(site, Interval::only(index.into()), element);
        }
        self.give(ty);
    }

    /// Models the result of `parse` and `tokenize`: pairs and arrays that hold each other and any value
    /// except a function.
    pub(super) fn syntax_tree(&mut self) {
        let leaves = Type::from(Kinds::BOOLEAN | Kinds::STRING | Kinds::NULL | Kinds::UNDEFINED);
        self.give(leaves.with_numbers(Interval::ANY));
        for (kind, length, extent) in [(SiteKind::Pair, 2.0, 2.0), (SiteKind::Array, 0.0, INDEXES.high + 1.0)]
        {
            let (_, ty) = self.allocate(kind, None);
            self.give(ty);
            let (site, _) = self.allocate(kind, None);
            self.write_field(site, Field::InitialLength, Interval::only(length).into());
            self.write_field(site, Field::Extent, Interval::only(extent).into());
        }
        for site in self.analysis.sites(self.analysis.types[self.current], Kinds::ARRAY) {
            self.store_at(site, INDEXES, self.current);
        }
    }

    pub(super) fn load_element(&mut self, array: Type, indexes: Interval) {
        let indexes = indexes.equal_to(INDEXES);
        for site in self.analysis.sites(array, Kinds::ARRAY.when(!indexes.is_empty())) {
            match tracked(indexes) {
                Some(few) => few
                    .map(Field::Element)
                    .chain([Field::Untracked])
                    .for_each(|field| self.load_field(site, field)),
                None => self.load_field(site, Field::AllElements),
            }
            if indexes.high >= self.read_field(site, Field::InitialLength).numbers.low {
                self.give(Kinds::UNDEFINED);
            }
        }
    }

    pub(super) fn store_element(&mut self, array: Type, indexes: Interval, value: Node) {
        let indexes = indexes.equal_to(INDEXES);
        for site in self.analysis.sites(array, Kinds::ARRAY.when(!indexes.is_empty())) {
            self.store_at(site, indexes, value);
            self.write_field(site, Field::Extent, Interval::whole(0.0, indexes.high + 1.0).into());
        }
    }

    /// Models `set_head` and `set_tail`. They fault unless the array has two elements, so they never grow
    /// it.
    pub(super) fn store_half(&mut self, array: Type, index: Interval, value: Node) {
        for site in self.analysis.sites(array, Kinds::ARRAY) {
            self.store_at(site, index, value);
        }
    }

    fn store_at(&mut self, site: Site, indexes: Interval, value: Node) {
        match tracked(indexes) {
            Some(few) => few.for_each(|index| self.store_field(site, Field::Element(index), value)),
            None => self.store_field(site, Field::Untracked, value),
        }
        self.store_field(site, Field::AllElements, value);
    }

    pub(super) fn array_length(&mut self, array: Type) {
        for site in self.analysis.sites(array, Kinds::ARRAY) {
            let [initial, extent] =
                [Field::InitialLength, Field::Extent].map(|field| self.read_field(site, field).numbers);
            let lengths = Interval::whole(initial.low, initial.high.max(extent.high));
            self.give(lengths.meet(Interval::whole(0.0, INDEXES.high + 1.0)));
        }
    }
}
