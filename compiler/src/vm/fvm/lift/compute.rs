//! Lifts the instructions that both tiers compile alike, which are all but jumps, calls, returns and
//! accesses to locals.

use unstack_runtime::fault::FaultKind;

use super::step::FusedStep;
use crate::ir::{
    Access, Arithmetic, BinaryOp, Builder, Cond, Conversion, Data, Effects, Region, Type, Value, runtime_fn,
};
use crate::vm::FvmWord;
use crate::vm::fvm::instruction::FvmOpcode;
use crate::vm::lifting::{CachedStack, check_divisor};

const PROGRAM_MEMORY: Region = Region(1);

#[derive(Clone, Copy)]
pub struct CommonLifter {
    pub word: Type,
    /// With `Unbounded`, arithmetic here wraps, so each tier must test for overflow itself.
    pub mode: FvmWord,
    /// The bytecode as constant data, which `UNARY_DEREFERENCE` reads.
    pub program: Data,
    pub program_size: usize,
}

impl CommonLifter {
    pub fn lift(self, b: &mut Builder<'_>, stack: &mut CachedStack<Type>, step: FusedStep) {
        let operands = stack.pop_as(b, &[self.word; 2][..step.stack_effect().pops]);
        let result = match (step.opcode, &operands[..]) {
            (FvmOpcode::NoOperation | FvmOpcode::Drop, _) => return,
            (FvmOpcode::Halt, &[status]) => return halt(b, status),
            (FvmOpcode::Duplicate, &[x]) => {
                stack.push(b, self.word, x);
                x
            }
            (_, &[x]) => self.unary(b, step.opcode, x),
            (_, &[x, y]) => self.binary(b, step.opcode, x, y),
            _ => b.int(self.word, step.constant.expect("what takes nothing is a push")),
        };
        stack.push(b, self.word, result);
    }

    /// Faults unless `word` is an address in the program.
    pub fn check_address(self, b: &mut Builder<'_>, word: Value) {
        let outside = b.compare(Cond::GeU, word, self.program_size as i64);
        b.trap_if(outside, FaultKind::InvalidAddress);
    }

    fn unary(self, b: &mut Builder<'_>, opcode: FvmOpcode, x: Value) -> Value {
        match opcode {
            FvmOpcode::Negate => self.negate(b, x),
            FvmOpcode::Not => {
                let zero = b.eq(x, 0);
                self.truth(b, zero)
            }
            FvmOpcode::Dereference => {
                self.check_address(b, x);
                let (base, index) = (b.data_address(Type::I64, self.program, 0), resize(b, x, Type::I64));
                let byte = b.load(Type::I8, base, index, Access::new(PROGRAM_MEMORY, 0).immutable());
                b.convert(Conversion::ZeroExtend, self.word, byte)
            }
            FvmOpcode::PutChr => {
                let word = resize(b, x, Type::I64);
                b.call_runtime(runtime_fn!(fvm::unstack_fvm_put(_)), Effects::OUTPUT, &[word]);
                x
            }
            _ => unreachable!("each tier lifts {opcode:?} itself"),
        }
    }

    pub fn binary(self, b: &mut Builder<'_>, opcode: FvmOpcode, x: Value, y: Value) -> Value {
        let holds = match opcode {
            FvmOpcode::Add => return self.arithmetic(b, Arithmetic::Add, x, y),
            FvmOpcode::Subtract => return self.arithmetic(b, Arithmetic::Sub, x, y),
            FvmOpcode::Multiply => return self.arithmetic(b, Arithmetic::Mul, x, y),
            FvmOpcode::Divide => return self.divide(b, x, y),
            FvmOpcode::Modulo => {
                check_divisor(b, y);
                return b.binary(BinaryOp::ModFloor, x, y);
            }
            FvmOpcode::Equals => b.eq(x, y),
            FvmOpcode::NotEquals => b.ne(x, y),
            FvmOpcode::Greater => b.compare(Cond::GtS, x, y),
            FvmOpcode::GreaterEquals => b.compare(Cond::GeS, x, y),
            FvmOpcode::Less => b.compare(Cond::LtS, x, y),
            FvmOpcode::LessEquals => b.compare(Cond::LeS, x, y),
            FvmOpcode::And | FvmOpcode::Or => {
                let (x, y) = (b.ne(x, 0), b.ne(y, 0));
                if opcode == FvmOpcode::And { b.and(x, y) } else { b.or(x, y) }
            }
            _ => unreachable!("each tier lifts {opcode:?} itself"),
        };
        self.truth(b, holds)
    }

    fn truth(self, b: &mut Builder<'_>, condition: Value) -> Value {
        b.convert(Conversion::ZeroExtend, self.word, condition)
    }

    fn arithmetic(self, b: &mut Builder<'_>, op: Arithmetic, x: Value, y: Value) -> Value {
        if self.mode == FvmWord::Checked64 { b.checked(op, x, y) } else { b.binary(op.wrapping(), x, y) }
    }

    /// Only division by -1 can overflow, so it is compiled as a negation on a cold path.
    fn divide(self, b: &mut Builder<'_>, x: Value, y: Value) -> Value {
        check_divisor(b, y);
        let (by_minus_one, by_other, done) =
            (b.new_cold_block(), b.new_block(), b.new_block_with(&[b.ty(x)]));
        let is_minus_one = b.eq(y, -1);
        b.branch(is_minus_one, by_minus_one, by_other);
        b.switch_to(by_minus_one);
        let negated = self.negate(b, x);
        b.jump((done, &[negated][..]));
        b.switch_to(by_other);
        let quotient = b.binary(BinaryOp::DivFloor, x, y);
        b.jump((done, &[quotient][..]));
        b.switch_to(done);
        b.params(done)[0]
    }

    fn negate(self, b: &mut Builder<'_>, x: Value) -> Value {
        let zero = b.int(self.word, 0);
        self.arithmetic(b, Arithmetic::Sub, zero, x)
    }
}

/// Emits the test of whether `opcode` overflows on these operands.
pub fn overflows(b: &mut Builder<'_>, opcode: FvmOpcode, operands: &[Value]) -> Value {
    match (opcode, operands) {
        (FvmOpcode::Add, &[x, y]) => b.overflows(Arithmetic::Add, x, y),
        (FvmOpcode::Subtract, &[x, y]) => b.overflows(Arithmetic::Sub, x, y),
        (FvmOpcode::Multiply, &[x, y]) => b.overflows(Arithmetic::Mul, x, y),
        (FvmOpcode::Divide, &[x, y]) => {
            let (is_lowest, by_minus_one) = (b.eq(x, i64::MIN), b.eq(y, -1));
            b.and(is_lowest, by_minus_one)
        }
        _ => b.eq(operands[0], i64::MIN),
    }
}

pub fn halt(b: &mut Builder<'_>, status: Value) {
    let status = resize(b, status, Type::I32);
    b.exit_program(status);
}

/// Whether a conditional jump is taken.
pub fn is_taken(b: &mut Builder<'_>, opcode: FvmOpcode, tested: Value) -> Value {
    if opcode == FvmOpcode::JumpZero { b.eq(tested, 0) } else { b.ne(tested, 0) }
}

/// Sign-extends or truncates an integer to `ty`.
pub fn resize(b: &mut Builder<'_>, value: Value, ty: Type) -> Value {
    match b.ty(value).bits().cmp(&ty.bits()) {
        std::cmp::Ordering::Less => b.convert(Conversion::SignExtend, ty, value),
        std::cmp::Ordering::Equal => value,
        std::cmp::Ordering::Greater => b.convert(Conversion::Truncate, ty, value),
    }
}
