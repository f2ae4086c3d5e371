//! Random programs, as text, since the binary form holds few of the instructions.
//!
//! An expression pushes one value of a known type, and a statement leaves the stack as it was. Only
//! the final stack is printed, so the top level keeps what it computes there, and functions fold
//! their locals into their results.

use crate::vm::{Choices, Flags, Generated};

/// About the most instructions that one call may run.
const MAX_COST: usize = 20_000;
/// Of each type: locals in a function, slots at the top level.
const VARIABLES: usize = 2;
/// How deep loops and branches nest. Each level has a counter of its own.
const MAX_NESTING: usize = 2;

const INTS: &[&str] = &["0", "-1", "2", "7", "65536", "46341", "2147483647", "-2147483648"];
const FLOATS: &[&str] = &["1.0", "0.0", "-0.0", "0.1", "-2.5", "3.0", "16777216.0", "3e38", "1e-45"];
const STRINGS: &[&str] = &[r#""a""#, r#""""#, r#""ab""#, r#""B""#, r#""é # \"\\\n""#];

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Int,
    Float,
    String,
}

impl Type {
    const ALL: [Self; 3] = [Self::Int, Self::Float, Self::String];

    fn name(self) -> &'static str {
        ["int", "float", "string"][self as usize]
    }

    fn push(self) -> &'static str {
        ["pushi", "pushf", "loads"][self as usize]
    }

    fn pop(self) -> &'static str {
        ["popi", "popf", "pops"][self as usize]
    }
}

#[derive(Clone)]
struct Function {
    number: usize,
    /// If it is recursive, it also takes a depth on top of these.
    parameters: Vec<Type>,
    results: Vec<Type>,
    recursive: bool,
    cost: usize,
}

struct Generator<'a> {
    choices: &'a mut Choices,
    text: String,
    functions: Vec<Function>,
    in_function: bool,
    labels: usize,
    nesting: usize,
    /// How often the current place runs in one call, and the instructions run so far in it.
    repeats: usize,
    cost: usize,
    fuel: usize,
    /// The percentage of statements with a stack that no analysis can fix, and with a fault.
    odd: usize,
    faulty: usize,
}

macro_rules! emit {
    ($generator:ident, $($line:tt)*) => {{
        let line = format!($($line)*);
        $generator.cost += $generator.repeats;
        $generator.text.extend([&line, "\n"]);
    }};
}

pub fn generate(choices: &mut Choices) -> Generated {
    let flags = Flags { no_result: choices.chance(2), ..Flags::default() };
    let (odd, faulty) = (choices.weighted(&[(2, 0), (1, 15)]), choices.weighted(&[(6, 0), (1, 6)]));
    let mut generator = Generator {
        choices,
        text: String::new(),
        functions: Vec::new(),
        in_function: true,
        labels: 0,
        nesting: 0,
        repeats: 1,
        cost: 0,
        fuel: 0,
        odd,
        faulty,
    };
    while generator.functions.len() < 4 && generator.choices.chance(75) {
        generator.function();
    }
    generator.top_level();
    Generated { extension: "taro", bytes: generator.text.into(), flags, ..Generated::default() }
}

