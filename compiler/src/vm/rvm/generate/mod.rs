//! Random programs, written as text.
//!
//! Each ends soon: a routine calls only later ones, or itself with less fuel, and fuel and loop
//! counters lie in variables that nothing else writes. So odd code may do anything to the stack.

mod boundaries;
mod long_runs;

use std::fmt::Display;

use super::{load, text};
use crate::vm::{Choices, Flags, Generated, RvmOrder, long_run, tangle};

/// The first variables of a frame count its nested loops. Then comes its fuel, and then the rest.
const MAX_NESTED_LOOPS: usize = 2;
const FUEL: usize = MAX_NESTED_LOOPS;
const FIRST_FREE: usize = FUEL + 1;

const EDGES: [i64; 8] = [0, 1, -1, 255, 256, 32767, -32768, 65535];
const BINARY_OPERATIONS: &[&str] = &["add", "sub", "mul", "and", "or", "nand", "xor"];

/// The operands of `new`. A double takes four words, and the others one.
const VARIABLE_TYPES: [usize; 3] = [0, 2, DOUBLE];
const DOUBLE: usize = 1;

/// A routine takes its fuel on top of its arguments.
#[derive(Clone, Copy, Default)]
struct RoutineArity {
    arguments: usize,
    results: usize,
}

struct RvmGenerator<'a> {
    choices: &'a mut Choices,
    text: String,
    /// The first is the top level.
    routines: Vec<RoutineArity>,
    routine: usize,
    /// The size in words of each of this routine's variables from [`FIRST_FREE`] on.
    widths: Vec<usize>,
    /// How many loops enclose the current place.
    loops: usize,
    labels: usize,
    /// How many times one call of this routine may run the code being written.
    executions: usize,
    /// About how many instructions that call has run so far, apart from those of its callees.
    cost: usize,
    /// This routine calls itself.
    is_recursive: bool,
    /// The program has a long run.
    is_long: bool,
    /// The program may fault, and its stack depths and variables may depend on the path taken.
    is_odd: bool,
    /// The program keeps to what an `.rbc` can hold.
    is_binary: bool,
}

pub fn generate(choices: &mut Choices) -> Generated {
    let flags = Flags {
        rvm_order: choices.pick(&[RvmOrder::Stack, RvmOrder::Documented]),
        no_result: choices.chance(3),
        ..Flags::default()
    };
    let is_long = choices.chance(long_run::PERCENT);
    let (is_odd, is_binary) = (choices.chance(50), !is_long && choices.chance(30));
    let mut routines = vec![RoutineArity::default()];
    for _ in 0..choices.below(4) {
        routines.push(RoutineArity { arguments: choices.below(6), results: choices.below(6) });
    }
    let (text, widths) = (".raw\n".to_owned(), Vec::new());
    let mut generator = RvmGenerator {
        choices,
        text,
        routines,
        routine: 0,
        widths,
        loops: 0,
        labels: 0,
        executions: 1,
        cost: 0,
        is_recursive: false,
        is_long,
        is_odd,
        is_binary,
    };
    (0..generator.routines.len()).for_each(|routine| generator.routine(routine));
    if is_long {
        generator.long_routine();
    }
    generator.line("end:");
    if is_odd && generator.choices.chance(20) {
        generator.one_of(&[".byte 24", ".byte 8, 0", ".byte 25, 65"]);
    }
    let (extension, bytes) = if is_binary {
        let program =
            text::parse(&generator.text, text::NumberRange::Bytes).expect("the generator's text is valid");
        ("rbc", load::write_digits(&program.code))
    } else {
        ("rvm", generator.text.into_bytes())
    };
    Generated { extension, bytes, flags, ..Generated::default() }
}

