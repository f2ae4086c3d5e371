//! The lattice of types. A type is a set of values, described by their kinds, an interval for the numbers,
//! and the allocation sites of the objects. The order is inclusion, and the join works on each part
//! separately.

use std::ops::BitOr;

use unstack_runtime::svml::common::{Operator, Primitive};

use super::intervals::NumberInterval;
use super::points_to::{PointsTo, SiteSet};

/// A set of kinds of value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Kinds(u16);

impl Kinds {
    pub const NONE: Self = Self(0);
    pub const NUMBER: Self = Self(1);
    pub const TRUE: Self = Self(1 << 1);
    pub const FALSE: Self = Self(1 << 2);
    pub const UNDEFINED: Self = Self(1 << 3);
    pub const NULL: Self = Self(1 << 4);
    /// A string of one UTF-16 unit. It is an immediate, so equal characters have equal bits.
    pub const CHARACTER: Self = Self(1 << 5);
    /// Any other string literal. Literals are interned, so equal ones are the same object.
    pub const LITERAL: Self = Self(1 << 6);
    /// A string that is allocated at run time.
    pub const BUILT_STRING: Self = Self(1 << 7);
    /// The three array layouts. The analysis runs before layouts are chosen, so its types have all three or
    /// none.
    pub const PAIR: Self = Self(1 << 8);
    pub const TUPLE: Self = Self(1 << 9);
    pub const GROWABLE: Self = Self(1 << 10);
    pub const FUNCTION: Self = Self(1 << 11);
    pub const UNASSIGNED: Self = Self(1 << 12);
    /// The heap cell of a variable that closures share.
    pub const BOX: Self = Self(1 << 13);

    pub const BOOLEAN: Self = Self(Self::TRUE.0 | Self::FALSE.0);
    pub const STRING: Self = Self(Self::CHARACTER.0 | Self::LITERAL.0 | Self::BUILT_STRING.0);
    pub const ARRAY: Self = Self(Self::PAIR.0 | Self::TUPLE.0 | Self::GROWABLE.0);
    pub const HAS_SITE: Self = Self(Self::ARRAY.0 | Self::FUNCTION.0 | Self::BOX.0);
    pub const ON_HEAP: Self = Self(Self::BUILT_STRING.0 | Self::HAS_SITE.0);
    /// The possible results of a load from an array of numbers.
    pub const NUMBER_OR_HOLE: Self = Self(Self::NUMBER.0 | Self::UNDEFINED.0);

    /// The types as a Source programmer knows them, apart from `null` and `undefined`. A test for those is one
    /// comparison, which is not worth a note.
    pub const NAMED: [(Self, &str); 5] = [
        (Self::NUMBER, "number"),
        (Self::BOOLEAN, "boolean"),
        (Self::STRING, "string"),
        (Self::ARRAY, "pair or array"),
        (Self::FUNCTION, "function"),
    ];

