//! Makes programs for `fuzz`, as assembly text.
//!
//! A program is a nest of phrases. Each replaces the top item of the data stack and leaves the rest alone.
//! A program ends because its words call only earlier ones, its loops count down, and the code that it stores
//! makes no calls.
//!
//! Some programs end with a *long run*: one loop or recursion that makes a million iterations, which shows
//! whatever each iteration leaks. Nothing nests in it, so that it still ends quickly.

use unstack_runtime::fovium::opcode::Opcode;

mod control;
mod loops;
mod phrases;

use self::phrases::{LIBRARY, PHRASES, RISKS, UNPACKER};
use super::text;
use crate::vm::{Choices, Generated};

/// The most words that a program defines.
const MAX_WORDS: usize = 6;
/// The iterations of a long run.
const LONG_RUN: usize = 1_000_000;

struct FoviumGenerator<'a> {
    choices: &'a mut Choices,
    text: String,
    /// How many opcodes the open line has.
    slots: usize,
    words: usize,
    /// How many phrases have been written. The count also makes their labels distinct.
    phrase_count: usize,
    most_phrases: usize,
    is_in_long_run: bool,
}

/// The iterations that a token such as `x20` declares.
fn declared_iterations(token: &str) -> Option<usize> {
    token.strip_prefix('x')?.parse().ok()
}

pub fn generate(choices: &mut Choices) -> Generated {
    let text = if choices.chance(40) { ".big\n" } else { "" }.to_owned();
    let most_phrases = choices.weighted(&[(10, 6), (6, 14), (3, 35), (1, 120)]);
    let mut generator = FoviumGenerator {
        choices,
        text,
        slots: 0,
        words: 1,
        phrase_count: 0,
        most_phrases,
        is_in_long_run: false,
    };
    let is_packed = generator.choices.chance(25);
    generator.write(if is_packed { UNPACKER } else { "branch main zero: .word-0" }, 0);
    while generator.words < MAX_WORDS
        && generator.phrase_count + 3 < most_phrases
        && generator.choices.chance(75)
    {
        generator.write(&format!("word{}: _ _ ;", generator.words), 0);
        generator.words += 1;
    }
    // Leave room for some phrases in `main`, however many the words have used.
    generator.most_phrases = generator.most_phrases.max(generator.phrase_count + 4);
    generator.write("main:", 0);
    if is_packed && generator.choices.chance(70) {
        // This runs long enough for the runtime to translate all that follows.
        generator.write("3000 X: 1- ? ?branch X drop", 0);
    }
    generator.write("N zero @ + _ _ _ _ dup call print", 0);
    if generator.choices.chance(10) {
        generator.long_run();
    }
    let ending = generator.choices.pick(&["", "call ring"]);
    generator.write(&format!("{ending} a + dup call print 0 syscall"), 0);
    generator.add_library();
    generator.write("end:", 0);
    let assembly = text::assemble(&generator.text).expect("phrases are well formed");
    let mut bytes = assembly.image.bytes;
    if let Some((&start, _)) = assembly.labels.iter().find(|&(_, label)| label == "hidden") {
        bytes[start as usize..].iter_mut().for_each(|byte| *byte = !*byte);
    }
    let arguments = if choices.chance(15) { vec!["--screen"] } else { Vec::new() };
    let mut script = |percent| {
        choices
            .chance(percent)
            .then(|| (0..40).map(|_| choices.pick(&["idle\n", "down a\n", "up #300\n"])).collect())
    };
    Generated {
        extension: "img",
        bytes,
        arguments,
        events: script(90),
        train: script(30),
        ..Generated::default()
    }
}

