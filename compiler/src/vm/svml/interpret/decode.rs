//! Decodes stack instructions into three-address operations.
//!
//! An operation is an instruction, together with the loads and constants just before it that make
//! its operands, and the store or branch just after it that takes its result. So
//! `ldl.g 0; lgc.i 1; add.g; stl.g 0` is one operation, and its values never touch the stack.
//!
//! Nothing is reordered, and no operation spans the target of a branch. So a fault is that of the same
//! instruction as if they had run one by one.

use unstack_runtime::svml::common::{Operator, Primitive, Unknown};

use super::layout::{FrameLayout, VariableHome};
use super::task::Task;
use super::value::{Id, SvmlValue};
use crate::vm::svml::program::{SvmlFunction, SvmlInstruction};

const MAX_OPERANDS: usize = 3;

/// A function, ready to run.
pub struct DecodedFunction<'a> {
    pub function: &'a SvmlFunction,
    pub operations: Vec<Operation>,
    /// How many cells at the bottom of a frame hold variables.
    pub variable_cells: usize,
    /// The environment of a call is in the heap. Otherwise it is the frame's first cells.
    pub env_escapes: bool,
}

pub struct Operation {
    /// Those that are popped, and then those that are loaded.
    pub operands: [DecodedOperand; MAX_OPERANDS],
    pub popped: u8,
    pub loaded: u8,
    pub action: Action,
    /// Ignored if the action has no result.
    pub destination: Destination,
    /// The change in the depth of the stack.
    pub growth: i32,
    pub positions: Positions,
}

/// The indexes of an operation's instructions. It may start and end with some that have no effect.
pub struct Positions {
    pub start: u32,
    pub first_load: u32,
    pub action: u32,
    pub destination: u32,
    pub end: u32,
}

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum DecodedOperand {
    /// An index from the bottom of the frame.
    Cell(u32),
    Constant(SvmlValue),
    Indirect(Indirect),
}

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Destination {
    Cell(u32),
    /// To the operation at this index, as with [`Action::Jump`].
    Branch {
        when: bool,
        target: u32,
    },
    Indirect(Indirect),
}

/// A place that is found, and checked, while the program runs.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Indirect {
    /// In the heap, `up` parents away from the current environment.
    Variable { slot: u32, up: u32 },
    /// An offset from the top of the stack, in a function that has no [`FrameLayout`].
    Stack(i32),
}

/// An [`SvmlInstruction`], with the operators and the commonest primitives told apart.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Action {
    /// Its result is its operand: a load, a store, a branch or `dup`.
    Move,
    /// Pushes the operands that it loads. So does each call, before it takes its arguments.
    Push,
    Nop,
    Pop,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Less,
    Greater,
    LessOrEqual,
    GreaterOrEqual,
    Equal,
    NotEqual,
    Not,
    Negate,
    NewClosure(u32),
    NewArray,
    LoadElement,
    StoreElement,
    Jump(u32),
    Call {
        tail: bool,
        arguments: u32,
    },
    Pair,
    Head,
    Tail,
    IsNull,
    /// Calls a primitive that is not a [`Task`].
    CallPrimitive {
        primitive: Primitive,
        tail: bool,
        arguments: u32,
    },
    /// Calls any other primitive, or a VM-internal function, by its id in the heap.
    CallBuiltin {
        tail: bool,
        function: u32,
        arguments: u32,
    },
    Apply {
        tail: bool,
    },
    Return,
    ReturnUndefined,
    ReturnNull,
    NewEnv(u32),
    PopEnv,
    /// `popenv` of an environment in these cells, which are left unassigned for the next one.
    Clear {
        start: u32,
        end: u32,
    },
    Invalid(Unknown),
}

