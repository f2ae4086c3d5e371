//! Random programs, as text, since the binary form holds few of the instructions.
//!
//! An expression pushes one value of a known type, and a statement leaves the stack as it was. Only
//! the final stack is printed, so the top level keeps what it computes there, and functions fold
//! their locals into their results.

use super::instruction::Ty;
use crate::vm::{Choices, Flags, Generated, long_run};

/// About the most instructions that one call may run, unless it is a long run.
const MAX_COST: usize = 40_000;
/// How many variables there are of each type. They are locals in a function, and slots at the top level.
const VARIABLES: usize = 2;
/// How deep loops and branches nest. Each level has a counter of its own.
const MAX_NESTING: usize = 2;

const INTS: &[&str] = &["0", "-1", "2", "7", "65536", "46341", "2147483647", "-2147483648"];
const FLOATS: &[&str] = &["1.0", "0.0", "-0.0", "0.1", "-2.5", "3.0", "16777216.0", "3e38", "1e-45"];
const STRINGS: &[&str] = &[r#""a""#, r#""""#, r#""ab""#, r#""B""#, r#""é # \"\\\n""#];

impl Ty {
    fn literals(self) -> &'static [&'static str] {
        match self {
            Self::Int => INTS,
            Self::Float => FLOATS,
            Self::String => STRINGS,
        }
    }

    /// The most specific spelling of `cmp`.
    fn compare(self) -> &'static str {
        match self {
            Self::Int => "cmp.i",
            Self::Float => "cmp.f",
            Self::String => "cmp",
        }
    }

    fn push(self) -> &'static str {
        match self {
            Self::Int => "pushi",
            Self::Float => "pushf",
            Self::String => "loads",
        }
    }

    fn pop(self) -> &'static str {
        match self {
            Self::Int => "popi",
            Self::Float => "popf",
            Self::String => "pops",
        }
    }
}

#[derive(Clone)]
struct DefinedFunction {
    number: usize,
    /// If it is recursive, it also takes a depth on top of these.
    parameters: Vec<Ty>,
    results: Vec<Ty>,
    recursive: bool,
    /// The depth that it is called with, if it is a long run.
    long_depth: Option<usize>,
    cost: usize,
}

struct TaroGenerator<'a> {
    choices: &'a mut Choices,
    text: String,
    functions: Vec<DefinedFunction>,
    in_function: bool,
    labels: usize,
    nesting: usize,
    /// How many times one call of the current function runs the code being written.
    executions: usize,
    /// About how many instructions that call has run so far.
    cost: usize,
    /// How many more statements and operations the function may have.
    fuel: usize,
    /// The percentage of statements whose stack depth or types depend on the path taken.
    odd: usize,
    /// The percentage that may fault.
    faulty: usize,
}

macro_rules! emit {
    ($generator:ident, $($line:tt)*) => {{
        let line = format!($($line)*);
        $generator.cost += $generator.executions * line.lines().count();
        $generator.text.extend([&line, "\n"]);
    }};
}

mod statement;

pub fn generate(choices: &mut Choices) -> Generated {
    let flags = Flags { no_result: choices.chance(2), ..Flags::default() };
    let (odd, faulty) = (choices.weighted(&[(2, 0), (1, 15)]), choices.weighted(&[(6, 0), (1, 6)]));
    let mut generator = TaroGenerator {
        choices,
        text: String::new(),
        functions: Vec::new(),
        in_function: true,
        labels: 0,
        nesting: 0,
        executions: 1,
        cost: 0,
        fuel: 0,
        odd,
        faulty,
    };
    while generator.functions.len() < 4 && generator.choices.chance(75) {
        generator.function(false);
    }
    let is_long = generator.choices.chance(long_run::PERCENT);
    let in_function = is_long && generator.choices.chance(75);
    if in_function {
        generator.function(true);
    }
    generator.top_level(is_long && !in_function);
    Generated { extension: "taro", bytes: generator.text.into(), flags, ..Generated::default() }
}

