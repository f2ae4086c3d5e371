//! What lifters share: finding blocks, the stack as variables above memory, and routines that pass
//! their arguments and results on one stack.

mod blocks;
mod body;
mod depths;
mod division;
mod effects;
mod plan;
mod routines;
mod stack;

pub use blocks::{Budget, Exit, Graph};
pub use body::{Body, Functions};
pub use depths::{Arrival, Depths};
pub use division::{check_divisor, divide};
pub use effects::{Effect, Obstacle};
pub use plan::{Convention, Plan, Version};
pub use routines::{Routines, TOP_LEVEL};
pub use stack::{Kind, Memory, Stack};
