//! Writes the IR of one instance, operation by operation. Each value has the cheapest form that its
//! type allows, and each check is made only for the kinds that the type leaves open.

mod arithmetic;
mod arrays;
mod calls;
mod doubles;
mod heap;
mod operand;
mod primitives;
mod report;
mod strings;
mod variables;
mod version;

use rustc_hash::FxHashMap;
use unstack_runtime::svml::common::{User, Wanted};

use self::heap::region;
use self::operand::{Operand, form};
pub use self::version::{Statics, Version};
use super::infer::{Inference, Instance, InstanceData};
use super::script::{Op, Procedure};
use super::types::{Kinds, Ty};
use crate::ir::{Block, Builder, Edge, Trap, Type, Value, Variable};

struct Emitter<'e, 'a, 'p> {
    ir: Builder<'e>,
    version: &'e mut Version<'a, 'p>,
    inference: &'a Inference<'a>,
    instance: &'a InstanceData,
    procedure: &'a Procedure,
    closure: Option<Value>,
    stack: Vec<Operand>,
    /// The types of the registers. Each has a variable for every form that it takes.
    locals: Vec<Ty>,
    variables: FxHashMap<(usize, Type), Variable>,
    blocks: FxHashMap<usize, Block>,
    pending: Vec<usize>,
}

impl<'e, 'a, 'p> Emitter<'e, 'a, 'p> {
    fn new(ir: Builder<'e>, version: &'e mut Version<'a, 'p>, instance: Instance) -> Self {
        let inference = version.inference;
        let (data, mut params) = (&inference.instances[instance], ir.params(Block::ENTRY).into_iter());
        let closure = version.takes_closure(instance).then(|| params.next()).flatten();
        let stack = params.zip(&data.states[&0].stack).map(|(value, &ty)| Operand::new(value, ty)).collect();
        let (procedure, locals) = (&inference.script.procedures[data.proc], data.states[&0].locals.clone());
        Self {
            ir,
            version,
            inference,
            instance: data,
            procedure,
            closure,
            stack,
            locals,
            variables: FxHashMap::default(),
            blocks: FxHashMap::default(),
            pending: Vec::new(),
        }
    }

    fn emit(mut self) {
        self.go_to(0);
        while let Some(start) = self.pending.pop() {
            let (block, state) = (self.blocks[&start], &self.instance.states[&start]);
            self.ir.switch_to(block);
            self.stack = self
                .ir
                .params(block)
                .into_iter()
                .zip(&state.stack)
                .map(|(value, &ty)| Operand::new(value, ty))
                .collect();
            self.locals.clone_from(&state.locals);
            let mut index = start;
            while self.ir.current_block().is_some() {
                if index > start && self.inference.starts_block(self.instance.proc, index) {
                    self.go_to(index);
                } else {
                    self.operation(index);
                    index += 1;
                }
            }
        }
        self.ir.finish();
    }

    /// Ends the block with a jump, giving each value the form that it has at `start`.
    fn go_to(&mut self, start: usize) {
        let state = &self.instance.states[&start];
        for (register, &wanted) in state.locals.iter().enumerate() {
            if form(wanted) != form(self.locals[register]) {
                let operand = self.register(register);
                self.set_register(register, operand, wanted);
            }
        }
        let forms: Vec<Type> = state.stack.iter().map(|&ty| form(ty)).collect();
        let args = (0..forms.len()).map(|index| self.convert(self.stack[index], forms[index])).collect();
        let target = *self.blocks.entry(start).or_insert_with(|| {
            self.pending.push(start);
            self.ir.new_block_with(&forms)
        });
        self.ir.jump(Edge { target, args });
    }

