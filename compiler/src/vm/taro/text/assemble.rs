//! From assembly text to a program.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{FLOAT_BITS, SYNTAX};
use crate::vm::assembly::{Labels, Line, Token};
use crate::vm::taro::instruction::{Relation, TaroInstruction, TaroOperand, TaroOperator, TaroValue, Ty};
use crate::vm::taro::{ProgramText, SLOTS, TaroFunction, TaroProgram};
use crate::vm::{Listing, Refusal};

const MNEMONICS: [&str; 46] = [
    "pushi", "pushf", "popi", "popf", "pops", "pop", "nop", "stores", "loads", "cmp", "j", "jeq", "jne",
    "jlt", "jgr", "addi", "subi", "mul", "div", "addf", "subf", "func", "end", "call", "ret", "local", "set",
    "if", "setl", "getl", "push.i", "push.f", "cmp.i", "cmp.f", "add.i", "sub.i", "mul.i", "div.i", "muli",
    "divi", "add.f", "sub.f", "mul.f", "div.f", "mulf", "divf",
];

#[derive(Clone, Copy)]
struct Unlinked<'a> {
    instruction: TaroInstruction,
    mnemonic: Token<'a>,
    /// The jump target or callee that is still to be resolved.
    name: Option<Token<'a>>,
}

/// The top level or a function, before its jump targets and callees are resolved.
struct Unit<'a> {
    name: Option<Token<'a>>,
    code: Vec<Unlinked<'a>>,
    labels: Labels<'a, usize>,
    local_names: Labels<'a, TaroOperand>,
    locals: Vec<(Ty, &'a str)>,
}

impl<'a> Unit<'a> {
    fn new(name: Option<Token<'a>>) -> Self {
        Self {
            name,
            code: Vec::new(),
            labels: Labels::new("label"),
            local_names: Labels::new("local"),
            locals: Vec::new(),
        }
    }

    /// Resolves a jump target to an index in this unit. The closing `Return` is a valid target.
    fn target(&self, token: Token<'_>, from: usize) -> Result<usize, Refusal> {
        if token.text.starts_with('.') {
            return self.labels.resolve(token);
        }
        let origin = if token.text.starts_with(['+', '-']) { from } else { 0 };
        let target = origin
            .checked_add_signed(token.decimal(i32::MIN..=i32::MAX)? as isize)
            .filter(|&target| target < self.code.len());
        target.ok_or_else(|| {
            token.refuse(format!(
                "the target is out of range: it must lead to an instruction from 0 to {}",
                self.code.len() - 1
            ))
        })
    }
}

struct TaroParser<'a> {
    units: Vec<Unit<'a>>,
    current: usize,
    functions: Labels<'a, usize>,
    strings: FxHashMap<String, u32>,
}

pub(in crate::vm::taro) fn parse(text: String) -> Result<TaroProgram, Refusal> {
    let mut parser = TaroParser {
        units: vec![Unit::new(None)],
        current: 0,
        functions: Labels::new("function"),
        strings: FxHashMap::default(),
    };
    let mut last = None;
    for mut line in SYNTAX.lines(&text) {
        last = line.peek();
        parser.line(&mut line)?;
        line.finish()?;
    }
    if let Some(name) = parser.units[parser.current].name {
        return Err(name.refuse("this `func` has no `end`"));
    }
    // A text with only a comment is valid, because it is the disassembly of a binary without code.
    let last = last
        .or_else(|| (!text.trim().is_empty()).then_some(Token { text: "", start: 0, line: 1 }))
        .ok_or_else(|| Refusal::in_text(0..0, "the file is empty"))?;
    parser.units[0].code.push(Unlinked { instruction: TaroInstruction::Return, mnemonic: last, name: None });
    let Linked { mut program, lines, spans } = parser.link()?;
    program.source = Some(ProgramText { listing: Listing::of_source(text, lines), spans });
    Ok(program)
}

struct Linked {
    program: TaroProgram,
    lines: BTreeMap<u32, u32>,
    spans: Vec<std::ops::Range<usize>>,
}

impl<'a> TaroParser<'a> {
    fn link(self) -> Result<Linked, Refusal> {
        let entries: Vec<usize> = self
            .units
            .iter()
            .scan(0, |next, unit| Some(std::mem::replace(next, *next + unit.code.len())))
            .collect();
        let (mut program, mut lines, mut spans) = (TaroProgram::default(), BTreeMap::new(), Vec::new());
        for (unit, &entry) in self.units.iter().zip(&entries) {
            program.functions.push(TaroFunction {
                name: unit.name.map(|name| name.text.to_owned()),
                entry: entry as u32,
                locals: unit.locals.iter().map(|&(ty, _)| ty).collect(),
                local_names: unit.locals.iter().map(|&(_, name)| name.to_owned()).collect(),
            });
            for (index, &Unlinked { mut instruction, mnemonic, name }) in unit.code.iter().enumerate() {
                match (&mut instruction, name) {
                    (TaroInstruction::Call(callee), Some(name)) => {
                        *callee = entries[self.functions.resolve(name)?] as u32
                    }
                    (TaroInstruction::Jump(_, target) | TaroInstruction::If(.., target), Some(name)) => {
                        *target = (entry + unit.target(name, index)?) as u32
                    }
                    _ => {}
                }
                lines.insert(program.code.len() as u32, mnemonic.line);
                spans.push(mnemonic.span());
                program.code.push(instruction);
            }
        }
        program.strings = vec![String::new(); self.strings.len()];
        self.strings.into_iter().for_each(|(string, index)| program.strings[index as usize] = string);
        Ok(Linked { program, lines, spans })
    }

