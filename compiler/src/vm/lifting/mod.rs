//! The parts that lifters share: finding basic blocks, and caching the top of a stack in IR variables.
//!
//! For a VM whose routines pass arguments and results on one stack, such as RVM and Taro, this is most of a
//! lifter. [`Routines`] divides the program, [`effects`] finds the routines with a fixed stack effect,
//! [`StackPlan`] decides which values are in registers at each block, and [`BodyBuilder`] emits the control
//! flow.

mod blocks;
mod body;
mod depths;
mod division;
mod effects;
mod limits;
mod plan;
mod routines;
mod stack;

pub use blocks::{BlockGraph, Budget, Exit};
pub use body::{BodyBuilder, Functions};
pub use depths::{Arrival, Depths};
pub use division::{check_divisor, divide};
pub use effects::{InstructionEffect, Obstacle};
pub use limits::Limits;
pub use plan::{Convention, RoutineVersion, StackPlan};
pub use routines::{Routines, TOP_LEVEL};
pub use stack::{CachedStack, StackMemory, ValueKind};