    fn operation(&mut self, index: usize) {
        let (op, ty) = (self.procedure.code[index], self.instance.pushed[index]);
        self.ir.at(self.procedure.addresses[index]);
        let operands = self.stack.split_off(self.stack.len() - op.operand_count());
        let mut quotient = None;
        let value = match op {
            Op::Pop => return,
            Op::CheckDepth => return self.check_depth(operands[0]),
            Op::Dup => return self.stack.extend([operands[0]; 2]),
            Op::Open(env) => return self.open(env),
            Op::Store(var) => return self.store(var, operands[0]),
            Op::StoreElement => return self.store_element(operands[0], operands[1], operands[2]),
            Op::Branch { when, target } => return self.branch(operands[0], when, target),
            Op::Jump(target) => return self.go_to(target),
            Op::Return => return self.give_back(operands[0]),
            Op::Fail(kind, detail) => return self.ir.trap(Trap::Fault(kind, detail)),
            Op::Call { callee, tail, .. } => {
                match self.call(self.instance.targets[&index], callee.is_none(), &operands, tail) {
                    Some(result) if tail && !ty.is_empty() => {
                        return self.give_back(Operand::new(result, ty));
                    }
                    Some(result) => result,
                    None => return,
                }
            }
            Op::Push(literal) => self.literal(literal),
            Op::Load(var) => self.load(var),
            Op::Closure(proc) => self.new_closure(proc),
            Op::Array(length) => self.new_array(length as usize, ty),
            Op::LoadElement => self.load_element(operands[0], operands[1], ty),
            Op::Binary(operator) => self.binary(operator, operands[0], operands[1], ty, &mut quotient),
            Op::Negate => self.negate(operands[0], ty),
            Op::Not => {
                let truth = self.truth(operands[0], User::Not);
                self.ir.not(truth)
            }
            Op::Primitive(primitive, _) => self.primitive(primitive, &operands, ty),
        };
        if ty.is_empty() {
            return self.ir.unreachable();
        }
        let value = self.known_function(ty).unwrap_or(value);
        self.stack.push(Operand { value, ty, quotient });
    }

    fn truth(&mut self, operand: Operand, user: User) -> Value {
        let boolean = self.require(operand, Kinds::BOOLEAN, user, Wanted::Boolean);
        self.convert(boolean, Type::BOOL)
    }

    fn branch(&mut self, condition: Operand, when: bool, target: usize) {
        let truth = self.truth(condition, self.blame(User::Condition));
        let (taken, onward) = (self.ir.new_block(), self.ir.new_block());
        if when {
            self.ir.branch(truth, taken, onward)
        } else {
            self.ir.branch(truth, onward, taken)
        }
        self.ir.switch_to(taken);
        self.go_to(target);
        self.ir.switch_to(onward);
    }

    fn give_back(&mut self, result: Operand) {
        let result = self.convert(result, self.ir.function().signature.results[0]);
        self.ir.ret(&[result]);
    }

    /// Goes on if `condition` holds, and otherwise to `elsewhere`.
    fn proceed_if(&mut self, condition: Value, elsewhere: Block) {
        if self.ir.function().bits(condition) != Some(1) {
            let onward = self.ir.new_block();
            self.ir.branch(condition, onward, elsewhere);
            self.ir.switch_to(onward);
        }
    }

    /// Emits a usual way, which may leave for the cold block that it is given, and a rare way from
    /// there. Both give the same number of values, in the same forms.
    fn usually<const N: usize>(
        &mut self,
        usual: impl FnOnce(&mut Self, Block) -> [Value; N],
        rare: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let cold = self.ir.new_cold_block();
        self.either(cold, |this| usual(this, cold), rare)
    }

    /// Likewise, with a block that may be hot.
    fn either<const N: usize>(
        &mut self,
        other: Block,
        first: impl FnOnce(&mut Self) -> [Value; N],
        second: impl FnOnce(&mut Self) -> [Value; N],
    ) -> [Value; N] {
        let values = first(self);
        let join = self.ir.new_block_with(&values.map(|value| self.ir.ty(value)));
        self.ir.jump((join, &values[..]));
        self.ir.switch_to(other);
        let values = second(self);
        self.ir.jump((join, &values[..]));
        self.ir.switch_to(join);
        std::array::from_fn(|index| self.ir.params(join)[index])
    }
}
