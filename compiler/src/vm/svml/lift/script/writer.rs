//! Appends operations to a procedure, resolves its labels, and folds constant numbers.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Operator, Primitive};

use super::library;
use super::*;
use crate::vm::svml::program::Instruction;

pub struct Writer<'a> {
    pub script: &'a mut Script,
    pub proc: Proc,
    pub address: u32,
    code: Vec<Op>,
    addresses: Vec<u32>,
    /// The position of each label. Until [`Self::finish`], a jump's target is an index into this.
    labels: Vec<usize>,
    /// The position of the latest label. Folding must not reach back across it.
    last_label: usize,
}

impl<'a> Writer<'a> {
    /// Labels `0..labels` are allocated in advance.
    pub fn new(script: &'a mut Script, proc: Proc, labels: usize, address: u32) -> Self {
        Self {
            script,
            proc,
            address,
            code: Vec::new(),
            addresses: Vec::new(),
            labels: vec![0; labels],
            last_label: 0,
        }
    }

    pub fn finish(mut self) {
        for op in &mut self.code {
            if let Op::Branch { target, .. } | Op::Jump(target) = op {
                *target = self.labels[*target];
            }
        }
        let procedure = &mut self.script.procedures[self.proc];
        (procedure.code, procedure.addresses) = (self.code, self.addresses);
    }

    pub fn new_label(&mut self) -> usize {
        self.labels.push(0);
        self.labels.len() - 1
    }

    pub fn place(&mut self, label: usize) {
        self.last_label = self.code.len();
        self.labels[label] = self.last_label;
    }

    /// Appends an operation. Negation and division of literals are folded, because that is how Source
    /// writes a negative number, a fraction, infinity and NaN.
    pub fn push(&mut self, op: Op) {
        let (operands, number) = match (&self.code[self.last_label..], op) {
            (&[.., Op::Push(Literal::Number(a))], Op::Negate) => (1, -a),
            (
                &[.., Op::Push(Literal::Number(a)), Op::Push(Literal::Number(b))],
                Op::Binary(Operator::Divide),
            ) => (2, a / b),
            _ => {
                self.code.push(op);
                return self.addresses.push(self.address);
            }
        };
        self.code.truncate(self.code.len() - operands);
        self.addresses.truncate(self.code.len());
        self.number(if number.is_nan() { f64::NAN } else { number });
    }

    pub fn all(&mut self, ops: impl IntoIterator<Item = Op>) {
        ops.into_iter().for_each(|op| self.push(op));
    }

    pub fn number(&mut self, number: impl Into<f64>) {
        self.push(Op::Push(Literal::Number(number.into())));
    }

    fn is_library(&self) -> bool {
        matches!(self.script.procedures[self.proc].origin, Origin::Library(..))
    }

    pub fn call_library(&mut self, name: &str, arguments: usize, tail: bool) {
        // Each call site gets its own copy of the library, so the analysis never joins the types of
        // unrelated calls.
        if !self.is_library() && !self.script.is_irregular {
            self.script.library.clear();
        }
        let callee = library::procedure(self.script, name);
        assert_eq!(
            callee.map(|callee| self.script.procedures[callee].arity),
            Some(arguments),
            "the library has {name}"
        );
        self.push(Op::Call { callee, arguments, tail });
    }

