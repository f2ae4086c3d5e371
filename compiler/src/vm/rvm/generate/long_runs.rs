//! A routine that runs a loop or a recursion up to a million times. A word has 16 bits, so an outer loop repeats
//! an inner one, or a recursion, of at most some thousands.

use super::{FIRST_FREE, RvmGenerator};
use crate::vm::long_run;

pub const LABEL: &str = "long_run";

impl RvmGenerator<'_> {
    /// It takes nothing and leaves one word. It must follow the last routine, since it needs that one's cost.
    pub(super) fn long_routine(&mut self) {
        let (last, last_cost) = (self.routine, self.cost);
        self.line(format!("{LABEL}:"));
        self.open_frame();
        let start = self.text.len();
        let inner = self.choices.pick(&[1000, 50, 25_000]);
        let deep = self.is_recursive && self.choices.chance(70);
        let calls = last > 0 && self.choices.chance(40);
        self.count_down(1, |generator| {
            if deep {
                generator.cost += last_cost;
                return generator.call(last, format!("pushn {inner}"));
            }
            generator.line(format!("pushn {inner}"));
            generator.count_down(1, |generator| {
                if calls {
                    generator.cost += last_cost;
                    generator.call(last, "pushn 0".to_owned());
                } else {
                    generator.block(1);
                }
            });
        });
        let outer = long_run::iterations(self.cost).div_ceil(inner);
        self.text.insert_str(start, &format!("pushn {outer}\n"));
        self.line(format!("ld {FIRST_FREE}\nret"));
    }
}
