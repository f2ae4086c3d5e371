//! The types of what operators and primitives give, and what they put on the heap.

use unstack_runtime::svml::common::{Operator, Primitive};

use super::quotients::quotients_among;
use super::{Inference, Part};
use crate::vm::svml::lift::script::*;
use crate::vm::svml::lift::types::*;

/// From here up, an integer's product with a like one would leave the range.
const BIG: f64 = (1 << 24) as f64;

pub fn literal_type(literal: Literal, speculates: bool) -> Ty {
    match literal {
        Literal::Number(number) if !speculates || number.fract() != 0.0 => Kinds::FLOAT.into(),
        Literal::Number(number) if number.abs() < INT_LIMIT as f64 => {
            Ty { is_big: number.abs() >= BIG, ..Kinds::INT.into() }
        }
        Literal::Number(_) => Kinds::WHOLE.into(),
        Literal::Boolean(_) => Kinds::BOOLEAN.into(),
        Literal::Undefined => Kinds::UNDEFINED.into(),
        Literal::Null => Kinds::NULL.into(),
        Literal::String(_) => Kinds::LITERAL.into(),
        Literal::Character(_) => Kinds::CHARACTER.into(),
        Literal::Primitive(primitive) => Ty::function(Callable::Primitive(primitive)),
    }
}

/// Of an operation that keeps whole numbers whole. Empty unless all operands can be numbers.
fn widest(operands: &[Ty]) -> Ty {
    let all = operands.iter().fold(Kinds::NONE, |all, operand| all | operand.kinds);
    let widest =
        [Kinds::FLOAT, Kinds::WHOLE].into_iter().find(|&kinds| all.may_be(kinds)).unwrap_or(Kinds::INT);
    let kinds = widest.when(operands.iter().all(|operand| operand.kinds.may_be(Kinds::NUMBER)));
    let is_big = kinds == Kinds::INT && operands.iter().any(|operand| operand.is_big);
    Ty { is_big, quotients: quotients_among(operands), ..kinds.into() }
}

