//! Lifts Taro to the IR. [`lifting`](crate::vm::lifting) decides where the stack lives, and infers the type
//! of each value over the lattice in [`known`]. Both results are proofs, so there are no side exits: a
//! value of unknown type carries a tag, and a wrong tag is a fault.
//!
//! The stack must overflow at exactly its fixed size, even when its values are in registers. So a function
//! with the register convention is also passed the number of values below its arguments, and each push
//! checks the total. Outside recursion that number has a small range, and the optimiser removes the checks.

mod known;

use unstack_runtime::fault::FaultKind;

use self::known::{Known, narrow, tag, tag_of, untag};
use super::instruction::{self, MIXED_COMPARISON, Relation, TaroInstruction, TaroOperand, TaroOperator, Ty};
use super::{SLOTS, STACK_SIZE, TaroFunction, TaroProgram};
use crate::ir::{
    Access, BinaryOp, Builder, Cond, Data, DataContent, Effects, Local, LocalType, Module, Region, Signature,
    Tier, Trap, Type, Value, Variable, runtime_fn,
};
use crate::vm::lifting::{
    BodyBuilder, Convention, Exit, Functions, InstructionEffect, Limits, RoutineVersion, Routines,
    StackMemory, StackPlan, TOP_LEVEL, ValueKind, divide,
};

/// The alias class of the slots and the string table.
const GLOBALS: Region = Region(1);

/// The result of a comparison.
#[derive(Clone, Copy)]
struct ComparisonFlags<T> {
    equal: T,
    less: T,
    greater: T,
}

const FLAG_COUNT: usize = 3;

impl<T> ComparisonFlags<T> {
    /// The flags in the order in which calls pass them.
    fn in_order(self) -> [T; FLAG_COUNT] {
        [self.equal, self.less, self.greater]
    }

    fn map<U>(self, mut convert: impl FnMut(T) -> U) -> ComparisonFlags<U> {
        ComparisonFlags {
            equal: convert(self.equal),
            less: convert(self.less),
            greater: convert(self.greater),
        }
    }
}

struct ProgramData<'a> {
    program: &'a TaroProgram,
    stack: Data,
    /// The slots and then the string table, as tagged values. An unset cell holds 0.
    cells: Data,
    /// The rank of each string, by its index.
    ranks: Vec<u32>,
    /// The printed text of all strings, in order of rank.
    texts: Data,
    /// The offsets in `texts` that separate the strings.
    text_bounds: Data,
    /// The debugger's type for strings, if locals are shown to a debugger.
    shown_string: Option<LocalType>,
    /// Some jump may test flags that were set before a call or return, so calls must pass them.
    passes_flags: bool,
}

impl<'a> ProgramData<'a> {
    fn new(module: &mut Module, program: &'a TaroProgram, shows_locals: bool) -> Self {
        let mut sorted: Vec<usize> = (0..program.strings.len()).collect();
        sorted.sort_by_key(|&index| &program.strings[index]);
        let quoted = sorted.iter().map(|&index| instruction::quoted(&program.strings[index]));
        let shown_string = shows_locals.then(|| LocalType::Enumeration(quoted.collect()));
        let (mut ranks, mut bounds, mut texts) = (vec![0; sorted.len()], vec![0; 4], Vec::new());
        for (index, rank) in sorted.into_iter().zip(0..) {
            ranks[index] = rank;
            texts.extend(instruction::quoted(&program.strings[index]).bytes());
            bounds.extend((texts.len() as u32).to_le_bytes());
        }
        let [stack, cells] = [STACK_SIZE, SLOTS + (1 << u16::BITS)]
            .map(|count| module.data.push(DataContent::Zeroed(8 * count)));
        let [text_bounds, texts] = [bounds, texts]
            .map(|bytes| module.data.push(DataContent::Constant { bytes, pointers: Vec::new() }));
        Self {
            program,
            stack,
            cells,
            ranks,
            texts,
            text_bounds,
            shown_string,
            passes_flags: passes_flags(program),
        }
    }
}

