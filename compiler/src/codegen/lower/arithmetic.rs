//! Lowers the instructions that compute a value from their operands.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, types};
use unstack_runtime::fault::FaultKind;

use super::{InstRole, Lowering, clif_type};
use crate::codegen::overflow;
use crate::ir::*;

impl Lowering<'_> {
    pub(super) fn arithmetic(&mut self, inst: &Inst) -> clif::Value {
        if let Some(result) = self.shortcut(inst) {
            return result;
        }
        let args: Vec<clif::Value> = if self.ignores_upper_bits(inst) {
            self.all(&inst.args)
        } else {
            inst.args.iter().map(|&arg| self.exact_value(arg)).collect()
        };
        let result = self.compute(inst, &args);
        if self.builder.func.dfg.value_type(result) == types::I16 {
            self.builder.ins().uextend(types::I32, result)
        } else {
            result
        }
    }

    /// Whether the low bits of the result depend only on the same low bits of the operands.
    fn ignores_upper_bits(&self, inst: &Inst) -> bool {
        use BinaryOp::*;
        match inst.op {
            Op::Binary(Shl) => matches!(self.function.bits(inst.args[1]), Some(0..16)),
            op => matches!(op, Op::Binary(Add | Sub | Mul | And | Or | Xor) | Op::Select | Op::Hold),
        }
    }

    /// Lowers the instruction to something cheaper than its direct translation, if possible.
    fn shortcut(&mut self, inst: &Inst) -> Option<clif::Value> {
        if let (Op::Convert(Conversion::ZeroExtend), Some(extended)) = (inst.op, self.extended[inst.args[0]])
        {
            return Some(self.convert(Conversion::Truncate, self.function.ty(inst.results[0]), extended));
        }
        let (Op::Binary(op), &[x, y]) = (inst.op, &*inst.args) else { return None };
        if let Some(&known) = self.by_products.get(&(op, x, y)) {
            return Some(known);
        }
        let ty = self.function.ty(x);
        let mut divisions = [BinaryOp::DivS, BinaryOp::DivU, BinaryOp::DivFloor].into_iter();
        if let Some(division) = divisions.find(|division| division.remainder() == Some(op))
            && let Some(&quotient) = self.by_products.get(&(division, x, y))
        {
            let (a, b) = (self.value(x), self.value(y));
            let multiple = self.builder.ins().imul(quotient, b);
            return Some(self.builder.ins().isub(a, multiple));
        }
        match (op, self.function.bits(y)?) {
            // A shift and an addition or a subtraction have less latency than a multiplication.
            (BinaryOp::Mul, factor @ (7 | 15 | 31 | 63 | 127)) => {
                let (a, count) = (self.value(x), self.int(ty, (factor + 1).ilog2().into()));
                let shifted = self.builder.ins().ishl(a, count);
                Some(self.builder.ins().isub(shifted, a))
            }
            (BinaryOp::Mul, factor @ (3 | 5 | 9 | 17 | 33 | 65)) => {
                let (a, count) = (self.value(x), self.int(ty, factor.ilog2().into()));
                let shifted = self.builder.ins().ishl(a, count);
                Some(self.builder.ins().iadd(a, shifted))
            }
            // Cranelift can take a 64-bit constant from memory in a subtraction, but not in an addition.
            (BinaryOp::Add, addend) if i32::try_from(addend).is_err() => {
                let (a, negated) = (self.value(x), self.int(ty, addend.wrapping_neg()));
                Some(self.builder.ins().isub(a, negated))
            }
            _ => None,
        }
    }

    fn compute(&mut self, inst: &Inst, args: &[clif::Value]) -> clif::Value {
        let to = self.function.ty(inst.results[0]);
        match (inst.op, args) {
            (Op::Binary(op), &[a, b]) => {
                let may_be_narrow = op.is_division() && to == Type::I64 && self.isa.name() == "x64";
                let result = if may_be_narrow {
                    self.divide_narrowly_if_possible(op, a, b)
                } else {
                    self.binary(op, a, b)
                };
                if op.remainder().is_some() && to != Type::I16 {
                    self.by_products.insert((op, inst.args[0], inst.args[1]), result);
                }
                result
            }
            (Op::Unary(op), &[a]) => self.unary(op, a),
            (Op::Compare(cond), &[a, b]) => self.compare(cond, a, b),
            (Op::Convert(conversion), &[a]) => self.convert(conversion, to, a),
            (Op::Select, &[condition, a, b]) => self.builder.ins().select(condition, a, b),
            (Op::Overflows(op), &[a, b]) => {
                let (result, overflowed) = self.overflowing(op, a, b);
                if self.function.ty(inst.args[0]) != Type::I16 {
                    self.by_products.insert((op.wrapping(), inst.args[0], inst.args[1]), result);
                }
                overflowed
            }
            (Op::Checked(Arithmetic::Add), &[a, b]) if self.isa.name() == "x64" && to.bits() >= 32 => {
                self.set_origin(inst.loc, InstRole::Trap(FaultKind::IntegerOverflow.into()));
                self.builder.ins().uadd_overflow_trap(a, b, overflow::ADDITION)
            }
            (Op::Checked(op), &[a, b]) => {
                let (result, overflowed) = self.overflowing(op, a, b);
                self.trap_if(overflowed, FaultKind::IntegerOverflow.into(), inst.loc);
                result
            }
            (Op::Vector(op, lane), _) => self.vector(op, lane, inst, args),
            (Op::Address | Op::Hold, &[value]) => value,
            _ => unreachable!("`{}` is not arithmetic", inst.op),
        }
    }

    pub(super) fn binary(&mut self, op: BinaryOp, a: clif::Value, b: clif::Value) -> clif::Value {
        let ins = self.builder.ins();
        match op {
            BinaryOp::Add => ins.iadd(a, b),
            BinaryOp::Sub => ins.isub(a, b),
            BinaryOp::Mul => ins.imul(a, b),
            BinaryOp::And => ins.band(a, b),
            BinaryOp::Or => ins.bor(a, b),
            BinaryOp::Xor => ins.bxor(a, b),
            BinaryOp::Shl => ins.ishl(a, b),
            BinaryOp::ShrS => ins.sshr(a, b),
            BinaryOp::ShrU => ins.ushr(a, b),
            BinaryOp::RotL => ins.rotl(a, b),
            BinaryOp::RotR => ins.rotr(a, b),
            BinaryOp::DivS => self.wrapping_quotient(a, b),
            BinaryOp::RemS => ins.srem(a, b),
            BinaryOp::DivU => ins.udiv(a, b),
            BinaryOp::RemU => ins.urem(a, b),
            BinaryOp::DivFloor => {
                let quotient = ins.sdiv(a, b);
                let product = self.builder.ins().imul(quotient, b);
                let remainder = self.builder.ins().isub(a, product);
                let rounded_up = self.floor_correction(remainder, b);
                self.builder.ins().iadd(quotient, rounded_up)
            }
            BinaryOp::ModFloor => {
                let remainder = ins.srem(a, b);
                let rounded_up = self.floor_correction(remainder, b);
                let shift = self.builder.ins().band(rounded_up, b);
                self.builder.ins().iadd(remainder, shift)
            }
            BinaryOp::MulHighS => ins.smulhi(a, b),
            BinaryOp::MulHighU => ins.umulhi(a, b),
            BinaryOp::FAdd => ins.fadd(a, b),
            BinaryOp::FSub => ins.fsub(a, b),
            BinaryOp::FMul => ins.fmul(a, b),
            BinaryOp::FDiv => ins.fdiv(a, b),
            BinaryOp::FMin => ins.fmin(a, b),
            BinaryOp::FMax => ins.fmax(a, b),
            BinaryOp::FCopySign => ins.fcopysign(a, b),
        }
    }

    /// Emits a 64-bit division that uses 32 bits when both operands fit. On x86-64 that is faster, on some
    /// processors by several times, and needs no sign correction.
    fn divide_narrowly_if_possible(&mut self, op: BinaryOp, a: clif::Value, b: clif::Value) -> clif::Value {
        let [narrow, wide, done] = [(); 3].map(|()| self.builder.create_block());
        let result = self.builder.append_block_param(done, types::I64);
        let (either, half) = (self.builder.ins().bor(a, b), self.int(Type::I64, 32));
        let upper = self.builder.ins().ushr(either, half);
        self.builder.ins().brif(upper, wide, &[], narrow, &[]);
        self.builder.switch_to_block(wide);
        let whole = self.binary(op, a, b);
        self.builder.ins().jump(done, &[whole.into()]);
        self.builder.switch_to_block(narrow);
        let [a, b] = [a, b].map(|operand| self.builder.ins().ireduce(types::I32, operand));
        let low = self.binary(if op.remainder().is_some() { BinaryOp::DivU } else { BinaryOp::RemU }, a, b);
        let extended = self.builder.ins().uextend(types::I64, low);
        self.builder.ins().jump(done, &[extended.into()]);
        self.builder.switch_to_block(done);
        result
    }

    /// Signed division that wraps. Processors fault on the lowest value divided by -1, so that divisor
    /// negates instead.
    fn wrapping_quotient(&mut self, a: clif::Value, b: clif::Value) -> clif::Value {
        let [negate, divide, done] = [(); 3].map(|()| self.builder.create_block());
        let ty = self.builder.func.dfg.value_type(a);
        let quotient = self.builder.append_block_param(done, ty);
        self.builder.set_cold_block(negate);
        let is_minus_one = self.builder.ins().icmp_imm_s(IntCC::Equal, b, -1);
        self.builder.ins().brif(is_minus_one, negate, &[], divide, &[]);
        for block in [negate, divide] {
            self.builder.switch_to_block(block);
            let result =
                if block == negate { self.builder.ins().ineg(a) } else { self.builder.ins().sdiv(a, b) };
            self.builder.ins().jump(done, &[result.into()]);
        }
        self.builder.switch_to_block(done);
        quotient
    }

    /// -1 if a truncating division left a non-zero remainder whose sign differs from the divisor's, and
    /// otherwise 0.
    fn floor_correction(&mut self, remainder: clif::Value, divisor: clif::Value) -> clif::Value {
        let signs = self.builder.ins().bxor(remainder, divisor);
        let differ = self.sign(signs);
        self.builder.ins().select(remainder, differ, remainder)
    }

    pub(super) fn unary(&mut self, op: UnaryOp, a: clif::Value) -> clif::Value {
        let ins = self.builder.ins();
        match op {
            UnaryOp::ByteSwap => ins.bswap(a),
            UnaryOp::FNeg => ins.fneg(a),
            UnaryOp::FAbs => ins.fabs(a),
            UnaryOp::FSqrt => ins.sqrt(a),
            UnaryOp::FFloor => ins.floor(a),
            UnaryOp::FCeil => ins.ceil(a),
            UnaryOp::FTrunc => ins.trunc(a),
        }
    }

    pub(super) fn compare(&mut self, cond: Cond, a: clif::Value, b: clif::Value) -> clif::Value {
        let ins = self.builder.ins();
        match cond {
            Cond::Eq => ins.icmp(IntCC::Equal, a, b),
            Cond::Ne => ins.icmp(IntCC::NotEqual, a, b),
            Cond::LtS => ins.icmp(IntCC::SignedLessThan, a, b),
            Cond::LeS => ins.icmp(IntCC::SignedLessThanOrEqual, a, b),
            Cond::GtS => ins.icmp(IntCC::SignedGreaterThan, a, b),
            Cond::GeS => ins.icmp(IntCC::SignedGreaterThanOrEqual, a, b),
            Cond::LtU => ins.icmp(IntCC::UnsignedLessThan, a, b),
            Cond::LeU => ins.icmp(IntCC::UnsignedLessThanOrEqual, a, b),
            Cond::GtU => ins.icmp(IntCC::UnsignedGreaterThan, a, b),
            Cond::GeU => ins.icmp(IntCC::UnsignedGreaterThanOrEqual, a, b),
            Cond::FEq => ins.fcmp(FloatCC::Equal, a, b),
            Cond::FNe => ins.fcmp(FloatCC::NotEqual, a, b),
            Cond::FUnordered => ins.fcmp(FloatCC::Unordered, a, b),
            Cond::FLt => ins.fcmp(FloatCC::LessThan, a, b),
            Cond::FLe => ins.fcmp(FloatCC::LessThanOrEqual, a, b),
            Cond::FGt => ins.fcmp(FloatCC::GreaterThan, a, b),
            Cond::FGe => ins.fcmp(FloatCC::GreaterThanOrEqual, a, b),
        }
    }

    fn convert(&mut self, conversion: Conversion, to: Type, a: clif::Value) -> clif::Value {
        let from = self.builder.func.dfg.value_type(a);
        let (ins, result) = (self.builder.ins(), clif_type(to));
        match conversion {
            Conversion::Truncate | Conversion::Bitcast if from == result => a,
            Conversion::SignExtend => ins.sextend(result, a),
            Conversion::ZeroExtend => ins.uextend(result, a),
            Conversion::Truncate => ins.ireduce(result, a),
            Conversion::IntToFloat => ins.fcvt_from_sint(result, a),
            Conversion::FloatToInt => ins.fcvt_to_sint_sat(result, a),

            Conversion::Bitcast => ins.bitcast(result, MemFlagsData::new(), a),
        }
    }

    /// Returns the wrapped result and the overflow flag.
    fn overflowing(&mut self, op: Arithmetic, a: clif::Value, b: clif::Value) -> (clif::Value, clif::Value) {
        if self.isa.name() == "riscv64" {
            return self.overflowing_without_flags(op, a, b);
        }
        match op {
            Arithmetic::Add => self.builder.ins().sadd_overflow(a, b),
            Arithmetic::Sub => self.builder.ins().ssub_overflow(a, b),
            Arithmetic::Mul => self.builder.ins().smul_overflow(a, b),
        }
    }

    fn overflowing_without_flags(
        &mut self,
        op: Arithmetic,
        a: clif::Value,
        b: clif::Value,
    ) -> (clif::Value, clif::Value) {
        let result = self.binary(op.wrapping(), a, b);
        let overflowed = if op == Arithmetic::Mul {
            let (upper, sign) = (self.builder.ins().smulhi(a, b), self.sign(result));
            self.builder.ins().icmp(IntCC::NotEqual, upper, sign)
        } else {
            // Without overflow, the sum is below `a`, and the difference above it, exactly when `b` is
            // negative.
            let moved = if op == Arithmetic::Add { IntCC::SignedLessThan } else { IntCC::SignedGreaterThan };
            let has_moved = self.builder.ins().icmp(moved, result, a);
            let is_negative = self.builder.ins().icmp_imm_s(IntCC::SignedLessThan, b, 0);
            self.builder.ins().bxor(has_moved, is_negative)
        };
        (result, overflowed)
    }

    /// -1 if the value is negative, and otherwise 0.
    fn sign(&mut self, value: clif::Value) -> clif::Value {
        let ty = self.builder.func.dfg.value_type(value);
        let top_bit = self.builder.ins().iconst(ty, i64::from(ty.bits() - 1));
        self.builder.ins().sshr(value, top_bit)
    }
}