impl Inference<'_> {
    pub(super) fn compute(&mut self, op: Op, index: usize, operands: &[Ty]) -> Ty {
        match op {
            Op::Push(literal) => literal_type(literal, self.speculates),
            Op::Binary(operator) => self.binary(operator, index, operands[0], operands[1]),
            Op::Not => Kinds::BOOLEAN.into(),
            Op::Negate => widest(operands),
            Op::Array(_) => Ty {
                arrays: 1 << self.array_sites[&(self.instances[self.current.0].proc, index)],
                ..Kinds::ARRAY.into()
            },
            Op::LoadElement => {
                self.note_use(index, operands[0], true);
                let held =
                    [Part::Head, Part::Tail, Part::Element].map(|part| self.read_part(operands[0], part));
                let gap = Ty {
                    gaps: operands[0].arrays,
                    ..Kinds::UNDEFINED.when(!self.guesses.is_full(operands[0])).into()
                };
                held.into_iter().fold(gap, |all, held| self.join(all, held))
            }
            Op::Primitive(primitive, _) => self.primitive(primitive, index, operands),
            _ => unreachable!("{op:?} computes nothing"),
        }
    }

    fn binary(&mut self, operator: Operator, index: usize, a: Ty, b: Ty) -> Ty {
        let (number, both) = (widest(&[a, b]), |kinds: Kinds| a.kinds.may_be(kinds) && b.kinds.may_be(kinds));
        match operator {
            // Joining with an empty string gives the other, which may be a literal: built strings are
            // compared by content, so that is safe.
            Operator::Add => {
                Ty { kinds: number.kinds | Kinds::BUILT_STRING.when(both(Kinds::STRING)), ..number }
            }
            Operator::Multiply if number.is_big => Ty { kinds: Kinds::WHOLE, is_big: false, ..number },
            Operator::Remainder
                if number.kinds.may_be(Kinds::INT | Kinds::WHOLE)
                    && b.kinds.among(Kinds::NUMBER) == Kinds::INT =>
            {
                Ty { kinds: Kinds::INT, is_big: b.is_big, ..number }
            }
            Operator::Subtract | Operator::Multiply | Operator::Remainder => number,
            Operator::Divide => self.quotient(index, number),
            _ => {
                self.compares_functions |= both(Kinds::FUNCTION);
                if a.kinds == Kinds::UNDEFINED || b.kinds == Kinds::UNDEFINED {
                    self.sought_gaps |= a.gaps | b.gaps;
                }
                Kinds::BOOLEAN.into()
            }
        }
    }

    fn primitive(&mut self, primitive: Primitive, index: usize, operands: &[Ty]) -> Ty {
        use Primitive::*;
        let integer = if self.speculates { Kinds::INT } else { Kinds::FLOAT };
        match primitive {
            Pair => {
                let pair = Ty { pairs: 1 << self.pair_site(index), ..Kinds::PAIR.into() };
                self.write_part(pair, Part::Head, operands[0]);
                self.write_part(pair, Part::Tail, operands[1]);
                pair
            }
            Head | Tail => {
                let half =
                    self.read_part(operands[0], if primitive == Head { Part::Head } else { Part::Tail });
                let element = self.read_part(operands[0], Part::Element);
                self.join(
                    half,
                    Ty { kinds: element.kinds | Kinds::UNDEFINED.when(operands[0].arrays != 0), ..element },
                )
            }
            SetHead | SetTail => {
                self.write_part(
                    operands[0],
                    if primitive == SetHead { Part::Head } else { Part::Tail },
                    operands[1],
                );
                self.write_part(operands[0], Part::Element, operands[1]);
                Kinds::UNDEFINED.into()
            }
            IsArray | IsBoolean | IsFunction | IsNull | IsNumber | IsPair | IsString | IsUndefined => {
                // A test that the stored elements could pass or fail is most likely about them.
                let stored = operands[0].kinds.without(Kinds::UNDEFINED);
                if primitive == IsUndefined
                    || (primitive != IsNull && stored.names().len() <= 1 && !stored.may_be(Kinds::NULL))
                {
                    self.sought_gaps |= operands[0].gaps;
                }
                Kinds::BOOLEAN.into()
            }
            Display | DisplayList => operands[0],
            Error => Ty::default(),
            Stringify | ListToString => Kinds::BUILT_STRING.into(),
            Prompt => (Kinds::BUILT_STRING | Kinds::NULL).into(),
            CharAt if self.script.interns_characters => (Kinds::CHARACTER | Kinds::UNDEFINED).into(),
            CharAt => (Kinds::BUILT_STRING | Kinds::UNDEFINED).into(),
            MathAbs | MathMax | MathMin => widest(operands),
            ArrayLength | Arity | MathFloor | MathCeil | MathRound | MathTrunc | MathClz32 => integer.into(),
            MathImul => Ty { is_big: true, ..integer.into() },
            _ => Kinds::FLOAT.into(),
        }
    }

    /// What is stored beyond a pair's end counts as a half too, which is where a load looks for it.
    pub(super) fn store_element(&mut self, array: Ty, value: Ty) {
        self.pairs_grow |= array.pairs != 0;
        let value = if self.guesses.stores_as_double(array, value) { Kinds::FLOAT.into() } else { value };
        [Part::Head, Part::Tail, Part::Element]
            .into_iter()
            .for_each(|part| self.write_part(array, part, value));
    }

    fn pair_site(&mut self, index: usize) -> usize {
        let (instance, next) = (&self.instances[self.current.0], self.pair_sites.len() % SITES);
        *self.pair_sites.entry((instance.proc, index, instance.context)).or_insert(next)
    }

    fn read_part(&mut self, holder: Ty, part: Part) -> Ty {
        sites(part.sites_of(holder)).fold(Ty::default(), |all, site| {
            let held = self.read(self.heap_cells[part as usize][site]);
            self.join(all, held)
        })
    }

    fn write_part(&mut self, holder: Ty, part: Part, value: Ty) {
        sites(part.sites_of(holder)).for_each(|site| self.write(self.heap_cells[part as usize][site], value));
    }
}

impl Part {
    fn sites_of(self, holder: Ty) -> u128 {
        match self {
            Self::Head | Self::Tail => holder.pairs,
            Self::Element => holder.arrays,
        }
    }
}
