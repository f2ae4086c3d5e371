//! Random FVM programs: mostly what a compiler would emit, with odd but legal code mixed in.
//!
//! They end because loops are counted, a function calls only earlier ones or itself with less
//! fuel, and the instructions that a call may run are estimated and bounded.

mod boundaries;
mod expression;
mod long_runs;
mod odd;
mod statement;
mod writer;

use self::writer::{BytecodeWriter, CodeLabel};
use super::instruction::FvmOpcode::*;
use super::load::FvmImage;
use crate::vm::{Choices, Flags, FvmWord, Generated, long_run};

/// Roughly how many expressions one call of a function may evaluate.
const MAX_COST: usize = 20_000;
/// A recursive function is entered with at most this fuel, and calls itself at most twice.
const MAX_FUEL: i64 = 5;
const TEXT: &[u8] = b"abracadabra \xe9\xff\x01\n\0";
/// The offset of a function's first argument.
const FIRST_LOCAL: usize = 2;

#[derive(Clone, Copy)]
struct GeneratedFunction {
    label: CodeLabel,
    arity: usize,
    /// Its first argument is its fuel.
    recursive: bool,
    cost: usize,
}

#[derive(Clone, Copy)]
struct LocalSlot {
    offset: usize,
    role: SlotRole,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SlotRole {
    Variable,
    /// Controls a loop or a recursion, so no random statement assigns it.
    Counter,
    /// Holds a function with this arity and at most this cost.
    Callee {
        arity: usize,
        cost: usize,
    },
}

/// The targets of `continue` and `break`, and the depth of the frame at both.
#[derive(Clone, Copy)]
struct LoopTargets {
    next_iteration: CodeLabel,
    end: CodeLabel,
    depth: usize,
}

/// Where a recursive call stands: last, or as one operand of an operation.
#[derive(Clone, Copy, PartialEq)]
enum CallPosition {
    Tail,
    Left,
    Right,
}

/// A rule of the grammar, given how deep it may nest.
type FvmProduction<'a> = fn(&mut FvmGenerator<'a>, usize);

struct FvmGenerator<'a> {
    choices: &'a mut Choices,
    out: BytecodeWriter,
    word: FvmWord,
    /// How often in a hundred an operation goes without the guard that keeps it from faulting.
    recklessness: usize,
    /// How often in a hundred a statement is one that no compiler emits.
    oddness: usize,
    /// The code being written is part of a long run, so it prints no words.
    is_quiet: bool,
    /// How many more statements the program may have.
    statements_left: usize,
    functions: Vec<GeneratedFunction>,
    print: CodeLabel,
    text: CodeLabel,
    /// The locals in scope and the enclosing loops, in the function being written.
    locals: Vec<LocalSlot>,
    loops: Vec<LoopTargets>,
    /// How many times one call of that function may run the code being written.
    executions: usize,
    /// Its cost so far, in the unit of [`MAX_COST`].
    cost: usize,
}

pub fn generate(choices: &mut Choices) -> Generated {
    let word = choices.weighted(&[
        (3, FvmWord::Checked64),
        (1, FvmWord::Wrap64),
        (1, FvmWord::Wrap32),
        (2, FvmWord::Unbounded),
    ]);
    let recklessness = choices.weighted(&[(6, 0), (3, 2), (1, 15)]);
    let oddness = choices.weighted(&[(7, 0), (2, 8), (1, 25)]);
    let is_long = choices.chance(long_run::PERCENT);
    let statements_left = if is_long { 4 } else { choices.weighted(&[(10, 5), (6, 12), (3, 30), (1, 100)]) };
    let mut out = BytecodeWriter::default();
    let (main, print, text) = (out.label(), out.label(), out.label());
    let (functions, locals, loops) = Default::default();
    let mut generator = FvmGenerator {
        choices,
        out,
        word,
        recklessness,
        oddness,
        is_quiet: is_long,
        statements_left,
        functions,
        print,
        text,
        locals,
        loops,
        executions: 1,
        cost: 0,
    };
    generator.program(main, is_long);
    let trailing = vec![Halt as u8; generator.choices.below(2)];
    Generated {
        extension: "fyc",
        bytes: FvmImage { code: generator.out.finish(), trailing }.write(),
        flags: Flags { fvm_word: word, ..Flags::default() },
        arguments: vec!["--max-stack", if is_long { "256M" } else { "1M" }, "--max-heap", "4K"],
        ..Generated::default()
    }
}

