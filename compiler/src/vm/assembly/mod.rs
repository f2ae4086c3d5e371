//! What the five assemblers share: lines of tokens, operands, and tables of names.
//!
//! Every refusal points into the text that [`Syntax::lines`] was given, which must be
//! [`Source::text`](super::Source::text).

mod labels;
mod line;
mod strings;
mod token;

pub use labels::Labels;
pub use line::{Line, Syntax};
pub use strings::Quoted;
pub use token::{Token, is_word};
