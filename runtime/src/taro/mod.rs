//! What compiled Taro programs call.

pub mod format;