impl RvmGenerator<'_> {
    fn line(&mut self, line: impl Display) {
        let line = format!("{line}\n");
        self.cost += self.executions * line.lines().count();
        self.text += &line;
    }

    fn one_of(&mut self, lines: &[&str]) {
        let line = self.choices.pick(lines);
        self.line(line);
    }

    fn label(&mut self) -> String {
        self.labels += 1;
        format!("l{}", self.labels)
    }

    fn open_frame(&mut self) {
        self.cost = 0;
        (0..FIRST_FREE).for_each(|_| self.line("new 0"));
        self.widths.clear();
        for _ in 0..=self.choices.below(4) {
            let kind = if self.widths.is_empty() { 0 } else { self.choices.pick(&VARIABLE_TYPES) };
            self.line(format!("new {kind}"));
            self.widths.push(if kind == DOUBLE { 4 } else { 1 });
        }
    }

    fn routine(&mut self, routine: usize) {
        self.routine = routine;
        self.line(format!("r{routine}:"));
        self.open_frame();
        if routine == 0 {
            if self.choices.chance(12) {
                self.stack_to_its_bottom();
            }
            if self.choices.chance(15) {
                self.accumulating_recursion();
            }
            (0..self.choices.below(8)).for_each(|_| self.number());
            if self.is_long {
                self.line(format!("call {}", long_runs::LABEL));
            }
            self.block(3);
            (0..self.widths.len()).for_each(|index| self.line(format!("ld {}", FIRST_FREE + index)));
            return self.one_of(&["hlt", "jmp end"]);
        }
        let RoutineArity { arguments, results } = self.routines[routine];
        self.line(format!("sv {FUEL}"));
        self.absorb(arguments);
        self.block(if self.is_long { 1 } else { 2 });
        self.is_recursive = self.choices.chance(if self.is_long { 70 } else { 40 });
        if self.is_recursive {
            self.recurse();
        }
        (0..results).for_each(|_| self.expression(2));
        self.line("ret");
    }

    /// Pops words into a variable, so that each can change the result.
    fn absorb(&mut self, count: usize) {
        for _ in 0..count {
            self.line(format!("ld {FIRST_FREE}\npushn 31\nmul\nadd\nsv {FIRST_FREE}"));
        }
    }

    fn recurse(&mut self) {
        let done = self.label();
        self.line(format!("ld {FUEL}\njz {done}\npopn"));
        self.call(self.routine, format!("ld {FUEL}\ndec"));
        self.line(format!("pushn 0\n{done}:\npopn"));
    }

    fn call(&mut self, callee: usize, push_fuel: String) {
        let RoutineArity { arguments, results } = self.routines[callee];
        (0..arguments).for_each(|_| self.expression(1));
        self.line(format!("{push_fuel}\ncall r{callee}"));
        self.absorb(results);
    }

    fn block(&mut self, depth: usize) {
        (0..=self.choices.below(depth + 2)).for_each(|_| self.statement(depth));
    }

    /// Leaves the stack as it was, unless the program is odd.
    fn statement(&mut self, depth: usize) {
        let later = self.routines.len() - self.routine - 1;
        match self.choices.below(11) {
            1 | 2 if depth > 0 => self.either(|generator| generator.block(depth - 1)),
            3 if depth > 0 && self.loops < MAX_NESTED_LOOPS => self.repeat(depth - 1),
            10 if depth > 0 && self.loops < MAX_NESTED_LOOPS => self.tangle(),
            4 | 5 if later > 0 => {
                let (callee, fuel) = (self.routine + 1 + self.choices.below(later), self.choices.below(3));
                self.call(callee, format!("pushn {fuel}"));
            }
            6 | 7 if self.is_odd => self.odd_statement(),
            8 => {
                let count = self.choices.below(4);
                (0..count).for_each(|_| self.expression(1));
                self.line(format!("dup {count}"));
                self.absorb(2 * count);
            }
            _ => {
                let index = self.choices.below(self.widths.len());
                (0..self.widths[index]).for_each(|_| self.expression(2));
                self.line(format!("sv {}", FIRST_FREE + index));
            }
        }
    }

    /// Runs one of two arms.
    fn either(&mut self, mut arm: impl FnMut(&mut Self)) {
        let (other, done) = (self.label(), self.label());
        let (jump, operands) = self.choices.pick(&[("jz", 1), ("jnz", 1), ("je", 2), ("jne", 2)]);
        (0..operands).for_each(|_| self.expression(1));
        let pops = "popn\n".repeat(operands);
        self.line(format!("{jump} {other}\n{pops}"));
        arm(self);
        self.line(format!("jmp {done}\n{other}:\n{pops}"));
        arm(self);
        self.line(format!("{done}:"));
    }

    fn repeat(&mut self, depth: usize) {
        let iterations = 1 + self.choices.below(5);
        self.line(format!("pushn {iterations}"));
        self.count_down(iterations, |generator| generator.block(depth));
    }

    /// A loop that pops its count. Its cost is reckoned for `iterations`.
    fn count_down(&mut self, iterations: usize, body: impl FnOnce(&mut Self)) {
        let (again, counter) = (self.label(), self.loops);
        (self.loops, self.executions) = (counter + 1, self.executions * iterations);
        self.line(format!("{again}:\nsv {counter}"));
        body(self);
        self.line(format!("ld {counter}\ndec\njnz {again}\npopn"));
        (self.loops, self.executions) = (counter, self.executions / iterations);
    }

    /// Blocks that jump to each other at random. A jump does not pop the word that it tests, so each block
    /// starts by dropping one.
    fn tangle(&mut self) {
        let (blocks, name, fuel) = (tangle::draw(self.choices), self.label(), self.loops);
        self.line(format!("pushn {}\nsv {fuel}", tangle::FUEL));
        self.loops += 1;
        for (block, targets) in blocks.iter().enumerate() {
            if block > 0 {
                self.line(format!("pushn 0\n{name}_{block}:\npopn\nld {fuel}\ndec\njz {name}\nsv {fuel}"));
            }
            self.statement(0);
            for target in targets {
                self.expression(1);
                self.line(format!("ld {fuel}\nadd\npushn 1\nand\njnz {name}_{target}\npopn"));
            }
        }
        self.loops -= 1;
        self.line(format!("pushn 0\n{name}:\npopn"));
    }

    fn odd_statement(&mut self) {
        let undeclared = FIRST_FREE + self.widths.len();
        match self.choices.below(12) {
            0..=2 => self.expression(2),
            3 => self.absorb(1),
            4 => self.one_of(&["pushs word", "pushs ab\npops", "pushs ab\npushn 7\npops", "dup 2"]),
            5 => self.one_of(&["new 0", "new 1", "new 2"]),
            6 | 7 => {
                self.either(|generator| generator.one_of(&["new 0", "new 1", "new 2", "new 0\nnew 1", ""]));
                self.line(format!("ld {undeclared}\ninc\nsv {undeclared}\nld {undeclared}"));
            }
            8 => {
                // The byte of `inc` is also the operand of a `pushn`.
                let inside = self.label();
                self.expression(1);
                self.line(format!("jz {inside}\n.byte 24\n{inside}:\ninc"));
            }
            9 | 10 => {
                self.either(|generator| generator.one_of(&["", "pushn 9", "popn", "ret", "hlt", "jmp end"]))
            }
            _ => self.either(|generator| {
                generator.one_of(&["", "", "pops", "dup 40", "new 3", "sv 200", ".byte 30"])
            }),
        }
    }

    fn number(&mut self) {
        let number = match self.choices.below(4) {
            2 if !self.is_binary => self.choices.pick(&EDGES),
            3 if !self.is_binary => self.choices.range(-32768..=32767),
            0 => self.choices.range(0..=3),
            _ => self.choices.range(0..=255),
        };
        self.line(format!("pushn {number}"));
    }

    /// Pushes one word.
    fn expression(&mut self, depth: usize) {
        match self.choices.below(if depth == 0 { 3 } else { 9 }) {
            0 => self.number(),
            1 | 2 => {
                let number = self.choices.below(FIRST_FREE + self.widths.len());
                self.line(format!("ld {number}"));
                if number >= FIRST_FREE && self.widths[number - FIRST_FREE] > 1 {
                    self.line("sub\nxor\nsub");
                }
            }
            3 => {
                self.expression(depth - 1);
                self.one_of(&["inc", "dec", "not", "dup 1\nmul"]);
            }
            4 => {
                // Which is the divisor depends on the order, so neither may be 0.
                let is_guarded = !(self.is_odd && self.choices.chance(10));
                for _ in 0..2 {
                    self.expression(depth - 1);
                    let nonzero = self.label();
                    if is_guarded {
                        self.one_of(&["pushn 1\nor", &format!("jnz {nonzero}\ndec\n{nonzero}:")]);
                    }
                }
                self.one_of(&["div", "div", "dup 2\ndiv\nmul\nsub"]);
            }
            5 => {
                // A comparison pops nothing, so two more operations fold its three words into one.
                (0..2).for_each(|_| self.expression(depth - 1));
                self.one_of(&["eq", "gr", "ls"]);
                self.one_of(&["add", "mul"]);
                self.one_of(BINARY_OPERATIONS);
            }
            _ => {
                (0..2).for_each(|_| self.expression(depth - 1));
                self.one_of(BINARY_OPERATIONS);
            }
        }
    }
}