    pub const fn may_be(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub const fn is_only(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }

    pub const fn among(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// These kinds if the condition holds, and otherwise the empty set.
    pub const fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    pub fn boolean(may_be_true: bool, may_be_false: bool) -> Self {
        Self::TRUE.when(may_be_true) | Self::FALSE.when(may_be_false)
    }

    /// The kinds that can satisfy a type predicate such as `is_null`, or `None` for any other primitive.
    /// Every value of those kinds satisfies it, except that `is_pair` also depends on the length.
    pub fn passing(test: Primitive) -> Option<Self> {
        Some(match test {
            Primitive::IsArray | Primitive::IsPair => Self::ARRAY,
            Primitive::IsBoolean => Self::BOOLEAN,
            Primitive::IsFunction => Self::FUNCTION,
            Primitive::IsNull => Self::NULL,
            Primitive::IsNumber => Self::NUMBER,
            Primitive::IsString => Self::STRING,
            Primitive::IsUndefined => Self::UNDEFINED,
            _ => return None,
        })
    }
}

impl BitOr for Kinds {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The default is bottom, the empty set. An instruction of that type never completes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ValueType {
    pub kinds: Kinds,
    /// Empty if and only if `kinds` lacks [`Kinds::NUMBER`].
    pub numbers: NumberInterval,
    /// The index of a string literal, if that is the type's only string.
    pub string: Option<u32>,
    pub sites: SiteSet,
}

impl From<Kinds> for ValueType {
    fn from(kinds: Kinds) -> Self {
        debug_assert!(!kinds.may_be(Kinds::NUMBER | Kinds::HAS_SITE));
        Self { kinds, ..Self::default() }
    }
}

impl From<NumberInterval> for ValueType {
    fn from(numbers: NumberInterval) -> Self {
        Self::default().with_numbers(numbers)
    }
}

impl ValueType {
    pub fn is_empty(&self) -> bool {
        self.kinds == Kinds::NONE
    }

    pub fn may_be(&self, kinds: Kinds) -> bool {
        self.kinds.may_be(kinds)
    }

    pub fn with_numbers(self, numbers: NumberInterval) -> Self {
        Self {
            kinds: self.kinds.without(Kinds::NUMBER) | Kinds::NUMBER.when(!numbers.is_empty()),
            numbers,
            ..self
        }
    }

    pub fn among(self, kinds: Kinds) -> Self {
        let kinds = self.kinds.among(kinds);
        Self {
            kinds,
            numbers: if kinds.may_be(Kinds::NUMBER) { self.numbers } else { NumberInterval::EMPTY },
            string: self.string.filter(|_| kinds.may_be(Kinds::STRING)),
            sites: if kinds.may_be(Kinds::HAS_SITE) { self.sites } else { SiteSet::default() },
        }
    }

    pub fn without(self, kinds: Kinds) -> Self {
        self.among(self.kinds.without(kinds))
    }

    pub fn join(self, other: Self, points_to: &mut PointsTo) -> Self {
        let string = match (self.may_be(Kinds::STRING), other.may_be(Kinds::STRING)) {
            (true, true) => self.string.filter(|_| self.string == other.string),
            _ => self.string.or(other.string),
        };
        Self {
            kinds: self.kinds | other.kinds,
            numbers: self.numbers.join(other.numbers),
            string,
            sites: points_to.union(self.sites, other.sites),
        }
    }

    /// The values for which a type predicate such as `is_null` returns `holds`.
    pub fn tested(self, test: Primitive, holds: bool) -> Self {
        let passing = Kinds::passing(test).expect("it is a test");
        if holds { self.among(passing) } else { self.without(passing.when(test != Primitive::IsPair)) }
    }

    /// The values `x` for which `x OPERATOR y` equals `holds`, for some `y` in `other`.
    pub fn compared(self, operator: Operator, other: Self, holds: bool) -> Self {
        match operator {
            Operator::Equal | Operator::NotEqual if holds == (operator == Operator::Equal) => {
                self.equal_to(other)
            }
            Operator::Equal | Operator::NotEqual => self.differing_from(other),
            _ => {
                let numbers = if other.may_be(Kinds::NUMBER) { self.numbers } else { NumberInterval::EMPTY };
                self.among(Kinds::STRING.when(other.may_be(Kinds::STRING))).with_numbers(numbers.ordered(
                    operator,
                    other.numbers,
                    holds,
                ))
            }
        }
    }

    fn equal_to(self, other: Self) -> Self {
        let differ = self.string.zip(other.string).is_some_and(|(a, b)| a != b);
        let strings = Kinds::STRING.when(other.may_be(Kinds::STRING) && !differ);
        self.among(other.kinds.without(Kinds::STRING) | strings)
            .with_numbers(self.numbers.equal_to(other.numbers))
    }

    /// A value can be excluded only if `other` is a singleton.
    fn differing_from(self, other: Self) -> Self {
        match (other.kinds, other.numbers.constant()) {
            (Kinds::TRUE | Kinds::FALSE | Kinds::UNDEFINED | Kinds::NULL, _) => self.without(other.kinds),
            (Kinds::NUMBER, Some(number)) => self.with_numbers(self.numbers.except(number)),
            (kinds, _)
                if kinds.is_only(Kinds::STRING) && other.string.is_some() && self.string == other.string =>
            {
                self.without(Kinds::STRING)
            }
            _ => self,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn literal(index: u32) -> ValueType {
        ValueType { string: Some(index), ..Kinds::LITERAL.into() }
    }

    #[test]
    fn a_join_keeps_a_literal_only_if_no_other_string_comes() {
        let join = |a: ValueType, b: ValueType| a.join(b, &mut PointsTo::default()).string;
        assert_eq!(join(literal(3), Kinds::NULL.into()), Some(3));
        assert_eq!(join(literal(3), literal(4)), None);
        assert_eq!(join(Kinds::BUILT_STRING.into(), literal(3)), None);
    }

    #[test]
    fn a_comparison_narrows_both_ways() {
        let maybe = ValueType::from(Kinds::UNDEFINED).with_numbers(NumberInterval::whole(0.0, 9.0));
        let (zero, undefined) =
            (ValueType::from(NumberInterval::only(0.0)), ValueType::from(Kinds::UNDEFINED));
        assert_eq!(maybe.compared(Operator::Equal, undefined, false), NumberInterval::whole(0.0, 9.0).into());
        assert_eq!(maybe.compared(Operator::NotEqual, zero, false), zero);
        assert_eq!(maybe.compared(Operator::Greater, zero, true), NumberInterval::whole(1.0, 9.0).into());
        assert!(maybe.compared(Operator::Less, zero, true).is_empty());
        assert!(literal(1).compared(Operator::Equal, literal(2), true).is_empty());
        assert!(literal(1).compared(Operator::Equal, literal(1), false).is_empty());
    }
}