impl<'a> DecodedFunction<'a> {
    pub fn of(function: &'a SvmlFunction) -> Self {
        let (code, layout) = (&function.code[..], FrameLayout::of(function));
        let mut is_target = vec![false; code.len()];
        for instruction in code {
            if let &(SvmlInstruction::Branch { target, .. } | SvmlInstruction::Jump(target)) = instruction {
                is_target[target as usize] = true;
            }
        }
        let decoder = OperationDecoder { code, layout: layout.as_ref(), is_target };
        let (mut operations, mut operation_at, mut start) = (Vec::new(), vec![0; code.len()], 0);
        while start < code.len() {
            operation_at[start] = operations.len() as u32;
            let operation = decoder.operation(start);
            start = operation.positions.end as usize;
            operations.push(operation);
        }
        for operation in &mut operations {
            if let Operation { action: Action::Jump(target), .. }
            | Operation { destination: Destination::Branch { target, .. }, .. } = operation
            {
                *target = operation_at[*target as usize];
            }
        }
        Self {
            function,
            operations,
            variable_cells: layout.as_ref().map_or(0, |layout| layout.variable_cells as usize),
            env_escapes: decoder.cells_at(0).is_none(),
        }
    }
}

/// An action, the index of its instruction, and how many operands it pops and loads.
struct Core {
    action: Action,
    position: usize,
    popped: u8,
    loaded: u8,
}

struct OperationDecoder<'a> {
    code: &'a [SvmlInstruction],
    layout: Option<&'a FrameLayout>,
    /// For each instruction, whether a branch goes there.
    is_target: Vec<bool>,
}

