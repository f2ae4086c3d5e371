//! Taro's text and binary formats: their meaning, their refusals, and conversion between them without loss.

use super::instruction::{Relation, TaroInstruction, TaroOperand, TaroValue, Ty};
use super::{VM, load, text};
use crate::vm::refusal::Place;
use crate::vm::{Choices, Refusal, Source};

fn assembled(text: &str) -> Result<Vec<u8>, Refusal> {
    (VM.assemble)(&Source { path: "a.taro".into(), bytes: text.into() })
}

fn disassembled(bytes: &[u8]) -> Result<String, Refusal> {
    let program = load::load(&Source { path: "a.bc".into(), bytes: bytes.into() })?;
    Ok(text::disassemble(&program).text)
}

fn file(code: &[u8]) -> Vec<u8> {
    [b"TARO\x01\0\0\0", &[code.len() as u8, 0, 0, 0][..], code].concat()
}

fn assert_refused(text: &str, marked: &str, cause: &str) {
    let Err(Refusal { place: Place::Text(span), cause: found, .. }) = assembled(text) else {
        panic!("{text} was not refused at a place in the text");
    };
    assert_eq!((&text[span], &*found), (marked, cause));
}

#[test]
fn functions_follow_the_top_level_and_targets_become_addresses() {
    let text = "call f\n.a:\nFUNC f()\nlocal $s:STRING=\"x\"\n.a:\nif $s LT \"x\" .a\nj 0\njeq +1\nEnd\nj .a";
    let program = text::parse(text.into()).unwrap();
    let string = TaroOperand::Literal(TaroValue::String(0));
    assert_eq!(
        program.code,
        [
            TaroInstruction::Call(3),
            TaroInstruction::Jump(None, 1),
            TaroInstruction::Return,
            TaroInstruction::Set(0, string),
            TaroInstruction::If(TaroOperand::Local(0, Ty::String), Relation::Less, string, 4),
            TaroInstruction::Jump(None, 3),
            TaroInstruction::Jump(Some(Relation::Equal), 7),
            TaroInstruction::Return,
        ]
    );
}

#[test]
fn mistakes_at_the_top_level_are_marked_and_named() {
    let out_of_range = "the target is out of range: it must lead to an instruction from 0 to 2";
    for (text, marked, cause) in [
        (" \n", "", "the file is empty"),
        ("pusj 2", "pusj", "unknown mnemonic `pusj`"),
        ("pushi 2147483648", "2147483648", "`2147483648` is out of range: -2147483648 to 2147483647"),
        ("pushi 1e3", "1e3", "expected an int, but the type of this is float"),
        ("pushf 1,5", "5", "expected the end of the line, found `5`"),
        ("pushf nan", "nan", "expected a float, found `nan`"),
        ("pushf 0f+1234567", "0f+1234567", "expected a float, found `0f+1234567`"),
        ("pushi $x", "$x", "unknown local `$x`"),
        ("setl 16", "16", "`16` is out of range: 0 to 15"),
        ("nop\nj 3", "3", out_of_range),
        ("nop\nj -2", "-2", out_of_range),
        ("loop:", "loop", "expected a label, which starts with `.`, found `loop`"),
        (".a: nop", "nop", "expected the end of the line, found `nop`"),
        (".a:\nfunc f()\nj .a\nend", ".a", "unknown label `.a`"),
        ("call $g()", "g", "unknown function `g`"),
        ("func f()\nend\nfunc f()\nend", "f", "function `f` is defined twice"),
        ("func f(n)", "n", "expected `)`, found `n`"),
        ("func f()\nret", "f", "this `func` has no `end`"),
        ("end", "end", "this `end` has no `func`"),
        ("local $x: int = 1", "local", "a `local` must stand at the top of a function"),
    ] {
        assert_refused(text, marked, cause);
    }
}

