//! The runtime of the executables that `unstack` builds. It is an internal part of the compiler:
//! depend on the `unstack` crate, not on this one.
//!
//! It is built twice. As an ordinary library it gives the compiler the layouts and symbols that
//! compiled code shares with it, and gives the reference interpreters printing and devices. With
//! `--cfg standalone` it is the static library that is linked into executables. It does without
//! `std` so that those stay small and link fast.

#![no_std]
#![doc(hidden)]

extern crate alloc;
#[cfg(test)]
extern crate std;

pub mod abi;
mod arch;
pub mod backtrace;
pub mod coverage;
pub mod exit;
pub mod fault;
pub mod frames;
pub mod global;
mod limits;
pub mod memory;
pub mod options;
pub mod output;
pub mod running;
pub mod sampler;
mod signals;
#[cfg(standalone)]
mod standalone;
pub mod standard_error;
pub mod start;
pub mod stats;
pub mod sys;
pub mod tables;
pub mod text;
mod watermark;

pub mod fovium;
pub mod fvm;
pub mod rvm;
pub mod svml;
pub mod taro;
