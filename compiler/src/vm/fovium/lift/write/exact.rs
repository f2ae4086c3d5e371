//! The exact tier: one function for each instruction word, chained by tail calls, with the stacks
//! in memory. Each checks its word when it is reached and reads each literal when it runs, so no
//! store can make it wrong. A word that has changed, or is about to fault, goes to the interpreter.

use std::mem::offset_of;

use rustc_hash::FxHashMap;
use unstack_runtime::fovium::native::machine::{CODE_MARKS, Machine};
use unstack_runtime::fovium::opcode::{Opcode, Word};
use unstack_runtime::fovium::{ADDRESS_MASK, MEMORY_SIZE};

use super::emit::{Emitter, MEMORY, Registers, STATE};
use crate::ir::{
    Abi, BinaryOp, Block, Data, Effects, Func, Inlining, Module, Regions, Routine, Signature, Tier, Type,
    Value, runtime_fn,
};
use crate::vm::fovium::code::Code;
use crate::vm::fovium::lift::analysis::effect::Effect;
use crate::vm::fovium::lift::analysis::hint::UNKNOWN;
use crate::vm::fovium::lift::frame::{Cursor, Frame, Item, Stack};
use crate::vm::fovium::lift::step::{Domain, Step, masked, step};

pub const WRITES_MACHINE: Effects = Effects::writing(Regions::of(&[MEMORY, STATE]));

pub struct Exact<'a> {
    pub code: &'a Code,
    pub machine: Data,
    /// For each Forth word, the routine that its exact code belongs to.
    routines: FxHashMap<u32, Routine>,
    /// They come before exact code at the same place.
    pub regions: FxHashMap<Cursor, Func>,
    units: FxHashMap<Cursor, Func>,
    unwritten: Vec<Cursor>,
    /// Takes the registers, IP and IW, and returns to the runtime. A seventh argument would need a frame.
    leave: Func,
    /// Goes on after a routine's side exit, once the stacks are in memory.
    pub resume: Func,
}

fn declare(module: &mut Module, routine: Routine, words: usize) -> Func {
    let func = module.declare(routine, Signature::new(vec![Type::I32; words], []));
    module.functions[func].inlining = Inlining::Never;
    func
}

fn write_resume(module: &mut Module, machine: Data, code: &Code) -> Func {
    let routine = module.add_routine("resume_after_side_exit", 0, Tier::Support);
    let func = declare(module, routine, 0);
    let mut e = Emitter::new(module, func, machine, code.order);
    e.count_bail_out();
    let (mut registers, turn) = (e.load_registers(), e.field(Type::I32, offset_of!(Machine, flag_turn)));
    registers[2] = e.b.binary(BinaryOp::RotL, registers[2], turn);
    let next = e.field(Type::I64, offset_of!(Machine, resume));
    e.b.tail_call_indirect(next, &registers);
    func
}

