//! One module for each pass. None imports another.

pub mod addresses;
pub mod cold_calls;
pub mod demote;
pub mod detour;
pub mod escape;
pub mod hoist;
pub mod hold_constants;
pub mod inline;
pub mod inline_allocator;
pub mod inline_recursion;
pub mod nan_tests;
pub mod peel;
pub mod ranges;
pub mod roots;
pub mod rotate;
pub mod select;
pub mod share_calls;
pub mod signatures;
pub mod sink;
pub mod tail_calls;
pub mod thread;
pub mod unroll;
pub mod unroll_completely;
pub mod unswitch;
pub mod vectorise;
pub mod version;
