//! FVM's assembly text: the specification's opcodes in lower case, labels, and raw bytes.

mod assemble;
mod disassemble;

pub use assemble::{FvmAssembly, assemble};
pub use disassemble::disassemble;

/// The directive for raw bytes in the code. It takes numbers and quoted strings.
const BYTE: &str = ".byte";
/// The directive for bytes that follow the code in the file.
const TRAILING: &str = ".trailing";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::fvm::load::FvmImage;
    use crate::vm::{Choices, Names};

    const GREETING: &str = "\
# vm: fvm
fn_0000:
    push_u32 fn_000a
    push_u8 0
    call
    halt
    no_operation

fn_000a:
    push_u32 text_0015
    unary_dereference
at_0010:
    push_s8 -2
    push_u8 at_0010
    jump

text_0015:
    .byte \"hi\\n\", 0
    .byte 0xff
    .trailing \"\\x00!\"
";

    #[test]
    fn text_reads_back_as_itself() {
        let image = assemble(GREETING).unwrap().image;
        assert_eq!(
            image.code,
            b"\x0d\x0a\0\0\0\x09\0\x05\0\x01\x0d\x15\0\0\0\x11\x0a\xfe\x09\x10\x02hi\n\0\xff"
        );
        assert_eq!(disassemble(&image, &Names::default()).text, GREETING);
    }

    #[test]
    fn any_bytes_read_back() {
        let mut choices = Choices::seeded(2);
        for length in 0..300 {
            let mut byte = |_| {
                let limit = choices.pick(&[16, 40, 128, 256]);
                choices.below(limit) as u8
            };
            let image = FvmImage {
                code: (0..length).map(&mut byte).collect(),
                trailing: (0..length % 3).map(byte).collect(),
            };
            assert_eq!(assemble(&disassemble(&image, &Names::default()).text).unwrap().image, image);
        }
    }

    #[test]
    fn mistakes_are_named() {
        let far = format!("push_u8 far\n.byte \"{}\"\nfar:", "x".repeat(254));
        for (text, cause) in [
            ("# nothing", "the text has no instructions"),
            ("hlat", "unknown mnemonic `hlat`"),
            ("push_s8 128", "`128` is out of range: -128 to 127"),
            ("push_u8 there", "unknown label `there`"),
            ("drop 1", "expected the end of the line, found `1`"),
            ("1st: halt", "expected a label, found `1st`"),
            (&far, "`far` is at 256, beyond the reach of `push_u8`"),
        ] {
            assert_eq!(assemble(text).unwrap_err().cause, cause);
        }
    }
}
