//! Builds the vector loop. Each scalar value is vectorised on demand, for a whole group of iterations.
//!
//! A value occupies as many vectors as its lanes fill, in address order. It is requested at a number of
//! bits, because the low bits of a sum or product depend only on the low bits of its operands. So bytes
//! that a VM widened to words are computed as bytes. A comparison or right shift needs all the bits of its
//! operands, and uses the narrowest lanes that their intervals fit in.

use rustc_hash::FxHashMap;

use super::VECTOR_BYTES;
use super::prefix::{Prefix, Stream};
use crate::ir::BinaryOp::*;
use crate::ir::*;
use crate::opt::analysis::expressions::ScalarExpr;
use crate::opt::analysis::interval::{self, Interval};
use crate::opt::transform::emitter::InstEmitter;

/// How many levels of operands are followed to find a value's interval.
const MAX_DEPTH: u32 = 6;

pub struct Lanes<'a> {
    pub prefix: Prefix<'a>,
    width: i64,
    direction: i64,
    /// The vector loop's blocks. The header is first, and the block being filled is last.
    blocks: Vec<Block>,
    entry: Values,
    /// Each vector induction variable: its parameter, its lane type, and its increment per group.
    counters: Vec<(Value, Type, Value)>,
    /// The vectors for each scalar value, keyed by the value and the lane width in bits.
    known: FxHashMap<(Value, u32), Values>,
    masks: FxHashMap<(Value, u32), Values>,
    /// The failure masks of the guards that have not been tested yet.
    failures: Values,
}

pub fn vector(emit: &mut InstEmitter<'_>, op: VectorOp, lane: Type, args: &[Value]) -> Value {
    emit.op(Op::Vector(op, lane), args, Type::V128)
}

fn unsigned_range(bits: u32) -> Interval {
    Interval { low: 0, high: (Type::int(bits).unsigned(-1).min(i64::MAX as u64)) as i64 }
}

impl<'a> Lanes<'a> {
    pub fn new(mut prefix: Prefix<'a>, width: i64, direction: i64) -> Self {
        let blocks = vec![prefix.emit().function.new_block(&[])];
        let (entry, counters, known, masks, failures) = Default::default();
        Self { prefix, width, direction, blocks, entry, counters, known, masks, failures }
    }