#[test]
fn mistakes_in_a_function_are_marked_and_named() {
    for (lines, marked, cause) in [
        ("func g()", "func", "a function cannot be defined inside another"),
        ("nop\nlocal $y: int = 1", "local", "a `local` must stand at the top of a function"),
        ("local $x: int = 1", "$x", "local `$x` is defined twice"),
        ("local $y: int = $y", "$y", "unknown local `$y`"),
        ("set $x 2", "2", "expected a float, but the type of this is int"),
        ("popi $x", "$x", "expected an int, but the type of this is float"),
        ("if $x le 1.0 0", "le", "unknown comparison `le`"),
        ("if $x gr 1.0 0", "gr", "unknown comparison `gr`"),
        ("if 1 eq $x 0", "$x", "expected an int, but the type of this is float"),
    ] {
        assert_refused(&format!("func f()\nlocal $x: float = 1.0\n{lines}\nend"), marked, cause);
    }
}

#[test]
fn instructions_are_encoded() {
    let code = [0x41, 2, 0, 0, 0, 0x20, 0x40, 0xf0, 0xd1, 1, 0, 3, 0, 0, 0];
    assert_eq!(assembled("pushf 2.5\naddi\njlt +1"), Ok(file(&code)));
}

#[test]
fn what_the_binary_form_cannot_hold_is_named() {
    for (text, name) in [("nop\nsubi", "subi"), ("stores 0,\"\"", "stores"), ("ret\nnop", "ret")] {
        assert_refused(text, name, &format!("the binary form cannot hold this `{name}`"));
    }
    assert_refused("func f()\nnop\nend", "nop", "the binary form cannot hold a function with this `nop`");
}

#[test]
fn bad_binaries_are_placed() {
    let bad_operand = "the operand is missing, surplus, of the wrong type or out of range";
    for (bytes, offset, cause) in [
        (b"TAR".to_vec(), 3, "the file ends inside its 12-byte header"),
        (vec![0xbc; 12], 0, "the file does not start with `TARO`"),
        ([file(&[0, 0]), vec![0]].concat(), 8, "the header gives 2 bytes of code, but 3 follow"),
        (file(&[0, 0x31, 1, 0]), 13, "the code ends inside an operand"),
        (file(&[0x30]), 12, bad_operand),
        (file(&[0x11, 1, 0, 16, 0, 0, 0]), 12, bad_operand),
        (file(&[0x41, 1, 0, 2, 0, 0, 0]), 12, bad_operand),
        (file(&[0xa1, 1, 0, 2, 0, 0, 0]), 12, "the jump's target is out of range"),
    ] {
        assert_eq!(disassembled(&bytes), Err(Refusal::at_offset(offset, cause)));
    }
}

#[test]
fn a_binary_without_code_reads_back_from_its_disassembly() {
    assert_eq!(assembled(&disassembled(&file(&[])).unwrap()), Ok(file(&[])));
}

#[test]
fn every_binary_that_loads_reads_back_from_its_disassembly() {
    let every_opcode = "setl 0\ngetl 1\npushi 9\npop\nloads 7\ncmp.i\ncmp.f\n\
                        j 0\njeq 1\njne 2\njlt 3\njgr 14\naddi\nnop\npushf 0";
    let whole = assembled(every_opcode).unwrap();
    let (mut choices, mut loaded) = (Choices::seeded(3), 0);
    for _ in 0..2000 {
        let (mut bytes, end) = (whole.clone(), whole.len());
        let float = choices.bits() as u32 | choices.pick(&[0, 0, 0, 0x7f80_0000]);
        bytes[end - 4..].copy_from_slice(&(float & choices.pick(&[!0, !0, 0xffc0_0000])).to_le_bytes());
        bytes[choices.below(end)] ^= 1 << choices.below(8);
        if let Ok(text) = disassembled(&bytes) {
            assert_eq!(assembled(&text), Ok(bytes));
            loaded += 1;
        }
    }
    assert!((200..1800).contains(&loaded), "{loaded} loaded");
}
