//! FVM's file format: a header, the code, and optional trailing data that the VM ignores.

use crate::vm::{Likeness, Refusal};

const IDENTIFIER: &[u8; 8] = b"\x83FVM\r\n\x1a\n";
const VERSION: u32 = 2;
const HEADER_SIZE: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FvmImage {
    pub code: Vec<u8>,
    pub trailing: Vec<u8>,
}

/// A damaged identifier still counts, so that the refusal can say what is wrong with it.
pub fn recognise(bytes: &[u8]) -> Likeness {
    match bytes {
        [0x83, b'F', b'V', b'M', ..] => Likeness::Certain,
        [0x83, b'F', ..] | [_, b'F', b'V', b'M', b'\r' | b'\n', ..] => Likeness::Weak,
        _ => Likeness::None,
    }
}

impl FvmImage {
    pub fn read(bytes: &[u8]) -> Result<Self, Refusal> {
        check_identifier(bytes)?;
        let Some((header, rest)) = bytes.split_first_chunk::<HEADER_SIZE>() else {
            return Err(Refusal::at_offset(
                bytes.len(),
                format!("the file ends inside its {HEADER_SIZE}-byte header"),
            ));
        };
        let [version, size] = [2, 3].map(|field| u32::from_le_bytes(header.as_chunks().0[field]));
        if version != VERSION {
            return Err(Refusal::at_offset(8, format!("the format version is {version}, not {VERSION}")));
        }
        let (code, trailing) = rest.split_at_checked(size as usize).ok_or_else(|| {
            let cause = format!(
                "the file ends after {} of the {size} bytes of code that its header gives",
                rest.len()
            );
            Refusal::at_offset(bytes.len(), cause)
        })?;
        Ok(Self { code: code.to_vec(), trailing: trailing.to_vec() })
    }

    pub fn write(&self) -> Vec<u8> {
        let size = self.code.len() as u32;
        [IDENTIFIER, &VERSION.to_le_bytes()[..], &size.to_le_bytes(), &self.code, &self.trailing].concat()
    }
}

fn check_identifier(bytes: &[u8]) -> Result<(), Refusal> {
    match bytes.iter().zip(IDENTIFIER).position(|(found, expected)| found != expected) {
        None => Ok(()),
        Some(offset @ ..4) => {
            Err(Refusal::at_offset(offset, "the file does not start with FVM's identifier"))
        }
        Some(offset) => {
            Err(Refusal::at_offset(offset, "the line ends in FVM's identifier have been changed")
                .with_help("the file was probably converted as text; copy it again in binary mode"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::refusal::Place;

    fn sample() -> FvmImage {
        FvmImage { code: vec![9, 7, 0], trailing: vec![0xff] }
    }

    #[test]
    fn trailing_data_is_kept_apart_from_the_code() {
        assert_eq!(FvmImage::read(&sample().write()), Ok(sample()));
    }

    #[test]
    fn a_file_cut_anywhere_in_its_code_is_refused_at_its_end() {
        let bytes = sample().write();
        for length in 0..HEADER_SIZE + 3 {
            assert_eq!(FvmImage::read(&bytes[..length]).unwrap_err().place, Place::Offset(length));
        }
    }

    #[test]
    fn each_byte_of_the_identifier_and_the_version_is_checked() {
        for offset in 0..12 {
            let mut bytes = sample().write();
            bytes[offset] ^= 1;
            assert_eq!(FvmImage::read(&bytes).unwrap_err().place, Place::Offset(offset.min(8)));
        }
    }
}
