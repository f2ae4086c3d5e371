//! Derives the `refine` instructions for one edge of a branch from the branch's condition.

use cranelift_entity::PrimaryMap;
use smallvec::smallvec;
use unstack_runtime::svml::common::{Operator, Primitive};

use super::body::{BranchFact, HirInst, HirOp, HirValue, HirValues};

/// The same comparison with its operands exchanged, or `None` for an arithmetic operator.
fn mirrored(operator: Operator) -> Option<Operator> {
    Some(match operator {
        Operator::Less => Operator::Greater,
        Operator::Greater => Operator::Less,
        Operator::LessOrEqual => Operator::GreaterOrEqual,
        Operator::GreaterOrEqual => Operator::LessOrEqual,
        Operator::Equal | Operator::NotEqual => operator,
        _ => return None,
    })
}

/// A `refine` instruction that is yet to be added.
pub struct Refinement {
    pub test: BranchFact,
    /// The refined value, and for a comparison the value that it was compared with.
    pub args: HirValues,
}
/// The refinements that are valid where `condition` equals `holds`. Literals are not refined.
pub fn on_edge(
    insts: &PrimaryMap<HirValue, HirInst>,
    mut condition: HirValue,
    mut holds: bool,
) -> Vec<Refinement> {
    use Primitive::*;
    while insts[condition].op == HirOp::Not {
        (condition, holds) = (insts[condition].args[0], !holds);
    }
    let mut refinements = match (insts[condition].op, &insts[condition].args[..]) {
        (
            HirOp::Primitive(
                test @ (IsArray | IsBoolean | IsFunction | IsNull | IsNumber | IsPair | IsString
                | IsUndefined),
            ),
            &[tested],
        ) => vec![Refinement { test: BranchFact::Is(test, holds), args: smallvec![tested] }],
        (HirOp::Binary(operator), &[left, right]) if let Some(mirrored) = mirrored(operator) => vec![
            Refinement { test: BranchFact::Compares(operator, holds), args: smallvec![left, right] },
            Refinement { test: BranchFact::Compares(mirrored, holds), args: smallvec![right, left] },
        ],
        _ => Vec::new(),
    };
    refinements.retain(|refinement| !matches!(insts[refinement.args[0]].op, HirOp::Literal(_)));
    refinements
}