    pub fn call_primitive(&mut self, primitive: Primitive, count: usize, tail: bool) {
        use Primitive::*;
        let times = |op: Op, count: usize| std::iter::repeat_n(op, count);
        match (primitive, count) {
            _ if !primitive.accepts(count as u32) => {
                // Calling the primitive as a value reuses the general `wrong arity` fault and its message.
                self.all(
                    times(Op::Pop, count)
                        .chain([Op::Push(Literal::Primitive(primitive))])
                        .chain(times(Op::Push(Literal::Null), count)),
                );
                return self.push(Op::Call { callee: None, arguments: count, tail });
            }
            (List | Stream | MathHypot, _) => {
                self.all([Op::Push(Literal::Null)].into_iter().chain(times(Op::Primitive(Pair, 2), count)));
                return self.call_with_list(primitive, tail);
            }
            (MathMax, 0) => self.number(f64::NEG_INFINITY),
            (MathMin, 0) => self.number(f64::INFINITY),
            (MathMax | MathMin, 1) => self.all([Op::Dup, Op::Primitive(primitive, 2)]),
            (MathMax | MathMin, _) => self.all(times(Op::Primitive(primitive, 2), count - 1)),
            (DrawData, _) => self.all(times(Op::Pop, count - 1)),
            (MathRandom, _) => self.all(times(Op::Pop, count).chain([Op::Primitive(primitive, 0)])),
            (Display | DisplayList | RawDisplay | Error | Stringify, _) => {
                let most = primitive.most_arguments().map_or(count, |most| most as usize);
                self.all(
                    times(Op::Push(Literal::Undefined), most - count).chain([Op::Primitive(primitive, most)]),
                );
            }
            _ if library::defines(primitive.name()) => {
                // Only these two can end by tail-calling the program's code. The others keep the caller's
                // frame for backtraces.
                let is_program = matches!(self.script.procedures[self.proc].origin, Origin::Bytecode(_));
                if tail && (!is_program || matches!(primitive, StreamTail | StreamRemove)) {
                    return self.call_library(primitive.name(), count, true);
                }
                self.call_library(primitive.name(), count, false);
            }
            _ => self.push(Op::Primitive(primitive, count)),
        }
        self.all(tail.then_some(Op::Return));
    }

    /// Calls `list`, `stream` or `math_hypot`, whose arguments are in a fresh list on the stack.
    pub fn call_with_list(&mut self, primitive: Primitive, tail: bool) {
        match primitive {
            Primitive::Stream => return self.call_library("stream.of", 1, tail),
            Primitive::MathHypot => self.push(Op::Primitive(primitive, 1)),
            _ => {}
        }
        self.all(tail.then_some(Op::Return));
    }

    /// Translates an instruction that does not involve environments. Label `i` stands for instruction `i`.
    pub fn instruction(&mut self, instruction: Instruction) {
        let op = match instruction {
            Instruction::Nop => return,
            Instruction::Number(number) => Op::Push(Literal::Number(number)),
            Instruction::Boolean(boolean) => Op::Push(Literal::Boolean(boolean)),
            Instruction::Undefined => Op::Push(Literal::Undefined),
            Instruction::Null => Op::Push(Literal::Null),
            Instruction::String(index) => Op::Push(Literal::String(index)),
            Instruction::Primitive(primitive) => Op::Push(Literal::Primitive(primitive)),
            Instruction::Pop => Op::Pop,
            Instruction::Show(local) => Op::Show(local),
            Instruction::Dup => Op::Dup,
            Instruction::Binary(operator) => Op::Binary(operator),
            Instruction::Not => Op::Not,
            Instruction::Negate => Op::Negate,
            Instruction::NewArray => Op::Array(0),
            Instruction::LoadElement => Op::LoadElement,
            Instruction::StoreElement => Op::StoreElement,
            Instruction::Branch { when, target } => Op::Branch { when, target: target as usize },
            Instruction::Jump(target) => Op::Jump(target as usize),
            Instruction::Call { arguments, tail } => {
                Op::Call { callee: None, arguments: arguments as usize, tail }
            }
            Instruction::CallPrimitive { primitive, arguments, tail } => {
                return self.call_primitive(primitive, arguments as usize, tail);
            }
            Instruction::Internal(id) => Op::Closure(super::internals::procedure(self.script, id)),
            Instruction::CallInternal { id, arguments, tail } => {
                // Never a tail call, so that backtraces keep the caller's frame.
                let callee = Some(super::internals::procedure(self.script, id));
                self.all([Op::Array(arguments), Op::Call { callee, arguments: 1, tail: false }]);
                return self.all(tail.then_some(Op::Return));
            }
            Instruction::Apply { tail } => Op::Apply { tail },
            Instruction::Return => Op::Return,
            Instruction::ReturnUndefined => return self.all([Op::Push(Literal::Undefined), Op::Return]),
            Instruction::ReturnNull => return self.all([Op::Push(Literal::Null), Op::Return]),
            Instruction::Invalid(_) => {
                Op::Fail(FaultKind::InvalidInstruction, "there is no such primitive or VM-internal function")
            }
            Instruction::NewClosure(_)
            | Instruction::Load { .. }
            | Instruction::Store { .. }
            | Instruction::NewEnv(_)
            | Instruction::PopEnv => {
                unreachable!("the caller knows its environments")
            }
        };
        self.push(op);
    }
}
