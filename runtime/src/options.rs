//! The arguments of a program, the same for an executable and for the interpreter.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use crate::limits;

/// The exit status after wrong usage.
pub const USAGE_STATUS: u8 = 2;

pub const USAGE: &str = "\
Program arguments:
  --max-stack SIZE  Limit the stack, as in 64M (default: 1G, or less if memory is short)
  --max-heap SIZE   Limit the heap (default: half of the memory that the process may use)
  --stats           At exit, print figures of the run on standard error
  --pinned          Make the clock and random numbers the same in every run
  --gc-stress       SVML: collect at every allocation, and verify the heap
  --events FILE     Fovium: take input events from a script
  --screen          Fovium: stream nothing, and print the final screen at exit";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    pub max_stack: usize,
    pub max_heap: usize,
    pub stats: bool,
    pub pinned: bool,
    pub gc_stress: bool,
    /// A path, as bytes.
    pub events: Option<Vec<u8>>,
    pub screen: bool,
}

impl Default for Options {
    fn default() -> Self {
        let (resident, mapped) = (limits::resident(), limits::mapped());
        Self {
            // An exact tier has up to three stacks, and a collected heap can grow to 1.5 times its
            // limit. The address space must also hold the code and the guard pages.
            max_stack: (1 << 30).min(resident / 8).min(mapped / 16),
            max_heap: (resident / 2).min(mapped / 4),
            stats: false,
            pinned: false,
            gc_stress: false,
            events: None,
            screen: false,
        }
    }
}

impl Options {
    /// Takes `--name value` and `--name=value`. The error says what is wrong.
    pub fn parse<'a>(arguments: impl IntoIterator<Item = &'a [u8]>) -> Result<Self, String> {
        let mut options = Self::default();
        let mut arguments = arguments.into_iter();
        while let Some(argument) = arguments.next() {
            let mut parts = argument.splitn(2, |&byte| byte == b'=');
            let (name, attached) = (parts.next().unwrap_or_default(), parts.next());
            let mut value = || {
                attached
                    .or_else(|| arguments.next())
                    .ok_or_else(|| format!("{} needs a value", name.escape_ascii()))
            };
            match (name, attached) {
                (b"--max-stack", _) => options.max_stack = parse_size(value()?)?,
                (b"--max-heap", _) => options.max_heap = parse_size(value()?)?,
                (b"--events", _) => options.events = Some(value()?.to_vec()),
                (b"--stats", None) => options.stats = true,
                (b"--pinned", None) => options.pinned = true,
                (b"--gc-stress", None) => options.gc_stress = true,
                (b"--screen", None) => options.screen = true,
                _ => return Err(format!("unknown argument '{}'", argument.escape_ascii())),
            }
        }
        Ok(options)
    }
}

fn parse_size(text: &[u8]) -> Result<usize, String> {
    let (digits, unit) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let shift = match &*unit.to_ascii_uppercase() {
        b"" | b"B" => Some(0),
        [prefix] | [prefix, b'B'] | [prefix, b'I', b'B'] => {
            b"KMGT".iter().position(|known| known == prefix).map(|index| 10 * (index + 1))
        }
        _ => None,
    };
    let number = core::str::from_utf8(digits).ok().and_then(|digits| digits.parse::<usize>().ok());
    number
        .zip(shift)
        .and_then(|(number, shift)| number.checked_mul(1 << shift))
        .filter(|&size| size > 0)
        .ok_or_else(|| {
            format!(
                "'{}' is not a size: write a whole number above 0, such as 4096, 512K, 64M or 2G",
                text.escape_ascii()
            )
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Options, String> {
        Options::parse(line.split(' ').map(str::as_bytes))
    }

    #[test]
    fn sizes_take_units_in_either_form() {
        let options = parse("--max-stack 64m --max-heap=2GiB").unwrap();
        assert_eq!((options.max_stack, options.max_heap), (64 << 20, 2 << 30));
    }

    #[test]
    fn mistakes_are_named() {
        assert_eq!(parse("--max-heap").unwrap_err(), "--max-heap needs a value");
        assert_eq!(parse("--stats=1").unwrap_err(), "unknown argument '--stats=1'");
        for size in ["0", "-1", "1.5G", "M", "99999999999T"] {
            assert!(parse(&format!("--max-heap {size}")).unwrap_err().contains("is not a size"));
        }
    }
}
