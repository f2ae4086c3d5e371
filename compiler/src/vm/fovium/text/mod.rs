//! Assembly text: one instruction word a line, each operand after its opcode.

mod assemble;
mod disassemble;

pub use assemble::{FoviumAssembly, assemble};
pub use disassemble::disassemble;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::Choices;
    use crate::vm::Names;
    use crate::vm::fovium::load::FoviumImage;

    #[test]
    fn opcodes_fill_a_word_from_the_low_end() {
        let image = assemble(".big\nbranch main\nmain: lit -2 dup call main").unwrap().image;
        assert_eq!(image.bytes, [0, 0, 1, 0x0f, 0, 0x10, 0x20, 0x43, 0xff, 0xff, 0xff, 0xfe]);
    }

    #[test]
    fn what_does_not_fit_is_refused() {
        let cause = |text| assemble(text).err().unwrap().cause;
        assert_eq!(cause("dup dup dup dup dup drop"), "`drop` does not fit in the word");
        assert_eq!(cause("dup dup dup dup branch 4"), "`4` does not fit in the rest of the word");
        assert_eq!(cause("dup"), "an image must open with a branch, as in `branch main`");
    }

    #[test]
    fn damaged_images_keep_their_bytes_through_text() {
        for seed in 0..40 {
            let mut choices = Choices::seeded(seed);
            let mut bytes = super::super::generate::generate(&mut choices).bytes;
            for _ in 0..20 {
                let at = 4 + choices.below(bytes.len() - 4);
                bytes[at] = choices.bits() as u8;
            }
            bytes.truncate(bytes.len() - choices.below(8));
            let text = disassemble(&FoviumImage::read(&bytes).unwrap(), &Names::default()).text;
            assert_eq!(assemble(&text).unwrap().image.bytes, bytes, "seed {seed}");
        }
    }
}
