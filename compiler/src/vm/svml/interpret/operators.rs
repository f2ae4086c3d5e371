//! The binary operators.

use unstack_runtime::svml::common::{Operator, SvmlFault, math};

use super::heap::Heap;
use super::value::{OrHalt, SvmlValue};

impl Heap {
    #[inline(always)]
    pub fn operate(&mut self, operator: Operator, left: SvmlValue, right: SvmlValue) -> OrHalt<SvmlValue> {
        Ok(match (left.number(), right.number()) {
            (Some(left), Some(right)) => on_numbers(operator, left, right),
            _ if operator == Operator::Equal => self.is_same(left, right)?.into(),
            _ if operator == Operator::NotEqual => (!self.is_same(left, right)?).into(),
            _ => self.on_strings(operator, left, right)?,
        })
    }

    /// Whether a comparison is true.
    pub fn holds(&mut self, left: SvmlValue, operator: Operator, right: SvmlValue) -> OrHalt<bool> {
        Ok(matches!(self.operate(operator, left, right)?, SvmlValue::True))
    }

    #[inline(never)]
    fn on_strings(&mut self, operator: Operator, left: SvmlValue, right: SvmlValue) -> OrHalt<SvmlValue> {
        match (operator, left, right) {
            (Operator::Add, SvmlValue::String(left), SvmlValue::String(right)) => {
                self.concatenate(left, right)
            }
            (_, SvmlValue::String(left), SvmlValue::String(right)) if operator.takes_strings() => {
                let order = self.compare_strings(left, right)? as i8;
                Ok(on_numbers(operator, order.into(), 0.0))
            }
            _ => Err(SvmlFault::Operands { operator, left, right }.into()),
        }
    }

    /// `===`
    #[inline]
    pub fn is_same(&mut self, left: SvmlValue, right: SvmlValue) -> OrHalt<bool> {
        use SvmlValue::*;
        Ok(match (left, right) {
            (Undefined, Undefined) | (Null, Null) | (False, False) | (True, True) => true,
            (Number(_), Number(_)) => left.number() == right.number(),
            (String(left), String(right)) => self.equal_strings(left, right)?,
            (Array(left), Array(right)) | (Function(left), Function(right)) => left == right,
            _ => false,
        })
    }
}

#[inline(always)]
fn on_numbers(operator: Operator, left: f64, right: f64) -> SvmlValue {
    match operator {
        Operator::Add => (left + right).into(),
        Operator::Subtract => (left - right).into(),
        Operator::Multiply => (left * right).into(),
        Operator::Divide => (left / right).into(),
        Operator::Remainder => math::remainder(left, right).into(),
        Operator::Less => (left < right).into(),
        Operator::Greater => (left > right).into(),
        Operator::LessOrEqual => (left <= right).into(),
        Operator::GreaterOrEqual => (left >= right).into(),
        Operator::Equal => (left == right).into(),
        Operator::NotEqual => (left != right).into(),
    }
}
