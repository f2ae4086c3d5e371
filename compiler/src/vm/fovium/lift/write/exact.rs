//! The exact tier. Each *unit* is a function for one instruction word, or for the rest of one. Units keep
//! the stacks in memory, and chain by tail calls.
//!
//! A unit compares its instruction word with memory when it fetches the word, and loads each literal as it
//! runs, so no store can invalidate it. It also checks the stack depths first. If the word has changed, or
//! a stack would overflow or underflow, the runtime's interpreter takes over.

use std::mem::offset_of;

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::native::machine::{CODE_MARKS, Machine};
use unstack_runtime::fovium::opcode::{Opcode, Word};
use unstack_runtime::fovium::{ADDRESS_MASK, MEMORY_SIZE};

use super::emit::{MEMORY, MachineEmitter, STATE, VmRegisters};
use crate::ir::{
    Abi, BinaryOp, Block, Data, Effects, Func, Inlining, Module, Regions, Routine, Signature, Tier, Type,
    Value, runtime_fn,
};
use crate::vm::fovium::code::CodeMap;
use crate::vm::fovium::lift::analysis::effect::StackSummary;
use crate::vm::fovium::lift::analysis::hint::UNKNOWN;
use crate::vm::fovium::lift::frame::{CodeCursor, SlotFrame, SlotItem, StackDepths, StackId};
use crate::vm::fovium::lift::step::{Domain, StepResult, masked, step};

pub const WRITES_MACHINE: Effects = Effects::writing(Regions::of(&[MEMORY, STATE]));

pub struct ExactUnits<'a> {
    pub code: &'a CodeMap,
    pub machine: Data,
    /// For each Forth word, the routine that its exact code belongs to.
    routines: FxHashMap<u32, Routine>,
    /// The function of each region. It takes priority over the unit at the same cursor.
    pub regions: FxHashMap<CodeCursor, Func>,
    units: FxHashMap<CodeCursor, Func>,
    unwritten: Vec<CodeCursor>,
    /// Takes the registers, `ip` and `iw`, and returns to the runtime. The address of the instruction word
    /// goes through memory, because a seventh argument would need a stack frame.
    leave: Func,
    /// Continues after a routine's side exit, once every caller has spilled its items.
    pub resume: Func,
}

fn declare(module: &mut Module, routine: Routine, param_count: usize) -> Func {
    let func = module.declare(routine, Signature::new(vec![Type::I32; param_count], []));
    module.functions[func].inlining = Inlining::Never;
    func
}

fn write_resume(module: &mut Module, machine: Data, code: &CodeMap) -> Func {
    let routine = module.add_routine("resume_after_side_exit", 0, Tier::Support);
    let func = declare(module, routine, 0);
    let mut e = MachineEmitter::new(module, func, machine, code.order);
    e.count_bail_out();
    let (mut registers, rotation) = (e.load_registers(), e.field(Type::I32, offset_of!(Machine, flag_turn)));
    registers.flags = e.b.binary(BinaryOp::RotL, registers.flags, rotation);
    let next = e.field(Type::I64, offset_of!(Machine, resume));
    e.b.tail_call_indirect(next, &registers.values());
    func
}

impl<'a> ExactUnits<'a> {
    pub fn new(
        module: &mut Module,
        code: &'a CodeMap,
        machine: Data,
        routines: FxHashMap<u32, Routine>,
    ) -> Self {
        let routine = module.add_routine("leave_compiled_code", 0, Tier::Support);
        let leave = declare(module, routine, VmRegisters::COUNT + 2);
        let mut e = MachineEmitter::new(module, leave, machine, code.order);
        e.store_registers(e.entry_registers());
        let fields = [offset_of!(Machine, ip), offset_of!(Machine, iw)];
        fields
            .into_iter()
            .zip(&e.b.params(Block::ENTRY)[VmRegisters::COUNT..])
            .for_each(|(offset, &value)| e.set_field(offset, value));
        e.b.ret(&[]);
        Self {
            code,
            machine,
            routines,
            resume: write_resume(module, machine, code),
            regions: FxHashMap::default(),
            units: FxHashMap::default(),
            unwritten: Vec::new(),
            leave,
        }
    }

    /// Writes the C function through which the runtime enters compiled code.
    pub fn write_entrance(&self, module: &mut Module) -> Func {
        let routine = module.add_routine("enter_compiled_code", 0, Tier::Support);
        let func = module.declare(routine, Signature::new([Type::I64], []));
        module.functions[func].abi = Abi::C;
        let mut e = MachineEmitter::new(module, func, self.machine, self.code.order);
        let registers = e.load_registers();
        e.b.call_indirect(e.b.params(Block::ENTRY)[0], &registers.values(), &[]);
        e.b.ret(&[]);
        func
    }

