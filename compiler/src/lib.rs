//! An ahead-of-time compiler from stack-VM bytecode to native executables.

mod codegen;
mod compile;
mod ir;
mod link;
mod opt;
mod vm;
