use super::*;
use crate::vm::refusal::Place;
use crate::vm::rvm::RvmProgram;
use crate::vm::rvm::instruction::{OPCODES, RvmInstruction};
use crate::vm::{Choices, Refusal};

fn code(text: &str) -> Vec<u8> {
    parse(text, NumberRange::Bytes).unwrap().code
}

fn disassembly(code: &[u8]) -> String {
    disassemble(&RvmProgram { code: code.to_vec(), ..RvmProgram::default() }).text
}

#[test]
fn every_kind_of_operand_is_encoded() {
    let text = "top:\n\tpushn,010 ; ten\npushs \"Hi\" // two\ndup 2\ncall last\njz top\nhlt\nlast:";
    assert_eq!(code(text), [24, 10, 25, 72, 105, 0, 21, 2, 22, 0, 15, 11, 0, 0, 29]);
}

#[test]
fn a_wide_number_runs_but_is_not_written() {
    let text = "pushn 1\npushn 65534\npushn 2\nhlt";
    let program = parse(text, NumberRange::Words).unwrap();
    assert_eq!([0, 2, 4].map(|at| program.decode(at).unwrap().0), [1, -2, 2].map(RvmInstruction::Push));
    assert_eq!(parse(text, NumberRange::Bytes).unwrap_err().place, Place::Text(14..19));
}

#[test]
fn mistakes_are_marked_and_named() {
    for (text, marked, cause) in [
        ("puhsn 1", "puhsn", "unknown mnemonic `puhsn`"),
        ("HLT", "HLT", "unknown mnemonic `HLT`"),
        ("ld\nhlt", "", "expected a number, but the line ends"),
        ("ld 256", "256", "`256` is out of range: 0 to 255"),
        ("pushn -32769", "-32769", "`-32769` is out of range: -32768 to 65535"),
        ("pushn +1", "+1", "expected a number without `+`, found `+1`"),
        ("pushn 0x1", "0x1", "expected an integer, found `0x1`"),
        ("pushs \"a b\"", "b", "expected the end of the line, found `b`"),
        ("pushs 12", "12", "expected a word, found `12`"),
        ("jmp 5", "5", "expected a label, found `5`"),
        ("jmp @5", "@5", "`@5` needs a `.raw` line above it"),
        (".byte 29", ".byte", "`.byte` needs a `.raw` line above it"),
        ("a: hlt", "hlt", "expected the end of the line, found `hlt`"),
        ("é:", "é", "expected a label, found `é`"),
        ("jmp b\nhlt", "b", "unknown label `b`"),
        ("inc", "", "the program has no `hlt`"),
        (".raw", "", "the program has no instructions, not even `hlt`"),
        (&"hlt\n".repeat(65_536), "hlt", "the code passes 65,535 bytes here"),
    ] {
        let Err(Refusal { place: Place::Text(span), cause: found, .. }) = parse(text, NumberRange::Words)
        else {
            panic!("{text} was not refused at a place in the text");
        };
        assert_eq!((&text[span], &*found), (marked, cause));
    }
}

#[test]
fn an_ordinary_program_disassembles_to_plain_rvm() {
    let expected = "\
# vm: rvm
at_0000:
    call fn_0007             # 0x0000
    jnz at_0000              # 0x0003
    hlt                      # 0x0006
fn_0007:
    pushs a                  # 0x0007
";
    assert_eq!(disassembly(&code(expected)), expected);
}

#[test]
fn any_code_reads_back() {
    let mut choices = Choices::seeded(6);
    for iteration in 0..2000 {
        let bound = choices.pick(&[OPCODES.len(), OPCODES.len() + 2, 256]);
        let bytes: Vec<u8> =
            (0..=iteration % 40).map(|_| choices.below(bound) as u8 * u8::from(choices.chance(80))).collect();
        assert_eq!(code(&disassembly(&bytes)), bytes);
    }
    let long = [vec![8, 255, 255], vec![29; 70_000]].concat();
    assert_eq!(code(&disassembly(&long)), long);
}

#[test]
fn the_users_names_never_clash_with_ours() {
    let mut program = RvmProgram { code: code("call f\njmp g\nf:\nret\ng:\nhlt"), ..RvmProgram::default() };
    program.flags.names.by_address.insert(6, "at_0007".into());
    assert_eq!(code(&disassemble(&program).text), program.code);
}
