//! Decides whether a load may run before the tests that guard it.
//!
//! Range analysis removes a mask that a test has made redundant, so an index that was once masked may now be
//! in bounds only under that test. So the index is bounded here by its own definition alone, which holds at
//! every point of the function.

use super::expressions::ScalarExprs;
use super::interval::{self, Interval};
use crate::ir::*;

const MAX_DEPTH: u32 = 5;

pub fn is_readable(function: &Function, expressions: &ScalarExprs, load: &Inst, access: Access) -> bool {
    access.readable_below > 0 && {
        let index = interval::of_definition(function, expressions, load.args[1], MAX_DEPTH);
        let (low, high) = index.exact(Arithmetic::Add, Interval::only(access.offset.into()));
        low >= 0 && high < access.readable_below.into()
    }
}