impl TaroGenerator<'_> {
    fn top_level(&mut self, is_long: bool) {
        (self.in_function, self.fuel) = (false, 25);
        for (index, string) in STRINGS.iter().enumerate() {
            emit!(self, "stores {index},{string}");
        }
        let variables = Ty::ALL.into_iter().flat_map(|ty| (0..VARIABLES).map(move |index| (ty, index)));
        for (ty, index) in variables.clone() {
            self.constant(ty);
            self.store(ty, index);
        }
        emit!(self, "pushi 0\npushi 1\ncmp");
        if self.choices.chance(15) {
            self.stack_to_a_limit();
        }
        for function in self.functions.clone() {
            self.statements(50);
            self.call(&function);
        }
        self.statements(70);
        if is_long {
            self.long_loop();
        }
        variables.for_each(|(ty, index)| self.load(ty, index));
        if self.choices.chance(10) {
            emit!(self, "ret\npop");
        }
    }

    /// A long one costs so much that only the top level calls it, once.
    fn function(&mut self, is_long: bool) {
        const RECURSIVE_CALLS: usize = 16;
        let (parameters, results) = (self.types(), self.types());
        let recursive = self.choices.chance(if is_long { 55 } else { 35 });
        let mut function = DefinedFunction {
            number: self.functions.len(),
            parameters,
            results,
            recursive,
            long_depth: None,
            cost: 0,
        };
        (self.fuel, self.cost, self.executions) =
            (if is_long { 3 } else { 14 }, 0, if recursive { RECURSIVE_CALLS } else { 1 });
        emit!(self, "func f{}()", function.number);
        for ty in Ty::ALL {
            for index in 0..VARIABLES {
                emit!(self, "local ${0}{index}: {0} = {1}", ty.name(), self.literal(ty));
            }
        }
        (0..=MAX_NESTING).for_each(|level| emit!(self, "local $count{level}: int = 0"));
        if recursive {
            emit!(self, "popi $count{MAX_NESTING}");
        }
        function.parameters.iter().rev().for_each(|&ty| self.keep(ty));
        self.statements(75);
        let is_tree = recursive && self.recursion(&function) > 1;
        if is_long && !recursive {
            self.long_loop();
        }
        for &ty in &function.results {
            self.load(ty, 0);
            if ty != Ty::String {
                self.load(ty, 1);
                emit!(self, "{}", if ty == Ty::Int { "subi" } else { "addf" });
            }
        }
        emit!(self, "{}end", self.choices.pick(&["ret\n", ""]));
        if is_long && recursive {
            let calls = long_run::iterations(self.cost / RECURSIVE_CALLS);
            (function.long_depth, self.cost) = (Some(long_run::depth(calls, is_tree)), MAX_COST);
        }
        (function.cost, self.executions) = (self.cost, 1);
        self.functions.push(function);
    }

    /// One or two calls of the function itself, the last perhaps in tail position. Returns how many.
    fn recursion(&mut self, function: &DefinedFunction) -> usize {
        let (done, mut calls) = (self.label(), 0);
        emit!(self, "if $count{MAX_NESTING} lt 1 {done}");
        for last in [false, true] {
            if last || self.choices.chance(30) {
                calls += 1;
                function.parameters.iter().for_each(|&ty| self.expression(ty));
                emit!(self, "pushi $count{MAX_NESTING}\npushi 1\nsubi\ncall $f{}()", function.number);
                if last && self.choices.chance(35) {
                    emit!(self, "ret");
                } else {
                    function.results.iter().rev().for_each(|&ty| self.keep(ty));
                }
            }
        }
        emit!(self, "{done}:");
        calls
    }

    fn types(&mut self) -> Vec<Ty> {
        (0..self.choices.weighted(&[(5, 1), (3, 2), (2, 0), (1, 5)])).map(|_| self.any_type()).collect()
    }

    fn any_type(&mut self) -> Ty {
        self.choices.weighted(&[(6, Ty::Int), (3, Ty::Float), (1, Ty::String)])
    }

    fn label(&mut self) -> String {
        self.labels += 1;
        format!(".l{}", self.labels)
    }

    fn literal(&mut self, ty: Ty) -> String {
        match ty {
            Ty::Int if !self.choices.chance(25) => self.choices.range(0..=20).to_string(),
            _ => self.choices.pick(ty.literals()).to_owned(),
        }
    }

    fn constant(&mut self, ty: Ty) {
        match ty {
            Ty::String => emit!(self, "loads {}", self.choices.below(STRINGS.len())),
            _ => emit!(self, "{} {}", ty.push(), self.literal(ty)),
        }
    }

    fn load(&mut self, ty: Ty, index: usize) {
        match self.in_function {
            true => emit!(self, "{} ${}{index}", ty.push(), ty.name()),
            false => emit!(self, "getl {}", ty as usize * VARIABLES + index),
        }
    }

    fn store(&mut self, ty: Ty, index: usize) {
        match self.in_function {
            true => emit!(self, "{} ${}{index}", ty.pop(), ty.name()),
            false => emit!(self, "setl {}", ty as usize * VARIABLES + index),
        }
    }

    /// Pops into any variable of the type.
    fn keep(&mut self, ty: Ty) {
        let index = self.choices.below(VARIABLES);
        self.store(ty, index);
    }

    /// A local or a literal, as `set` and `if` take them.
    fn operand(&mut self, ty: Ty) -> String {
        if self.in_function && self.choices.chance(65) {
            format!("${}{}", ty.name(), self.choices.below(VARIABLES))
        } else {
            self.literal(ty)
        }
    }

    /// Decides whether to add one more construct, and if so takes its fuel.
    fn spend(&mut self, percent: usize) -> bool {
        let spent = self.fuel > 0 && self.choices.chance(percent);
        self.fuel -= usize::from(spent);
        spent
    }

    fn expression(&mut self, ty: Ty) {
        if ty == Ty::String || !self.spend(45) {
            let index = self.choices.below(VARIABLES);
            return if self.choices.chance(65) { self.load(ty, index) } else { self.constant(ty) };
        }
        self.expression(ty);
        if ty == Ty::Int && self.choices.chance(20) {
            return emit!(self, "pushi {}\ndiv", self.choices.pick(&[2, 3, 10, -1, -7, 65_536, i32::MIN]));
        }
        self.expression(ty);
        let operators =
            if ty == Ty::Int { ["addi", "subi", "mul", "add.i"] } else { ["addf", "subf", "mul.f", "div.f"] };
        emit!(self, "{}", self.choices.pick(&operators));
    }

    fn call(&mut self, function: &DefinedFunction) {
        function.parameters.iter().for_each(|&ty| self.expression(ty));
        if function.recursive {
            emit!(self, "pushi {}", function.long_depth.unwrap_or_else(|| self.choices.below(4)));
        }
        emit!(self, "call $f{}()", function.number);
        self.cost += self.executions * function.cost;
    }
}
