//! A value outside any heap, and its encoding between the interpreter and the server.

use alloc::vec;
use alloc::vec::Vec;
use core::ffi::c_int;

use crate::svml::common::{Inspect, View, text};
use crate::sys;

#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    Undefined,
    Null,
    Boolean(bool),
    Number(f64),
    /// The contents of a string, in UTF-8.
    Text(Vec<u8>),
    /// A string that stays in the engine, which knows it by this key. An array does likewise.
    String(u64),
    Array {
        key: u64,
        length: u32,
    },
    Function,
}

impl Item {
    /// `key` is called only for a value that stays in the engine.
    pub fn of(view: View, key: impl FnOnce() -> u64) -> Self {
        match view {
            View::Undefined => Self::Undefined,
            View::Null => Self::Null,
            View::Boolean(truth) => Self::Boolean(truth),
            View::Number(number) => Self::Number(number),
            View::String { .. } => Self::String(key()),
            View::Array { length, .. } => Self::Array { key: key(), length },
            View::Function => Self::Function,
        }
    }

    pub fn text_of<I: Inspect>(values: &I, string: I::Value) -> Self {
        let mut units = Vec::new();
        values.append_string(string, &mut units);
        Self::Text(text::to_utf8(&units).into_bytes())
    }

    pub fn count(count: usize) -> Self {
        Self::Number(count as f64)
    }

    /// The inverse of [`Item::count`].
    pub fn to_count(&self) -> Option<usize> {
        if let Self::Number(number) = *self { Some(number as usize) } else { None }
    }

    /// Appends a byte for the kind, a word and a length. The bytes of a text follow those.
    fn encode(&self, out: &mut Vec<u8>) {
        let (kind, word, length, bytes): (u8, u64, u32, &[u8]) = match *self {
            Self::Undefined => (0, 0, 0, &[]),
            Self::Null => (1, 0, 0, &[]),
            Self::Boolean(truth) => (2, truth.into(), 0, &[]),
            Self::Number(number) => (3, number.to_bits(), 0, &[]),
            Self::Text(ref bytes) => (4, bytes.len() as u64, 0, bytes),
            Self::String(key) => (5, key, 0, &[]),
            Self::Array { key, length } => (6, key, length, &[]),
            Self::Function => (7, 0, 0, &[]),
        };
        [&[kind], &word.to_ne_bytes()[..], &length.to_ne_bytes(), bytes]
            .iter()
            .for_each(|part| out.extend(*part));
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let kind = *input.split_off_first()?;
        let word = u64::from_ne_bytes(input.split_off(..8)?.try_into().ok()?);
        let length = u32::from_ne_bytes(input.split_off(..4)?.try_into().ok()?);
        Some(match kind {
            0 => Self::Undefined,
            1 => Self::Null,
            2 => Self::Boolean(word != 0),
            3 => Self::Number(f64::from_bits(word)),
            4 => Self::Text(input.split_off(..word as usize)?.into()),
            5 => Self::String(word),
            6 => Self::Array { key: word, length },
            _ => Self::Function,
        })
    }
}

/// Writes one message. Fails with `errno`.
pub fn send(fd: c_int, items: &[Item]) -> Result<(), c_int> {
    let mut bytes = vec![0; size_of::<usize>()];
    items.iter().for_each(|item| item.encode(&mut bytes));
    let size = bytes.len() - size_of::<usize>();
    bytes[..size_of::<usize>()].copy_from_slice(&size.to_ne_bytes());
    sys::write_all(fd, &bytes)
}

/// Reads one message. Fails with `errno`, which is `EPIPE` if the other end is closed.
pub fn receive(fd: c_int) -> Result<Vec<Item>, c_int> {
    let mut size = [0; size_of::<usize>()];
    read_exactly(fd, &mut size)?;
    let mut bytes = vec![0; usize::from_ne_bytes(size)];
    read_exactly(fd, &mut bytes)?;
    let mut rest = &bytes[..];
    Ok(core::iter::from_fn(|| Item::decode(&mut rest)).collect())
}

fn read_exactly(fd: c_int, mut buffer: &mut [u8]) -> Result<(), c_int> {
    while !buffer.is_empty() {
        match sys::read(fd, buffer) {
            Ok(0) => return Err(libc::EPIPE),
            Ok(count) => buffer = &mut buffer[count..],
            Err(libc::EINTR) => {}
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}