    /// Declares a function that takes the registers. It belongs to `routine`, or by default to the exact
    /// copy of the Forth word around `address`.
    fn declare(&self, module: &mut Module, address: u32, routine: Option<Routine>) -> Func {
        let func = declare(
            module,
            routine.unwrap_or_else(|| self.routines[&self.code.word_around(address)]),
            VmRegisters::COUNT,
        );
        module.functions[func].start.address = address;
        func
    }

    pub fn declare_region(&mut self, module: &mut Module, entry: CodeCursor, routine: Option<Routine>) {
        self.regions.insert(entry, self.declare(module, entry.word, routine));
    }

    /// The unit that starts at `cursor`, which is declared on first use.
    pub fn unit(&mut self, module: &mut Module, cursor: CodeCursor) -> Func {
        if !self.units.contains_key(&cursor) {
            self.units.insert(cursor, self.declare(module, cursor.word, None));
            self.unwritten.push(cursor);
        }
        self.units[&cursor]
    }

    /// The region that starts at `cursor` if there is one, or else the unit.
    pub fn best(&mut self, module: &mut Module, cursor: CodeCursor) -> Func {
        self.regions.get(&cursor).copied().unwrap_or_else(|| self.unit(module, cursor))
    }

    pub fn write_units(&mut self, module: &mut Module) {
        while let Some(cursor) = self.unwritten.pop() {
            let mut e = MachineEmitter::new(module, self.units[&cursor], self.machine, self.code.order);
            let (registers, interpret) = (e.entry_registers(), e.b.new_cold_block());
            if cursor.iw == 0 {
                let versions = self.code.versions.get(&cursor.ip).into_iter().flatten();
                for &word in versions.filter(|&&word| Word::decode(cursor.ip, word).end <= MEMORY_SIZE) {
                    let (changed, other) = (e.has_changed(cursor.ip, word), e.b.new_cold_block());
                    e.leave_if(changed, other);
                    self.write_run(&mut e, registers, CodeCursor::fetched(cursor.ip, word), interpret);
                    e.b.switch_to(other);
                }
                if self.code.volatile.contains(&cursor.ip) && self.code.reached.contains(&cursor.ip) {
                    self.follow_vector(&mut e, registers, cursor.ip, interpret);
                } else {
                    e.b.jump(interpret);
                }
            } else {
                self.write_run(&mut e, registers, cursor, interpret);
            }
            e.b.switch_to(interpret);
            let [word, ip, iw] = [cursor.word, cursor.ip, cursor.iw].map(|number| e.word(number));
            // The runtime may have translated code that did not exist at build time.
            if cursor.iw == 0 && cursor.ip < MEMORY_SIZE && !self.code.versions.contains_key(&cursor.ip) {
                self.dispatch(&mut e, registers, ip);
                continue;
            }
            if cursor.iw != 0 {
                e.set_field(offset_of!(Machine, word_address), word);
            }
            e.b.tail_call(self.leave, &[&registers.values()[..], &[ip, iw]].concat());
        }
    }

    /// Follows a vector that holds a `branch` to any target.
    fn follow_vector(&self, e: &mut MachineEmitter<'_>, registers: VmRegisters, cell: u32, interpret: Block) {
        let word = e.load(SlotItem::Constant(cell), 4);
        let opcode = e.b.and(word, (1 << Opcode::BITS) - 1);
        let is_other = e.b.ne(opcode, Opcode::Branch as i64);
        e.leave_if(is_other, interpret);
        let target = e.b.shr_u(word, i64::from(Opcode::BITS));
        self.dispatch(e, registers, target);
    }

    /// Jumps to a computed address through the machine's table of entries, or leaves for the interpreter.
    pub fn dispatch(&self, e: &mut MachineEmitter<'_>, registers: VmRegisters, target: Value) {
        let (ip, interpret) = (e.b.and(target, i64::from(ADDRESS_MASK)), e.b.new_cold_block());
        let low_bits = e.b.and(ip, 3);
        let is_unaligned = e.b.ne(low_bits, 0);
        e.leave_if(is_unaligned, interpret);
        let bytes = e.b.shl(ip, 1);
        let code = e.element(Type::I64, offset_of!(Machine, entries), bytes);
        let is_missing = e.b.eq(code, 0);
        e.leave_if(is_missing, interpret);
        e.b.tail_call_indirect(code, &registers.values());
        e.b.switch_to(interpret);
        let place = [ip, e.word(0)];
        e.b.tail_call(self.leave, &[&registers.values()[..], &place].concat());
    }

