//! Emits code before a loop that computes its *span*: how many of its first iterations certainly satisfy a
//! set of assumptions.
//!
//! Each assumption is tested for iteration 0, and yields the room that is left until it could fail.
//! Dividing that room by the step gives the last iteration in which it certainly holds, and the span ends
//! at the minimum of these. For `for (i = s; i < n; i++) a[i]`, assuming `i < length` gives:
//!
//! ```text
//! exists = s < length
//! last   = min(s < n ? n - s : 0, length - s - 1)
//! ```
//!
//! The loop's own test is always included, so every iteration of the span except the last takes the back
//! edge if it reaches the latch. All rounding makes the span shorter, which is always safe.

use rustc_hash::{FxHashMap, FxHashSet};

use super::divide;
use super::emitter::InstEmitter;
use crate::ir::BinaryOp::{Add, And, ShrU, Sub};
use crate::ir::*;
use crate::opt::analysis::expressions::ScalarExpr;
use crate::opt::analysis::induction::{Induction, LinearTest, RelativeMotion, wrapping_point};

/// Computes, before the loop, the values that the loop has in iteration 0.
pub struct InitialValues<'a> {
    pub emit: InstEmitter<'a>,
    pub induction: &'a Induction<'a>,
    known: FxHashMap<Value, Value>,
}

impl<'a> InitialValues<'a> {
    /// `entry` holds the initial values of the header's parameters.
    pub fn new(emit: InstEmitter<'a>, induction: &'a Induction<'a>, entry: &[Value]) -> Self {
        let params = emit.function.blocks[induction.header].params.iter().copied();
        Self { known: params.zip(entry.iter().copied()).collect(), emit, induction }
    }

    /// The value in iteration 0 of a linear value or a header parameter.
    pub fn of(&mut self, value: Value) -> Value {
        if let Some(&known) = self.known.get(&value) {
            return known;
        }
        let Some(expression) = self.induction.expression(value) else {
            debug_assert!(!self.induction.varying.contains(&value));
            return value;
        };
        let args: Values = expression.operands().iter().map(|&operand| self.of(operand)).collect();
        let first = self.emit.op(expression.op.wrapping(), &args, self.emit.function.ty(value));
        self.known.insert(value, first);
        first
    }
}

pub struct IterationSpan<'a> {
    pub initial: InitialValues<'a>,
    /// See [`InitialValues::seems_long`].
    pub seems_long: Value,
    /// The condition under which iteration 0 is in the span, or `None` if it always is.
    pub exists: Option<Value>,
    /// The number of the span's last iteration, as an unsigned `I64`.
    pub last: Value,
    /// The masks and extensions that are linear within the span, operands before their users.
    pub wrapping: Vec<Value>,
    unwrapped: FxHashSet<(Value, bool)>,
}

impl<'a> IterationSpan<'a> {
    /// `continuation` is the loop's [`Induction::continuation`]. The emitter's block only estimates whether
    /// the loop runs `fewest` iterations. The span is computed in `setup`, which a short loop can skip.
    pub fn new(mut initial: InitialValues<'a>, continuation: LinearTest, fewest: i64, setup: Block) -> Self {
        let seems_long = initial.seems_long(continuation, fewest);
        initial.emit.block = setup;
        let (goes_on, last_to_go_on) = initial.duration(continuation);
        // If this wraps to 0, the span is only shorter than it could be.
        let count = initial.emit.binary(Add, last_to_go_on.expect("the test is closing"), 1);
        let last = initial.emit.select(goes_on, count, 0);
        let mut span = Self {
            initial,
            seems_long,
            exists: None,
            last,
            wrapping: Vec::new(),
            unwrapped: FxHashSet::default(),
        };
        span.assume_linear(continuation.a);
        span.assume_linear(continuation.b);
        span
    }

    /// Makes the span depend on a condition that is computed before the loop.
    pub fn require(&mut self, condition: Value) {
        self.exists =
            Some(self.exists.map_or(condition, |others| self.initial.emit.binary(And, others, condition)));
    }

    pub fn end_by(&mut self, last: impl Operand) {
        self.last = self.initial.emit.min(self.last, last);
    }

    /// Limits the span to iterations in which `test` holds.
    pub fn assume(&mut self, test: LinearTest) {
        self.assume_linear(test.a);
        self.assume_linear(test.b);
        let (holds, last) = self.initial.duration(test);
        self.require(holds);
        last.into_iter().for_each(|last| self.end_by(last));
    }