fn exit_of(program: &TaroProgram, is_top_level: bool, address: u32) -> Exit {
    match program.code[address as usize] {
        TaroInstruction::Jump(None, target) => Exit::Jump(target),
        TaroInstruction::Jump(_, taken) | TaroInstruction::If(.., taken) => {
            Exit::Branch { taken, next: address + 1 }
        }
        TaroInstruction::Call(callee) => Exit::Call { callee, next: address + 1 },
        TaroInstruction::Return if is_top_level => Exit::Stop,
        TaroInstruction::Return => Exit::Return,
        _ => Exit::Next(address + 1),
    }
}

/// Whether a jump on the flags is reachable from a function's start, or from a call, with no `cmp` in
/// between.
fn passes_flags(program: &TaroProgram) -> bool {
    let after_calls = program
        .code
        .iter()
        .zip(1..)
        .filter(|(instruction, _)| matches!(instruction, TaroInstruction::Call(_)))
        .map(|(_, next)| next);
    let mut pending: Vec<u32> =
        program.functions[1..].iter().map(|function| function.entry).chain(after_calls).collect();
    let mut seen = vec![false; program.code.len()];
    while let Some(address) = pending.pop() {
        match program.code[address as usize] {
            TaroInstruction::Jump(Some(_), _) => return true,
            TaroInstruction::Compare(_) => {}
            _ if std::mem::replace(&mut seen[address as usize], true) => {}
            _ => pending.extend(exit_of(program, false, address).successors()),
        }
    }
    false
}

fn effect_of(program: &TaroProgram, routine: usize, address: u32) -> InstructionEffect<Known> {
    let (pops, pushed) = match program.code[address as usize] {
        TaroInstruction::Return if routine == TOP_LEVEL => {
            return InstructionEffect::InMemory("the end prints the whole stack");
        }
        TaroInstruction::Push(operand) => (0, Some(Known::As(operand.ty()))),
        TaroInstruction::LoadString(_) => (0, Some(Known::As(Ty::String))),
        TaroInstruction::GetSlot(_) => (0, Some(Known::Tagged)),
        TaroInstruction::Pop(..) | TaroInstruction::SetSlot(_) => (1, None),
        TaroInstruction::Compare(_) => (2, None),
        TaroInstruction::Arithmetic(_, ty) => (2, Some(Known::As(ty))),
        _ => (0, None),
    };
    InstructionEffect::Fixed { pops, pushes: pushed.iter().len(), kind: pushed.unwrap_or(Known::Tagged) }
}

pub(super) fn lift(program: &TaroProgram, shows_locals: bool) -> Module {
    let limits = Limits::new(program.flags.stress_limits);
    let routines = Routines::find(0, limits.budget(program.code.len()), |is_top_level, address| {
        exit_of(program, is_top_level, address)
    });
    let effect_of = |routine: usize, address: u32| effect_of(program, routine, address);
    let plan = StackPlan::new(&routines, limits, &effect_of);
    let mut module = Module::default();
    let shared = ProgramData::new(&mut module, program, shows_locals);
    let name_of = |routine: usize| {
        program.flags.names.routine(
            routines.address(routine),
            program.function_at(routines.address(routine)).name.as_deref(),
        )
    };
    let extras_of = |version: RoutineVersion| {
        let flags = vec![
            Type::BOOL;
            if shared.passes_flags && version != RoutineVersion::START { FLAG_COUNT } else { 0 }
        ];
        let below = (version.convention == Convention::Registers).then_some(Type::I64);
        Signature::new(flags.iter().copied().chain(below).collect::<Vec<_>>(), flags)
    };
    let mut functions = Functions::new(&mut module, &plan, &name_of, &extras_of);
    while let Some(version) = functions.next_unlifted() {
        let (mut body, mut extras) = BodyBuilder::open(&mut module, &mut functions, version, |b| {
            StackMemory { base: b.data_address(Type::I64, shared.stack, 0), cell: Known::Tagged }
        });
        let below = (version.convention == Convention::Registers).then(|| extras.pop()).flatten();
        let locals = program
            .function_at(routines.address(version.routine))
            .locals
            .iter()
            .map(|&ty| body.b.variable(Known::As(ty).ty()))
            .collect();
        let flags =
            ComparisonFlags { equal: (), less: (), greater: () }.map(|()| body.b.variable(Type::BOOL));
        let mut lifter = TaroLifter { shared: &shared, body, below, locals, flags, checks_tags: false };
        lifter.declare_locals(program.function_at(routines.address(version.routine)));
        lifter.set_flags(&extras);
        lifter.routine();
    }
    module
}

