//! Chooses how the box of each shared variable holds its value.
//!
//! The boxes that can reach one access form a *family*. A family that holds only numbers holds them untagged, in
//! an object that the collector does not scan. A variable whose box escape analysis removes then stays untagged.

use cranelift_entity::SecondaryMap;

use crate::ir::union_find::UnionFind;
use crate::vm::svml::lift::analysis::points_to::AllocSite;
use crate::vm::svml::lift::analysis::types::Kinds;
use crate::vm::svml::lift::analysis::{FlowEdge, FlowNode, SiteField, TypeAnalysis};
use crate::vm::svml::lift::hir::HirOp;

/// The cells of one family's boxes.
#[derive(Clone, Default)]
pub struct BoxFamily {
    pub cells: Vec<FlowNode>,
    pub holds_only_numbers: bool,
}

#[derive(Default)]
pub struct Boxes {
    kin: UnionFind<AllocSite>,
    /// By their leaders in `kin`.
    families: SecondaryMap<AllocSite, BoxFamily>,
}

impl Boxes {
    pub fn new(analysis: &TypeAnalysis) -> Self {
        let (mut boxes, mut cells) = (Self::default(), Vec::new());
        for step in analysis.steps() {
            let (holder, var) = match step.inst.op {
                HirOp::NewBox(var) => (step.node, var),
                HirOp::LoadBox(var) | HirOp::StoreBox(var) => (step.arg(0), var),
                _ => continue,
            };
            let sites = analysis.sites(analysis.types[holder], Kinds::BOX);
            sites.windows(2).for_each(|pair| _ = boxes.kin.union(pair[0], pair[1]));
            cells.extend(
                sites
                    .into_iter()
                    .filter_map(|site| Some((site, analysis.field(site, SiteField::Variable(var))?))),
            );
        }
        cells.sort_unstable();
        cells.dedup();
        cells.into_iter().for_each(|(site, cell)| boxes.families[boxes.kin.leader(site)].cells.push(cell));
        for family in boxes.families.values_mut() {
            let contents =
                family.cells.iter().fold(Kinds::NONE, |all, &cell| all | analysis.types[cell].kinds);
            family.holds_only_numbers =
                contents.may_be(Kinds::NUMBER) && contents.is_only(Kinds::NUMBER_OR_HOLE);
        }
        boxes
    }

    /// The leader of a box's family, and the family.
    pub fn family(&self, site: AllocSite) -> (AllocSite, &BoxFamily) {
        let leader = self.kin.leader(site);
        (leader, &self.families[leader])
    }

    /// Edges that make all the cells of an untagged family floating if one is.
    pub fn same_storage(&self) -> impl Iterator<Item = FlowEdge> {
        let untagged = self.families.values().filter(|family| family.holds_only_numbers);
        untagged.flat_map(|family| super::flow::tied(family.cells.iter().copied()))
    }
}
