//! Allocation sites, and the lattice of points-to sets.
//!
//! Sets grow by inclusion, as in Andersen's analysis, so objects that never meet share no facts. When many
//! sites of one kind meet in a set, they are unified into one *points-to class*, as in Steensgaard's
//! analysis, and that class absorbs any other site that it meets. This keeps every set small and the
//! analysis nearly linear. Unification only loses precision: a class's cells include those of all its
//! sites.

use std::collections::BTreeSet;

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::union_find::UnionFind;
use crate::vm::svml::lift::limits::Limits;
use crate::vm::svml::lift::script::ScriptCallable;

/// An allocation site in one instance. A class's *leader* also stands for the whole class.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct AllocSite(u32);
entity_impl!(AllocSite, "site");

/// An interned set of sites. The default is the empty set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SiteSet(u32);

pub type AllocSites = SmallVec<[AllocSite; 4]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AllocKind {
    /// A call of `pair`.
    Pair,
    /// An array literal of two elements, which may be meant as a pair.
    TwoElementArray,
    Array,
    Function,
    Box,
}

impl AllocKind {
    const ALL: [Self; 5] = [Self::Pair, Self::TwoElementArray, Self::Array, Self::Function, Self::Box];
}

struct SiteData {
    kind: AllocKind,
    /// For a leader, the functions that its class allocates.
    callables: BTreeSet<ScriptCallable>,
}

/// Records that one class has been absorbed by another.
pub struct Unification {
    pub absorbed: AllocSite,
    /// The absorbed class's functions that were new to the absorbing class.
    pub new_callables: Vec<ScriptCallable>,
}

pub struct PointsTo {
    /// A set with more sites of one kind than this has them unified.
    sites_per_kind: usize,
    sites: PrimaryMap<AllocSite, SiteData>,
    classes: UnionFind<AllocSite>,
    sets: Vec<AllocSites>,
    numbers: FxHashMap<AllocSites, SiteSet>,
    /// The unifications whose cells the solver has yet to join.
    pub unifications: Vec<Unification>,
}

impl Default for PointsTo {
    fn default() -> Self {
        Self::new(Limits::default().sites_per_kind)
    }
}

impl PointsTo {
    pub fn new(sites_per_kind: usize) -> Self {
        let numbers = [(AllocSites::new(), SiteSet::default())].into_iter().collect();
        let sets = vec![AllocSites::new()];
        Self {
            sites_per_kind,
            sites: PrimaryMap::new(),
            classes: UnionFind::default(),
            sets,
            numbers,
            unifications: Vec::new(),
        }
    }

    pub fn new_site(&mut self, kind: AllocKind, callable: Option<ScriptCallable>) -> AllocSite {
        self.sites.push(SiteData { kind, callables: callable.into_iter().collect() })
    }

    pub fn kind(&self, site: AllocSite) -> AllocKind {
        self.sites[site].kind
    }

    pub fn callables(&self, leader: AllocSite) -> &BTreeSet<ScriptCallable> {
        debug_assert_eq!(self.leader(leader), leader);
        &self.sites[leader].callables
    }

    /// The function that these classes allocate, if there is exactly one.
    pub fn only_callable(&self, leaders: &[AllocSite]) -> Option<ScriptCallable> {
        let mut callables = leaders.iter().flat_map(|&site| self.callables(site)).copied();
        callables.next().filter(|&first| callables.all(|other| other == first))
    }

    pub fn array_leaders(&self) -> impl Iterator<Item = AllocSite> {
        let is_array = |site: AllocSite| {
            matches!(self.kind(site), AllocKind::Pair | AllocKind::TwoElementArray | AllocKind::Array)
        };
        self.sites.keys().filter(move |&site| self.leader(site) == site && is_array(site))
    }

    pub fn leader(&self, site: AllocSite) -> AllocSite {
        self.classes.leader(site)
    }

    /// The distinct leaders of the set's sites, sorted.
    pub fn members(&self, set: SiteSet) -> AllocSites {
        self.leaders(self.sets[set.0 as usize].iter().copied())
    }

    fn leaders(&self, sites: impl Iterator<Item = AllocSite>) -> AllocSites {
        let mut leaders: AllocSites = sites.map(|site| self.leader(site)).collect();
        leaders.sort_unstable();
        leaders.dedup();
        leaders
    }

    /// Interns a sorted list of distinct leaders.
    pub fn set_of(&mut self, sites: AllocSites) -> SiteSet {
        debug_assert!(sites.is_sorted_by(|a, b| a < b), "equal sets must be interned as equal lists");
        *self.numbers.entry(sites).or_insert_with_key(|sites| {
            self.sets.push(sites.clone());
            SiteSet(self.sets.len() as u32 - 1)
        })
    }

    pub fn union(&mut self, a: SiteSet, b: SiteSet) -> SiteSet {
        if a == b || a == SiteSet::default() || b == SiteSet::default() {
            return SiteSet(a.0.max(b.0));
        }
        let mut sites = self.leaders([a, b].iter().flat_map(|set| &self.sets[set.0 as usize]).copied());
        for kind in AllocKind::ALL {
            let alike = || sites.iter().copied().filter(|&site| self.kind(site) == kind);
            let Some(largest) = alike().max_by_key(|&site| self.classes.size(site)) else { continue };
            if self.classes.size(largest) > 1 || alike().count() > self.sites_per_kind {
                let others: AllocSites = alike().filter(|&site| site != largest).collect();
                others.iter().for_each(|&site| self.unify(site, largest));
                sites.retain(|site| !others.contains(site));
            }
        }
        self.set_of(sites)
    }

    fn unify(&mut self, absorbed: AllocSite, leader: AllocSite) {
        debug_assert!(
            absorbed != leader && self.leader(absorbed) == absorbed && self.leader(leader) == leader
        );
        debug_assert_eq!(self.kind(absorbed), self.kind(leader));
        self.classes.union(leader, absorbed);
        debug_assert_eq!(self.leader(absorbed), leader, "the larger class absorbs the other");
        let callables = std::mem::take(&mut self.sites[absorbed].callables);
        let new_callables =
            callables.into_iter().filter(|&callable| self.sites[leader].callables.insert(callable));
        self.unifications.push(Unification { absorbed, new_callables: new_callables.collect() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sites_stay_apart_until_many_of_one_kind_meet() {
        const MAX_SITES_PER_KIND: usize = 5;
        let mut points_to = PointsTo::new(MAX_SITES_PER_KIND);
        let mut add = |set: SiteSet, kind: AllocKind| {
            let site = points_to.new_site(kind, None);
            let single = points_to.set_of([site].into_iter().collect());
            let union = points_to.union(set, single);
            (union, points_to.members(union).len())
        };
        let (unrelated, _) = add(SiteSet::default(), AllocKind::Pair);
        let (mut set, _) = add(SiteSet::default(), AllocKind::Array);
        for count in 1..=MAX_SITES_PER_KIND + 2 {
            let (grown, members) = add(set, AllocKind::Pair);
            assert_eq!(members, 1 + if count <= MAX_SITES_PER_KIND { count } else { 1 });
            set = grown;
        }
        assert_eq!(points_to.members(unrelated)[..], [AllocSite(0)]);
        assert_eq!(points_to.unifications.len(), MAX_SITES_PER_KIND + 1);
    }
}