    /// Limits the span to iterations in which a value with a step really is linear.
    pub fn assume_linear(&mut self, value: Value) {
        let (induction, known) = (self.initial.induction, self.wrapping.len());
        induction.collect_wrapping(self.initial.emit.function, value, &mut self.wrapping);
        for index in known..self.wrapping.len() {
            let value = self.wrapping[index];
            let expression = induction.expression(value).expect("it is a mask or an extension");
            match expression.op {
                Op::Convert(extension) => {
                    self.assume_unwrapped(expression.args[0], extension == Conversion::SignExtend)
                }
                _ => {
                    let mask = wrapping_point(self.initial.emit.function, expression).expect("it is a mask");
                    let last = self.initial.last_within(value, 0, mask as i64);
                    last.into_iter().for_each(|last| self.end_by(last));
                }
            }
        }
    }

    /// Limits the span to iterations in which a linear checked operation does not overflow. If it is exact
    /// in iteration 0, and neither its operands nor its result wrap, then all three move by their exact
    /// steps and it stays exact.
    pub fn assume_exact(&mut self, result: Value) {
        let Some(ScalarExpr { op: Op::Checked(op), args: [a, b, _] }) =
            self.initial.induction.expression(result)
        else {
            unreachable!("the operation is checked")
        };
        self.assume_linear(result);
        [a, b, result].into_iter().for_each(|value| self.assume_unwrapped(value, true));
        let operands = [a, b].map(|operand| self.initial.of(operand));
        let overflows = self.initial.emit.op(Op::Overflows(op), &operands, Type::BOOL);
        let fits = self.initial.emit.binary(BinaryOp::Xor, overflows, 1);
        self.require(fits);
    }

    fn assume_unwrapped(&mut self, value: Value, is_signed: bool) {
        if self.unwrapped.insert((value, is_signed))
            && let Some(last) = self.initial.last_before_wrapping(value, is_signed)
        {
            self.end_by(last);
        }
    }
}

impl InitialValues<'_> {
    /// A cheap estimate of whether the loop takes its back edge at least `fewest` times. It saves a short
    /// loop from computing a span, and correctness must not depend on it.
    fn seems_long(&mut self, LinearTest { cond, a, b, course }: LinearTest, fewest: i64) -> Value {
        let RelativeMotion::Closing(speed) = course else { unreachable!("the test is closing") };
        // How far `a` can already be past `b` in a loop that runs once.
        let overshoot = match cond {
            Cond::Ne => 0,
            Cond::LeS | Cond::LeU => speed,
            _ => speed - 1,
        };
        let (a, b) = (self.of(a), self.of(b));
        let distance = self.emit.binary(Sub, b, a);
        let distance = self.emit.binary(Add, distance, overshoot);
        self.emit.compare(Cond::GeU, distance, (fewest * speed).min(self.emit.function.ty(a).highest()))
    }

    /// Returns whether a test holds in iteration 0, and the last iteration up to which it then certainly
    /// holds. That is `None` for an invariant test.
    fn duration(&mut self, LinearTest { cond, a, b, course }: LinearTest) -> (Value, Option<Value>) {
        let (a, b) = (self.of(a), self.of(b));
        let last = match course {
            RelativeMotion::Invariant => None,
            RelativeMotion::Closing(speed) => {
                let distance = self.emit.binary(Sub, b, a);
                let room = self.emit.binary(Sub, distance, i64::from(!matches!(cond, Cond::LeS | Cond::LeU)));
                Some(self.iterations(room, speed))
            }
            RelativeMotion::Parting(moving) => {
                self.last_before_wrapping(moving, matches!(cond, Cond::LtS | Cond::LeS))
            }
        };
        (self.emit.compare(cond, a, b), last)
    }

    fn last_before_wrapping(&mut self, value: Value, is_signed: bool) -> Option<Value> {
        let ty = self.emit.function.ty(value);
        if is_signed {
            self.last_within(value, ty.lowest(), ty.highest())
        } else {
            self.last_within(value, 0, -1)
        }
    }

    /// The last iteration in which a value that starts within `low..=high` is still within it.
    fn last_within(&mut self, value: Value, low: i64, high: i64) -> Option<Value> {
        let (step, first) = (self.induction.step(value).expect("it is linear"), self.of(value));
        let room = match step {
            0 => return None,
            ..0 => self.emit.binary(Sub, first, low),
            _ => {
                let high = self.emit.function.int(self.emit.function.ty(value), high);
                self.emit.binary(Sub, high, first)
            }
        };
        Some(self.iterations(room, step.abs()))
    }

    /// How many steps of `length` fit into the unsigned distance `room`. It may underestimate if `room`
    /// exceeds 2^31.
    fn iterations(&mut self, room: Value, length: i64) -> Value {
        debug_assert!(length > 0);
        let room = self.emit.convert(Conversion::ZeroExtend, Type::I64, room);
        if length.count_ones() == 1 {
            return self.emit.binary(ShrU, room, i64::from(length.ilog2()));
        }
        let room = self.emit.min(room, i64::from(i32::MAX));
        divide::natural_quotient(&mut self.emit, room, i32::MAX.into(), length)
    }
}
