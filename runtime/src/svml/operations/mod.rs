//! The operations on objects that compiled code does not do inline. They check their operands and raise
//! faults. A fault prints objects, so these form a layer above the objects' own modules.

pub mod arrays;
pub mod functions;
pub mod parse;
pub mod strings;