struct TaroLifter<'a, 'p> {
    shared: &'a ProgramData<'a>,
    body: BodyBuilder<'a, 'p, Known>,
    /// The number of values below the arguments, if the function has the register convention.
    below: Option<Value>,
    locals: Vec<Variable>,
    flags: ComparisonFlags<Variable>,
    checks_tags: bool,
}

fn compare(b: &mut Builder<'_>, x: Value, y: Value) -> ComparisonFlags<Value> {
    let conds = if b.ty(x) == Type::F32 {
        ComparisonFlags { equal: Cond::FEq, less: Cond::FLt, greater: Cond::FGt }
    } else {
        ComparisonFlags { equal: Cond::Eq, less: Cond::LtS, greater: Cond::GtS }
    };
    conds.map(|cond| b.compare(cond, x, y))
}

impl TaroLifter<'_, '_> {
    fn routine(mut self) {
        while let Some(addresses) = self.body.next_block() {
            for &address in addresses {
                self.body.b.at(address);
                self.instruction(self.shared.program.code[address as usize]);
            }
        }
        self.body.b.finish();
    }

    fn declare_locals(&mut self, function: &TaroFunction) {
        let Some(string) = &self.shared.shown_string else { return };
        let local = |(&ty, name): (&Ty, &String)| {
            let ty = match ty {
                Ty::Int => LocalType::Int32,
                Ty::Float => LocalType::Float32,
                Ty::String => string.clone(),
            };
            Local { name: name.clone(), ty, scope: 0..u32::MAX }
        };
        self.body.b.declare_locals(function.locals.iter().zip(&function.local_names).map(local).collect());
    }

    fn set_local(&mut self, local: usize, value: Value) {
        self.body.b.set(self.locals[local], value);
        if self.shared.shown_string.is_some() {
            self.body.b.show_local(local, value);
        }
    }

    fn set_flags(&mut self, flags: &[Value]) {
        self.flags
            .in_order()
            .into_iter()
            .zip(flags)
            .for_each(|(variable, &flag)| self.body.b.set(variable, flag));
    }

    fn passed_flags(&mut self) -> Vec<Value> {
        self.flags
            .in_order()
            .into_iter()
            .filter(|_| self.shared.passes_flags)
            .map(|flag| self.body.b.get(flag))
            .collect()
    }

    fn uncached(&mut self) -> Value {
        self.below.unwrap_or_else(|| self.body.stack.depth(&mut self.body.b))
    }

    fn push(&mut self, known: Known, value: Value) {
        let uncached = self.uncached();
        let is_full =
            self.body.b.compare(Cond::GeS, uncached, STACK_SIZE as i64 - self.body.stack.cached() as i64);
        self.body.b.trap_if(is_full, FaultKind::StackOverflow);
        self.body.stack.push(&mut self.body.b, known, value);
    }

    /// Pops values, and returns them bottom first.
    fn pop<const COUNT: usize>(&mut self) -> [(Known, Value); COUNT] {
        let mut values = [(); COUNT].map(|()| self.body.stack.pop(&mut self.body.b));
        values.reverse();
        if values.iter().any(|&(known, _)| known == Known::Tagged)
            && !std::mem::replace(&mut self.checks_tags, true)
        {
            self.body.note(
                Tier::Dynamic,
                format!(
                    "at {:#06x}, a value's type is known only as the program runs",
                    self.body.b.loc.address
                ),
            );
        }
        values
    }