    fn unit(&mut self) -> &mut Unit<'a> {
        &mut self.units[self.current]
    }

    fn line(&mut self, line: &mut Line<'a>) -> Result<(), Refusal> {
        if let Some(label) = line.label() {
            label
                .after(".")
                .filter(|name| !name.text.is_empty())
                .ok_or_else(|| label.is_not("a label, which starts with `.`"))?;
            let next = self.unit().code.len();
            return self.unit().labels.define(label, next);
        }
        let mnemonic = line.expect("an instruction")?;
        let word = mnemonic.text.to_ascii_lowercase();
        let (instruction, name) = match &*word {
            "func" if self.current != 0 => {
                return Err(mnemonic.refuse("a function cannot be defined inside another"));
            }
            "func" => {
                let name = function_name(line)?;
                self.current = self.units.len();
                self.units.push(Unit::new(Some(name)));
                return self.functions.define(name, self.current);
            }
            "end" if self.current == 0 => return Err(mnemonic.refuse("this `end` has no `func`")),
            "end" | "ret" => (TaroInstruction::Return, None),
            "call" => (TaroInstruction::Call(0), Some(function_name(line)?)),
            "j" | "jeq" | "jne" | "jlt" | "jgr" => {
                (TaroInstruction::Jump(relation(&word[1..], "gr"), 0), Some(line.expect("a target")?))
            }
            "if" => (self.comparison(line)?, Some(line.expect("a target")?)),
            "local" => (self.declaration(mnemonic, line)?, None),
            _ => (self.plain(mnemonic, &word, line)?, None),
        };
        self.unit().code.push(Unlinked { instruction, mnemonic, name });
        if word == "end" {
            self.current = 0;
        }
        Ok(())
    }

    fn plain(
        &mut self,
        mnemonic: Token<'a>,
        word: &str,
        line: &mut Line<'a>,
    ) -> Result<TaroInstruction, Refusal> {
        let slot = |line: &mut Line<'a>| line.expect("a slot")?.decimal(0..=SLOTS as u8 - 1);
        let operators = [
            ("add", TaroOperator::Add),
            ("sub", TaroOperator::Subtract),
            ("mul", TaroOperator::Multiply),
            ("div", TaroOperator::Divide),
        ];
        let arithmetic =
            operators.into_iter().find_map(|(stem, operator)| Some((operator, word.strip_prefix(stem)?)));
        Ok(match (word, arithmetic) {
            (
                _,
                Some(
                    (operator, "i" | ".i") | (operator @ (TaroOperator::Multiply | TaroOperator::Divide), ""),
                ),
            ) => TaroInstruction::Arithmetic(operator, Ty::Int),
            (_, Some((operator, "f" | ".f"))) => TaroInstruction::Arithmetic(operator, Ty::Float),
            ("nop", _) => TaroInstruction::Nop,
            ("pop", _) => TaroInstruction::Pop(None, None),
            ("pushi" | "push.i", _) => TaroInstruction::Push(self.operand_of(Ty::Int, line)?),
            ("pushf" | "push.f", _) => match line.peek().filter(|token| !token.text.starts_with('$')) {
                Some(_) => TaroInstruction::Push(TaroOperand::Literal(float(line.expect("a float")?)?)),
                None => TaroInstruction::Push(self.operand_of(Ty::Float, line)?),
            },
            ("popi" | "popf" | "pops", _) => {
                let ty = Ty::ALL
                    .into_iter()
                    .find(|ty| ty.name().starts_with(&word[3..]))
                    .expect("the suffix is a type's initial");
                TaroInstruction::Pop(
                    Some(ty),
                    line.next().map(|token| self.local(token, Some(ty))).transpose()?.map(|(local, _)| local),
                )
            }
            ("loads", _) if line.peek().is_some_and(|token| token.text.starts_with('$')) => {
                TaroInstruction::Push(self.operand_of(Ty::String, line)?)
            }
            ("loads", _) => TaroInstruction::LoadString(line.expect("an index")?.decimal(0..=u16::MAX)?),
            ("stores", _) => TaroInstruction::StoreString(
                line.expect("an index")?.decimal(0..=u16::MAX)?,
                self.string(line.expect("a string")?)?,
            ),
            ("cmp", _) => TaroInstruction::Compare(None),
            ("cmp.i", _) => TaroInstruction::Compare(Some(Ty::Int)),
            ("cmp.f", _) => TaroInstruction::Compare(Some(Ty::Float)),
            ("setl", _) => TaroInstruction::SetSlot(slot(line)?),
            ("getl", _) => TaroInstruction::GetSlot(slot(line)?),
            ("set", _) => {
                let (local, ty) = self.local(line.expect("a local")?, None)?;
                TaroInstruction::Set(local, self.operand_of(ty, line)?)
            }
            _ => return Err(mnemonic.unknown("mnemonic", MNEMONICS)),
        })
    }

    fn declaration(&mut self, keyword: Token<'a>, line: &mut Line<'a>) -> Result<TaroInstruction, Refusal> {
        if self.current == 0 || self.unit().code.len() > self.unit().locals.len() {
            return Err(keyword.refuse("a `local` must stand at the top of a function"));
        }
        let name = line.expect("a local")?;
        name.after("$")
            .filter(|name| name.is_word())
            .ok_or_else(|| name.is_not("a name that starts with `$`"))?;
        line.require(":")?;
        let word = line.expect("a type")?;
        let ty = Ty::ALL
            .into_iter()
            .find(|ty| ty.name().eq_ignore_ascii_case(word.text))
            .ok_or_else(|| word.unknown("type", Ty::ALL.map(Ty::name)))?;
        line.require("=")?;
        let (value, local) = (self.operand_of(ty, line)?, self.unit().locals.len());
        self.unit().locals.push((ty, &name.text[1..]));
        self.unit()
            .local_names
            .define(name, TaroOperand::Local(local, ty))
            .map(|()| TaroInstruction::Set(local, value))
    }

    fn comparison(&mut self, line: &mut Line<'a>) -> Result<TaroInstruction, Refusal> {
        let (left, word) =
            (self.operand(line.expect("a literal or a local")?)?, line.expect("`eq`, `ne`, `lt` or `gt`")?);
        let relation = relation(&word.text.to_ascii_lowercase(), "gt")
            .ok_or_else(|| word.unknown("comparison", ["eq", "ne", "lt", "gt"]))?;
        Ok(TaroInstruction::If(left, relation, self.operand_of(left.ty(), line)?, 0))
    }

    fn string(&mut self, token: Token<'_>) -> Result<u32, Refusal> {
        let next = self.strings.len() as u32;
        Ok(*self.strings.entry(token.string()?).or_insert(next))
    }

    fn operand(&mut self, token: Token<'_>) -> Result<TaroOperand, Refusal> {
        Ok(TaroOperand::Literal(match token.text.as_bytes() {
            [b'$', ..] => return self.unit().local_names.resolve(token),
            [b'"', ..] => TaroValue::String(self.string(token)?),
            _ if token.text.contains(['.', 'e', 'E']) || token.text.starts_with(FLOAT_BITS) => float(token)?,
            _ => TaroValue::Int(token.decimal(i32::MIN..=i32::MAX)?),
        }))
    }

    fn operand_of(&mut self, ty: Ty, line: &mut Line<'a>) -> Result<TaroOperand, Refusal> {
        let token = line.expect("a literal or a local")?;
        let operand = self.operand(token)?;
        if operand.ty() == ty { Ok(operand) } else { Err(wrong_type(token, operand.ty(), ty)) }
    }

    fn local(&mut self, token: Token<'_>, wanted: Option<Ty>) -> Result<(usize, Ty), Refusal> {
        match (self.operand(token)?, wanted) {
            (TaroOperand::Local(_, ty), Some(wanted)) if ty != wanted => Err(wrong_type(token, ty, wanted)),
            (TaroOperand::Local(local, ty), _) => Ok((local, ty)),
            (TaroOperand::Literal(_), _) => Err(token.is_not("a local")),
        }
    }
}