    /// Writes the opcodes up to the first that stores, makes a system call or may jump. All of them are
    /// sure to run, so a failed depth check means a fault, which the interpreter then reports.
    fn write_run(
        &mut self,
        e: &mut MachineEmitter<'_>,
        registers: VmRegisters,
        start: CodeCursor,
        interpret: Block,
    ) {
        let effect = measure(start);
        for stack in StackId::BOUNDED {
            e.check_depth(registers.of(stack), effect.owned.depths()[stack], effect.growth[stack], interpret);
        }
        let before = e.load_frame(registers, effect.owned);
        let mut frame = before.clone();
        let (registers, next) = match run(e, &mut frame, start, |_| {}) {
            StepResult::Go(next) | StepResult::Literal { next, .. } => {
                (e.store_frame(&frame, &before, registers), next)
            }
            StepResult::Call { target, .. } => {
                (e.store_frame(&frame, &before, registers), CodeCursor::at(target))
            }
            StepResult::Store { address, size, value, next } => {
                let address = masked(e, address);
                write_store(e, address, size, value);
                (e.store_frame(&frame, &before, registers), next)
            }
            StepResult::Syscall { next } => {
                let (registers, word) = (e.store_frame(&frame, &before, registers), e.word(start.word));
                e.store_registers(registers);
                e.b.call_runtime(
                    runtime_fn!(fovium::native::syscalls::unstack_fovium_syscall(_)),
                    WRITES_MACHINE,
                    &[word],
                );
                (e.load_registers(), next)
            }
            StepResult::Return => {
                let target = e.value(frame.pop(StackId::Returns), Type::I32);
                let registers = e.store_frame(&frame, &before, registers);
                return self.dispatch(e, registers, target);
            }
            StepResult::Fork(fork) => {
                let (flag, blocks) = (e.value(fork.flag, Type::BOOL), [e.b.new_block(), e.b.new_block()]);
                e.b.branch(flag, blocks[1], blocks[0]);
                for (flag, block) in [false, true].into_iter().zip(blocks) {
                    e.b.switch_to(block);
                    let (frame, next) = fork.take(&frame, flag);
                    let (registers, next) =
                        (e.store_frame(&frame, &before, registers), self.best(e.b.module, next));
                    e.b.tail_call(next, &registers.values());
                }
                return;
            }
        };
        let next = self.best(e.b.module, next);
        e.b.tail_call(next, &registers.values());
    }
}

/// Steps through the opcodes that only compute, and calls `watch` with the frame after each.
fn run<D: Domain>(
    domain: &mut D,
    frame: &mut SlotFrame<D::Value>,
    mut cursor: CodeCursor,
    mut watch: impl FnMut(&SlotFrame<D::Value>),
) -> StepResult<D::Value> {
    while cursor.iw != 0 {
        let stepped = step(domain, frame, cursor);
        if let StepResult::Literal { address, .. } = stepped {
            frame.push(StackId::Data, SlotItem::Other(domain.load(SlotItem::Constant(address), 4)));
        }
        watch(frame);
        match stepped {
            StepResult::Go(next) | StepResult::Literal { next, .. } => cursor = next,
            other => return other,
        }
    }
    StepResult::Go(cursor)
}

/// The slots and the growth that [`run`] needs from `start`.
fn measure(start: CodeCursor) -> StackSummary {
    let (mut effect, mut frame) = (StackSummary::default(), SlotFrame::new(|_| Some(UNKNOWN)));
    if let StepResult::Return = run(&mut StackSummary::default(), &mut frame, start, |frame| {
        effect.note_growth(frame.tops, StackDepths::ZERO)
    }) {
        frame.pop(StackId::Returns);
    }
    effect.own(frame.touched.iter());
    effect
}

fn write_store(e: &mut MachineEmitter<'_>, address: SlotItem<Value>, size: u32, value: SlotItem<Value>) {
    let arguments = [address, SlotItem::Constant(size), value].map(|item| e.value(item, Type::I32));
    let (is_code, done) = (e.is_marked(arguments[0], size, CODE_MARKS), e.b.new_block());
    e.cold_if(is_code, |e| {
        e.b.call_runtime(
            runtime_fn!(fovium::native::unstack_fovium_store(_, _, _)),
            WRITES_MACHINE,
            &arguments,
        );
        e.b.jump(done);
    });
    let encoded = e.encode(value, size);
    e.store(address, encoded);
    e.b.jump(done);
    e.b.switch_to(done);
}
