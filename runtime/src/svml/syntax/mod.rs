//! The syntax of Source. The compiler reads programs with it, and the primitives `parse` and
//! `tokenize` read strings with it while a program runs.

mod cursor;
mod expressions;
mod lexer;
mod statements;
pub mod tagged;
pub mod tree;

use alloc::string::String;
use alloc::vec::Vec;

use cursor::Parser;
pub use expressions::precedence;
use tree::{Span, Statement};

/// The greatest height of a tree. Each bracket, block, operator and `else if` adds a level.
/// Everything that walks a tree recurses, and needs a stack of [`STACK_BYTES`] at this height.
pub const MAX_NESTING: u32 = 10_000;
pub const STACK_BYTES: usize = 256 << 20;

/// Reading stops after this many.
pub const MAX_MISTAKES: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// Source §4, which may start with a `#!` line.
    Program,
    /// What `parse` takes: also objects, `.`, `this`, `new`, `throw`, `try` and function expressions.
    Data,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mistake {
    pub span: Span,
    /// In lower case, without a full stop.
    pub cause: String,
    /// What to write instead.
    pub help: Option<String>,
}

pub struct Parsed<'a> {
    pub statements: Vec<Statement<'a>>,
    /// In no order.
    pub mistakes: Vec<Mistake>,
    /// No statement was skipped, so names can be checked in spite of the mistakes.
    pub is_whole: bool,
}

pub fn parse(text: &str, dialect: Dialect) -> Parsed<'_> {
    let mut parser = Parser::new(text, dialect);
    let statements = parser.program();
    Parsed { statements, mistakes: parser.mistakes, is_whole: parser.is_whole }
}