fn wrong_type(token: Token<'_>, found: Ty, wanted: Ty) -> Refusal {
    token.refuse(format!("{}, but the type of this is {}", wanted.type_error(), found.name()))
}

/// `greater` is the spelling of that relation, which is `gr` in a jump and `gt` in an `if`.
fn relation(word: &str, greater: &str) -> Option<Relation> {
    match word {
        "eq" => Some(Relation::Equal),
        "ne" => Some(Relation::NotEqual),
        "lt" => Some(Relation::Less),
        _ => (word == greater).then_some(Relation::Greater),
    }
}

/// Reads a function's name, which may have `$` before it and `()` after it.
fn function_name<'a>(line: &mut Line<'a>) -> Result<Token<'a>, Refusal> {
    let token = line.expect("a function's name")?;
    if line.take_if("(") {
        line.require(")")?;
    }
    Some(token.after("$").unwrap_or(token))
        .filter(|name| name.is_word())
        .ok_or_else(|| token.is_not("a function's name"))
}

fn float(token: Token<'_>) -> Result<TaroValue, Refusal> {
    let number = match token.text.strip_prefix(FLOAT_BITS) {
        Some(digits) => u32::from_str_radix(digits, 16)
            .ok()
            .filter(|_| digits.len() == 8 && !digits.starts_with('+'))
            .map(f32::from_bits),
        None => token.text.parse().ok().filter(|_| token.text.contains(|c: char| c.is_ascii_digit())),
    };
    number.map(TaroValue::Float).ok_or_else(|| token.is_not("a float"))
}