impl OperationDecoder<'_> {
    /// The operation that starts at the instruction `start`.
    fn operation(&self, start: usize) -> Operation {
        let mut first_load = start;
        while let Some(next) = self.skip(first_load).filter(|&next| self.continues_to(next)) {
            first_load = next;
        }
        let Core { action, position, popped, loaded } = self.core(first_load);
        let mut operands = [DecodedOperand::Constant(SvmlValue::Undefined); MAX_OPERANDS];
        let from_stack = (-i32::from(popped)..0).map(|offset| self.stack(first_load, offset));
        let from_loads = (first_load..).take(loaded.into()).filter_map(|index| self.load(index));
        operands.iter_mut().zip(from_stack.chain(from_loads)).for_each(|(operand, found)| *operand = found);

        // A call that leaves the frame gets its result on the stack, and goes on with the next operation.
        let leaves =
            matches!(action, Action::Call { .. } | Action::CallBuiltin { .. } | Action::Apply { .. });
        let falls_through = self.code[position].falls_through() && !leaves;
        let has_result =
            falls_through && self.code[position].result_count() > 0 && !matches!(action, Action::Push);
        let is_taken = has_result
            && self.continues_to(position + 1)
            && matches!(
                self.code[position + 1],
                SvmlInstruction::Store { .. } | SvmlInstruction::Branch { .. }
            );
        let last = position + usize::from(is_taken);
        let growth = (self.code[first_load..=last].iter())
            .map(|instruction| instruction.result_count() as i32 - instruction.operand_count() as i32)
            .sum();
        let destination = match self.code[last] {
            SvmlInstruction::Branch { when, target } => Destination::Branch { when, target },
            SvmlInstruction::Store { slot, up } => self.variable(last, slot, up).into(),
            _ => self.stack(first_load, growth - 1).into(),
        };

        let mut end = last + 1;
        while falls_through
            && self.continues_to(end)
            && let Some(next) = self.skip(end)
        {
            end = next;
        }
        let [start, first_load, position, last, end] =
            [start, first_load, position, last, end].map(|index| index as u32);
        let positions = Positions { start, first_load, action: position, destination: last, end };
        Operation { operands, popped, loaded, action, destination, growth, positions }
    }

    /// Chooses the action of the operation whose loads, if it has any, start at `start`.
    fn core(&self, start: usize) -> Core {
        // Looking further ahead would not change how the first loads are used.
        let is_load = |&index: &usize| self.load(index).is_some() && self.continues_to(index + 1);
        let loads = (start..).take(2 * MAX_OPERANDS).take_while(is_load).count();
        let (action, arity) = self.action(start + loads);
        let most_loaded = match (self.code[start + loads], action) {
            // Without a layout a pop can fault, and must not do so before a later operand is loaded.
            _ if self.layout.is_none() => 0,
            (SvmlInstruction::Dup, _) => 0,
            (_, Action::Call { .. } | Action::CallPrimitive { .. } | Action::CallBuiltin { .. }) => {
                MAX_OPERANDS
            }
            _ => arity,
        };
        // Loads that are not operands of the action after them make an operation by themselves.
        let is_lone_load = loads == 0 && self.load(start).is_some();
        let surplus = if is_lone_load { 1 } else { loads.saturating_sub(most_loaded).min(MAX_OPERANDS) };
        let (action, position, popped, loaded) = match surplus {
            0 => (action, start + loads, arity.saturating_sub(loads), loads),
            1 => (Action::Move, start, 0, 1),
            _ => (Action::Push, start + surplus - 1, 0, surplus),
        };
        Core { action, position, popped: popped as u8, loaded: loaded as u8 }
    }

    /// Whether there is an instruction at `index` that only the one before it leads to.
    fn continues_to(&self, index: usize) -> bool {
        self.is_target.get(index) == Some(&false)
    }

    /// If the code at `index` has no effect, the index after it.
    fn skip(&self, index: usize) -> Option<usize> {
        match self.code[index..] {
            // Most statements end with these two.
            [SvmlInstruction::Undefined, SvmlInstruction::Pop, ..] if self.continues_to(index + 1) => {
                Some(index + 2)
            }
            _ => matches!(self.action(index).0, Action::Nop).then_some(index + 1),
        }
    }

    /// The cell at `offset` from the top that the stack has before the instruction at `index`.
    fn stack(&self, index: usize, offset: i32) -> DecodedOperand {
        match self.layout {
            Some(layout) => DecodedOperand::Cell(layout.top_at(index).wrapping_add_signed(offset)),
            None => DecodedOperand::Indirect(Indirect::Stack(offset)),
        }
    }

    fn variable(&self, index: usize, slot: u32, up: u32) -> DecodedOperand {
        match self.layout.map_or(VariableHome::Heap { up }, |layout| layout.home(index, slot, up)) {
            VariableHome::Cell(cell) => DecodedOperand::Cell(cell),
            VariableHome::Heap { up } => DecodedOperand::Indirect(Indirect::Variable { slot, up }),
        }
    }

    fn cells_at(&self, index: usize) -> Option<std::ops::Range<u32>> {
        self.layout?.cells_at(index)
    }

    /// What the instruction at `index` pushes, if it is a load or a constant.
    fn load(&self, index: usize) -> Option<DecodedOperand> {
        Some(DecodedOperand::Constant(match self.code[index] {
            SvmlInstruction::Load { slot, up } => return Some(self.variable(index, slot, up)),
            SvmlInstruction::Number(number) => number.into(),
            SvmlInstruction::Boolean(boolean) => boolean.into(),
            SvmlInstruction::Undefined => SvmlValue::Undefined,
            SvmlInstruction::Null => SvmlValue::Null,
            SvmlInstruction::String(string) => SvmlValue::String(string as Id),
            SvmlInstruction::Primitive(primitive) => primitive.into(),
            SvmlInstruction::Internal(id) => SvmlValue::Function(SvmlValue::internal_id(id)),
            _ => return None,
        }))
    }

    /// The action of the instruction at `index`, and its number of operands. A call has none, since its
    /// arguments stay on the stack.
    fn action(&self, index: usize) -> (Action, usize) {
        match self.code[index] {
            SvmlInstruction::Load { .. }
            | SvmlInstruction::Number(_)
            | SvmlInstruction::Boolean(_)
            | SvmlInstruction::Undefined
            | SvmlInstruction::Null
            | SvmlInstruction::String(_)
            | SvmlInstruction::Primitive(_)
            | SvmlInstruction::Internal(_) => (Action::Push, 0),
            SvmlInstruction::Store { .. } | SvmlInstruction::Branch { .. } | SvmlInstruction::Dup => {
                (Action::Move, 1)
            }
            SvmlInstruction::Nop => (Action::Nop, 0),
            SvmlInstruction::Pop | SvmlInstruction::Show(_) => (Action::Pop, 1),
            SvmlInstruction::Binary(operator) => (binary(operator), 2),
            SvmlInstruction::Not => (Action::Not, 1),
            SvmlInstruction::Negate => (Action::Negate, 1),
            SvmlInstruction::NewClosure(function) => (Action::NewClosure(function), 0),
            SvmlInstruction::NewArray => (Action::NewArray, 0),
            SvmlInstruction::LoadElement => (Action::LoadElement, 2),
            SvmlInstruction::StoreElement => (Action::StoreElement, 3),
            SvmlInstruction::Jump(target) => (Action::Jump(target), 0),
            SvmlInstruction::Call { arguments, tail } => (Action::Call { arguments, tail }, 0),
            SvmlInstruction::CallPrimitive { primitive, arguments, tail } => {
                match (primitive, arguments, tail) {
                    (Primitive::Pair, 2, false) => (Action::Pair, 2),
                    (Primitive::Head, 1, false) => (Action::Head, 1),
                    (Primitive::Tail, 1, false) => (Action::Tail, 1),
                    (Primitive::IsNull, 1, false) => (Action::IsNull, 1),
                    _ if Task::is_needed(primitive) => {
                        (Action::CallBuiltin { function: primitive as u32, arguments, tail }, 0)
                    }
                    _ => (Action::CallPrimitive { primitive, arguments, tail }, 0),
                }
            }
            SvmlInstruction::CallInternal { id, arguments, tail } => {
                (Action::CallBuiltin { function: SvmlValue::internal_id(id) as u32, arguments, tail }, 0)
            }
            SvmlInstruction::Apply { tail } => (Action::Apply { tail }, 0),
            SvmlInstruction::Return => (Action::Return, 1),
            SvmlInstruction::ReturnUndefined => (Action::ReturnUndefined, 0),
            SvmlInstruction::ReturnNull => (Action::ReturnNull, 0),
            SvmlInstruction::NewEnv(_) if self.cells_at(index + 1).is_some() => (Action::Nop, 0),
            SvmlInstruction::NewEnv(size) => (Action::NewEnv(size), 0),
            SvmlInstruction::PopEnv => match self.cells_at(index) {
                Some(cells) if cells.is_empty() => (Action::Nop, 0),
                Some(cells) => (Action::Clear { start: cells.start, end: cells.end }, 0),
                None => (Action::PopEnv, 0),
            },
            SvmlInstruction::Invalid(unknown) => (Action::Invalid(unknown), 0),
        }
    }
}

impl From<DecodedOperand> for Destination {
    fn from(place: DecodedOperand) -> Self {
        match place {
            DecodedOperand::Cell(cell) => Self::Cell(cell),
            DecodedOperand::Indirect(indirect) => Self::Indirect(indirect),
            DecodedOperand::Constant(_) => unreachable!("nothing is stored in a constant"),
        }
    }
}

fn binary(operator: Operator) -> Action {
    match operator {
        Operator::Add => Action::Add,
        Operator::Subtract => Action::Subtract,
        Operator::Multiply => Action::Multiply,
        Operator::Divide => Action::Divide,
        Operator::Remainder => Action::Remainder,
        Operator::Less => Action::Less,
        Operator::Greater => Action::Greater,
        Operator::LessOrEqual => Action::LessOrEqual,
        Operator::GreaterOrEqual => Action::GreaterOrEqual,
        Operator::Equal => Action::Equal,
        Operator::NotEqual => Action::NotEqual,
    }
}
