//! Algebraic simplification: identities that hold for all operands. Each rule yields an expression that is
//! smaller or closer to a canonical form, and no rule undoes another, so rewriting terminates.

use super::Simplifier;
use crate::ir::BinaryOp::*;
use crate::ir::Conversion::*;
use crate::ir::*;
use crate::opt::analysis::expressions::{ScalarExpr, commutes};
use crate::opt::analysis::fold;

fn log2(ty: Type, bits: i64) -> Option<i64> {
    ty.unsigned(bits).is_power_of_two().then(|| bits.trailing_zeros().into())
}

impl Simplifier<'_> {
    pub(super) fn rewrite(&mut self, expression: ScalarExpr, ty: Type) -> Option<Value> {
        let ScalarExpr { op, args: [a, b, c] } = expression;
        if self.function.is_constant(a) && !self.function.is_constant(b) {
            match op {
                Op::Compare(cond) => return Some(self.compare(cond.swapped(), b, a)),
                _ if commutes(op) => return Some(self.make(op, &[b, a], ty)),
                _ => {}
            }
        }
        let constant = self.function.bits(b);
        match op {
            Op::Binary(op) if op.is_float() => self.float_with_constant(op, ty, a, constant?),
            Op::Binary(op) => match constant {
                Some(constant) => self.with_constant(op, ty, a, constant),
                None => self.with_variable(op, ty, a, b),
            },
            Op::Checked(op) => self.checked_with_constant(op, ty, a, constant?),
            Op::Overflows(op) => self.overflows_with_constant(op, a, constant?),
            Op::Compare(cond) if cond.is_float() => None,
            Op::Compare(cond) => match constant {
                Some(constant) => self.compare_with_constant(cond, a, constant),
                None => self.compare_variables(cond, a, b),
            },
            Op::Convert(conversion) => self.conversion(conversion, ty, a),
            Op::Unary(UnaryOp::ByteSwap) => self.expressions[a]
                .filter(|definition| definition.op == op)
                .map(|definition| definition.args[0]),
            Op::Select => self.selection(ty, a, b, c),
            _ => None,
        }
    }

    fn make(&mut self, op: Op, args: &[Value], ty: Type) -> Value {
        self.compute(ScalarExpr::new(op, args), ty, None)
    }

    fn binary(&mut self, op: BinaryOp, a: Value, b: impl Operand) -> Value {
        let ty = self.function.ty(a);
        let b = b.value(self.function, ty);
        self.make(Op::Binary(op), &[a, b], ty)
    }

    fn compare(&mut self, cond: Cond, a: Value, b: impl Operand) -> Value {
        let b = b.value(self.function, self.function.ty(a));
        self.make(Op::Compare(cond), &[a, b], Type::BOOL)
    }

    /// Applies `extension` if `ty` is wider than `value`, and truncates if `ty` is narrower.
    fn resize(&mut self, extension: Conversion, ty: Type, value: Value) -> Value {
        match self.function.ty(value).bits().cmp(&ty.bits()) {
            std::cmp::Ordering::Less => self.make(Op::Convert(extension), &[value], ty),
            std::cmp::Ordering::Equal => value,
            std::cmp::Ordering::Greater => self.make(Op::Convert(Truncate), &[value], ty),
        }
    }

    /// Matches `x OP constant`.
    fn operation_with_constant(&self, value: Value) -> Option<(BinaryOp, Value, i64)> {
        let ScalarExpr { op: Op::Binary(op), args: [a, b, _] } = self.expressions[value]? else {
            return None;
        };
        Some((op, a, self.function.bits(b)?))
    }

    fn converted(&self, value: Value) -> Option<(Conversion, Value)> {
        let ScalarExpr { op: Op::Convert(conversion), args: [source, ..] } = self.expressions[value]? else {
            return None;
        };
        Some((conversion, source))
    }

    /// Whether the value is an `I8` whose definition shows it to be 0 or 1.
    pub(super) fn is_boolean(&self, value: Value) -> bool {
        let is_test = |value: Value| {
            matches!(self.expressions[value], Some(ScalarExpr { op: Op::Compare(_) | Op::Overflows(_), .. }))
        };
        match self.expressions[value] {
            Some(ScalarExpr { op: Op::Binary(And | Or | Xor), args: [a, b, _] }) => {
                is_test(a) && (is_test(b) || self.function.bits(b) == Some(1))
            }
            _ => is_test(value),
        }
    }

    pub(super) fn negation_of(&self, condition: Value) -> Option<Value> {
        self.operation_with_constant(condition)
            .and_then(|(op, opposite, constant)| (op == Xor && constant == 1).then_some(opposite))
    }

    fn with_constant(&mut self, op: BinaryOp, ty: Type, a: Value, constant: i64) -> Option<Value> {
        let is_shift = matches!(op, Shl | ShrS | ShrU | RotL | RotR);
        let width = i64::from(ty.bits());
        match (op, constant, log2(ty, constant)) {
            _ if is_shift && !(0..width).contains(&constant) => {
                Some(self.binary(op, a, constant & (width - 1)))
            }
            (Add | Or | Xor | Shl | ShrS | ShrU | RotL | RotR, 0, _) | (And, -1, _) | (DivS, 1, _) => Some(a),
            (Mul | And, 0, _) | (RemS | ModFloor, 1 | -1, _) => Some(self.function.int(ty, 0)),
            (Or, -1, _) => Some(self.function.int(ty, -1)),
            (Sub, ..) => Some(self.binary(Add, a, constant.wrapping_neg())),
            (Mul | DivS | DivFloor, -1, _) => {
                let zero = self.function.int(ty, 0);
                Some(self.binary(Sub, zero, a))
            }
            (Mul, _, Some(shift)) => Some(self.binary(Shl, a, shift)),
            (DivU, _, Some(shift)) => Some(self.binary(ShrU, a, shift)),
            (DivFloor, 1.., Some(shift)) => Some(self.binary(ShrS, a, shift)),
            (RemU, _, Some(_)) | (ModFloor, 1.., Some(_)) => {
                Some(self.binary(And, a, constant.wrapping_sub(1)))
            }
            _ => self.with_two_constants(op, ty, a, constant),
        }
    }

    fn with_two_constants(&mut self, op: BinaryOp, ty: Type, a: Value, constant: i64) -> Option<Value> {
        if let (Xor, 1, Some(ScalarExpr { op: Op::Compare(cond), args: [x, y, _] })) =
            (op, constant, self.expressions[a])
            && self.may_reuse_operands(a)
        {
            return Some(self.compare(cond.negated()?, x, y));
        }
        if let (Add, Some(Constant::Data(data, offset))) = (op, self.function.values[a].constant) {
            return Some(
                self.function
                    .constant(ty, Constant::Data(data, offset.checked_add(constant.try_into().ok()?)?)),
            );
        }
        let (inner, x, earlier) = self.operation_with_constant(a)?;
        match (inner, op) {
            (Add, Add) | (Mul, Mul) | (And, And) | (Or, Or) | (Xor, Xor) => {
                Some(self.binary(op, x, fold::evaluate(Op::Binary(op), ty, ty, &[earlier, constant])?))
            }
            (Shl, Shl) | (ShrS, ShrS) | (ShrU, ShrU) if earlier + constant < ty.bits().into() => {
                Some(self.binary(op, x, earlier + constant))
            }
            // Distribute the shift, so that neighbouring elements share a scaled index and differ by a
            // constant offset.
            (Add, Shl) if ty.bits() >= 32 && constant <= 3 && i16::try_from(earlier).is_ok() => {
                let scaled = self.binary(Shl, x, constant);
                Some(self.binary(Add, scaled, earlier << constant))
            }
            // A chain of linear steps is one multiplication and one addition.
            (Add, Mul) if let Some((Mul, ..)) = self.operation_with_constant(x) => {
                let product = self.binary(Mul, x, constant);
                Some(self.binary(Add, product, earlier.wrapping_mul(constant)))
            }
            (Shl, And) if ty.unsigned(constant) >> earlier == 0 => Some(self.function.int(ty, 0)),
            (Or | Xor, And) if earlier & constant == 0 => Some(self.binary(And, x, constant)),
            (And, Or) if earlier | constant == -1 => Some(self.binary(Or, x, constant)),
            (Or, And) if earlier & constant == constant => Some(self.function.int(ty, constant)),
            // The low bits of a sum depend only on the same low bits of its terms, so the inner mask is
            // redundant.
            (Add, And) if constant > 0 && log2(ty, constant.wrapping_add(1)).is_some() => {
                match self.operation_with_constant(x)? {
                    (And, unmasked, mask) if mask & constant == constant => {
                        let sum = self.binary(Add, unmasked, earlier);
                        Some(self.binary(And, sum, constant))
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn with_variable(&mut self, op: BinaryOp, ty: Type, a: Value, b: Value) -> Option<Value> {
        let operands_of = |value: Value, wanted: BinaryOp| {
            self.expressions[value]
                .filter(|definition| definition.op == Op::Binary(wanted))
                .map(|definition| (definition.args[0], definition.args[1]))
        };
        match op {
            Sub | Xor if a == b => Some(self.function.int(ty, 0)),
            And | Or if a == b => Some(a),
            DivU | RemU | Mul
                if let Some((one, count)) = operands_of(b, Shl)
                    && self.function.bits(one) == Some(1) =>
            {
                Some(match op {
                    DivU => self.binary(ShrU, a, count),
                    Mul => self.binary(Shl, a, count),
                    _ => {
                        let mask = self.binary(Add, b, -1);
                        self.binary(And, a, mask)
                    }
                })
            }
            Sub if let Some((remainder, divisor)) = self.as_remainder(a, b) => {
                Some(self.binary(remainder, a, divisor))
            }
            Sub => {
                operands_of(a, Add).and_then(|(x, y)| if y == b { Some(x) } else { (x == b).then_some(y) })
            }
            Add => operands_of(a, Sub).and_then(|(x, y)| (y == b).then_some(x)),
            _ => None,
        }
        .or_else(|| match (op, self.converted(a)?, self.converted(b)?) {
            // Combine the conditions before extending them, so that a branch can use the result.
            (And | Or | Xor, (ZeroExtend, x), (ZeroExtend, y))
                if self.is_boolean(x) && self.is_boolean(y) =>
            {
                let combined = self.binary(op, x, y);
                Some(self.resize(ZeroExtend, ty, combined))
            }
            _ => None,
        })
    }

    /// If `multiple` is `dividend / divisor * divisor`, returns the matching remainder operation and the
    /// divisor.
    fn as_remainder(&self, dividend: Value, multiple: Value) -> Option<(BinaryOp, Value)> {
        let ScalarExpr { op: Op::Binary(Mul), args: [x, y, _] } = self.expressions[multiple]? else {
            return None;
        };
        [(x, y), (y, x)].into_iter().find_map(|(quotient, divisor)| match self.expressions[quotient]? {
            ScalarExpr { op: Op::Binary(op), args: [a, b, _] } if (a, b) == (dividend, divisor) => {
                Some((op.remainder()?, divisor))
            }
            _ => None,
        })
    }

    fn float_with_constant(&mut self, op: BinaryOp, ty: Type, a: Value, bits: i64) -> Option<Value> {
        let number = fold::float(ty, bits);
        // The reciprocal of such a number is exact in both float types.
        let is_power_of_two = number.to_bits() << 12 == 0 && (1e-30..1e30).contains(&number.abs());
        match op {
            FMul if number == 2.0 => Some(self.binary(FAdd, a, a)),
            FDiv if is_power_of_two => Some(self.binary(FMul, a, fold::float_bits(ty, 1.0 / number)?)),
            _ => None,
        }
    }

    fn checked_with_constant(&mut self, op: Arithmetic, ty: Type, a: Value, constant: i64) -> Option<Value> {
        match (op, constant) {
            (Arithmetic::Add | Arithmetic::Sub, 0) | (Arithmetic::Mul, 1) => Some(a),
            (Arithmetic::Mul, 0) => Some(self.function.int(ty, 0)),
            (Arithmetic::Sub, _) if constant != ty.lowest() => {
                let negated = self.function.int(ty, -constant);
                Some(self.make(Op::Checked(Arithmetic::Add), &[a, negated], ty))
            }
            _ => None,
        }
    }

    /// Rewrites the test as a comparison, which Cranelift fuses with its branch and which does not wait for
    /// the result.
    fn overflows_with_constant(&mut self, op: Arithmetic, a: Value, constant: i64) -> Option<Value> {
        let ty = self.function.ty(a);
        let (lowest, highest) = (ty.lowest(), ty.highest());
        match (op, constant) {
            (_, 0) | (Arithmetic::Mul, 1) => Some(self.function.int(Type::BOOL, 0)),
            (Arithmetic::Add, 1..) => Some(self.compare(Cond::GtS, a, highest - constant)),
            (Arithmetic::Add, _) => Some(self.compare(Cond::LtS, a, lowest - constant)),
            (Arithmetic::Sub, 1..) => Some(self.compare(Cond::LtS, a, lowest + constant)),
            (Arithmetic::Sub, _) => Some(self.compare(Cond::GtS, a, highest + constant)),
            (Arithmetic::Mul, 2..) => {
                let above_lowest = self.binary(Sub, a, lowest / constant);
                Some(self.compare(
                    Cond::GtU,
                    above_lowest,
                    (highest / constant).wrapping_sub(lowest / constant),
                ))
            }
            (Arithmetic::Mul, _) => None,
        }
    }

    fn compare_with_constant(&mut self, cond: Cond, a: Value, constant: i64) -> Option<Value> {
        let ty = self.function.ty(a);
        let outcome = |bits: i64| fold::evaluate(Op::Compare(cond), ty, Type::BOOL, &[bits, constant]);
        if let Some((condition, if_true, if_false)) = self.choice_of_constants(a) {
            return Some(match (outcome(if_true)?, outcome(if_false)?) {
                (1, 0) => condition,
                (0, 1) => self.binary(Xor, condition, 1),
                (always, _) => self.function.int(Type::BOOL, always),
            });
        }
        if cond.signed() != cond
            && let Some(unbiased) = self.unbiased(a)
        {
            return Some(self.compare(cond.signed(), unbiased, constant ^ ty.lowest()));
        }
        let ScalarExpr { op, args: [x, y, _] } = self.expressions[a]?;
        let is_equality = matches!(cond, Cond::Eq | Cond::Ne);
        let narrow = self.function.ty(x);
        match (op, self.function.bits(y)) {
            (Op::Convert(SignExtend), _) if narrow.wrap(constant) == constant => {
                Some(self.compare(cond, x, constant))
            }
            (Op::Convert(ZeroExtend), _) if is_equality && narrow.unsigned(constant) == constant as u64 => {
                Some(self.compare(cond, x, constant))
            }
            _ if !is_equality || constant != 0 => None,
            (Op::Binary(Xor), _) => Some(self.compare(cond, x, y)),
            // Whether a remainder is zero does not depend on how the division rounds.
            (Op::Binary(RemS), Some(divisor)) if log2(ty, divisor).is_some() => {
                let low_bits = self.binary(And, x, divisor.wrapping_sub(1));
                Some(self.compare(cond, low_bits, 0))
            }
            _ => None,
        }
    }

    /// Matches `condition ? constant : constant`, including a boolean and its extension.
    fn choice_of_constants(&self, value: Value) -> Option<(Value, i64, i64)> {
        match self.expressions[value]? {
            _ if self.is_boolean(value) => Some((value, 1, 0)),
            ScalarExpr { op: Op::Convert(ZeroExtend | SignExtend), args: [condition, ..] } => {
                self.is_boolean(condition).then_some((condition, 1, 0))
            }
            ScalarExpr { op: Op::Select, args: [condition, a, b] } => {
                Some((condition, self.function.bits(a)?, self.function.bits(b)?))
            }
            _ => None,
        }
    }

    /// Matches a flip of the sign bit, by which a VM without signed comparisons gets them.
    fn unbiased(&self, value: Value) -> Option<Value> {
        let (op, unbiased, bias) = self.operation_with_constant(value)?;
        (matches!(op, Xor | Add) && bias == self.function.ty(value).lowest()).then_some(unbiased)
    }

    fn compare_variables(&mut self, cond: Cond, a: Value, b: Value) -> Option<Value> {
        if cond.signed() != cond
            && let (Some(x), Some(y)) = (self.unbiased(a), self.unbiased(b))
        {
            return Some(self.compare(cond.signed(), x, y));
        }
        let ((left, x), (right, y)) = (self.converted(a)?, self.converted(b)?);
        let keeps_order = left == SignExtend || (left == ZeroExtend && matches!(cond, Cond::Eq | Cond::Ne));
        (keeps_order && left == right && self.function.ty(x) == self.function.ty(y))
            .then(|| self.compare(cond, x, y))
    }

    fn conversion(&mut self, conversion: Conversion, ty: Type, a: Value) -> Option<Value> {
        if let (Bitcast, Some(address @ Constant::Data(..))) = (conversion, self.function.values[a].constant)
        {
            return matches!(ty, Type::I64 | Type::Ref).then(|| self.function.constant(ty, address));
        }
        if let (Truncate, Some((Add | Or | Xor, untagged, tag))) =
            (conversion, self.operation_with_constant(a))
            && ty.wrap(tag) == 0
        {
            return Some(self.resize(Truncate, ty, untagged));
        }
        let (earlier, source) = self.converted(a)?;
        match (earlier, conversion) {
            (ZeroExtend | SignExtend | Truncate, Truncate)
            | (ZeroExtend, ZeroExtend | SignExtend)
            | (SignExtend, SignExtend) => Some(self.resize(earlier, ty, source)),
            (Bitcast, Bitcast) => {
                (self.function.ty(source) == ty && self.may_reuse_operands(a)).then_some(source)
            }
            _ => None,
        }
    }

    fn selection(&mut self, ty: Type, condition: Value, a: Value, b: Value) -> Option<Value> {
        if let Some(bits) = self.function.bits(condition) {
            return Some(if bits != 0 { a } else { b });
        }
        if let Some(opposite) = self.negation_of(condition) {
            return Some(self.make(Op::Select, &[opposite, b, a], ty));
        }
        match (self.function.bits(a), self.function.bits(b)) {
            _ if a == b => Some(a),
            _ if !ty.is_int() => None,
            (Some(1), Some(0)) => Some(self.resize(ZeroExtend, ty, condition)),
            (Some(0), Some(1)) => {
                let opposite = self.binary(Xor, condition, 1);
                Some(self.resize(ZeroExtend, ty, opposite))
            }
            _ => None,
        }
    }
}