impl FoviumGenerator<'_> {
    fn add_library(&mut self) {
        let steps = format!("steps: .word-done {}", ".word-again ".repeat(31));
        let data = format!("data: {}", ".word-0 ".repeat(10));
        // Data may lie among the code or beyond its end.
        let order = if self.choices.chance(50) { [&*steps, &data] } else { [&*data, &steps] };
        for piece in LIBRARY.iter().copied().chain(order) {
            let name = piece.split(':').next();
            if self.text.split_whitespace().any(|token| Some(token) == name) {
                self.write(piece, 0);
            }
        }
    }

    fn write(&mut self, phrase: &str, depth: usize) {
        self.phrase_count += 1;
        let (label, variant) = (self.phrase_count, self.choices.below(4));
        let mut tokens = phrase.split_whitespace();
        while let Some(token) = tokens.next() {
            let mut operand = |token| self.operand(token, label, variant);
            if let Some(name) = token.strip_suffix(':') {
                let line = operand(name) + ":";
                self.line(&line);
            } else if let Some(value) = token.strip_prefix(".word-") {
                let line = format!(".word {}", operand(value));
                self.line(&line);
            } else if token == "_" {
                self.phrases(depth + 1);
            } else if token == "\\" {
                self.line("");
            } else if declared_iterations(token).is_none() {
                match Opcode::ALL.into_iter().find(|opcode| opcode.name() == token) {
                    Some(opcode) => {
                        let target =
                            tokens.by_ref().take(opcode.has_target().into()).map(operand).collect::<String>();
                        self.opcode(opcode, &target);
                    }
                    None => {
                        let literal = operand(token);
                        self.opcode(Opcode::Lit, &literal);
                    }
                }
            }
        }
    }

    fn phrases(&mut self, depth: usize) {
        let may_nest = depth <= 3 && !self.is_in_long_run;
        while may_nest && self.phrase_count < self.most_phrases && self.choices.chance(85 - 20 * depth) {
            if self.choices.chance(15) {
                let phrase = self.aimed_phrase();
                self.write(&phrase, depth);
                continue;
            }
            let phrase = if self.choices.chance(2) {
                self.choices.pick(RISKS)
            } else {
                self.choices.weighted(PHRASES)
            };
            self.write(phrase, depth);
        }
    }

    fn aimed_phrase(&mut self) -> String {
        let aimed = if self.choices.chance(40) { control::phrase } else { loops::phrase };
        aimed(self.choices, self.phrase_count)
    }

    fn long_run(&mut self) {
        let iterates = |token| token == "C" || declared_iterations(token).is_some();
        let loops = PHRASES.iter().copied().filter(|(_, phrase)| phrase.split_whitespace().any(iterates));
        let phrase = match self.choices.chance(15) {
            true => self.aimed_phrase(),
            false => self.choices.weighted(&loops.collect::<Vec<_>>()).to_owned(),
        };
        let repeats =
            phrase.split_whitespace().find_map(declared_iterations).map_or(1, |each| LONG_RUN / each);
        self.is_in_long_run = true;
        match repeats {
            1 => self.write(&phrase, 0),
            _ => self.write(&format!("{repeats} >r long_run: {phrase} r> 1- ? >r ?branch long_run rdrop"), 0),
        }
        self.is_in_long_run = false;
    }

    /// `variant` is drawn once for a phrase, so that its `P`, `B` and `V` each name one place throughout.
    fn operand(&mut self, token: &str, label: usize, variant: usize) -> String {
        let choices = &mut *self.choices;
        match token {
            "X" | "Y" | "Z" => format!("{token}{label}"),
            "P" => format!("patch{}", variant % 2),
            "B" => ["data", "0x9000", "0x7f109000", "0x9002"][variant].to_owned(),
            "V" => ["counter", "data", "0x9000", "counter"][variant].to_owned(),
            "W" if self.is_in_long_run => "word0".to_owned(),
            "W" => format!("word{}", choices.below(self.words)),
            "N" if choices.chance(30) => (choices.bits() as u32).to_string(),
            "N" => choices.pick(&[0, 1, 2, 3, 31, 32, 33, 255, -1, i32::MIN, i32::MAX]).to_string(),
            "D" => choices.pick(&["0x9000", "0x9003", "0x7f109002", "0xf0008", "0x9010"]).to_owned(),
            "C" if self.is_in_long_run => LONG_RUN.to_string(),
            "C" | "K" => choices.range(1..=3).to_string(),
            "L" => choices.range(1012..=1025).to_string(),
            "I" => (choices.pick(&[Opcode::Add1, Opcode::Add4, Opcode::Not]) as u32
                | (Opcode::Return as u32) << Opcode::BITS)
                .to_string(),
            _ => token.to_owned(),
        }
    }

    fn opcode(&mut self, opcode: Opcode, operand: &str) {
        // A target takes the rest of its word, and only `dup` and `lit` fit into the sixth slot.
        let room = if opcode.has_target() {
            2
        } else {
            5 + usize::from(matches!(opcode, Opcode::Dup | Opcode::Lit))
        };
        if self.slots >= room {
            self.line("");
        }
        self.text += &format!(" {} {operand}", opcode.name());
        self.slots += 1;
        if opcode.ends_word() {
            self.line("");
        }
    }

    fn line(&mut self, line: &str) {
        self.text += &format!("\n{line}\n");
        self.slots = 0;
    }
}
