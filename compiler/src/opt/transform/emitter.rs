//! Appends instructions to a block on behalf of a pass. It folds nothing, because the clean-up passes
//! follow.

use crate::ir::*;

pub struct InstEmitter<'a> {
    pub function: &'a mut Function,
    pub block: Block,
    pub loc: Loc,
}

impl<'a> InstEmitter<'a> {
    /// An emitter that uses the location of the block's terminator.
    pub fn at_end_of(function: &'a mut Function, block: Block) -> Self {
        Self { loc: function.blocks[block].terminator.loc, function, block }
    }

    /// An emitter for another block, with the same location.
    pub fn at(&mut self, block: Block) -> InstEmitter<'_> {
        InstEmitter { function: self.function, block, loc: self.loc }
    }

    pub fn op(&mut self, op: Op, args: &[Value], result: Type) -> Value {
        self.function.append(self.block, op, args, result, self.loc)
    }

    /// Appends an instruction that has no result.
    pub fn effect(&mut self, op: Op, args: &[Value]) {
        self.function.blocks[self.block].insts.push(Inst::new(op, args, &[], self.loc));
    }

    pub fn binary(&mut self, op: BinaryOp, a: Value, b: impl Operand) -> Value {
        let ty = self.function.ty(a);
        let b = b.value(self.function, ty);
        self.op(Op::Binary(op), &[a, b], ty)
    }

    pub fn compare(&mut self, cond: Cond, a: Value, b: impl Operand) -> Value {
        let b = b.value(self.function, self.function.ty(a));
        self.op(Op::Compare(cond), &[a, b], Type::BOOL)
    }

    pub fn select(&mut self, condition: Value, if_true: Value, if_false: impl Operand) -> Value {
        let ty = self.function.ty(if_true);
        let if_false = if_false.value(self.function, ty);
        self.op(Op::Select, &[condition, if_true, if_false], ty)
    }

    /// Returns the value unchanged if it already has the type.
    pub fn convert(&mut self, conversion: Conversion, ty: Type, value: Value) -> Value {
        if self.function.ty(value) == ty { value } else { self.op(Op::Convert(conversion), &[value], ty) }
    }

    /// The unsigned minimum.
    pub fn min(&mut self, a: Value, b: impl Operand) -> Value {
        let is_less = self.compare(Cond::LtU, a, b);
        self.select(is_less, a, b)
    }

    /// `start + count * step`, where `count` is an `I64`.
    pub fn advance(&mut self, start: Value, count: Value, step: i64) -> Value {
        let count = self.convert(Conversion::Truncate, self.function.ty(start), count);
        let distance = self.binary(BinaryOp::Mul, count, step);
        self.binary(BinaryOp::Add, start, distance)
    }

    pub fn get(&mut self, variable: Variable) -> Value {
        self.op(Op::Get(variable), &[], self.function.variables[variable])
    }

    pub fn set(&mut self, variable: Variable, value: impl Operand) {
        let value = value.value(self.function, self.function.variables[variable]);
        self.effect(Op::Set(variable), &[value]);
    }

    pub fn jump(&mut self, edge: impl Into<Edge>) {
        self.function.blocks[self.block].terminator = Terminator::jump(edge, self.loc);
    }

    pub fn branch(&mut self, condition: Value, if_true: impl Into<Edge>, if_false: impl Into<Edge>) {
        self.function.blocks[self.block].terminator =
            Terminator::branch(condition, if_true, if_false, self.loc);
    }
}
