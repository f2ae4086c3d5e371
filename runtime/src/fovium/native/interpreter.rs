//! The interpreter, for code that did not exist at the build or has changed since.
//!
//! A word runs as [threaded](super::threaded) code if the depths of the stacks show that it cannot
//! overflow or underflow. Otherwise it runs one opcode at a time, with every check, so that a fault
//! comes at exactly the right opcode. Code that stays hot goes to the [template
//! compiler](super::templates).

use super::machine::{Description, Machine, STACK_MARGIN};
use super::processor::{OpcodeFlow, Processor};
use super::syscalls;
use super::templates::Templates;
use super::threaded::{Cache, Decoded, Readiness};
use crate::fault::{self, FaultKind};
use crate::fovium::opcode::Opcode;
use crate::fovium::{MEMORY_SIZE, STACK_CAPACITY, detail};

const STACK_NAMES: [&str; 2] = [detail::DATA_STACK, detail::RETURN_STACK];

impl Machine {
    /// Runs at least one instruction word, or the rest of one. Stops where compiled code can continue,
    /// or at the return address `caller`.
    pub(super) fn interpret(
        &mut self,
        program: &Description,
        cache: &mut Cache,
        templates: &mut Templates,
        caller: Option<u32>,
    ) {
        if self.iw != 0 || self.prepare(program, cache) == Readiness::Compiled {
            self.step_through_word(program);
        }
        loop {
            if self.iw == 0 && Some(self.ip) == caller {
                return;
            }
            match if self.iw == 0 { self.prepare(program, cache) } else { Readiness::NeedsChecks } {
                Readiness::Compiled => return,
                Readiness::Threaded if templates.patience == 0 => templates.translate(self, program, cache),
                Readiness::Threaded => self.run_threaded(program, cache, &mut templates.patience),
                Readiness::NeedsChecks => self.step_through_word(program),
            }
        }
    }

    /// Decodes the word at `ip`, unless that has been done.
    fn prepare(&self, program: &Description, cache: &mut Cache) -> Readiness {
        if !self.ip.is_multiple_of(4) || self.ip == MEMORY_SIZE {
            return Readiness::NeedsChecks;
        }
        let (ip, key) = (self.ip, Decoded::key(&self.memory, self.ip));
        if !cache[ip as usize / 4].is_for(key) {
            let word = self.cell(program, ip);
            cache[ip as usize / 4] = Decoded::new(key, word, program.has_code_for(ip, word));
        }
        cache[ip as usize / 4].readiness([self.data_depth, self.return_depth])
    }

    /// Runs what is left of the current word, or else the word at `ip`.
    fn step_through_word(&mut self, program: &Description) {
        if self.iw == 0 {
            self.word_address = self.ip;
            self.check_fetch();
            (self.iw, self.ip) = (self.cell(program, self.ip), self.ip + 4);
        }
        while self.iw != 0 {
            let opcode = Opcode::take(&mut self.iw);
            self.check(opcode);
            let (word_address, target) = (self.word_address, self.iw);
            let mut processor = Processor::new(self, program);
            // SAFETY: the opcode has passed its checks.
            let outcome = unsafe { processor.execute(opcode, word_address, target) };
            processor.finish();
            match outcome {
                OpcodeFlow::Continues => {}
                OpcodeFlow::EndsWord => self.iw = 0,
                OpcodeFlow::CallsSystem => syscalls::on_stack(self),
            }
        }
    }

    fn check(&self, opcode: Opcode) {
        if opcode == Opcode::Lit {
            self.check_fetch();
        }
        let wanted = matches!(opcode, Opcode::ReturnIf | Opcode::ReturnTrue);
        if opcode.returns_conditionally() && (self.flags & 1 == 1) != wanted {
            return;
        }
        let (depths, effect) = ([self.data_depth, self.return_depth], opcode.stack_effect());
        if let Some(stack) = (0..2).find(|&stack| depths[stack] < effect[stack].0.into()) {
            self.fault(FaultKind::StackUnderflow, STACK_NAMES[stack]);
        }
        for (stack, (taken, left)) in effect.into_iter().enumerate() {
            if depths[stack] - u32::from(taken) + u32::from(left) > STACK_CAPACITY {
                self.fault(FaultKind::StackOverflow, STACK_NAMES[stack]);
            }
        }
    }

    fn check_fetch(&self) {
        if !self.ip.is_multiple_of(4) {
            self.fault(FaultKind::InvalidAddress, detail::UNALIGNED);
        } else if self.ip == MEMORY_SIZE {
            self.fault(FaultKind::InvalidAddress, detail::END_OF_MEMORY);
        }
    }

    #[cold]
    pub(super) fn fault(&self, kind: FaultKind, detail: &str) -> ! {
        fault::raise_at(kind, detail, self.word_address)
    }

    pub(super) fn push(&mut self, x: u32) {
        if self.data_depth >= STACK_CAPACITY {
            self.fault(FaultKind::StackOverflow, detail::DATA_STACK);
        }
        self.data[STACK_MARGIN + self.data_depth as usize] = x;
        self.data_depth += 1;
    }

    pub(super) fn pop(&mut self) -> u32 {
        if self.data_depth == 0 {
            self.fault(FaultKind::StackUnderflow, detail::DATA_STACK);
        }
        self.data_depth -= 1;
        self.data[STACK_MARGIN + self.data_depth as usize]
    }
}
