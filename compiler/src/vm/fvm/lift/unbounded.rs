//! Arithmetic on unbounded words in the exact tier. A word is a small integer or the handle of a large one,
//! as the runtime's `fvm::unbounded` describes. The fast path is inline, and the slow path calls the
//! runtime if an operand or the result is large.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::fvm::unbounded::{IntegerOperation, SMALL_BIAS};

use super::compute::CommonLifter;
use super::limits::Limits;
use crate::ir::{Arithmetic, Block, Builder, Cond, Effects, Type, Value, Variable, runtime_fn};
use crate::vm::fvm::instruction::FvmOpcode;
use crate::vm::lifting::{CachedStack, check_divisor};

pub struct Unbounded<'a, 'm> {
    pub b: &'a mut Builder<'m>,
    pub stack: &'a mut CachedStack<Type>,
    pub fp: Variable,
    pub common: CommonLifter,
    pub limits: Limits,
}

/// Whether any value lies outside the range of small integers. For a word, that means that it is a handle.
pub fn any_is_large(b: &mut Builder<'_>, words: &[Value]) -> Value {
    let zero = b.int(Type::I64, 0);
    let signs = words.iter().fold(zero, |signs, &word| {
        let biased = b.add(word, SMALL_BIAS);
        b.or(signs, biased)
    });
    b.compare(Cond::LtS, signs, 0)
}

impl Unbounded<'_, '_> {
    /// Lifts an opcode that needs the values of large integers. For any other opcode this returns false,
    /// and the caller lifts it, though `PUT_CHR` gets its range check here.
    pub fn lift(&mut self, opcode: FvmOpcode) -> bool {
        if opcode == FvmOpcode::PutChr {
            let word = self.stack.pop_value(self.b);
            self.stack.push(self.b, Type::I64, word);
            let is_large = any_is_large(self.b, &[word]);
            self.b.trap_if(is_large, FaultKind::InvalidOperand);
        }
        if opcode.unbounded_operation().is_none() {
            return false;
        }
        let operands = self.stack.pop_as(self.b, &[Type::I64; 2][..opcode.stack_effect().pops]);
        let result = match operands[..] {
            [x, y] => self.binary(opcode, x, y),
            _ => {
                let zero = self.b.int(Type::I64, 0);
                self.binary(FvmOpcode::Subtract, zero, operands[0])
            }
        };
        self.stack.push(self.b, Type::I64, result);
        true
    }

    pub fn binary(&mut self, opcode: FvmOpcode, x: Value, y: Value) -> Value {
        let operation = opcode.unbounded_operation().expect("it is arithmetic or a comparison");
        if matches!(operation, IntegerOperation::Divide | IntegerOperation::Modulo) {
            check_divisor(self.b, y);
        }
        let (slow, done) = self.prepare();
        let is_large = any_is_large(self.b, &[x, y]);
        self.leave_if(is_large, slow);
        if operation == IntegerOperation::Multiply {
            let overflows = self.b.overflows(Arithmetic::Mul, x, y);
            self.leave_if(overflows, slow);
        }
        let result = self.common.binary(self.b, opcode, x, y);
        if !matches!(operation, IntegerOperation::Compare | IntegerOperation::Modulo) {
            let is_large = any_is_large(self.b, &[result]);
            self.leave_if(is_large, slow);
        }
        self.b.jump((done, &[result][..]));

        self.b.switch_to(slow);
        let mut result = self.call_runtime(operation, x, y);
        if operation == IntegerOperation::Compare {
            let zero = self.b.int(Type::I64, 0);
            result = self.common.binary(self.b, opcode, result, zero);
        }
        self.finish(done, result)
    }

    /// Converts a plain 64-bit integer to a word.
    pub fn widen(&mut self, integer: Value) -> Value {
        let (slow, done) = self.prepare();
        let is_large = any_is_large(self.b, &[integer]);
        self.b.branch(is_large, slow, (done, &[integer][..]));
        self.b.switch_to(slow);
        let word = self.call_runtime(IntegerOperation::Widen, integer, integer);
        self.finish(done, word)
    }

    fn prepare(&mut self) -> (Block, Block) {
        if self.stack.cached() > self.limits.cached_unbounded {
            self.stack.flush(self.b);
        }
        (self.b.new_cold_block(), self.b.new_block_with(&[Type::I64]))
    }

    fn finish(&mut self, done: Block, result: Value) -> Value {
        self.b.jump((done, &[result][..]));
        self.b.switch_to(done);
        self.b.params(done)[0]
    }

    fn leave_if(&mut self, condition: Value, slow: Block) {
        let next = self.b.new_block();
        self.b.branch(condition, slow, next);
        self.b.switch_to(next);
    }

    /// Spills the cached words so that the collector sees them. The collector moves nothing, so the cached
    /// values stay valid.
    fn call_runtime(&mut self, operation: IntegerOperation, x: Value, y: Value) -> Value {
        let (b, memory) = (&mut *self.b, self.stack.memory());
        let depth = self.stack.depth(b);
        for position in 0..self.stack.cached() {
            let word = self.stack.get(b, position);
            memory.store(b, word, depth, position as i32);
        }
        let depth = b.add(depth, self.stack.cached() as i64);
        let arguments = [b.int(Type::I32, operation as i64), x, y, memory.base, depth, b.get(self.fp)];
        b.call_runtime(
            runtime_fn!(fvm::unbounded::unstack_fvm_compute(_, _, _, _, _, _)),
            Effects::OUTPUT,
            &arguments,
        )[0]
    }
}