impl FvmGenerator<'_> {
    fn program(&mut self, main: CodeLabel, is_long: bool) {
        if self.choices.chance(self.oddness) {
            self.odd_start();
        }
        self.out.address(main);
        self.out.call(0);
        self.out.op(Halt);
        self.print_function();
        while self.functions.len() < 12 && self.statements_left > 2 && self.choices.chance(75) {
            self.function();
        }
        let long = is_long.then(|| self.long_function());
        self.out.place(main);
        match long {
            Some((function, length)) => self.long_main(function, length),
            None => self.main(),
        }
        self.out.place(self.text);
        self.out.bytes(TEXT);
    }

    fn open_frame(&mut self, arity: usize) {
        self.out.depth = FIRST_LOCAL + arity;
        self.locals = (FIRST_LOCAL..self.out.depth)
            .map(|offset| LocalSlot { offset, role: SlotRole::Variable })
            .collect();
        (self.executions, self.cost) = (1, 1);
    }

    /// Prints a word's sign and its digits in base 64, lowest first, and returns it.
    fn print_function(&mut self) {
        let (out, rest) = (&mut self.out, FIRST_LOCAL + 1);
        out.place(self.print);
        out.load(FIRST_LOCAL);
        let next_digit = out.here();
        out.load(rest);
        out.with(Modulo, 64);
        out.with(Add, b'0'.into());
        out.op(PutChr);
        out.op(Drop);
        out.load(rest);
        out.with(Divide, 64);
        out.with(StoreLocal, rest as i64);
        out.with(Add, 1);
        out.with(Divide, 2);
        out.jump(JumpNotZero, next_digit);
        out.with(Add, b'!'.into());
        out.op(PutChr);
        out.load(FIRST_LOCAL);
        out.op(Return);
    }

    fn function(&mut self) {
        self.statements_left -= 1;
        let recursive = self.choices.chance(30);
        let arity = self.choices.weighted(&[(4, 1), (5, 2), (2, 3), (1, 0), (1, 9)]).max(recursive.into());
        let mut function = GeneratedFunction { label: self.out.here(), arity, recursive, cost: 0 };
        self.open_frame(arity);
        if recursive {
            self.recursive_body(function);
        } else {
            self.statements(3);
            self.expression(3);
            self.out.op(Return);
        }
        function.cost = self.cost;
        self.functions.push(function);
    }

    /// Linear, tail, tree or nested recursion. Returns how many calls of itself it has.
    fn recursive_body(&mut self, own: GeneratedFunction) -> usize {
        let calls = 1 + self.choices.below(2);
        self.locals[0].role = SlotRole::Counter;
        self.executions = if calls == 1 { MAX_FUEL as usize + 1 } else { 2 << MAX_FUEL };
        let deeper = self.out.label();
        self.out.load(FIRST_LOCAL);
        self.out.with(Greater, self.choices.range(0..=1));
        self.out.jump(JumpNotZero, deeper);
        self.expression(1);
        self.out.op(Return);
        self.out.place(deeper);
        self.statements(1);
        match self.choices.pick(&[CallPosition::Tail, CallPosition::Left, CallPosition::Right]) {
            CallPosition::Tail if calls == 1 => self.recurse(own, false),
            CallPosition::Tail if own.arity > 1 => self.recurse(own, true),
            position => {
                for is_first in [true, false] {
                    if calls == 2 || is_first == (position == CallPosition::Left) {
                        self.recurse(own, false)
                    } else {
                        self.expression(1)
                    }
                    self.guard();
                }
                self.out.op(self.choices.weighted(&[(3, Add), (1, Multiply), (1, Subtract)]));
            }
        }
        self.out.op(Return);
        calls
    }

    /// If it is `nested`, one argument is a recursive call too.
    fn recurse(&mut self, own: GeneratedFunction, nested: bool) {
        self.cost += 2 * self.executions;
        self.out.load(FIRST_LOCAL);
        self.out.with(Subtract, self.choices.range(1..=2));
        for argument in 1..own.arity {
            if nested && argument == 1 { self.recurse(own, false) } else { self.expression(1) }
        }
        self.out.address(own.label);
        self.out.call(own.arity);
    }

    /// Calls each function in a loop, so that its arguments are not all constants.
    fn main(&mut self) {
        self.open_frame(0);
        self.declare();
        for function in self.functions.clone() {
            self.cost = 0;
            self.counted_loop(&mut |generator| {
                generator.call(function, 1);
                generator.print_top();
                generator.out.assign(FIRST_LOCAL);
            });
        }
        self.cost = 0;
        self.statements(3);
        for local in self.locals.clone() {
            self.out.load(local.offset);
            self.print_top();
        }
        if self.choices.chance(15) {
            self.pure_recursion();
            self.show();
        }
        // These come last, so that a fault hides nothing.
        if self.choices.chance(40) {
            self.loop_to_a_limit();
        }
        while self.choices.chance(45) {
            self.extreme_operation();
        }
        self.out.op(Return);
    }

    /// Leaves the word on the stack.
    fn print_top(&mut self) {
        if self.is_quiet {
            return;
        }
        self.cost += 10 * self.executions;
        self.out.address(self.print);
        self.out.call(1);
    }

    fn affords(&self, cost: usize) -> bool {
        self.cost + self.executions * cost <= MAX_COST
    }

    fn is_reckless(&mut self) -> bool {
        self.choices.chance(self.recklessness)
    }

    fn pick_where<T: Copy>(choices: &mut Choices, items: &[T], wanted: impl Fn(&T) -> bool) -> Option<T> {
        let fitting: Vec<T> = items.iter().rev().copied().filter(wanted).collect();
        (!fitting.is_empty()).then(|| choices.pick(&fitting))
    }

    fn pick_local(&mut self, wanted: impl Fn(SlotRole) -> bool) -> Option<LocalSlot> {
        Self::pick_where(self.choices, &self.locals, |local| wanted(local.role))
    }

    fn pick_function(&mut self, wanted: impl Fn(&GeneratedFunction) -> bool) -> Option<GeneratedFunction> {
        let affordable: Vec<GeneratedFunction> =
            self.functions.iter().copied().filter(|function| self.affords(function.cost)).collect();
        Self::pick_where(self.choices, &affordable, wanted)
    }
}
