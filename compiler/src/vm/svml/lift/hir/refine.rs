//! Derives the `refine` instructions for one edge of a branch from the branch's condition.

use cranelift_entity::PrimaryMap;
use smallvec::smallvec;
use unstack_runtime::svml::common::{Operator, Primitive};

use super::{Inst, Op, Test, Value, Values};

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

/// The refinements that are valid where `condition` equals `holds`. Literals are not refined.
pub fn lessons(
    insts: &PrimaryMap<Value, Inst>,
    mut condition: Value,
    mut holds: bool,
) -> Vec<(Test, Values)> {
    use Primitive::*;
    while insts[condition].op == Op::Not {
        (condition, holds) = (insts[condition].args[0], !holds);
    }
    let mut lessons = match (insts[condition].op, &insts[condition].args[..]) {
        (
            Op::Primitive(
                test @ (IsArray | IsBoolean | IsFunction | IsNull | IsNumber | IsPair | IsString
                | IsUndefined),
            ),
            &[tested],
        ) => vec![(Test::Is(test, holds), smallvec![tested])],
        (Op::Binary(operator), &[left, right]) if let Some(mirrored) = mirrored(operator) => vec![
            (Test::Compares(operator, holds), smallvec![left, right]),
            (Test::Compares(mirrored, holds), smallvec![right, left]),
        ],
        _ => Vec::new(),
    };
    lessons.retain(|(_, args): &(Test, Values)| !matches!(insts[args[0]].op, Op::Literal(_)));
    lessons
}
