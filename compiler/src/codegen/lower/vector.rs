//! Lowers vector operations. Between operations every vector has the type `I8X16`, and is bitcast to its
//! lanes at each use.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, ConstantData, Endianness, InstBuilder, MemFlagsData, types};

use super::Lowering;
use crate::ir::*;

fn vector_type(lane: Type) -> clif::Type {
    match lane {
        Type::I8 | Type::V128 => types::I8X16,
        Type::I16 => types::I16X8,
        Type::I32 => types::I32X4,
        Type::I64 | Type::Ref => types::I64X2,
        Type::F32 => types::F32X4,
        Type::F64 => types::F64X2,
    }
}

impl Lowering<'_> {
    pub(super) fn vector(
        &mut self,
        op: VectorOp,
        lane: Type,
        inst: &Inst,
        args: &[clif::Value],
    ) -> clif::Value {
        let args: Vec<clif::Value> =
            args.iter().map(|&arg| self.with_lanes(arg, vector_type(lane))).collect();
        let result = match op {
            VectorOp::Binary(op) => self.binary(op, args[0], args[1]),
            VectorOp::Unary(op) => self.unary(op, args[0]),
            VectorOp::Compare(cond) => self.compare(cond, args[0], args[1]),
            VectorOp::Lanes(op) => self.across_lanes(op, lane, inst, &args),
        };
        self.with_lanes(result, types::I8X16)
    }

    /// Bitcasts a vector to another lane type. A scalar is returned unchanged.
    fn with_lanes(&mut self, value: clif::Value, to: clif::Type) -> clif::Value {
        let from = self.builder.func.dfg.value_type(value);
        if from.is_vector() && from != to {
            self.builder.ins().bitcast(to, MemFlagsData::new().with_endianness(Endianness::Little), value)
        } else {
            value
        }
    }

    pub(super) fn vector_constant(&mut self, lane: Type, number: impl Fn(i64) -> i64) -> clif::Value {
        let lanes = (0..Type::V128.bits() / lane.bits()).map(|index| number(index.into()).to_le_bytes());
        let bytes: Vec<u8> = lanes.flat_map(|bytes| bytes.into_iter().take(lane.bytes() as usize)).collect();
        let constant = self.builder.func.dfg.constants.insert(bytes.into());
        self.builder.ins().vconst(types::I8X16, constant)
    }

    fn across_lanes(&mut self, op: LaneOp, lane: Type, inst: &Inst, args: &[clif::Value]) -> clif::Value {
        let function = self.function;
        let constant = |index: usize| function.bits(inst.args[index]).expect("the operand is a constant");
        let ins = self.builder.ins();
        match op {
            LaneOp::Splat => ins.splat(vector_type(lane), args[0]),
            LaneOp::Ramp => {
                self.vector_constant(lane, |index| constant(0).wrapping_add(index.wrapping_mul(constant(1))))
            }
            LaneOp::Extract => ins.extractlane(args[0], constant(1) as u8),
            LaneOp::Select => ins.bitselect(args[0], args[1], args[2]),
            LaneOp::Any if self.isa.name() == "x64" => {
                let signs = ins.vhigh_bits(types::I32, args[0]);
                self.builder.ins().icmp_imm_u(IntCC::NotEqual, signs, 0)
            }
            LaneOp::Any => ins.vany_true(args[0]),
            LaneOp::WidenLowS => ins.swiden_low(args[0]),
            LaneOp::WidenHighS => ins.swiden_high(args[0]),
            LaneOp::WidenLowU => ins.uwiden_low(args[0]),
            LaneOp::WidenHighU => ins.uwiden_high(args[0]),
            LaneOp::PairSumsS | LaneOp::PairSumsU => {
                let halves = match op {
                    LaneOp::PairSumsS => [LaneOp::WidenLowS, LaneOp::WidenHighS],
                    _ => [LaneOp::WidenLowU, LaneOp::WidenHighU],
                };
                let [low, high] = halves.map(|half| self.across_lanes(half, lane, inst, args));
                self.builder.ins().iadd_pairwise(low, high)
            }
            LaneOp::Narrow => {
                let size = lane.bytes() as u8;
                let kept: ConstantData = (0..32).filter(|byte| byte % size < size / 2).collect();
                let [a, b] = [args[0], args[1]].map(|half| self.with_lanes(half, types::I8X16));
                let kept = self.builder.func.dfg.immediates.push(kept);
                self.builder.ins().shuffle(a, b, kept)
            }
        }
    }
}