    fn pop_as<const COUNT: usize>(&mut self, ty: Ty) -> [Value; COUNT] {
        self.pop().map(|value| narrow(&mut self.body.b, value, ty))
    }

    fn value(&mut self, operand: TaroOperand) -> Value {
        match operand {
            TaroOperand::Local(local, _) => self.body.b.get(self.locals[local]),
            TaroOperand::Literal(instruction::TaroValue::Int(number)) => {
                self.body.b.int(Type::I32, number.into())
            }
            TaroOperand::Literal(instruction::TaroValue::Float(number)) => self.body.b.f32(number),
            TaroOperand::Literal(instruction::TaroValue::String(index)) => {
                self.body.b.int(Type::I32, self.shared.ranks[index as usize].into())
            }
        }
    }

    fn cell(&mut self, index: usize) -> (Value, Access) {
        (
            self.body.b.data_address(Type::I64, self.shared.cells, 0),
            Access::new(GLOBALS, 8 * index as i32).always_readable(),
        )
    }

    fn store_cell(&mut self, index: usize, (known, value): (Known, Value)) {
        let (cell, (base, access)) = (known.widen(&mut self.body.b, value, Known::Tagged), self.cell(index));
        self.body.b.store(cell, base, 0, access);
    }

    fn load_cell(&mut self, index: usize) -> Value {
        let (base, access) = self.cell(index);
        let cell = self.body.b.load(Type::I64, base, 0, access);
        let is_unset = self.body.b.eq(cell, 0);
        self.body.b.trap_if(is_unset, FaultKind::UninitialisedVariable);
        cell
    }

    fn branch(
        &mut self,
        relation: Relation,
        ComparisonFlags { equal, less, greater }: ComparisonFlags<Value>,
    ) {
        let holds = match relation {
            Relation::Equal => equal,
            Relation::NotEqual => self.body.b.not(equal),
            Relation::Less => less,
            Relation::Greater => greater,
        };
        self.body.branch(holds);
    }

    fn compare_any(&mut self) -> ComparisonFlags<Value> {
        let (values, b) = (self.pop::<2>(), &mut self.body.b);
        let [(x_known, x), (y_known, y)] = values;
        if x_known == y_known && x_known != Known::Tagged {
            return compare(b, x, y);
        }
        let cells = values.map(|(known, value)| known.widen(b, value, Known::Tagged));
        let [x_tag, y_tag] = cells.map(|cell| tag_of(b, cell));
        let (differ, are_floats) = (b.ne(x_tag, y_tag), b.eq(x_tag, tag(Ty::Float)));
        b.trap_if(differ, Trap::Fault(FaultKind::TypeError, MIXED_COMPARISON));
        let [as_floats, as_ints] = [Ty::Float, Ty::Int].map(|ty| {
            let [x, y] = cells.map(|cell| untag(b, cell, ty));
            compare(b, x, y)
        });
        ComparisonFlags {
            equal: b.select(are_floats, as_floats.equal, as_ints.equal),
            less: b.select(are_floats, as_floats.less, as_ints.less),
            greater: b.select(are_floats, as_floats.greater, as_ints.greater),
        }
    }

    fn arithmetic(&mut self, operator: TaroOperator, ty: Ty) {
        let ([x, y], b) = (self.pop_as(ty), &mut self.body.b);
        let result = match (ty, operator) {
            (Ty::Int, TaroOperator::Divide) => divide(b, x, y),
            (Ty::Int, TaroOperator::Add) => b.add(x, y),
            (Ty::Int, TaroOperator::Subtract) => b.sub(x, y),
            (Ty::Int, TaroOperator::Multiply) => b.mul(x, y),
            (_, TaroOperator::Add) => b.binary(BinaryOp::FAdd, x, y),
            (_, TaroOperator::Subtract) => b.binary(BinaryOp::FSub, x, y),
            (_, TaroOperator::Multiply) => b.binary(BinaryOp::FMul, x, y),
            (_, TaroOperator::Divide) => b.binary(BinaryOp::FDiv, x, y),
        };
        self.body.stack.push(b, Known::As(ty), result);
    }

