//! The operations on objects that compiled code does not do in line. They check their operands and
//! raise faults, and so lie above the objects themselves, which a fault needs in order to print.

pub mod arrays;
pub mod functions;
pub mod strings;