impl<'a> Exact<'a> {
    pub fn new(
        module: &mut Module,
        code: &'a Code,
        machine: Data,
        routines: FxHashMap<u32, Routine>,
    ) -> Self {
        let routine = module.add_routine("leave_compiled_code", 0, Tier::Support);
        let leave = declare(module, routine, 6);
        let mut e = Emitter::new(module, leave, machine, code.order);
        e.store_registers(e.entry_registers());
        let fields = [offset_of!(Machine, ip), offset_of!(Machine, iw)];
        fields
            .into_iter()
            .zip(&e.b.params(Block::ENTRY)[4..])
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

    /// What the runtime calls to run the code at an address.
    pub fn write_entrance(&self, module: &mut Module) -> Func {
        let routine = module.add_routine("enter_compiled_code", 0, Tier::Support);
        let func = module.declare(routine, Signature::new([Type::I64], []));
        module.functions[func].abi = Abi::C;
        let mut e = Emitter::new(module, func, self.machine, self.code.order);
        let registers = e.load_registers();
        e.b.call_indirect(e.b.params(Block::ENTRY)[0], &registers, &[]);
        e.b.ret(&[]);
        func
    }

    /// Declares a function of the registers, as part of `routine` or else of a word's exact copy.
    fn declare(&self, module: &mut Module, address: u32, routine: Option<Routine>) -> Func {
        let func =
            declare(module, routine.unwrap_or_else(|| self.routines[&self.code.word_around(address)]), 4);
        module.functions[func].start.address = address;
        func
    }

    pub fn declare_region(&mut self, module: &mut Module, entry: Cursor, routine: Option<Routine>) {
        self.regions.insert(entry, self.declare(module, entry.word, routine));
    }

    /// The exact code from `cursor` on.
    pub fn unit(&mut self, module: &mut Module, cursor: Cursor) -> Func {
        if !self.units.contains_key(&cursor) {
            self.units.insert(cursor, self.declare(module, cursor.word, None));
            self.unwritten.push(cursor);
        }
        self.units[&cursor]
    }

    /// The fastest code from `cursor` on.
    pub fn best(&mut self, module: &mut Module, cursor: Cursor) -> Func {
        self.regions.get(&cursor).copied().unwrap_or_else(|| self.unit(module, cursor))
    }

    pub fn write_units(&mut self, module: &mut Module) {
        while let Some(cursor) = self.unwritten.pop() {
            let mut e = Emitter::new(module, self.units[&cursor], self.machine, self.code.order);
            let (registers, interpret) = (e.entry_registers(), e.b.new_cold_block());
            if cursor.iw == 0 {
                let versions = self.code.versions.get(&cursor.ip).into_iter().flatten();
                for &word in versions.filter(|&&word| Word::decode(cursor.ip, word).end <= MEMORY_SIZE) {
                    let (changed, other) = (e.has_changed(cursor.ip, word), e.b.new_cold_block());
                    e.leave_if(changed, other);
                    self.write_run(&mut e, registers, Cursor::fetched(cursor.ip, word), interpret);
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
            // The runtime may have compiled what the build did not see.
            if cursor.iw == 0 && cursor.ip < MEMORY_SIZE && !self.code.versions.contains_key(&cursor.ip) {
                self.dispatch(&mut e, registers, ip);
                continue;
            }
            if cursor.iw != 0 {
                e.set_field(offset_of!(Machine, word_address), word);
            }
            e.b.tail_call(self.leave, &[&registers[..], &[ip, iw]].concat());
        }
    }

    /// Runs any `branch` that the cell may hold.
    fn follow_vector(&self, e: &mut Emitter<'_>, registers: Registers, cell: u32, interpret: Block) {
        let word = e.load(Item::Constant(cell), 4);
        let opcode = e.b.and(word, (1 << Opcode::BITS) - 1);
        let is_other = e.b.ne(opcode, Opcode::Branch as i64);
        e.leave_if(is_other, interpret);
        let target = e.b.shr_u(word, i64::from(Opcode::BITS));
        self.dispatch(e, registers, target);
    }

    /// Goes on at a computed address.
    pub fn dispatch(&self, e: &mut Emitter<'_>, registers: Registers, target: Value) {
        let (ip, interpret) = (e.b.and(target, i64::from(ADDRESS_MASK)), e.b.new_cold_block());
        let low_bits = e.b.and(ip, 3);
        let is_unaligned = e.b.ne(low_bits, 0);
        e.leave_if(is_unaligned, interpret);
        let bytes = e.b.shl(ip, 1);
        let code = e.element(Type::I64, offset_of!(Machine, entries), bytes);
        let is_missing = e.b.eq(code, 0);
        e.leave_if(is_missing, interpret);
        e.b.tail_call_indirect(code, &registers);
        e.b.switch_to(interpret);
        let place = [ip, e.word(0)];
        e.b.tail_call(self.leave, &[&registers[..], &place].concat());
    }

    /// Writes the opcodes up to the first that stores, calls the system or may jump. All of them
    /// run, so if the depths do not suit them, the interpreter will find a fault.
    fn write_run(&mut self, e: &mut Emitter<'_>, registers: Registers, start: Cursor, interpret: Block) {
        let effect = measure(start);
        for (stack, needed) in effect.owned.depths().into_iter().enumerate() {
            e.check_depth(registers[stack], needed, effect.growth[stack], interpret);
        }
        let before = e.load_frame(registers, effect.owned);
        let mut frame = before.clone();
        let (registers, next) = match run(e, &mut frame, start, |_| {}) {
            Step::Go(next) | Step::Literal { next, .. } => (e.store_frame(&frame, &before, registers), next),
            Step::Call { target, .. } => (e.store_frame(&frame, &before, registers), Cursor::at(target)),
            Step::Store { address, size, value, next } => {
                let address = masked(e, address);
                write_store(e, address, size, value);
                (e.store_frame(&frame, &before, registers), next)
            }
            Step::Syscall { next } => {
                let (registers, word) = (e.store_frame(&frame, &before, registers), e.word(start.word));
                e.store_registers(registers);
                e.b.call_runtime(
                    runtime_fn!(fovium::native::syscalls::unstack_fovium_syscall(_)),
                    WRITES_MACHINE,
                    &[word],
                );
                (e.load_registers(), next)
            }
            Step::Return => {
                let target = e.value(frame.pop(Stack::Returns), Type::I32);
                let registers = e.store_frame(&frame, &before, registers);
                return self.dispatch(e, registers, target);
            }
            Step::Fork(fork) => {
                let (flag, blocks) = (e.value(fork.flag, Type::BOOL), [e.b.new_block(), e.b.new_block()]);
                e.b.branch(flag, blocks[1], blocks[0]);
                for (flag, block) in [false, true].into_iter().zip(blocks) {
                    e.b.switch_to(block);
                    let (frame, next) = fork.take(&frame, flag);
                    let (registers, next) =
                        (e.store_frame(&frame, &before, registers), self.best(e.b.module, next));
                    e.b.tail_call(next, &registers);
                }
                return;
            }
        };
        let next = self.best(e.b.module, next);
        e.b.tail_call(next, &registers);
    }
}

/// Steps while the opcodes only compute, and shows `watch` the frame after each.
fn run<D: Domain>(
    domain: &mut D,
    frame: &mut Frame<D::Value>,
    mut cursor: Cursor,
    mut watch: impl FnMut(&Frame<D::Value>),
) -> Step<D::Value> {
    while cursor.iw != 0 {
        let stepped = step(domain, frame, cursor);
        if let Step::Literal { address, .. } = stepped {
            frame.push(Stack::Data, Item::Other(domain.load(Item::Constant(address), 4)));
        }
        watch(frame);
        match stepped {
            Step::Go(next) | Step::Literal { next, .. } => cursor = next,
            other => return other,
        }
    }
    Step::Go(cursor)
}

fn measure(start: Cursor) -> Effect {
    let (mut effect, mut frame) = (Effect::default(), Frame::new(|_| Some(UNKNOWN)));
    if let Step::Return =
        run(&mut Effect::default(), &mut frame, start, |frame| effect.note_growth(frame.tops, [0, 0]))
    {
        frame.pop(Stack::Returns);
    }
    effect.own(frame.touched.iter());
    effect
}

fn write_store(e: &mut Emitter<'_>, address: Item<Value>, size: u32, value: Item<Value>) {
    let arguments = [address, Item::Constant(size), value].map(|item| e.value(item, Type::I32));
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
