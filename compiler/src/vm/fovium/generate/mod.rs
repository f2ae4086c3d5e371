//! Makes programs for `fuzz`, as assembly text.
//!
//! Every phrase turns the item on top of the data stack into another and leaves the rest alone.
//! Words call only earlier ones, loops count down, and what is stored into code is itself such a
//! word, so a program ends.

use unstack_runtime::fovium::opcode::Opcode;

mod control;
mod loops;

use super::text;
use crate::vm::{Choices, Generated};

/// In a phrase, `N` is any number, `D` the address of data, `B` that of ten cells, `V` that of a
/// variable or not, `W` an earlier word, `P` a patchable word, `I` an instruction word that could be one, `K` a small count and `L` a
/// depth near the stacks' limit. `_` stands for more phrases, `X`, `Y` and `Z` are its own labels, and `\` ends a word.
const PHRASES: &[(usize, &str)] = &[
    (6, "N +"),
    (6, "N xor N * N - not"),
    (3, "dup N and swap N or over - nip"),
    (4, "dup N >> over N s>> + swap N << N <<> xor"),
    (3, "dup 1+ 4+ swap 1- 4- 4* 8+ over rot + xor"),
    (3, "N 1 or /mod + 7 /"),
    (4, "dup call print"),
    (8, "call W"),
    (4, "dup N < 0branch X _ X:"),
    (4, "? ?branch X _ branch Y X: _ Y:"),
    (3, "dup N = dup 1 and 0= | dup N < ^ ~ ? & 0branch X _ X:"),
    (2, "dup 2 and 0= _ 0branch X 1+ X:"),
    (1, "?branch X 1+ X:"),
    (1, "dup N <"),
    (2, "call ring"),
    (4, "K >r X: _ r@ + r> 1- ? >r ?branch X rdrop"),
    (2, ">>r _ r> +"),
    (2, "dup _ xor"),
    (3, "dup D ! _ D @ +"),
    (2, "dup D h! dup D b! D h@ + D b@ xor"),
    (3, "dup dup 28 and data + ! dup 15 and data + @ +"),
    (3, "D >a dup +! dup b+! dup 1+ !a D >a +@ + b+@ + @a xor"),
    (4, "9 zero @ + >r X: dup r@ 4* B + ! 3 * B 8+ @ + r> 1- ? >r ?branch X rdrop"),
    (2, "B zero @ + >a 20 >r X: 1+ dup b+! B 4+ @ + r> 1- ? >r ?branch X rdrop"),
    (2, "a + b+@ xor"),
    (1, "dup 0xfffff b! 0xfffff @ + -2 >a +@ + a +"),
    (2, "call X branch Y X: dup 1 and 0= ?; _ dup 2 and 0= 0; dup 4 and 0= t; 1+ ? f; 4+ ; Y:"),
    (2, "call X branch Y X: call maybe_leave _ ; Y:"),
    (2, "W call execute"),
    (2, "dup 4 and table + @ call execute"),
    (1, "call inline .word-N +"),
    (1, "call X _ call yield branch Y X: call yield 1+ ; Y:"),
    (2, "dup 1 and call switch .word-X .word-Y X: 3 * _ Y: 1+"),
    (2, "call skip_text .word-0x02414202 _ call skip_text .word-0x05414205 .word-0x01020304"),
    (2, "call cell @ + dup call cell ! _"),
    (2, "call X branch Y X: K >r Z: call leave_loop _ r> 1- ? >r ?branch Z rdrop ; Y:"),
    (2, "call producer 5 * call yield 3 xor call yield 1+ call yield call yield rdrop"),
    (2, "X partner ! call pause 1+ call pause branch Y X: 7 * call pause branch X Y:"),
    (3, "W deferred ! 1+ deferred @ call execute"),
    (2, "dup 4 and table + @ deferred ! K >r X: deferred @ call execute r> 1- ? >r ?branch X rdrop"),
    (2, "dup 4 and table + @ 6 << 15 or vector ! K >r X: call vector r> 1- ? >r ?branch X rdrop"),
    (2, "W K call times"),
    (
        3,
        "0 swap 1 or X: 3 >> ? 0branch Y dup 1 and 0= ?branch X dup branch X Y: swap ? 0branch Z + branch Y Z: drop",
    ),
    (2, "dup 3 and call spread >r X: + r> 1- ? >r ?branch X rdrop"),
    (3, "K >r X: counter @ + dup counter ! dup V zero @ + b! counter @ xor _ r> 1- ? >r ?branch X rdrop"),
    (3, "dup B zero @ + 38 call fill B 36 + @ + counter @ +"),
    (2, "K call descend"),
    (2, "K call descend_storing"),
    (2, "dup 7 and call fib +"),
    (1, "K dup >r >r X: dup 1+ r> 1- ? >r ?branch X rdrop Y: + r> 1- ? >r ?branch Y rdrop"),
    (4, "call P"),
    (3, "I P ! call P"),
    (3, "I P zero @ + call poke call P"),
    (2, "dup 1 and 0= P @ P zero @ + ! ?branch X 1+ X:"),
    (2, "dup X zero @ + 4+ ! X: N +"),
    (1, "dup X 4+ \\ ! branch X X: N xor"),
    (2, "P 6 << 15 or vector ! call vector"),
    (3, "I 0x8000 ! 0x8000 call execute"),
    (2, "N 0x8014 ! I 0x8018 ! 0x983 0x8010 ! call 0x8010"),
    (2, "0 17 syscall 0branch X + + + X:"),
    (1, "dup 18 syscall dup 4095 and 19 syscall 40 syscall dup zero @ 16 + syscall 0 0 1 syscall"),
];
/// These may fault.
const RISKS: &[&str] = &[
    "L call descend",
    "L call descend_storing",
    "L dup >r >r X: dup r> 1- ? >r ?branch X rdrop _ Y: + r> 1- ? >r ?branch Y rdrop",
    "dup 3 and /",
    "drop drop drop drop",
    "call drain",
    "dup 64 or syscall",
    "0xffff1 call execute",
    "0xffff0 call execute",
    "-1 call execute",
];
/// A program gets those that it names. None names an earlier one.
const LIBRARY: &[&str] = &[
    "print: 8 >r digit: 4 <<> dup 15 and 65 + 16 syscall r> 1- ? >r ?branch digit rdrop drop 10 16 syscall ;",
    "ring: 32 >r flag: 1 <<> 0branch clear 1+ clear: r> 1- dup >r 4* steps + @ >r ; again: branch flag done: rdrop ;",
    "times: >r repeat: dup >r call execute r> r> 1- ? >r ?branch repeat rdrop drop ;",
    "execute: >r ;",
    "switch: 4* r> + @ >r ;",
    "skip_text: r> dup b@ >r letter: 1+ swap over b@ + swap r> 1- ? >r ?branch letter rdrop 4+ -4 and >r ;",
    "cell: call address .word-7",
    "address: r> ;",
    "leave_loop: dup 2 and 0= ?; rdrop rdrop ;",
    "producer: 1+ call yield 3 * call yield not call yield branch producer",
    "pause: r> partner @ >r partner ! ;",
    "spread: ? ?branch more drop dup 1 ; more: 1- over 1+ swap call spread 1+ ;",
    "fill: swap 1- >a >r filling: dup b+! counter @ + r> 1- ? >r ?branch filling rdrop counter ! ;",
    "partner: .word-0",
    "deferred: .word-0",
    "counter: .word-0",
    "poke: ! ;",
    "yield: r> r> swap >r >r ;",
    "inline: r> dup 4+ >r @ ;",
    "drain: rdrop branch drain",
    "maybe_leave: dup 8 and 0= ?; rdrop ;",
    "descend: ? ?branch deeper drop ; deeper: 1- call descend 3 * ;",
    "descend_storing: ? ?branch storing drop ; storing: dup dup 28 and data + ! 1- call descend_storing 1+ ;",
    "fib: dup 2 < ?; 1- dup call fib swap 1- call fib + ;",
    "vector: branch patch0",
    "table: .word-patch1 .word-word0",
    "patch0: 1+ ;",
    "patch1: 4+ ;",
    "word0: 5 * ;",
];
/// Starts a program whose other cells are stored inverted, so that all of it is made at run time.
const UNPACKER: &str = "branch unpack zero: .word-0 \
    unpack: hidden next_cell: dup @ not over ! 4+ dup end < ?branch next_cell drop branch main hidden: .word-0";
