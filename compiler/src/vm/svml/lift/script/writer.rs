//! Appends operations to a procedure, resolves its labels, and folds constant numbers.

use unstack_runtime::svml::common::Operator;

use super::code::*;
use crate::vm::svml::program::SvmlFunction;

pub struct ProcWriter<'a> {
    pub script: &'a mut Script,
    pub proc: Proc,
    /// The bytecode address that is given to the next operations.
    pub address: u32,
    code: Vec<StackOp>,
    addresses: Vec<u32>,
    /// The position of each label. Until [`Self::finish`], a jump's target is an index into this.
    labels: Vec<usize>,
    /// The position of the latest label. Folding must not reach back across it.
    last_label: usize,
}

impl<'a> ProcWriter<'a> {
    /// A writer for generated code, which has no bytecode address.
    pub fn new(script: &'a mut Script, proc: Proc) -> Self {
        let (code, addresses, labels) = Default::default();
        Self { script, proc, address: 0, code, addresses, labels, last_label: 0 }
    }

    /// A writer for the translation of `function`. Label `i` stands for instruction `i`.
    pub fn for_function(script: &'a mut Script, proc: Proc, function: &SvmlFunction) -> Self {
        Self { address: function.address, labels: vec![0; function.code.len()], ..Self::new(script, proc) }
    }

    /// Whether the last operation leaves the procedure.
    pub fn has_exited(&self) -> bool {
        self.code.last().is_some_and(|op| op.exits())
    }

    pub fn finish(mut self) {
        debug_assert_eq!(self.code.len(), self.addresses.len());
        for op in &mut self.code {
            if let StackOp::Branch { target, .. } | StackOp::Jump(target) = op {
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
    pub fn push(&mut self, op: StackOp) {
        let (operands, number) = match (&self.code[self.last_label..], op) {
            (&[.., StackOp::Push(ScriptLiteral::Number(a))], StackOp::Negate) => (1, -a),
            (
                &[.., StackOp::Push(ScriptLiteral::Number(a)), StackOp::Push(ScriptLiteral::Number(b))],
                StackOp::Binary(Operator::Divide),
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

    pub fn all(&mut self, ops: impl IntoIterator<Item = StackOp>) {
        ops.into_iter().for_each(|op| self.push(op));
    }

    pub fn number(&mut self, number: impl Into<f64>) {
        self.push(StackOp::Push(ScriptLiteral::Number(number.into())));
    }
}
