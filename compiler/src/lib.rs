//! An ahead-of-time compiler from the bytecode of five stack VMs (FVM, SVML, Fovium, RVM and Taro)
//! to native executables, with a reference interpreter for each.
//!
//! ```
//! use unstack::{LoadOptions, Program, RunOptions, Verdict};
//!
//! let program = Program::from_bytes("sum.rvm", "pushn 2\npushn 3\nadd\nhlt\n", &LoadOptions::default())?;
//! assert_eq!(program.interpret(&RunOptions::default())?.output, b"5\n");
//! assert_eq!(program.diff(&RunOptions::default())?.verdict(), Verdict::Agree);
//! # Ok::<(), unstack::Error>(())
//! ```

#![warn(missing_docs)]

mod api;
mod cli;
mod codegen;
mod compile;
mod diff;
mod error;
#[cfg(test)]
mod file_check;
mod files;
mod fuzz;
mod host_code;
mod ir;
mod link;
mod log;
mod opt;
mod profile;
mod program;
mod vm;

pub use api::{Comparison, CompileOptions, LoadOptions, Outcome, Program, RunOptions};
/// The entry point of the `unstack` binary. It is not part of the library's interface.
#[doc(hidden)]
pub use cli::main as command_line;
/// The allocator of the `unstack` binary. It is not part of the library's interface.
#[doc(hidden)]
pub use diff::MeteredAllocator;
pub use diff::Verdict;
pub use error::{Error, ErrorKind};
pub use vm::{FvmWord, RvmOrder};