const WORDS: usize = 6;

struct Generator<'a> {
    choices: &'a mut Choices,
    text: String,
    /// How many opcodes the open line has.
    slots: usize,
    words: usize,
    labels: usize,
    most_labels: usize,
}

pub fn generate(choices: &mut Choices) -> Generated {
    let text = if choices.chance(40) { ".big\n" } else { "" }.to_owned();
    let most_labels = choices.weighted(&[(10, 6), (6, 14), (3, 35), (1, 120)]);
    let mut generator = Generator { choices, text, slots: 0, words: 1, labels: 0, most_labels };
    let is_hidden = generator.choices.chance(25);
    generator.write(if is_hidden { UNPACKER } else { "branch main zero: .word-0" }, 0);
    while generator.words < WORDS && generator.labels + 3 < most_labels && generator.choices.chance(75) {
        generator.write(&format!("word{}: _ _ ;", generator.words), 0);
        generator.words += 1;
    }
    // Main has phrases of its own, however many the words took.
    generator.most_labels = generator.most_labels.max(generator.labels + 4);
    generator.write("main:", 0);
    if is_hidden && generator.choices.chance(70) {
        // Long enough for the runtime to compile all that follows.
        generator.write("3000 X: 1- ? ?branch X drop", 0);
    }
    generator.write("N zero @ + _ _ _ _ dup call print", 0);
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

impl Generator<'_> {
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
        self.labels += 1;
        let (label, variant) = (self.labels, self.choices.below(4));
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
            } else {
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
        while depth <= 3 && self.labels < self.most_labels && self.choices.chance(85 - 20 * depth) {
            if self.choices.chance(15) {
                let aimed: fn(&mut Choices, usize) -> String =
                    if self.choices.chance(40) { control::phrase } else { loops::phrase };
                let phrase = aimed(self.choices, self.labels);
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

    fn operand(&mut self, token: &str, label: usize, variant: usize) -> String {
        let choices = &mut *self.choices;
        match token {
            "X" | "Y" | "Z" => format!("{token}{label}"),
            "P" => format!("patch{}", variant % 2),
            "B" => ["data", "0x9000", "0x7f109000", "0x9002"][variant].to_owned(),
            "V" => ["counter", "data", "0x9000", "counter"][variant].to_owned(),
            "W" => format!("word{}", choices.below(self.words)),
            "N" if choices.chance(30) => (choices.bits() as u32).to_string(),
            "N" => choices.pick(&[0, 1, 2, 3, 31, 32, 33, 255, -1, i32::MIN, i32::MAX]).to_string(),
            "D" => choices.pick(&["0x9000", "0x9003", "0x7f109002", "0xf0008", "0x9010"]).to_owned(),
            "K" => choices.range(1..=3).to_string(),
            "L" => choices.range(1012..=1025).to_string(),
            "I" => (choices.pick(&[Opcode::Add1, Opcode::Add4, Opcode::Not]) as u32
                | (Opcode::Return as u32) << Opcode::BITS)
                .to_string(),
            _ => token.to_owned(),
        }
    }

    fn opcode(&mut self, opcode: Opcode, operand: &str) {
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