    pub fn body(&mut self) -> InstEmitter<'_> {
        let block = self.blocks[self.blocks.len() - 1];
        self.prefix.emit().at(block)
    }

    fn ty(&self, value: Value) -> Type {
        self.prefix.span.initial.emit.function.ty(value)
    }

    /// Adds a parameter to the vector loop, with this initial value.
    pub fn carry(&mut self, first: Value) -> Value {
        let function = &mut *self.prefix.emit().function;
        let param = function.new_value(function.ty(first));
        function.blocks[self.blocks[0]].params.push(param);
        self.entry.push(first);
        param
    }

    /// Finishes the loop, and returns its entry edge and its blocks. `state` holds the next values of the
    /// parameters that the caller created, which precede those of the induction variables.
    pub fn close(mut self, goes_on: Value, state: &[Value], exit: Block) -> (Prefix<'a>, Edge, Vec<Block>) {
        let mut back = Edge::from((self.blocks[0], state));
        for (param, lane, stride) in std::mem::take(&mut self.counters) {
            back.args.push(vector(&mut self.body(), VectorOp::Binary(Add), lane, &[param, stride]));
        }
        self.body().branch(goes_on, back, (exit, state));
        (self.prefix, Edge { target: self.blocks[0], args: self.entry }, self.blocks)
    }

    /// Records the vectors of a scalar value, at its full width.
    pub fn define(&mut self, value: Value, parts: Values) {
        self.known.insert((value, self.ty(value).bits()), parts);
    }

    /// How many vectors a group fills with lanes of this width, or `None` if it is less than one.
    fn part_count(&self, bits: u32) -> Option<usize> {
        Some((self.width as u32 * bits / Type::V128.bits()) as usize).filter(|&count| count > 0)
    }

    /// The lane widths, from `least` up to the value's own, at which a group fills at least one vector.
    fn sizes(&self, value: Value, least: u32) -> impl Iterator<Item = u32> + use<> {
        let range = least.max(Type::V128.bits() / self.width as u32)..=self.ty(value).bits();
        [8, 16, 32, 64].into_iter().filter(move |bits| range.contains(bits))
    }

    /// The access and its operands for each of a stream's vectors, in the group at `position`.
    fn places(
        &mut self,
        stream: &Stream,
        position: Value,
    ) -> impl Iterator<Item = (Access, [Value; 2])> + use<> {
        let (base, index) = (self.prefix.address(stream), self.body().binary(Mul, position, stream.size));
        let (region, lowest) = (stream.access.region, (stream.step * (self.width - 1)).min(0));
        (0..self.width * stream.size / VECTOR_BYTES)
            .map(move |part| (Access::new(region, (lowest + part * VECTOR_BYTES) as i32), [base, index]))
    }

    pub fn load(&mut self, stream: &Stream, position: Value) -> Option<()> {
        let ty = self.ty(stream.value);
        let parts = if stream.step == 0 {
            let (address, count) = (self.prefix.address(stream), self.part_count(ty.bits())?);
            let (mut emit, lane) = (self.body(), Type::int(ty.bits()));
            let zero = emit.function.int(Type::I64, 0);
            let scalar = emit.op(Op::Load(Access::new(stream.access.region, 0)), &[address, zero], lane);
            Values::from_elem(vector(&mut emit, VectorOp::Lanes(LaneOp::Splat), lane, &[scalar]), count)
        } else {
            self.places(stream, position)
                .map(|(access, args)| self.body().op(Op::Load(access), &args, Type::V128))
                .collect()
        };
        self.define(stream.value, parts);
        Some(())
    }

    pub fn store(&mut self, stream: &Stream, position: Value) -> Option<()> {
        let parts = self.of(stream.value, self.ty(stream.value).bits())?;
        for ((access, [base, index]), part) in self.places(stream, position).zip(parts) {
            InstEmitter { loc: stream.loc, ..self.body() }.effect(Op::Store(access), &[base, index, part]);
        }
        Some(())
    }

    /// Records the lanes in which a condition does not have this outcome.
    pub fn guard(&mut self, condition: Value, outcome: bool) -> Option<()> {
        let bits = self.mask_size(condition);
        let failures = match self.prefix.span.initial.induction.expression(condition) {
            _ if !outcome => self.mask(condition, bits)?,
            Some(ScalarExpr { op: Op::Compare(cond), args: [a, b, _] }) if !cond.is_float() => {
                self.compare(cond.negated()?, a, b)?
            }
            _ => {
                let operands = [self.mask(condition, bits)?, self.constant(-1, bits)?];
                self.each(VectorOp::Binary(Xor), Type::int(bits), &operands)
            }
        };
        self.failures.extend(failures);
        Some(())
    }

    /// Takes `exit` if any guard since the last call has failed in any lane.
    pub fn exit_on_failure(&mut self, exit: &Edge) {
        let (failures, mut emit) = (std::mem::take(&mut self.failures), self.body());
        let all =
            failures.into_iter().reduce(|a, b| vector(&mut emit, VectorOp::Binary(Or), Type::I8, &[a, b]));
        let Some(all) = all else { return };
        let has_failed = emit.op(Op::Vector(VectorOp::Lanes(LaneOp::Any), Type::I8), &[all], Type::BOOL);
        let [next, failed] = [(); 2].map(|()| emit.function.new_block(&[]));
        emit.function.blocks[failed].cold = true;
        emit.at(failed).jump(exit.clone());
        emit.branch(has_failed, failed, next);
        self.blocks.push(next);
    }

    /// Broadcasts the low bits of an invariant value to every lane.
    pub fn splat(&mut self, scalar: Value, bits: u32) -> Option<Values> {
        let (count, scalar) = (self.part_count(bits)?, self.prefix.bits_of(scalar));
        let emit = self.prefix.emit();
        let lane =
            if emit.function.ty(scalar).is_float() { emit.function.ty(scalar) } else { Type::int(bits) };
        let scalar = emit.convert(Conversion::Truncate, lane, scalar);
        Some(Values::from_elem(vector(emit, VectorOp::Lanes(LaneOp::Splat), lane, &[scalar]), count))
    }

    fn constant(&mut self, number: i64, bits: u32) -> Option<Values> {
        let constant = self.prefix.emit().function.int(Type::int(bits), number);
        self.of(constant, bits)
    }

    /// The low `bits` of a value in each iteration of the group.
    pub fn of(&mut self, value: Value, bits: u32) -> Option<Values> {
        let own_bits = self.ty(value).bits();
        debug_assert!(bits <= own_bits);
        self.part_count(bits)?;
        if let Some(known) = self.known.get(&(value, bits)) {
            return Some(known.clone());
        }
        let induction = self.prefix.span.initial.induction;
        let parts = match induction.expression(value) {
            _ if !induction.varying.contains(&value) => self.splat(value, bits)?,
            Some(expression) => self.compute(value, expression, bits)?,
            None => match induction.step(value) {
                Some(step) => self.counter(value, step, bits)?,
                None => self.resize(self.known.get(&(value, own_bits))?.clone(), own_bits, bits, false),
            },
        };
        self.known.insert((value, bits), parts.clone());
        Some(parts)
    }

    fn counter(&mut self, param: Value, step: i64, bits: u32) -> Option<Values> {
        let (first, lane) = (self.prefix.span.initial.of(param), Type::int(bits));
        let (first, stride) = (self.splat(first, bits)?, self.constant(step * self.width, bits)?[0]);
        let current = self.carry(first[0]);
        self.counters.push((current, lane, stride));
        let (per_vector, slope) = (i64::from(Type::V128.bits() / bits), step * self.direction);
        let lowest = if self.direction < 0 { step * (self.width - 1) } else { 0 };
        let part = |part: usize| {
            let emit = self.prefix.emit();
            let args = [lowest + part as i64 * per_vector * slope, slope]
                .map(|number| emit.function.int(lane, number));
            let ramp = vector(emit, VectorOp::Lanes(LaneOp::Ramp), lane, &args);
            vector(&mut self.body(), VectorOp::Binary(Add), lane, &[current, ramp])
        };
        Some((0..first.len()).map(part).collect())
    }

    /// Applies an operation to the corresponding vectors of its operands.
    fn each(&mut self, op: VectorOp, lane: Type, operands: &[Values]) -> Values {
        let part = |part: usize| {
            let args: Values = operands.iter().map(|parts| parts[part]).collect();
            vector(&mut self.body(), op, lane, &args)
        };
        (0..operands[0].len()).map(part).collect()
    }

    fn compute(
        &mut self,
        value: Value,
        ScalarExpr { op, args: [a, b, c] }: ScalarExpr,
        bits: u32,
    ) -> Option<Values> {
        let ty = self.ty(value);
        // The result's vectors and their lane width.
        let (parts, size) = match op.wrapping() {
            Op::Binary(op @ (Add | Sub | And | Or | Xor | Mul)) => {
                // The targets have no multiplication for 8-bit or 64-bit lanes.
                let size = if op == Mul {
                    Some(bits.max(16)).filter(|&size| size <= ty.bits().min(32))?
                } else {
                    bits
                };
                let operands = [self.of(a, size)?, self.of(b, size)?];
                (self.each(VectorOp::Binary(op), Type::int(size), &operands), size)
            }
            Op::Binary(op @ (Shl | ShrU | ShrS)) => self.shift(op, a, b, bits)?,
            Op::Binary(op @ (FAdd | FSub | FMul | FDiv)) => {
                let operands = [self.of(a, bits)?, self.of(b, bits)?];
                (self.each(VectorOp::Binary(op), ty, &operands), bits)
            }
            Op::Unary(op) if ty.is_float() => {
                let operand = self.of(a, bits)?;
                (self.each(VectorOp::Unary(op), ty, &[operand]), bits)
            }
            Op::Select => {
                let operands = [self.mask(a, bits)?, self.of(b, bits)?, self.of(c, bits)?];
                (self.each(VectorOp::Lanes(LaneOp::Select), Type::int(bits), &operands), bits)
            }
            Op::Compare(_) => (self.zero_or_one(value, bits)?, bits),
            Op::Convert(Conversion::ZeroExtend | Conversion::SignExtend) if self.is_condition(a) => {
                (self.zero_or_one(a, bits)?, bits)
            }
            Op::Convert(extension @ (Conversion::ZeroExtend | Conversion::SignExtend)) => {
                let size = bits.min(self.ty(a).bits());
                let narrow = self.of(a, size)?;
                (self.resize(narrow, size, bits, extension == Conversion::SignExtend), bits)
            }
            Op::Convert(Conversion::Truncate) => (self.of(a, bits)?, bits),
            Op::Convert(Conversion::Bitcast) => (self.of(a, ty.bits())?, ty.bits()),
            _ => return None,
        };
        Some(self.resize(parts, size, bits, false))
    }

    fn shift(&mut self, op: BinaryOp, a: Value, count: Value, bits: u32) -> Option<(Values, u32)> {
        let (places, range, own_bits) = (self.body().function.bits(count)?, self.range(a), self.ty(a).bits());
        let (op, size) = self.sizes(a, bits).filter(|&size| (0..size.into()).contains(&places)).find_map(
            |size| match op {
                _ if op == Shl || size == own_bits => Some((op, size)),
                _ if unsigned_range(size).includes(range) => Some((ShrU, size)),
                _ => (op == ShrS && Interval::full(Type::int(size)).includes(range)).then_some((ShrS, size)),
            },
        )?;
        let (parts, count) = (self.of(a, size)?, self.body().function.int(Type::I32, places));
        let counts = Values::from_elem(count, parts.len());
        Some((self.each(VectorOp::Binary(op), Type::int(size), &[parts, counts]), size))
    }

    fn resize(&mut self, mut parts: Values, mut from: u32, to: u32, is_signed: bool) -> Values {
        let halves = if is_signed {
            [LaneOp::WidenLowS, LaneOp::WidenHighS]
        } else {
            [LaneOp::WidenLowU, LaneOp::WidenHighU]
        };
        let mut emit = self.body();
        while from != to {
            let lane = Type::int(from);
            let mut apply = |op: LaneOp, args: &[Value]| vector(&mut emit, VectorOp::Lanes(op), lane, args);
            (parts, from) = if from < to {
                (parts.iter().flat_map(|&part| halves.map(|half| apply(half, &[part]))).collect(), from * 2)
            } else {
                (parts.chunks(2).map(|pair| apply(LaneOp::Narrow, pair)).collect(), from / 2)
            };
        }
        parts
    }

    /// Vectors with lanes of the value's own type, which add up to the value's sum over the group.
    pub fn partial_sums(&mut self, value: Value) -> Option<Values> {
        let (range, own_bits) = (self.range(value), self.ty(value).bits());
        let fits = |size: u32| {
            unsigned_range(size).includes(range) || Interval::full(Type::int(size)).includes(range)
        };
        let mut size = self.sizes(value, 0).find(|&size| fits(size))?;
        let mut parts = self.of(value, size)?;
        // A sum of two narrower lanes cannot reach the sign bit, so only the first widening can be
        // unsigned.
        let mut is_signed = Interval::full(Type::int(size)).includes(range);
        while size < own_bits.min(32) {
            let op = if is_signed { LaneOp::PairSumsS } else { LaneOp::PairSumsU };
            parts = self.each(VectorOp::Lanes(op), Type::int(size), &[parts]);
            (size, is_signed) = (size * 2, true);
        }
        Some(self.resize(parts, size, own_bits, is_signed))
    }

    fn range(&self, value: Value) -> Interval {
        let initial = &self.prefix.span.initial;
        interval::of_definition(initial.emit.function, initial.induction.expressions, value, MAX_DEPTH)
    }

    fn is_condition(&self, value: Value) -> bool {
        self.ty(value) == Type::BOOL && Interval::BOOLEAN.includes(self.range(value))
    }

    fn zero_or_one(&mut self, condition: Value, bits: u32) -> Option<Values> {
        let operands = [self.mask(condition, bits)?, self.constant(1, bits)?];
        Some(self.each(VectorOp::Binary(And), Type::int(bits), &operands))
    }

    /// The lane width in which a condition is computed.
    fn mask_size(&self, condition: Value) -> u32 {
        let own = match self.prefix.span.initial.induction.expression(condition) {
            Some(ScalarExpr { op: Op::Compare(cond), args: [a, b, _] }) => {
                self.narrowest_comparison(cond, a, b)
            }
            _ => None,
        };
        own.map_or(Type::V128.bits() / self.width as u32, |(_, size)| size)
    }

    /// A mask with all ones in the lanes where the condition holds, and zero elsewhere.
    fn mask(&mut self, condition: Value, bits: u32) -> Option<Values> {
        if let Some(known) = self.masks.get(&(condition, bits)) {
            return Some(known.clone());
        }
        let (induction, size) = (self.prefix.span.initial.induction, self.mask_size(condition));
        let parts = match induction.expression(condition).map(|definition| (definition.op, definition.args)) {
            _ if !induction.varying.contains(&condition) => {
                let emit = self.prefix.emit();
                let ones = emit.function.int(Type::int(bits), -1);
                let scalar = emit.select(condition, ones, 0);
                self.splat(scalar, bits)?
            }
            Some((Op::Binary(op @ (And | Or | Xor)), [a, b, _]))
                if self.is_condition(a) && self.is_condition(b) =>
            {
                let operands = [self.mask(a, bits)?, self.mask(b, bits)?];
                self.each(VectorOp::Binary(op), Type::int(bits), &operands)
            }
            Some((Op::Compare(_), _)) if size != bits => {
                let own = self.mask(condition, size)?;
                self.resize(own, size, bits, true)
            }
            Some((Op::Compare(cond), [a, b, _])) => self.compare(cond, a, b)?,
            _ => return None,
        };
        self.masks.insert((condition, bits), parts.clone());
        Some(parts)
    }

    /// The mask of a comparison, in the narrowest lanes that give the right result.
    fn compare(&mut self, cond: Cond, a: Value, b: Value) -> Option<Values> {
        let (cond, size) = self.narrowest_comparison(cond, a, b)?;
        let operands = [self.of(a, size)?, self.of(b, size)?];
        Some(self.each(
            VectorOp::Compare(cond),
            if cond.is_float() { self.ty(a) } else { Type::int(size) },
            &operands,
        ))
    }

    /// The narrowest comparison of the operands' low bits that agrees with the original, and its width.
    fn narrowest_comparison(&self, cond: Cond, a: Value, b: Value) -> Option<(Cond, u32)> {
        let (ty, x, y) = (self.ty(a), self.range(a), self.range(b));
        self.sizes(a, if ty.is_int() { 0 } else { ty.bits() }).find_map(|size| {
            let (unsigned, both) = (unsigned_range(size), x.join(y));
            // Read as unsigned, a small negative value is above the bound, and so are its low bits.
            let is_range_test = || {
                cond.unsigned() == cond
                    && unsigned.includes(y)
                    && x.high <= unsigned.high
                    && x.low >= y.high - unsigned.high
            };
            if size == ty.bits() || Interval::full(Type::int(size)).includes(both) || is_range_test() {
                Some((cond, size))
            } else {
                unsigned.includes(both).then_some((cond.unsigned(), size))
            }
        })
    }
}
