//! Lowers the instructions that compute a value from their operands.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData};
use unstack_runtime::fault::FaultKind;

use super::{Lowering, Role, clif_type};
use crate::codegen::overflow;
use crate::ir::*;

impl Lowering<'_> {
    pub(super) fn arithmetic(&mut self, inst: &Inst) -> clif::Value {
        let args = self.all(&inst.args);
        let (from, to) = (self.function.ty(inst.args[0]), self.function.ty(inst.results[0]));
        match (inst.op, &*args) {
            // One shifted addition, with a third of a multiplication's latency.
            (Op::Binary(BinaryOp::Mul), &[a, _])
                if let Some(factor @ (3 | 5 | 9)) = self.function.bits(inst.args[1]) =>
            {
                let count = self.int(to, factor.ilog2().into());
                let shifted = self.builder.ins().ishl(a, count);
                self.builder.ins().iadd(a, shifted)
            }
            (Op::Binary(op), &[a, b]) => self.binary(op, to, a, b),
            (Op::Unary(op), &[a]) => self.unary(op, a),
            (Op::Compare(cond), &[a, b]) => self.compare(cond, a, b),
            (Op::Convert(conversion), &[a]) => self.convert(conversion, from, to, a),
            (Op::Select, &[condition, a, b]) => self.builder.ins().select(condition, a, b),
            (Op::Overflows(op), &[a, b]) => self.overflowing(op, a, b).1,
            (Op::Checked(Arithmetic::Add), &[a, b]) if self.isa.name() == "x64" && to.bits() >= 32 => {
                self.set_origin(inst.loc, Role::Trap(FaultKind::IntegerOverflow.into()));
                self.builder.ins().uadd_overflow_trap(a, b, overflow::TRAP_CODE)
            }
            (Op::Checked(op), &[a, b]) => {
                let (result, overflowed) = self.overflowing(op, a, b);
                self.trap_if(overflowed, FaultKind::IntegerOverflow.into(), inst.loc);
                result
            }
            (Op::Address | Op::Hold, &[value]) => value,
            _ => unreachable!("`{}` is not arithmetic", inst.op),
        }
    }

    fn binary(&mut self, op: BinaryOp, ty: Type, a: clif::Value, b: clif::Value) -> clif::Value {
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
            BinaryOp::DivS => ins.sdiv(a, b),
            BinaryOp::RemS => ins.srem(a, b),
            BinaryOp::DivU => ins.udiv(a, b),
            BinaryOp::RemU => ins.urem(a, b),
            BinaryOp::DivFloor => {
                let quotient = ins.sdiv(a, b);
                let product = self.builder.ins().imul(quotient, b);
                let remainder = self.builder.ins().isub(a, product);
                let rounded_up = self.floor_correction(ty, remainder, b);
                self.builder.ins().iadd(quotient, rounded_up)
            }
            BinaryOp::ModFloor => {
                let remainder = ins.srem(a, b);
                let rounded_up = self.floor_correction(ty, remainder, b);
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

    /// -1 if a truncating division left a remainder whose sign is not the divisor's, and else 0.
    fn floor_correction(&mut self, ty: Type, remainder: clif::Value, divisor: clif::Value) -> clif::Value {
        let signs = self.builder.ins().bxor(remainder, divisor);
        let top_bit = self.int(ty, i64::from(ty.bits() - 1));
        let differ = self.builder.ins().sshr(signs, top_bit);
        self.builder.ins().select(remainder, differ, remainder)
    }

    fn unary(&mut self, op: UnaryOp, a: clif::Value) -> clif::Value {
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

    fn compare(&mut self, cond: Cond, a: clif::Value, b: clif::Value) -> clif::Value {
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
            Cond::FLt => ins.fcmp(FloatCC::LessThan, a, b),
            Cond::FLe => ins.fcmp(FloatCC::LessThanOrEqual, a, b),
            Cond::FGt => ins.fcmp(FloatCC::GreaterThan, a, b),
            Cond::FGe => ins.fcmp(FloatCC::GreaterThanOrEqual, a, b),
        }
    }

    fn convert(&mut self, conversion: Conversion, from: Type, to: Type, a: clif::Value) -> clif::Value {
        let (ins, result) = (self.builder.ins(), clif_type(to));
        match conversion {
            Conversion::SignExtend => ins.sextend(result, a),
            Conversion::ZeroExtend => ins.uextend(result, a),
            Conversion::Truncate => ins.ireduce(result, a),
            Conversion::IntToFloat => ins.fcvt_from_sint(result, a),
            Conversion::FloatToInt => ins.fcvt_to_sint_sat(result, a),
            Conversion::Bitcast if clif_type(from) == result => a,
            Conversion::Bitcast => ins.bitcast(result, MemFlagsData::new(), a),
        }
    }

    /// The wrapped result, and whether it wrapped.
    fn overflowing(&mut self, op: Arithmetic, a: clif::Value, b: clif::Value) -> (clif::Value, clif::Value) {
        match op {
            Arithmetic::Add => self.builder.ins().sadd_overflow(a, b),
            Arithmetic::Sub => self.builder.ins().ssub_overflow(a, b),
            Arithmetic::Mul => self.builder.ins().smul_overflow(a, b),
        }
    }
}