    fn call(&mut self, callee: u32) {
        let (call, mut extras) =
            (self.body.plan().call(callee, self.body.stack.cached()), self.passed_flags());
        if call.callee.convention == Convention::Registers {
            let uncached = self.uncached();
            extras.push(self.body.b.add(uncached, call.waiting as i64));
        }
        if let Some(flags) = self.body.call(callee, &extras) {
            self.set_flags(&flags);
        }
    }

    fn end(&mut self) {
        let b = &mut self.body.b;
        if !self.shared.program.flags.no_result {
            let [cells, bounds, texts] = [self.shared.stack, self.shared.text_bounds, self.shared.texts]
                .map(|data| b.data_address(Type::I64, data, 0));
            let depth = self.body.stack.flush(b);
            b.call_runtime(
                runtime_fn!(taro::unstack_taro_print(_, _, _, _)),
                Effects::OUTPUT,
                &[cells, depth, bounds, texts],
            );
        }
        b.ret(&[]);
    }

    fn instruction(&mut self, instruction: TaroInstruction) {
        match instruction {
            TaroInstruction::Nop | TaroInstruction::Jump(None, _) => {}
            TaroInstruction::Push(operand) => {
                let value = self.value(operand);
                self.push(Known::As(operand.ty()), value);
            }
            TaroInstruction::Pop(None, _) => _ = self.pop::<1>(),
            TaroInstruction::Pop(Some(ty), local) => {
                let [value] = self.pop_as(ty);
                local.into_iter().for_each(|local| self.set_local(local, value));
            }
            TaroInstruction::StoreString(index, string) => {
                let rank = self.value(TaroOperand::Literal(instruction::TaroValue::String(string)));
                self.store_cell(SLOTS + usize::from(index), (Known::As(Ty::String), rank));
            }
            TaroInstruction::LoadString(index) => {
                let cell = self.load_cell(SLOTS + usize::from(index));
                let rank = untag(&mut self.body.b, cell, Ty::String);
                self.push(Known::As(Ty::String), rank);
            }
            TaroInstruction::SetSlot(slot) => {
                let [value] = self.pop();
                self.store_cell(slot.into(), value);
            }
            TaroInstruction::GetSlot(slot) => {
                let cell = self.load_cell(slot.into());
                self.push(Known::Tagged, cell);
            }
            TaroInstruction::Compare(ty) => {
                let flags = match ty.map(|ty| self.pop_as(ty)) {
                    Some([x, y]) => compare(&mut self.body.b, x, y),
                    None => self.compare_any(),
                };
                self.set_flags(&flags.in_order());
            }
            TaroInstruction::Jump(Some(relation), _) => {
                let flags = self.flags.map(|flag| self.body.b.get(flag));
                self.branch(relation, flags);
            }
            TaroInstruction::If(x, relation, y, _) => {
                let (x, y) = (self.value(x), self.value(y));
                let flags = compare(&mut self.body.b, x, y);
                self.branch(relation, flags);
            }
            TaroInstruction::Arithmetic(operator, ty) => self.arithmetic(operator, ty),
            TaroInstruction::Set(local, operand) => {
                let value = self.value(operand);
                self.set_local(local, value);
            }
            TaroInstruction::Call(callee) => self.call(callee),
            TaroInstruction::Return if self.body.version == RoutineVersion::START => self.end(),
            TaroInstruction::Return => {
                let flags = self.passed_flags();
                self.body.ret(&flags);
            }
        }
    }
}
