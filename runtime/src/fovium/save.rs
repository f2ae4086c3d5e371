//! The `save` system call: numbered files in the current directory. Each is written under a
//! temporary name and then given a free one, so none is overwritten and none is seen half done.

use alloc::format;
use alloc::vec::Vec;
use core::ffi::c_int;

use super::{Failure, os};
use crate::output::WRITE_FAILED_STATUS;
use crate::{sys, text};

pub struct Saver {
    stem: Vec<u8>,
    next_number: u32,
}

impl Saver {
    pub fn new(image_name: &[u8]) -> Self {
        match image_name.split_last_chunk::<6>() {
            Some((stem, [b'-', digits @ ..])) if digits.iter().all(u8::is_ascii_digit) => {
                let number = digits.iter().fold(0, |number, digit| number * 10 + u32::from(digit - b'0'));
                Self { stem: stem.to_vec(), next_number: number + 1 }
            }
            _ => Self { stem: image_name.to_vec(), next_number: 0 },
        }
    }

    pub fn save(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.write(bytes).map_err(|errno| {
            let stem = text::printable_name(&self.stem);
            Failure {
                status: WRITE_FAILED_STATUS,
                message: format!("cannot save {stem}: {}", sys::error_text(errno)),
            }
        })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<(), c_int> {
        let mut attempt = 0u32;
        let temporary = first_free(|| {
            attempt += 1;
            let name = format!(".fovium-save-{}-{attempt}", os::getpid()).into_bytes();
            os::create_file(&name, bytes).map(|()| name)
        })?;
        let published = first_free(|| os::publish_file(&temporary, &self.next_name()));
        os::remove_file(&temporary);
        published
    }

    fn next_name(&mut self) -> Vec<u8> {
        self.next_number += 1;
        [&self.stem, format!("-{:05}", self.next_number - 1).as_bytes()].concat()
    }
}

/// Repeats `attempt` while it finds its name taken.
fn first_free<T>(mut attempt: impl FnMut() -> Result<T, c_int>) -> Result<T, c_int> {
    loop {
        match attempt() {
            Err(libc::EEXIST) => {}
            result => return result,
        }
    }
}

#[cfg(test)]
mod tests {
    use alloc::string::String;

    use super::*;

    #[test]
    fn only_five_digits_count_as_a_number() {
        let first = |name: &str| String::from_utf8(Saver::new(name.as_bytes()).next_name()).unwrap();
        assert_eq!(
            ["vm-00007", "a.img", "vm-0007", "vm-000007"].map(first),
            ["vm-00008", "a.img-00000", "vm-0007-00000", "vm-000007-00000"]
        );
    }
}