impl Generator<'_> {
    fn top_level(&mut self) {
        (self.in_function, self.fuel) = (false, 25);
        for (index, string) in STRINGS.iter().enumerate() {
            emit!(self, "stores {index},{string}");
        }
        let variables = Type::ALL.into_iter().flat_map(|ty| (0..VARIABLES).map(move |index| (ty, index)));
        for (ty, index) in variables.clone() {
            self.constant(ty);
            self.store(ty, index);
        }
        emit!(self, "pushi 0\npushi 1\ncmp");
        for function in self.functions.clone() {
            self.statements(50);
            self.call(&function);
        }
        self.statements(70);
        variables.for_each(|(ty, index)| self.load(ty, index));
        if self.choices.chance(10) {
            emit!(self, "ret\npop");
        }
    }

    fn function(&mut self) {
        let (parameters, results, recursive) = (self.types(), self.types(), self.choices.chance(35));
        let mut function = Function { number: self.functions.len(), parameters, results, recursive, cost: 0 };
        (self.fuel, self.cost, self.repeats) = (14, 0, if recursive { 16 } else { 1 });
        emit!(self, "func f{}()", function.number);
        for ty in Type::ALL {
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
        if recursive {
            self.recursion(&function);
        }
        for &ty in &function.results {
            self.load(ty, 0);
            if ty != Type::String {
                self.load(ty, 1);
                emit!(self, "{}", if ty == Type::Int { "subi" } else { "addf" });
            }
        }
        emit!(self, "{}end", self.choices.pick(&["ret\n", ""]));
        (function.cost, self.repeats) = (self.cost, 1);
        self.functions.push(function);
    }

    /// One or two calls of the function itself, the last perhaps in tail position.
    fn recursion(&mut self, function: &Function) {
        let done = self.label();
        emit!(self, "if $count{MAX_NESTING} lt 1 {done}");
        for last in [false, true] {
            if last || self.choices.chance(30) {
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
    }

    fn types(&mut self) -> Vec<Type> {
        (0..self.choices.weighted(&[(5, 1), (3, 2), (2, 0), (1, 5)])).map(|_| self.any_type()).collect()
    }

    fn any_type(&mut self) -> Type {
        self.choices.weighted(&[(6, Type::Int), (3, Type::Float), (1, Type::String)])
    }

    fn label(&mut self) -> String {
        self.labels += 1;
        format!(".l{}", self.labels)
    }

    fn literal(&mut self, ty: Type) -> String {
        match ty {
            Type::Int if !self.choices.chance(25) => self.choices.range(0..=20).to_string(),
            _ => self.choices.pick([INTS, FLOATS, STRINGS][ty as usize]).to_owned(),
        }
    }

    fn constant(&mut self, ty: Type) {
        match ty {
            Type::String => emit!(self, "loads {}", self.choices.below(STRINGS.len())),
            _ => emit!(self, "{} {}", ty.push(), self.literal(ty)),
        }
    }

    fn load(&mut self, ty: Type, index: usize) {
        match self.in_function {
            true => emit!(self, "{} ${}{index}", ty.push(), ty.name()),
            false => emit!(self, "getl {}", ty as usize * VARIABLES + index),
        }
    }

    fn store(&mut self, ty: Type, index: usize) {
        match self.in_function {
            true => emit!(self, "{} ${}{index}", ty.pop(), ty.name()),
            false => emit!(self, "setl {}", ty as usize * VARIABLES + index),
        }
    }

    /// Pops into any variable of the type.
    fn keep(&mut self, ty: Type) {
        let index = self.choices.below(VARIABLES);
        self.store(ty, index);
    }

    /// A local or a literal, as `set` and `if` take them.
    fn operand(&mut self, ty: Type) -> String {
        if self.in_function && self.choices.chance(65) {
            format!("${}{}", ty.name(), self.choices.below(VARIABLES))
        } else {
            self.literal(ty)
        }
    }

    fn spend(&mut self, percent: usize) -> bool {
        let spent = self.fuel > 0 && self.choices.chance(percent);
        self.fuel -= usize::from(spent);
        spent
    }

    fn expression(&mut self, ty: Type) {
        if ty == Type::String || !self.spend(45) {
            let index = self.choices.below(VARIABLES);
            return if self.choices.chance(65) { self.load(ty, index) } else { self.constant(ty) };
        }
        self.expression(ty);
        if ty == Type::Int && self.choices.chance(20) {
            return emit!(self, "pushi {}\ndiv", self.choices.pick(&[2, 3, 10, -1, -7, 65_536, i32::MIN]));
        }
        self.expression(ty);
        let operators = if ty == Type::Int {
            ["addi", "subi", "mul", "add.i"]
        } else {
            ["addf", "subf", "mul.f", "div.f"]
        };
        emit!(self, "{}", self.choices.pick(&operators));
    }

    fn call(&mut self, function: &Function) {
        function.parameters.iter().for_each(|&ty| self.expression(ty));
        if function.recursive {
            emit!(self, "pushi {}", self.choices.below(4));
        }
        emit!(self, "call $f{}()", function.number);
        self.cost += self.repeats * function.cost;
    }

    fn statements(&mut self, percent: usize) {
        while self.spend(percent) {
            if self.choices.chance(self.faulty) {
                self.fault();
            } else if self.nesting < MAX_NESTING && self.choices.chance(self.odd) {
                self.oddity();
            } else {
                self.statement();
            }
        }
    }

    fn statement(&mut self) {
        let ty = self.any_type();
        match self.choices.below(13) {
            4 | 5 if self.nesting < MAX_NESTING => self.branch(|g| g.statements(60), |g| g.statements(40)),
            6 | 7 if self.nesting < MAX_NESTING => {
                let rounds = self.choices.range(1..=9) as usize;
                self.repeat(rounds, |g| g.statements(80));
            }
            8 | 9 if !self.functions.is_empty() => {
                let function = self.choices.pick(&self.functions);
                if self.repeats * function.cost < MAX_COST {
                    self.call(&function);
                    function.results.iter().rev().for_each(|&ty| self.keep(ty));
                }
            }
            10 if self.in_function => emit!(self, "set ${}0 {}", ty.name(), self.operand(ty)),
            10 => emit!(self, "stores {},{}", self.choices.below(STRINGS.len()), self.literal(Type::String)),
            12 => self.extreme_operation(),
            11 => {
                self.expression(ty);
                emit!(self, "{}", self.choices.pick(&["pop", ty.pop(), "nop\npop", "j +2\npop\npop"]));
            }
            _ => {
                self.expression(ty);
                self.keep(ty);
            }
        }
    }

    /// Compares floats that are equal in only one of value and bits, or divides the extreme integers.
    fn extreme_operation(&mut self) {
        let (ty, extremes) = self.choices.pick(&[
            (Type::Float, ["0.0", "-0.0", "0f7fc00000"]),
            (Type::Int, ["-1", "-2147483648", "2147483647"]),
        ]);
        for index in 0..2 {
            emit!(self, "{} {}", ty.push(), self.choices.pick(&extremes));
            self.store(ty, index);
        }
        (0..2).for_each(|index| self.load(ty, index));
        if ty == Type::Int {
            emit!(self, "div");
            return self.keep(ty);
        }
        let past = self.label();
        emit!(self, "cmp\n{} {past}", self.choices.pick(&["jeq", "jne", "jlt", "jgr"]));
        self.load(Type::Int, 0);
        emit!(self, "pushi 1000\naddi");
        self.store(Type::Int, 0);
        emit!(self, "{past}:");
    }

    /// A conditional jump, perhaps on flags that other code has set.
    fn jump_sometimes(&mut self, target: &str) {
        let ty = self.any_type();
        if self.choices.chance(30) {
            let test = self.choices.pick(&["eq", "ne", "lt", "gt"]);
            return emit!(self, "if {} {test} {} {target}", self.operand(ty), self.operand(ty));
        }
        if !self.choices.chance(25) {
            self.expression(ty);
            self.expression(ty);
            emit!(self, "{}", self.choices.pick(&["cmp", ["cmp.i", "cmp.f", "cmp"][ty as usize]]));
        }
        emit!(self, "{} {target}", self.choices.pick(&["jeq", "jne", "jlt", "jgr"]));
    }

    fn branch(&mut self, then: impl FnOnce(&mut Self), otherwise: impl FnOnce(&mut Self)) {
        let (other, end) = (self.label(), self.label());
        self.jump_sometimes(&other);
        self.nesting += 1;
        then(self);
        emit!(self, "j {end}\n{other}:");
        otherwise(self);
        self.nesting -= 1;
        emit!(self, "{end}:");
    }

    fn repeat(&mut self, rounds: usize, body: impl FnOnce(&mut Self)) {
        let (top, level) = (self.label(), self.nesting);
        let (get, set) = match self.in_function {
            true => (format!("pushi $count{level}"), format!("popi $count{level}")),
            false => (format!("getl {}", 15 - level), format!("setl {}", 15 - level)),
        };
        emit!(self, "pushi {rounds}\n{set}\n{top}:");
        (self.nesting, self.repeats) = (level + 1, self.repeats * rounds);
        body(self);
        (self.nesting, self.repeats) = (level, self.repeats / rounds);
        emit!(self, "{get}\npushi 1\nsubi\n{set}");
        match self.in_function && self.choices.chance(50) {
            true => emit!(self, "if $count{level} gt 0 {top}"),
            false => emit!(self, "{get}\npushi 0\ncmp\njgr {top}"),
        }
    }

    /// Code whose types or depths depend on the path, or that nearly fills the stack.
    fn oddity(&mut self) {
        match self.choices.below(3) {
            0 => {
                self.branch(|g| g.expression(Type::Int), |g| g.expression(Type::Float));
                // The top level can show the value; a function must keep to its signature.
                if self.in_function {
                    emit!(self, "pop");
                }
            }
            1 if !self.in_function => self.branch(|g| g.expression(Type::Int), |_| {}),
            _ => {
                let brim = !self.in_function && self.repeats == 1 && self.choices.chance(25);
                let rounds = self.choices.range(if brim { 16_360..=16_382 } else { 1..=6 }) as usize;
                self.repeat(rounds, |g| g.expression(Type::Int));
                self.statement();
                self.load(Type::Int, 0);
                self.repeat(rounds, |g| emit!(g, "subi"));
                self.store(Type::Int, 0);
            }
        }
    }

    fn fault(&mut self) {
        let past = self.label();
        self.jump_sometimes(&past);
        let fault = self.choices.pick(&[
            "pushi 1\npushi 0\ndiv\npop",
            "pushi 1\npushf 1.0\naddi\npop",
            "loads 0\npopf",
            "pushi 1\nloads 0\ncmp",
            "loads 65535\npop",
            "pop\nj -1",
            "pushi 1\nj -1",
        ]);
        emit!(self, "{fault}\n{past}:");
    }
}
